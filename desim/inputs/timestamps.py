"""Counting arrivals by cycle and period, in the cycles that were observed whole."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError, unknown_name
from desim.inputs.observations import unmasked
from desim.io.days import WEEKDAYS, on_days, weekday_of
from desim.notes import Note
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
    given: ArrayLike,
    period: float | None,
    cycle: float | None,
    unit: str,
    days: str | None,
    classes: Sequence[Array] = (),
) -> list[Cycles]:
    """Count the arrivals, leaving out cycles that the record misses wholly or in part.

    Returns:
        The counts of each mask in ``classes`` over the same cycles, or without any those of all.
    """
    period, cycle = _lengths(period, cycle, unit)
    times, dated = _times(given, unit)
    word, periods = _word(cycle * MINUTES_IN[unit]), round(cycle / period)
    day = MINUTES_IN["d"] / MINUTES_IN[unit]
    if dated and cycle <= day and period < cycle:
        _require_time_of_day(times, unit)
    # A time on the edge of a period must not fall into the one before by a rounding.
    cells = np.floor(times / period + 1e-9).astype(np.int64)
    origin = cells.min() // periods * periods
    long = dated and cycle > day
    if long:  # Weeks are cut from the record's first midnight, so that only the last is short.
        origin = int(times.min() // day * day / period + 1e-9)
    cells -= origin
    size = (cells.max() // periods + 1) * periods
    if size > _MOST_CELLS:
        raise InputError(f"the times span {size // periods:,} {word}s: is one of them wrong?")

    def count(chosen: Array) -> Array:
        return np.bincount(cells[chosen], minlength=size).reshape(-1, periods)

    used = np.ones(len(times), bool)
    counts = count(used)
    dates = _MONDAY + origin // periods + np.arange(len(counts))
    daily = dated and word == "day"
    kept = np.ones(len(counts), bool)
    if days is not None:
        if not daily:
            raise InputError("`days=` needs timestamps, and a cycle of one day")
        kept = on_days(dates, days)
        if not counts[kept].any():
            raise InputError(f'no arrival came on `days="{days}"`')
    notes = _drop_empty(counts, kept, word)
    before, after = _unseen(counts, kept, cells.min(), cells.max() % periods + 1)
    in_part = {"first": before > _NOT_BY_CHANCE, "last": after > _NOT_BY_CHANCE}
    if len(kept) == kept.sum() == 2 and (all(in_part.values()) or np.ptp(times) < cycle):
        # As from noon to noon: the two parts make one cycle.
        used = times < times.min() + cycle
        cells %= periods
        kept[1] = False
        if not used.all():
            notes.append(f"Left out the arrivals after one whole {word}: {(~used).sum():,}.")
    else:
        if long:
            midnight = int(np.ceil((times.max() // day + 1) * day / period - 1e-9)) - origin
            in_part["last"] |= _unseen(counts, kept, 0, midnight - size + periods)[1] > 0
        for row, which in ((0, "first"), (-1, "last")):
            if in_part[which] and kept.sum() > 1:
                kept[row] = False
                notes.append(
                    f"Left out the {which} {word}, which seems to be recorded only in part."
                )
    if long and (covered := np.ptp(times // day) + 1) < round(cycle / day):
        text = (
            f"The record covers {covered:.0f} of the {word}'s {cycle / day:g} days, and the others "
            "get no arrivals. If they have some, leave out `cycle=` to fit one day."
        )
        notes.append(Note.warning("short record", text))
    weekend = weekday_of(dates[kept]) >= WEEKDAYS.index("saturday")
    mixed = bool(daily and weekend.any() and not weekend.all())
    tables = (np.roll(count(used & mask)[kept], origin, axis=1) for mask in classes or [used])
    return [Cycles(table, period, unit, notes, mixed) for table in tables]


def _lengths(period: float | None, cycle: float | None, unit: str) -> tuple[float, float]:
    if unit not in MINUTES_IN:
        raise unknown_name("unit", unit, MINUTES_IN)
    period = MINUTES_IN["h"] / MINUTES_IN[unit] if period is None else period
    cycle = MINUTES_IN["d"] / MINUTES_IN[unit] if cycle is None else cycle
    if not 0 < period <= cycle < math.inf or not math.isclose(
        cycle / period, round(cycle / period)
    ):
        raise InputError(f"`period={period:g}` must go evenly into the cycle of {cycle:g} {unit}")
    return period, cycle


def _word(minutes: float) -> str:
    return {1440: "day", 7 * 1440: "week"}.get(round(minutes), "cycle")


def _times(given: ArrayLike, unit: str) -> tuple[Array, bool]:
    """The times as numbers in ``unit``, and whether they were timestamps."""
    raw = np.asarray(given).ravel()
    raw = raw[np.broadcast_to(unmasked(given), raw.shape)]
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


def _unseen(counts: Array, kept: Array, start: int, end: int) -> tuple[float, float]:
    """The arrivals that other cycles have before the first's period ``start``, and from the last's
    period ``end``. Only whole periods count, since the doors may open in the middle of one.
    """
    usual = []
    for row, periods in ((0, slice(start)), (-1, slice(end, None))):
        others = kept.copy()
        others[row] = False
        usual.append(kept[row] * counts[others, periods].sum() / max(others.sum(), 1))
    return usual[0], usual[1]
