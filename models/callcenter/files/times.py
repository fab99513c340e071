"""When each row starts, and how far apart the rows are."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from desim.errors import InputError
from desim.io import Sheet
from desim.io.checks import not_used
from desim.io.contents import Kind
from desim.io.days import WEEKDAYS
from desim.io.decoding import key
from desim.io.grid import is_total
from desim.io.matching import by_name, first_of, holding, naming
from desim.io.names import names_utc, says, terms
from desim.io.quantities import clock_seconds
from desim.io.stamps import look_like_dates
from desim.io.times import DAY, day_numbers, days_from_parts, epoch_seconds, has_dates
from desim.models.callcenter.files.columns import DATE, HOUR, RANG, START, WEEKDAY
from desim.types import Array

_FIRST_MONDAY = 4  # Days count from Thursday 1 January 1970.
_HALF_OF_DAY = re.compile(r"[ap]\.?m", re.IGNORECASE)


@dataclass(frozen=True)
class Starts:
    """Each row's day, counted from 1970, and its second of that day. Unusable rows have 0."""

    day: Array
    second: Array
    usable: Array
    dated: bool

    @cached_property
    def step(self) -> int:
        """The seconds of which every gap between two times of day is a multiple."""
        distinct = np.unique(np.rint(self.second[self.usable]).astype(np.int64))
        return int(np.gcd.reduce(np.diff(distinct)))


def read_starts(sheet: Sheet) -> Starts:
    """The starts, from one column or from a date beside a time of day."""
    column = _start_column(sheet)
    date = None
    dated = True
    if _has_dates(sheet, column):
        seconds = epoch_seconds(sheet, column)
    else:
        date = DATE.find(sheet) or _only(sheet, "date", "date") or WEEKDAY.find(sheet)
        # Passing over dates that cannot be read would put all the calls on one day.
        date = date or sheet.find("date", DATE.spelt_out(), required=False)
        days = days_in(sheet, date) if date else _titled_day(sheet)
        dated = days is not None
        seconds = _clocks(sheet, column) + DAY * (0 if days is None else days)
        if sheet.holds(column, "number"):
            _explain_numbers(sheet, column, seconds)
            if minute := says(column, "hour") and sheet.find("minute", required=False):
                seconds = seconds + 60 * sheet.numbers(minute, strict=False)
    unread = np.isnan(seconds)
    if unread.any():
        _leave_out(sheet, unread, column, date)
    day, second = np.divmod(np.nan_to_num(seconds), DAY)
    if sheet.kept.any() and not second.any():
        message = (
            f"{sheet.label}, column {column!r} has dates but no times of day, and staffing needs "
            "to know when in the day calls come. Export a row for each call or interval, or name "
            f"the column of times with {naming('start')}."
        )
        raise InputError(" ".join([message, *not_used(sheet.unused)]))
    return Starts(day.astype(np.int64), second, sheet.kept, dated)


def seconds_after(sheet: Sheet, column: str, starts: Starts) -> Array:
    """The seconds from each call's arrival to the time in this column."""
    if not _has_dates(sheet, column):
        clocks = sheet.clocks(column, strict=False)
        gaps = np.round(clocks - starts.second, 3) % DAY
        # Some systems write 0:00:00 for what did not happen.
        return np.where((clocks == 0) & (gaps > 3600), np.nan, gaps)
    if _has_dates(sheet, sheet.roles["start"]):
        return sheet.elapsed(sheet.roles["start"], column)
    return np.asarray(np.round(epoch_seconds(sheet, column) - DAY * starts.day - starts.second, 3))


def weekday_number(name: str) -> float:
    """The day, counted from 1970, that stands for a day of the week; NaN for another word."""
    word = key(name)
    named = (i for i, day in enumerate(WEEKDAYS) if len(word) > 2 and day.startswith(word))
    return _FIRST_MONDAY + next(named, np.nan)


def days_in(sheet: Sheet, column: str) -> Array:
    """The day, counted from 1970, of each date or name of a weekday in a column; or NaN."""
    weekdays = sheet.convert(column, weekday_number)
    if np.isnan(weekdays).mean() < 0.5:
        return weekdays
    if sheet.holds(column, "count") and not sheet.holds(column, "date"):
        return _numbered_days(sheet, column)
    return epoch_seconds(sheet, column) // DAY


def _numbered_days(sheet: Sheet, column: str) -> Array:
    """Days of the month beside a month and a year, or else days counted from a Monday."""
    days = sheet.numbers(column, strict=False)
    month, year = (by_name(sheet.names, [name]) for name in ("month", "year"))
    if month is None:
        sheet.notes.append(f"{column!r} numbers the days; the first is taken as a Monday.")
        return np.asarray(days - np.nanmin(days) + _FIRST_MONDAY)
    if year is None:
        return np.full(len(days), np.nan)
    return days_from_parts(sheet, year, month, column)


def _has_dates(sheet: Sheet, column: str) -> bool:
    """Cells that are no times at all are read as dates, which shows what is wrong with them."""
    return has_dates(sheet, column) or not sheet.holds(column, "clock", "number")


def _start_column(sheet: Sheet) -> str:
    column = first_of(sheet, [START, RANG, HOUR]) or _only(sheet, "start", "moment")
    # Reading a column that has only the right name shows what is wrong with its cells.
    column = column or sheet.find("start", START.spelt_out(), required=False) or DATE.find(sheet)
    if column is None:
        raise sheet.lacks(
            "for the time of each call or interval", f"Name it with {naming('start')}."
        )
    if names_utc(column) and not sheet.options.named("start"):
        twins = (name for name in sheet.unused if terms(name) >= terms(column) - {"utc", "gmt"})
        local = (name for name in twins if name in START.candidates(sheet) and not names_utc(name))
        column = next(local, column)
    sheet.use("start", column)
    if sheet.roles.get("date") == column:
        del sheet.roles["date"]
    return column


def _only(sheet: Sheet, role: str, kind: Kind) -> str | None:
    """The one column whose cells can only be starts, or dates, whatever its name."""
    if sheet.options.mentions(role):
        return None
    free = [name for name in sheet.unused if not sheet.holds(name, "number")]
    found = holding(sheet, free, kind)
    if len(found) != 1:
        return None
    sheet.use(role, found[0])
    return found[0]


def _clocks(sheet: Sheet, column: str) -> Array:
    """Avaya parts an interval over three cells, and only the last says AM or PM."""
    position = sheet.names.index(column)
    ends = [
        name
        for name in sheet.names[position + 1 : position + 3]
        if sheet.holds(name, "clock") and all(map(_HALF_OF_DAY.search, sheet.sample(name)[1:]))
    ]
    halved = [cell for name in ends for cell in sheet.sample(name) if _HALF_OF_DAY.search(cell)]
    if not halved or any(map(_HALF_OF_DAY.search, sheet.sample(column))):
        return sheet.clocks(column, strict=False)
    spans = sheet.text(column, strict=False) + "-" + sheet.text(ends[0], strict=False)
    return np.array([clock_seconds(span) for span in spans])


def _explain_numbers(sheet: Sheet, column: str, seconds: Array) -> None:
    """Bare numbers may be hours, or may only number the intervals."""
    values = sheet.numbers(column, strict=False)
    numbering = np.nanmin(values) <= 1 and np.nanmax(values) <= 100 and not (values % 1 > 0).any()
    if numbering and (np.nanmax(values) > 24 or not says(column, "hour", "time")):
        raise InputError(
            f"{sheet.label}, column {column!r} seems to number the intervals, and does not say "
            f"when they start. Write times as 08:30, or name their column with {naming('start')}"
        )
    if not np.isnan(seconds).all():
        row = int(np.nanargmax(seconds % DAY))
        hour, minute = divmod(int(seconds[row] % DAY) // 60, 60)
        sheet.notes.append(f"Read {values[row]:g} in {column!r} as {hour:02}:{minute:02}.")


def _titled_day(sheet: Sheet) -> Array | None:
    """The day that a report for one day names above its header."""
    titled = [cell for cell in sheet.titles if look_like_dates([cell]) and not cell.isdigit()]
    return day_numbers(sheet, titled) if len(titled) == 1 else None


def _leave_out(sheet: Sheet, unread: Array, column: str, date: str | None) -> None:
    for name in (name for name in sheet.names if any(map(is_total, sheet.tally(name)))):
        sheet.drop(unread & sheet.convert(name, is_total), "a row of totals")
    if says(column, "enqueue", "queued", "queue"):
        sheet.drop(sheet.text(column, strict=False) == "", "a call that never joined a queue")
    if date:
        undated = unread & ~np.isnan(_clocks(sheet, column))
        advice = f"Name the column of dates with {naming('date')}."
        sheet.reject(undated, "no date that can be read", date, advice)
    advice = f"Name the column of times with {naming('start')}."
    sheet.reject(unread, "no time that can be read", column, advice)
