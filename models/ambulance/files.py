"""Users' files of calls, bases and hospitals."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet, read_sheet
from desim.io.decoding import key
from desim.io.sources import Location
from desim.models.ambulance.system import Base
from desim.types import Array

_LONGITUDES = ("lon", "longitude", "lng", "long", "x")
_LATITUDES = ("lat", "latitude", "y")
_TIMES = ("call_time", "timestamp", "datetime", "call_datetime", "received", "time_of_day")
_IDS = ("base_id", "station_id", "id", "station", "base", "station_number", "number", "no")
_CLOCK = re.compile(r"\d\d?[:h]\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)?", re.IGNORECASE)
_MOST_AMBULANCES = 1000


@dataclass(frozen=True, eq=False)
class CallLog:
    """A row for each row of ``sheet``; only those of ``sheet.kept`` are usable.

    ``days`` (counted from 1970) and ``minutes`` (since midnight) are None if the file has none.
    """

    sheet: Sheet
    points: Array
    days: Array | None
    minutes: Array | None


def read_calls(path: Location, options: ReadOptions | None = None) -> CallLog:
    """Calls with a latitude and a longitude, and perhaps a date, a time of day or both."""
    sheet = read_sheet(path, options)
    points = positions(sheet, strict=False)
    if not len(sheet):
        raise InputError(f"{sheet.label} has no calls")
    lon, lat = points.T
    sheet.drop(np.isnan(lon + lat) | ((lon == 0) & (lat == 0)), "no position")
    sheet.drop((np.abs(lon) > 180) | (np.abs(lat) > 90), "not a latitude and a longitude")
    days = minutes = None
    dated = [name for name in sheet.names if re.search(r"(?<!up)date|timestamp", key(name))]
    time = sheet.find("time", _TIMES, required=False)
    date = sheet.find("date", ["date", "call_date", *dated], required=False)
    if time and 2 * sum(map(_is_clock, cells := sheet.sample(time))) > len(cells):
        minutes = sheet.durations(time, strict=False) / 60 % 1440
    elif time:
        date = time
    elif hour := sheet.find("hour", required=False):
        minutes = 60 * sheet.numbers(hour, strict=False) % 1440
    if date and sheet.sample(date):
        stamps = sheet.times(date, strict=False)
        if 2 * np.isnat(stamps).sum() > len(stamps):
            sheet.refuse(np.isnat(stamps), date, "is not a date; name the column in --columns")
        days, clock = np.divmod((stamps - np.datetime64(0, "ms")) / np.timedelta64(1, "m"), 1440)
        sheet.drop(np.isnan(days), "no readable date")
        # Dates alone come out as one and the same time of day, or two with summer time.
        if minutes is None and len(np.unique(clock[sheet.kept])) > 2:
            minutes = clock
    if minutes is not None:
        sheet.drop(np.isnan(minutes), "no readable time of day")
    return CallLog(sheet, points, days, minutes)


def read_bases(
    path: Location, options: ReadOptions | None = None, ambulances: int = 1
) -> list[Base]:
    """Bases, or a plan. Those whose row names no number of ambulances get ``ambulances``."""
    sheet = read_sheet(path, options)
    points = positions(sheet, "base_")
    if not len(sheet):
        raise InputError(f"{sheet.label} has no bases")
    id_column = sheet.find("base_id", _IDS, required=False)
    name_column = sheet.find("base_name", ["name", "station_name"], required=False)
    ids = sheet.text(id_column) if id_column else np.arange(1, len(sheet) + 1).astype(str)
    names = sheet.text(name_column) if name_column else np.full(len(sheet), "")
    if id_column:
        repeated = np.ones(len(ids), bool)
        repeated[np.unique(ids, return_index=True)[1]] = False
        sheet.refuse(ids == "", id_column, "is no id")
        sheet.refuse(repeated, id_column, "is the id of an earlier base too")
    counts = np.full(len(sheet), ambulances)
    if column := sheet.find("ambulances", ["ambulances", "vehicles", "units"], required=False):
        counts = sheet.numbers(column, blank=ambulances)
        wrong = (counts % 1 != 0) | (counts < 1) | (counts > _MOST_AMBULANCES)
        sheet.refuse(wrong, column, f"is not a whole number from 1 to {_MOST_AMBULANCES}")
    return [
        Base(x, y, ambulances=int(count), id=str(id_), name=str(name))
        for (x, y), count, id_, name in zip(points.tolist(), counts, ids, names, strict=True)
    ]


def read_hospitals(path: Location, options: ReadOptions | None = None) -> list[tuple[float, float]]:
    """The longitude and latitude of each hospital."""
    sheet = read_sheet(path, options)
    points = [(x, y) for x, y in positions(sheet, "hospital_").tolist()]
    if not points:
        raise InputError(f"{sheet.label} has no hospitals")
    return points


def positions(sheet: Sheet, prefix: str = "", strict: bool = True) -> Array:
    """A row (longitude, latitude) for each of the sheet's, from the roles that have ``prefix``."""
    columns = []
    for role, known, most in [("lon", _LONGITUDES, 180), ("lat", _LATITUDES, 90)]:
        # A name given for the calls' column is likely to be that of the other files too.
        given = sheet.options.columns.get(role, "").split("|")
        owners = ("call", "incident", "station", "base")
        qualified = [f"{owner}_{name}" for owner in owners for name in known[:-1]]
        column = sheet.find(prefix + role, [*given, *known, *qualified])
        columns.append(values := _degrees(sheet, column, strict))
        wrong = ~(np.abs(values) <= most)
        if strict or wrong.all():
            sheet.refuse(wrong, column, f"is not a {known[1]} in degrees")
    return np.column_stack(columns)


def _degrees(sheet: Sheet, column: str, strict: bool) -> Array:
    # Degrees never reach a thousand, so the mark in 40.121 or 40,121 can only be decimal.
    given, cells = sheet.options, "".join(sheet.sample(column))
    sheet.options = replace(given, decimal=given.decimal or max(".,", key=cells.count))
    try:
        return sheet.numbers(column, strict=strict)
    finally:
        sheet.options = given


def _is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))
