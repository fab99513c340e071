"""Opening hours, and the calls in each period of a typical day and of each weekday."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from desim.errors import InputError
from desim.io.days import WEEKDAYS, weekday_of
from desim.models.callcenter.logs import Log
from desim.models.callcenter.records import Records
from desim.models.callcenter.shifts import DAY
from desim.models.callcenter.skills import kinds_of_calls
from desim.models.callcenter.system import Weekday, clock
from desim.types import Array

_USUAL_PERIOD = 30
_QUIET_PERIOD = 0.03  # Of the peak's answers. With fewer, at either end of the day, it is closed.
_STRAY_CALLS = 0.05  # Of a weekday's calls. More outside the usual hours deserve a note.
_FEWEST_DEGREES = 2  # Of freedom, for a variance between days.


def fit_periods(log: Log, period: int | None, opens: float | None, closes: float | None) -> Array:
    """The times at which the periods start, and the last one ends."""
    records, interval = log.records, log.interval or 1
    period = period or (interval if _USUAL_PERIOD % interval else _USUAL_PERIOD)
    if period % interval or not 0 < period <= DAY:
        raise InputError(f"the period must be a multiple of the files' {interval} minutes")
    offset = round(records.minute.min()) % interval if opens is None else opens % period
    edges = np.arange(offset, DAY + offset + 1, period, dtype=float)
    busy = _busy(records, edges)
    if not records.is_log:  # A period that the report covers only in part would look quiet.
        first, last = records.minute.min(), records.minute.max() + interval
        busy &= (edges[:-1] >= first - 0.5) & (edges[1:] <= last + 0.5)
    if not busy.any():
        raise InputError(f"the calls do not fill one period of {period} minutes")
    opens = edges[:-1][busy][0] if opens is None else opens
    closes = edges[1:][busy][-1] if closes is None else closes or DAY
    if not opens < closes <= DAY + offset or (closes - opens) % period:
        raise InputError(
            f"from {clock(opens)} to {clock(closes)} is not a whole number of {period}-minute "
            "periods within one day"
        )
    return np.arange(opens, closes + 1, period, dtype=float)


def calls_by_period(records: Records, types: Sequence[str], edges: Array) -> Array:
    """The calls of all the days: a row a type and a column a period."""
    kind, rows = kinds_of_calls(records, types), np.arange(len(types) + 1) - 0.5
    return np.asarray(np.histogram2d(kind, records.minute, (rows, edges), weights=records.calls)[0])


def calls_per_hour(calls: Array, days: int, edges: Array) -> Array:
    """Totals by period as rates."""
    return np.asarray(calls / days / np.diff(edges) * 60)


def volume_cv(volumes: Sequence[Array]) -> float | None:
    """How much days differ within their sets, beyond Poisson's variance; None if too few."""
    degrees = sum(each.size - 1 for each in volumes)
    if degrees < _FEWEST_DEGREES:
        return None
    excess = sum(
        (each.size - 1) * (each.var(ddof=1) - each.mean()) / each.mean() ** 2
        for each in volumes
        if each.size > 1
    )
    return math.sqrt(max(excess, 0) / degrees)


def fit_week(
    log: Log, types: Sequence[str], edges: Array, usual: Array, notes: list[str]
) -> dict[str, Weekday]:
    """Each weekday's own volume and hours. ``usual`` are the typical day's calls by period."""
    rates, volumes = {}, []
    for day in (WEEKDAYS[each] for each in np.unique(weekday_of(log.dates))):
        if not log.records.calls[weekday_of(log.records.day) == WEEKDAYS.index(day)].sum():
            continue
        own = log.on(day).whole_days()
        calls = calls_by_period(own.records, types, edges)
        busy = np.flatnonzero(_busy(own.records, edges))
        is_open = np.zeros(edges.size - 1, bool)
        is_open[busy[0] : busy[-1] + 1] = True
        calls *= is_open
        if (lost := 1 - calls.sum() / own.volumes.sum()) > _STRAY_CALLS:
            notes.append(
                f"The week leaves out {lost:.0%} of {day.title()}'s calls, which are of other "
                f'hours or types: fit that day apart with `days="{day}"`.'
            )
        if calls.sum():
            steadied = np.array([*map(_steadied, calls, usual * is_open)])
            rates[day] = calls_per_hour(steadied, own.dates.size, edges)
            volumes.append(own.volumes)
    if len(rates) < 2:
        return {}
    cv = volume_cv(volumes)
    return {
        day: Weekday(dict(zip(types, table.tolist(), strict=True)), volume_cv=cv)
        for day, table in rates.items()
    }


def _busy(records: Records, edges: Array) -> Array:
    answers = np.histogram(records.minute, edges, weights=records.answered)[0]
    return np.asarray(answers >= _QUIET_PERIOD * answers.max())


def _steadied(calls: Array, usual: Array) -> Array:
    """A weekday's calls by period, drawn towards the usual profile as far as chance explains.

    A few Mondays are a small sample, and a schedule would follow their noise. Their own profile
    gets the weight 1 − degrees of freedom / χ², as in the James–Stein estimator.
    """
    if not (calls.sum() and usual.sum()):
        return calls
    expected = usual * calls.sum() / usual.sum()
    seen = calls + expected > 0
    chi_squared = ((calls - expected)[seen] ** 2 / np.maximum(expected[seen], 1)).sum()
    weight = max(0.0, 1 - (seen.sum() - 1) / max(chi_squared, 1e-9))
    return np.asarray(weight * calls + (1 - weight) * expected)
