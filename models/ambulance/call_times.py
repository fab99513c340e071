"""When each call came, from a file that may hold a dozen columns of times."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from desim.io import Sheet
from desim.io.contents import Kind
from desim.io.matching import by_name, naming
from desim.io.names import closest, says
from desim.models.ambulance.recorded import DAY
from desim.types import Array

# In order: the call itself, any time, and the first thing that follows a call.
_NAMES = (
    ["receive", "call", "911", "psap", "create", "alarm", "report", "entry", "request", "open"],
    ["incident", "event", "start", "date time", "date", "time", "fecha", "datum", "hora", "zeit"],
    ["notify", "dispatch", "assign"],
)
_LATER = [
    *("arrive", "arrival", "scene", "enroute", "route", "transport", "hospital", "clear"),
    *("close", "end", "available", "complete", "finish", "dispatch", "assign", "notify"),
]
_NEVER = [
    *("update", "modified", "edit", "edited", "load", "export", "extract", "birth"),
    *("watch", "shift", "number", "id", "duration", "elapsed", "total", "process", "travel"),
    *("turnout", "wait", "delay"),
]
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_DEGREES_AN_HOUR = 15


@dataclass(frozen=True, eq=False)
class CallTimes:
    """Each row's day, counted from 1970, and minute of the day; None if the file has none.

    ``solar`` says that the file is in UTC, and that local time was guessed from the longitude.
    """

    days: Array | None
    minutes: Array | None
    solar: bool = False


def read_times(sheet: Sheet, longitude: float) -> CallTimes:
    """Return the times of the calls, and reject the rows that have none."""
    time, date = _columns(sheet)
    days = minutes = None
    solar = False
    if time and not sheet.holds(time, "date"):
        minutes = sheet.clocks(time, strict=False) / 60 % DAY
    elif time:
        date = time
    if date and sheet.sample(date):
        sheet.use("time" if date == time else "date", date)
        solar = sheet.options.timezone is None and sheet.stamps(date).in_utc
        stamps = _local_times(sheet, date, longitude if solar else None)
        days, clock = np.divmod((stamps - np.datetime64(0, "ms")) / np.timedelta64(1, "m"), DAY)
        advice = f"Name another column with {naming('date')}, or none with {naming('date', None)}."
        sheet.reject(np.isnan(days), "no readable date", date, advice)
        # Dates alone come out as one and the same time of day, or two with summer time.
        timed = len(np.unique(clock[sheet.kept])) > 2
        if minutes is None and timed and not _is_off(sheet, "time"):
            minutes = clock
    elif not _is_off(sheet, "date"):
        days = _days_from_parts(sheet)
    if minutes is None and not _is_off(sheet, "time"):
        hours = ["hour", "hour of day", "hour of call", "call hour", "incident hour"]
        if time := sheet.find("hour", hours, required=False):
            minutes = sheet.clocks(time, strict=False) / 60 % DAY
    if minutes is not None:
        advice = f"Name another column with {naming('time')}, or none with {naming('time', None)}."
        sheet.reject(np.isnan(minutes), "no readable time of day", time or "", advice)
    return CallTimes(days, minutes, solar and minutes is not None)


def _columns(sheet: Sheet) -> tuple[str | None, str | None]:
    """The column of the time, which may hold the date too, and that of the date."""
    moment = _best(sheet, "moment")
    date = _best(sheet, "date") or by_name(sheet.names, ["date", "call date"])
    if "date" in sheet.options.columns:
        date = sheet.find("date", required=False)
        moment = None
    if "time" in sheet.options.columns:
        return sheet.find("time", required=False), date
    plain = ["time", "time of day", "call time", "time of call", "received time", "alarm time"]
    clock = by_name([name for name in sheet.names if not sheet.holds(name, "date")], plain)
    if not (clock and sheet.holds(clock, "clock", "number")):
        clock = None if moment else _best(sheet, "clock")
    if clock:
        sheet.use("time", clock)
    return clock or moment, date


def _best(sheet: Sheet, kind: Kind) -> str | None:
    fitting = [name for name in sheet.names if sheet.holds(name, kind)]
    # A clock's cells look like those of a duration, such as a response time.
    never = [*_NEVER, "response"] if kind == "clock" else _NEVER
    tiers: list[tuple[Sequence[str], Sequence[str]]] = [(names, _LATER) for names in _NAMES[:2]]
    tiers.append((_NAMES[2], ()))
    if kind != "clock":  # In a simulator's file, a call arrives.
        tiers.append((["arrive", "date", "time"], ()))
    for names, later in tiers:
        if groups := closest(fitting, names, [*never, *later]):
            return groups[0][0]
    if kind == "clock":
        return None
    # Whatever its name, a column of dates will do, unless they are numbers and so may be ids.
    for name in fitting:
        dated = re.search("date|time", name.lower()) or not sheet.holds(name, "number")
        if dated and not says(name, *never):
            return name
    return None


def _local_times(sheet: Sheet, column: str, longitude: float | None) -> Array:
    if longitude is None:
        return sheet.times(column, strict=False)
    given = sheet.options
    sheet.options = replace(given, timezone="UTC")
    try:
        stamps = sheet.times(column, strict=False)
    finally:
        sheet.options = given
    if not sheet.holds(column, "moment"):
        return stamps
    hours = round(longitude / _DEGREES_AN_HOUR)
    sheet.notes.append(
        f"{column!r} is in UTC. Took local time as UTC{hours:+d}, from the longitude, which may be "
        "an hour or two out: name the zone with `timezone=ZONE`."
    )
    return np.asarray(stamps + np.timedelta64(hours, "h"))


def _days_from_parts(sheet: Sheet) -> Array | None:
    """From a column each for the year, the month and the day of the month."""
    columns = [by_name(sheet.names, [part]) or "" for part in ("year", "month", "day")]
    if not all(columns) or not sheet.holds(columns[2], "count"):
        return None
    year, month, day = (sheet.numbers(column, strict=False) for column in columns)
    spelt = [_MONTHS.get(cell[:3].lower(), np.nan) for cell in sheet.text(columns[1], strict=False)]
    month = np.where(np.isnan(month), spelt, month)
    valid = (year > 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    sheet.reject(~valid, "no readable date", columns[2])
    for role, column in zip(("year", "month", "day"), columns, strict=True):
        sheet.use(role, column)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype("datetime64[M]")
    return np.where(valid, months.astype("datetime64[D]").astype(int) + day - 1, np.nan)


def _is_off(sheet: Sheet, role: str) -> bool:
    return role in sheet.options.columns and not sheet.options.named(role)
