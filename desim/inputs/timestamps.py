"""Counting arrivals by cycle and period, in the cycles that were observed whole."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.io.days import WEEKDAYS, on_days, weekday_of
from desim.types import Array

MINUTES_IN = {"s": 1 / 60, "min": 1.0, "h": 60.0, "d": 1440.0}

_MONDAY = np.datetime64("1970-01-05")
# Where this many arrivals are expected, seeing none has a chance of under one in a thousand.
_NOT_BY_CHANCE = 7.0
_MOST_CELLS = 5 * 10**7


@dataclass(frozen=True, eq=False)
class Cycles:
    """``counts`` has a row for each cycle and a column for each period of length ``period``."""

    counts: Array
    period: float
    unit: str
    notes: list[str]
    mixes_weekends: bool = False

    @property
    def word(self) -> str:
        """What a cycle is called."""
        return _word(self.counts.shape[1] * self.period * MINUTES_IN[self.unit])

    def label(self, index: int) -> str:
        """When the period at this index starts."""
        if self.word == "cycle":
            return f"{index * self.period:g}"
        day, minute = divmod(round(index * self.period * MINUTES_IN[self.unit]), 1440)
        clock = f"{minute // 60:02}:{minute % 60:02}"
        return clock if self.word == "day" else f"{WEEKDAYS[day][:3]} {clock}"


def count_cycles(
    given: ArrayLike, period: float, cycle: float, unit: str, days: str | None
) -> Cycles:
    """Count the arrivals, leaving out cycles that the record misses wholly or in part."""
    times, dated = _times(given, unit)
    word, periods = _word(cycle * MINUTES_IN[unit]), round(cycle / period)
    if dated and cycle * MINUTES_IN[unit] <= 1440 and period < cycle:
        _require_time_of_day(times, unit)
    # A time on the edge of a period must not fall into the one before by a rounding.
    cells = np.floor(times / period + 1e-9).astype(np.int64)
    first = cells.min() // periods
    size = (cells.max() // periods - first + 1) * periods
    if size > _MOST_CELLS:
        raise InputError(f"the times span {size // periods:,} {word}s: is one of them wrong?")
    counts = np.bincount(cells - first * periods, minlength=size).reshape(-1, periods)
    dates = _MONDAY + first + np.arange(len(counts))
    daily = dated and word == "day"
    kept = np.ones(len(counts), bool)
    if days is not None:
        if not daily:
            raise InputError("`days=` needs timestamps, and a cycle of one day")
        kept = on_days(dates, days)
        if not counts[kept].any():
            raise InputError(f'no arrival came on `days="{days}"`')
    notes = _drop_empty(counts, kept, word)
    notes += _drop_partial(
        counts, kept, word, np.array([times.min(), times.max()]) % cycle / period
    )
    weekend = weekday_of(dates[kept]) >= WEEKDAYS.index("saturday")
    mixed = bool(daily and weekend.any() and not weekend.all())
    return Cycles(counts[kept], period, unit, notes, mixed)


def _word(minutes: float) -> str:
    return {1440: "day", 7 * 1440: "week"}.get(round(minutes), "cycle")


def _times(given: ArrayLike, unit: str) -> tuple[Array, bool]:
    """The times as numbers in ``unit``, and whether they were timestamps."""
    raw = np.asarray(given).ravel()
    if raw.dtype.kind in "OUS":
        raw = _parsed(raw)
    dated = raw.dtype.kind == "M"
    if dated:
        raw = raw - _MONDAY
    if raw.dtype.kind == "m":
        raw = raw / np.timedelta64(1, "m") / MINUTES_IN[unit]
    times = raw.astype(float)
    if len(times) < 2:
        raise InputError(f"a fit needs at least 2 arrivals, not {len(times)}")
    if (missing := ~np.isfinite(times)).any():
        raise InputError(f"arrival {np.argmax(missing)} (counting from 0) has no time")
    return times, dated


def _parsed(raw: Array) -> Array:
    import pandas as pd

    if all(isinstance(each, int | float) for each in raw):
        return raw.astype(float)
    try:
        # The rates follow the local clock, so a zone is dropped and not converted.
        return np.asarray(pd.to_datetime(raw, format="ISO8601").tz_localize(None))
    except (TypeError, ValueError):
        raise InputError(
            f"the times must be numbers, or timestamps of one zone such as 2025-03-01 09:30; the "
            f"first is {str(raw[0])!r}. desim.inputs.fit_file reads other forms from a file"
        ) from None


def _require_time_of_day(times: Array, unit: str) -> None:
    if not (np.rint(times * MINUTES_IN[unit]) % 1440).any():
        raise InputError("these dates have no time of day, so rates within a day cannot be fitted")


def _drop_empty(counts: Array, kept: Array, word: str) -> list[str]:
    totals = counts.sum(axis=1)
    empty = kept & (totals == 0)
    if not empty.any() or totals[kept & ~empty].mean() < _NOT_BY_CHANCE:
        return []
    kept &= ~empty
    return [f"Left out as closed or not recorded, {word}s with no arrival: {empty.sum():,}."]


def _drop_partial(counts: Array, kept: Array, word: str, ends: Array) -> list[str]:
    """``ends`` are the first and last arrivals' places in their cycles, in periods."""
    notes = []
    for row, which, place in [(0, "first", ends[0]), (len(counts) - 1, "last", ends[1])]:
        others = kept.copy()
        others[row] = False
        if not kept[row] or not counts[others].any():
            continue
        # Only whole periods count, since the doors may open in the middle of one.
        usual = counts[others].mean(axis=0)
        unseen = usual[: int(place)] if which == "first" else usual[int(place) + 1 :]
        if unseen.sum() > _NOT_BY_CHANCE:
            kept[row] = False
            notes.append(f"Left out the {which} {word}, which seems to be recorded only in part.")
    return notes
