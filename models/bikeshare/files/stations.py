"""The station file."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.checks import not_used
from desim.io.contents import flag
from desim.io.decoding import is_missing, key
from desim.io.documents import is_json
from desim.io.matching import Wording, holding
from desim.io.nested import records_in
from desim.io.reader import sheets_of
from desim.io.sources import JSON, TABLES, Location, Source, find_sources
from desim.io.typed import records_grid
from desim.models.bikeshare.files.columns import is_trip_table
from desim.models.bikeshare.files.feeds import documents, flatten, station_records, system_timezone
from desim.models.bikeshare.records import DOCKED, UNLIMITED, VIRTUAL, Stations
from desim.types import Array

IDS = (
    *("station_id", "id station", "kiosk id", "id estacion", "stationcode", "id", "station number"),
    *("station no", "number", "terminal", "terminal id", "code", "pk", "numero", "uid"),
)
NAMES = (
    "name",
    "station name",
    "kiosk name",
    "station",
    "nom",
    "nombre",
    "nome",
    "nimi",
    "namn",
    "title",
)
_SHORT_NAMES = ("short_name", "terminal name", "terminal", "code", "station code", "number")
_LATITUDES = ("lat", "latitude", "station latitude", "station lat", "latitud", "breite", "y")
_LONGITUDES = (
    *("lon", "lng", "long", "longitude", "station longitude", "station lon", "station lng"),
    *("longitud", "lange", "x"),
)
_CAPACITIES = (
    *("capacity", "docks", "total docks", "dock count", "docks count", "nb docks", "num docks"),
    *("number of docks", "of docks", "n docks", "dpcapacity", "bike stands", "stands", "racks"),
    *("of racks", "rack count", "bike racks", "number of locks", "slots", "total slots"),
    *("total bases", "kapasiteet", "size"),
)
_FREE_DOCKS = ("empty docks", "empty slots", "free docks", "free slots", "docks available")
_BIKES = ("bikes", "free bikes", "bikes available", "nb bikes", "num bikes available")
_TOWNS = ("city", "landmark", "municipality", "district", "region name")
_MOST = 1_000_000

_NOT_THE_STATION = "region,district,city,area,system,owner,address,commune"
_ID = Wording(
    "station_id",
    ("anything",),
    "station id,station number,station no,station code,kiosk id,kiosk number,kiosk no,terminal,"
    "estacion id,estacion numero,identifiant,numero,codigo,identificador",
    _NOT_THE_STATION,
    names=(*IDS, "station"),
)
_NAME_WORDS = "station name,kiosk name,nom station,nombre estacion,nombre"
_NAME = Wording("name", ("text",), _NAME_WORDS, _NOT_THE_STATION, names=NAMES)
_CAPACITY = Wording(
    "capacity",
    ("count",),
    "capacite,capacidad,capacidade,kapazitat,capaciteit,capacity,dock count,rack count,dock,"
    "docking,rack,stand,slot,bornes,anclajes,stalls,total spaces,total places,espacios totales,"
    "stalli,bornettes",
    "available,free,empty,disabled,libres,id,type,is,has",
    names=_CAPACITIES,
)
_FREE = Wording("free_docks", ("count",), ",".join(_FREE_DOCKS), names=_FREE_DOCKS)
_LATITUDE = Wording("lat", ("number",), "latitude,latitud", names=_LATITUDES)
_LONGITUDE = Wording("lon", ("number",), "longitude,long,longitud", names=_LONGITUDES)


def read_stations(path: Location, options: ReadOptions | None = None) -> Stations:
    """Read GBFS ``station_information``, or a table of stations.

    Of rows that share an id, the last counts, since operators add a row when a station moves. A
    ``system_information.json`` beside a feed gives the time zone for trips and status.

    Returns:
        The stations. ``docks`` is −1 and a position NaN where the file gives none.
    """
    options = (options or ReadOptions()).unfiltered()
    found = find_sources(path, (*TABLES, *JSON))
    source = _station_source(path, found)
    if not is_json(source):
        sheet = max(sheets_of(source, options), key=_likeness)
        if is_trip_table(sheet) and _likeness(sheet) < 2:
            raise InputError(f"{sheet.label} looks like a table of trips, not of stations")
        return stations_of(sheet)
    stations = stations_of(_json_sheet(source, options))
    if options.timezone is None and (zone := system_timezone(path, found, options)):
        note = f"The time zone is {zone}, by the feed's system_information."
        return replace(stations, timezone=zone, notes=(*stations.notes, note))
    return replace(stations, timezone=options.timezone)


def stations_of(sheet: Sheet) -> Stations:
    """Return the stations in a sheet."""
    if sheet.is_empty:
        raise InputError(f"{sheet.label} lists no stations")
    latitudes, longitudes = _positions(sheet)
    capacity = _CAPACITY.find(sheet)
    name = _NAME.find(sheet)
    identity = _ID.find(sheet) or name or sheet.find("station_id")
    short_name = sheet.find("short_name", (*_SHORT_NAMES, "legacy_id"), required=False)
    town = sheet.find("town", _TOWNS, required=False)
    if town and not sheet.holds(town, "text"):
        town = None
    if capacity is None and any("available" in key(each) for each in sheet.names) and not name:
        raise InputError(f"{sheet.label} holds the status of stations, not the list of them")
    ids = station_ids(sheet, identity, name)
    parts = [capacity] if capacity else _bikes_and_free_docks(sheet)
    docks = np.array([counts(sheet, each, blank=-1) for each in parts] or [np.full(len(ids), -1)])
    names = sheet.text(name) if name else ids
    kinds = np.full(len(ids), DOCKED, object)
    kinds[flags(sheet, "is_virtual_station") == 1] = VIRTUAL
    kinds[flags(sheet, "is_valet_station") == 1] = UNLIMITED
    stations = Stations(
        ids,
        np.where(names == "", ids, names),
        latitudes,
        longitudes,
        np.where(docks.min(axis=0) < 0, -1, docks.sum(axis=0)),
        sheet.text(short_name) if short_name else np.full(len(ids), "", object),
        kinds=kinds,
        other_names=_other_names(sheet, name),
        towns=sheet.text(town) if town else np.full(len(ids), "", object),
    )
    last = np.array(list({each: row for row, each in enumerate(ids)}.values()))
    added = " plus ".join(map(repr, parts))
    sized = f"capacity from {added}" if parts else "no column gives its capacity"
    notes = [f"{sheet.label}: each row is a station, known by {identity!r}; {sized}."]
    if not parts:
        notes += not_used(sheet.unused)
    notes += [*sheet.notes, *(f"{sheet.label}: left out {what}." for what in sheet.dropped)]
    if len(last) < len(ids):
        notes.append(
            f"{sheet.label} has {len(ids):,} rows for {len(last):,} ids: the last of each counts."
        )
    return replace(stations[last], notes=tuple(notes))


def flags(sheet: Sheet, name: str) -> Array:
    """Return 1 or 0 for each yes or no in the column of this name, and NaN where there is none."""
    if (column := sheet.find(name, required=False)) is None:
        return np.full(len(sheet), math.nan)
    return sheet.convert(column, flag)


def station_ids(sheet: Sheet, column: str, name: str | None = None) -> Array:
    """Return a column of ids, none past recognition. A missing one is the ``name`` column's."""
    ids = sheet.text(column)
    if name and (blank := np.array([is_missing(each) for each in ids])).any():
        ids = np.where(blank, sheet.text(name), ids)
        sheet.notes.append(f"{sheet.label}: stations with no id go by their name: {blank.sum()}.")
    sheet.refuse(np.array([is_missing(each) for each in ids]), column, "is not a station's id")
    rounded = np.array([bool(re.fullmatch(r"\d[.,]\d+E\+\d\d", each, re.I)) for each in ids])
    sheet.refuse(rounded, column, "is an id that a spreadsheet has rounded: import ids as text")
    return ids


def counts(sheet: Sheet, column: str, blank: int | None = None) -> Array:
    """Return a column of bikes or docks."""
    values = sheet.numbers(column, blank=None if blank is None else math.nan)
    given = ~np.isnan(values)
    sheet.refuse(given & ~is_count(values), column, f"is not a whole number from 0 to {_MOST:,}")
    return np.where(given, values, blank or 0).astype(np.int64)


def is_count(values: Array) -> Array:
    return np.asarray((values >= 0) & (values <= _MOST) & (values == np.floor(values)))


def _bikes_and_free_docks(sheet: Sheet) -> list[str]:
    """The two columns of a snapshot that add up to the capacity, or none."""
    if sheet.options.mentions("capacity"):
        return []
    free = _FREE.find(sheet)
    bikes = free and sheet.find("bikes", _BIKES, required=False)
    return [bikes, free] if bikes and free else []


def _other_names(sheet: Sheet, name: str | None) -> Array:
    known = "|".join(map(key, NAMES))
    others = [n for n in sheet.names if n != name and re.fullmatch(rf"({known})(\d+|..)?", key(n))]
    columns = [sheet.text(each) for each in others if sheet.holds(each, "text")]
    return np.array(["\n".join(own) for own in zip(*columns, strict=True)], object)


def _station_source(path: Location, found: list[Source]) -> Source:
    """The one file of stations, which in a folder or archive its name picks out."""
    for telling in ("stationinformation", "station"):
        found = [each for each in found if telling in key(each.label.split("/")[-1])] or found
    if found[1:]:
        raise InputError(f"{path} holds {len(found)} files: name the one that lists the stations")
    return found[0]


def _likeness(sheet: Sheet) -> int:
    """How many of a station table's columns are there."""
    present = set(map(key, sheet.names))
    roles = (IDS, NAMES, _LATITUDES, _CAPACITIES)
    return sum(not present.isdisjoint(map(key, known)) for known in roles)


def _json_sheet(source: Source, options: ReadOptions) -> Sheet:
    values = list(documents(source, options))
    records = station_records(values[-1])
    if records is None and (inner := records_in(values))[1:]:
        records = station_records(inner)
    if records is None:
        raise InputError(
            f"{source.label} has no list of stations: GBFS station_information has data.stations"
        )
    if not any(records):
        raise InputError(f"{source.label} lists no stations")
    return Sheet(records_grid(source.label, [flatten(each) for each in records]), options)


def _positions(sheet: Sheet) -> tuple[Array, Array]:
    lat = _LATITUDE.find(sheet)
    lon = _LONGITUDE.find(sheet)
    if (lat or lon) and not sheet.options.named("position"):
        north = _degrees(sheet, lat or sheet.find("lat"), 90)
        east = _degrees(sheet, lon or sheet.find("lon"), 180)
    else:
        whole = holding(sheet, sheet.names, "position")
        if (column := sheet.find("position", whole, required=False)) is None:
            return np.full(len(sheet), math.nan), np.full(len(sheet), math.nan)
        east, north = sheet.positions(column, strict=False).T
    unknown = (north == 0) & (east == 0)  # As exports write it.
    return np.where(unknown, math.nan, north), np.where(unknown, math.nan, east)


def _degrees(sheet: Sheet, column: str, limit: int) -> Array:
    values = sheet.numbers(column, blank=math.nan)
    sheet.refuse(np.abs(values) > limit, column, f"is not in degrees from -{limit} to {limit}")
    return values
