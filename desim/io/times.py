"""When each row happened: by one column, or by a date beside a time of day."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from desim.io.matching import choose, holding
from desim.io.names import names_utc, says
from desim.io.quantities import spelt_seconds
from desim.io.sheet import Sheet
from desim.io.stamps import Stamps, calendar_days, month_number, settle_order, stamps_of
from desim.types import Array

DAY = 86_400


class TimeColumns(NamedTuple):
    """A column of dates, which may hold the time too, and a column of times of day."""

    date: str | None = None
    clock: str | None = None


def find_time(
    sheet: Sheet,
    names: Sequence[str],
    date_role: str,
    clock_role: str = "",
    clock: str | None = None,
) -> TimeColumns:
    """The first of ``names`` with dates and times, or else the first with each.

    The user's column for either role comes first, and serves as whichever its cells show it to
    be. ``clock`` is a column of times of day that is better than any date's own time.
    """
    date = choose(sheet, date_role)
    clock = choose(sheet, clock_role, [clock])
    if clock and has_dates(sheet, clock):
        date = clock
        clock = None
    elif date and _is_clock(sheet, date):
        clock = clock or date
        date = None
    dates = [date] if date else []
    if not date and not sheet.options.switched_off(date_role):
        dates = [name for name in names if has_dates(sheet, name)]
    if not clock and not sheet.options.mentions(clock_role):
        if moments := holding(sheet, dates, "moment"):
            return TimeColumns(moments[0])
        clock = next((name for name in names if _is_clock(sheet, name)), None)
    return TimeColumns(next(iter(dates), None), clock)


def has_dates(sheet: Sheet, column: str) -> bool:
    """Whether a column holds dates. 9.12.08 may be a time of day, and then the name decides."""
    if says(column, "time") and not says(column, "date") and sheet.holds(column, "clock"):
        return False
    return sheet.holds(column, "date")


def read_stamps(sheet: Sheet, date: str, clock: str | None = None) -> Stamps:
    """The dates at their times of day, before the order of day and month is settled."""
    stamps = sheet.stamps(date)
    if names_utc(f"{date} {clock}"):
        stamps.assume_utc()
    if clock is None:
        return stamps
    seconds = sheet.convert(clock, spelt_seconds)  # It is quick, and takes 24:10 for the next day.
    if 2 * (seconds <= DAY).sum() < len(seconds):
        seconds = np.where(seconds < 2 * DAY, seconds, sheet.clocks(clock, strict=False))
    return stamps.at(seconds)


def epoch_seconds(sheet: Sheet, column: str, local: bool = True) -> Array:
    """``Sheet.times`` as seconds since 1970, or NaN."""
    return _seconds(sheet.times(column, strict=False, local=local))


def days_from_parts(sheet: Sheet, year: str, month: str, day: str) -> Array:
    """The days, counted from 1970, that three columns spell; or NaN. A month may be a name."""
    parts = np.array([sheet.numbers(column, strict=False) for column in (year, month, day)])
    named = sheet.convert(month, lambda cell: month_number(cell[:3].lower()))
    parts[1] = np.where(np.isnan(parts[1]), named, parts[1])
    parts[:, ~((parts >= 0) & (parts < 10_000)).all(axis=0)] = 0
    return _seconds(calendar_days(*parts.astype(np.int64))) // DAY


def day_numbers(sheet: Sheet, cells: list[str]) -> Array:
    """The days, counted from 1970, of dates that stand outside the table's body; or NaN."""
    stamps = stamps_of(cells, sheet.label)
    return _seconds(stamps.clock(settle_order(stamps, sheet.options))) // DAY


def _seconds(times: Array) -> Array:
    return np.asarray((times - np.datetime64(0, "ms")) / np.timedelta64(1, "s"))


def _is_clock(sheet: Sheet, column: str) -> bool:
    # pandas writes a time of day as a duration: 0 days 08:15:00.
    spelt = sheet.holds(column, "duration") and ":" in sheet.sample(column)[0]
    return (spelt or sheet.holds(column, "clock")) and not has_dates(sheet, column)
