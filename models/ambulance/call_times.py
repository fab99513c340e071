"""When each call came, from a file that may hold a dozen columns of times."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from desim.io import Sheet
from desim.io.matching import Wording, by_name, choose, holding, naming
from desim.io.names import says
from desim.io.times import (
    TimeColumns,
    days_from_parts,
    epoch_seconds,
    find_time,
    has_dates,
)
from desim.models.ambulance.recorded import DAY
from desim.notes import Note
from desim.types import Array

_THE_CALL = "receive,call,911,psap,create,alarm,report,entry,request,open"
_ANY_TIME = "incident,event,start,date time,date,time,fecha,datum,hora,zeit"
_JUST_AFTER = "notify,dispatch,assign"
_LATER = (
    "arrive,arrival,scene,enroute,route,transport,hospital,clear,close,end,available,complete,"
    f"finish,{_JUST_AFTER}"
)
_NEVER = (
    "update,modified,edit,edited,load,export,extract,birth,watch,shift,number,id,duration,elapsed,"
    "total,process,travel,turnout,wait,delay"
)
_DATES = (
    Wording("date", ("date",), _THE_CALL, f"{_NEVER},{_LATER}"),
    Wording("date", ("date",), _ANY_TIME, f"{_NEVER},{_LATER}"),
    Wording("date", ("date",), _JUST_AFTER, _NEVER),
    Wording("date", ("date",), "arrive,date,time", _NEVER),  # In a simulator, a call arrives.
)
# A clock's cells look like those of a duration, such as a response time.
_CLOCKS = (
    Wording("time", ("clock",), _THE_CALL, f"{_NEVER},{_LATER},response"),
    Wording("time", ("clock",), _ANY_TIME, f"{_NEVER},{_LATER},response"),
    Wording("time", ("clock",), _JUST_AFTER, f"{_NEVER},response"),
)
_PLAIN_CLOCKS = ["time", "time of day", "call time", "time of call", "received time", "alarm time"]
_HOURS = ["hour", "hour of day", "hour of call", "call hour", "incident hour"]
_DEGREES_AN_HOUR = 15


@dataclass(frozen=True, eq=False)
class CallTimes:
    """Each row's day, counted from 1970, and minute of the day; None if the file has none.

    ``solar`` says that the file is in UTC, and that local time was guessed from the longitude.
    """

    days: Array | None
    minutes: Array | None
    solar: bool = False


def call_times(sheet: Sheet, longitude: float) -> CallTimes:
    """Return the times of the calls, and reject the rows that have none."""
    date, clock = _columns(sheet)
    timed = not sheet.options.switched_off("time")
    days = minutes = None
    solar = False
    if date and sheet.sample(date):
        alone = timed and not clock and sheet.holds(date, "moment")
        if date not in sheet.roles.values():
            sheet.use("time" if alone else "date", date)
        solar = sheet.options.timezone is None and sheet.stamps(date).in_utc
        seconds = _solar_seconds(sheet, date, longitude) if solar else epoch_seconds(sheet, date)
        days, of_day = np.divmod(seconds / 60, DAY)
        _reject(sheet, days, "no readable date", "date", date)
        # Dates alone come out as one and the same time of day, or two with summer time.
        if timed and not clock and len(np.unique(of_day[sheet.kept])) > 2:
            minutes = of_day
    elif not sheet.options.switched_off("date"):
        days = _days_from_parts(sheet)
    if timed and not clock and minutes is None:
        clock = sheet.find("hour", _HOURS, required=False)
    if clock:
        minutes = sheet.clocks(clock, strict=False) / 60 % DAY
        _reject(sheet, minutes, "no readable time of day", "time", clock)
    return CallTimes(days, minutes, solar and minutes is not None)


def _columns(sheet: Sheet) -> TimeColumns:
    dates = [name for wording in _DATES for name in wording.candidates(sheet, sheet.names)]
    clocks = [name for wording in _CLOCKS for name in wording.candidates(sheet, sheet.names)]
    # Whatever its name, a column of dates will do, unless they are numbers and so may be ids.
    for name in holding(sheet, sheet.names, "date"):
        dated = re.search("date|time", name.lower()) or not sheet.holds(name, "number")
        if dated and not says(name, *_NEVER.split(",")):
            dates.append(name)
    clock = by_name([name for name in sheet.names if not has_dates(sheet, name)], _PLAIN_CLOCKS)
    if clock and not sheet.holds(clock, "clock", "number"):
        clock = None
    if not clock and sheet.options.mentions("date"):  # It was named for its dates alone.
        clock = next((name for name in clocks if not has_dates(sheet, name)), None)
    found = find_time(sheet, [*dates, *clocks], "date", "time", clock)
    # Reading a column that has only the right name shows what is wrong with its cells.
    date = found.date or choose(sheet, "date", [by_name(sheet.names, ["date", "call date"])])
    if found.clock:
        sheet.use("time", found.clock)
    return TimeColumns(date, found.clock)


def _solar_seconds(sheet: Sheet, column: str, longitude: float) -> Array:
    """Local times from those in UTC, where the options name no zone."""
    seconds = epoch_seconds(sheet, column, local=False)
    if not sheet.holds(column, "moment"):
        return seconds
    hours = round(longitude / _DEGREES_AN_HOUR)
    text = (
        f"{column!r} is in UTC. Took local time as UTC{hours:+d}, from the longitude, which may be "
        "an hour or two out: name the zone with `timezone=ZONE`."
    )
    sheet.notes.append(Note.warning("guessed time zone", text))
    return seconds + 3600 * hours


def _days_from_parts(sheet: Sheet) -> Array | None:
    """From a column each for the year, the month and the day of the month."""
    columns = {part: by_name(sheet.names, [part]) or "" for part in ("year", "month", "day")}
    if not all(columns.values()) or not sheet.holds(columns["day"], "count"):
        return None
    for role, column in columns.items():
        sheet.use(role, column)
    days = days_from_parts(sheet, **columns)
    sheet.reject(np.isnan(days), "no readable date", columns["day"])
    return days


def _reject(sheet: Sheet, values: Array, reason: str, role: str, column: str) -> None:
    advice = f"Name another column with {naming(role)}, or none with {naming(role, None)}."
    sheet.reject(np.isnan(values), reason, column, advice)
