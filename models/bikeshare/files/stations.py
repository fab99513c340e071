"""The station file."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.decoding import is_missing, key
from desim.io.documents import is_json
from desim.io.reader import sheets_of
from desim.io.sources import JSON, TABLES, Location, Source, find_sources
from desim.io.typed import records_grid
from desim.models.bikeshare.files.columns import is_trip_table
from desim.models.bikeshare.files.feeds import documents, flatten, station_records
from desim.models.bikeshare.records import Stations
from desim.types import Array

IDS = (
    *("station_id", "id station", "kiosk id", "id estacion", "stationcode", "id", "station number"),
    *("station no", "number", "terminal", "terminal id", "code", "pk", "numero", "uid"),
)
NAMES = ("name", "station name", "kiosk name", "station", "nom", "nombre", "nome", "nimi", "title")
_SHORT_NAMES = ("short_name", "terminal name", "terminal", "code", "station code", "number")
_LATITUDES = ("lat", "latitude", "station latitude", "station lat", "latitud", "breite", "y")
_LONGITUDES = (
    *("lon", "lng", "long", "longitude", "station longitude", "station lon", "station lng"),
    *("longitud", "lange", "x"),
)
_CAPACITIES = (
    *("capacity", "docks", "total docks", "dock count", "docks count", "nb docks", "num docks"),
    *("number of docks", "of docks", "n docks", "dpcapacity", "bike stands", "stands", "racks"),
    *("of racks", "rack count", "slots", "total slots", "total bases", "kapasiteet", "size"),
)
_MOST = 1_000_000


def read_stations(path: Location, options: ReadOptions | None = None) -> Stations:
    """Stations from GBFS ``station_information`` or a table.

    ``docks`` is -1 and a position NaN where the file gives none. Of rows that share an id, the
    last counts, since operators add a row when a station moves.
    """
    sheet = _station_sheet(path, options or ReadOptions())
    if sheet.is_empty:
        raise InputError(f"{sheet.label} lists no stations")
    name = sheet.find("name", NAMES, required=False)
    identity = sheet.find("station_id", (*IDS, "station"), required=name is None) or name or ""
    short_name = sheet.find("short_name", (*_SHORT_NAMES, "legacy_id"), required=False)
    capacity = sheet.find("capacity", (*_CAPACITIES, *_like_capacity(sheet)), required=False)
    if capacity is None and any("available" in key(each) for each in sheet.names) and not name:
        raise InputError(f"{sheet.label} holds the status of stations, not the list of them")
    ids = station_ids(sheet, identity)
    names = sheet.text(name) if name else ids
    last = np.array(list({each: row for row, each in enumerate(ids)}.values()))
    columns = (
        ids,
        np.where(names == "", ids, names),
        *_positions(sheet),
        counts(sheet, capacity, blank=-1) if capacity else np.full(len(ids), -1),
        sheet.text(short_name) if short_name else np.full(len(ids), "", object),
    )
    notes = [*sheet.notes, *(f"{sheet.label}: left out {what}." for what in sheet.dropped)]
    if len(last) < len(ids):
        notes.append(
            f"{sheet.label} has {len(ids):,} rows for {len(last):,} ids: the last of each counts."
        )
    return replace(Stations(*columns)[last], notes=tuple(notes))


def station_ids(sheet: Sheet, column: str) -> Array:
    """A column of ids, none of them missing or past recognition."""
    ids = sheet.text(column)
    sheet.refuse(np.array([is_missing(each) for each in ids]), column, "is not a station's id")
    rounded = np.array([bool(re.fullmatch(r"\d[.,]\d+E\+\d\d", each, re.I)) for each in ids])
    sheet.refuse(rounded, column, "is an id that a spreadsheet has rounded: import ids as text")
    return ids


def counts(sheet: Sheet, column: str, blank: int | None = None) -> Array:
    """A column of bikes or docks."""
    values = sheet.numbers(column, blank=None if blank is None else math.nan)
    given = ~np.isnan(values)
    sheet.refuse(given & ~is_count(values), column, f"is not a whole number from 0 to {_MOST:,}")
    return np.where(given, values, blank or 0).astype(np.int64)


def is_count(values: Array) -> Array:
    return np.asarray((values >= 0) & (values <= _MOST) & (values == np.floor(values)))


def _station_sheet(path: Location, options: ReadOptions) -> Sheet:
    """The one table of stations, which in a folder, archive or workbook its name picks out."""
    found = find_sources(path, (*TABLES, *JSON))
    for telling in ("stationinformation", "station"):
        found = [each for each in found if telling in key(each.label.split("/")[-1])] or found
    if found[1:]:
        raise InputError(f"{path} holds {len(found)} files: name the one that lists the stations")
    if is_json(found[0]):
        return _json_sheet(found[0], options)
    sheet = max(sheets_of(found[0], options), key=_likeness)
    if is_trip_table(sheet) and _likeness(sheet) < 2:
        raise InputError(f"{sheet.label} looks like a table of trips, not of stations")
    return sheet


def _likeness(sheet: Sheet) -> int:
    """How many of a station table's columns are there."""
    present = set(map(key, sheet.names))
    roles = (IDS, NAMES, _LATITUDES, _CAPACITIES)
    return sum(not present.isdisjoint(map(key, known)) for known in roles)


def _json_sheet(source: Source, options: ReadOptions) -> Sheet:
    values = list(documents(source, options))
    records = station_records(values[-1])
    if records is None and values[1:]:
        records = station_records(values)
    if records is None:
        raise InputError(
            f"{source.label} has no list of stations: GBFS station_information has data.stations"
        )
    if not any(records):
        raise InputError(f"{source.label} lists no stations")
    return Sheet(records_grid(source.label, [flatten(each) for each in records]), options)


def _like_capacity(sheet: Sheet) -> list[str]:
    return [name for name in sheet.names if "capaci" in key(name) or "kapa" in key(name)]


def _positions(sheet: Sheet) -> tuple[Array, Array]:
    if sheet.find("lat", _LATITUDES, required=False) or sheet.find(
        "lon", _LONGITUDES, required=False
    ):
        lat, lon = sheet.find("lat", _LATITUDES), sheet.find("lon", _LONGITUDES)
        return _degrees(sheet, lat, 90), _degrees(sheet, lon, 180)
    return np.full(len(sheet), math.nan), np.full(len(sheet), math.nan)


def _degrees(sheet: Sheet, column: str, limit: int) -> Array:
    values = sheet.numbers(column, blank=math.nan)
    sheet.refuse(np.abs(values) > limit, column, f"is not in degrees from -{limit} to {limit}")
    return values
