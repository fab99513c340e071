"""The volume to plan for: which recorded days count, whether they drift, and a factor on them."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np

from desim.errors import InputError
from desim.io.days import weekday_of
from desim.notes import Note
from desim.types import Array

DRIFT = "drift"
OUTSIDE_DATES = "a date outside `since=` and `until=`"
SLIGHT = 0.1  # A smaller change of volume is lost in the difference between two days.
_FEWEST_DAYS = 5  # A working week, on each side of a change.
_SIGNIFICANCE = 0.01
_POISSON_VARIANCE = 0.25  # Of the square root of a count.


def within_dates(dates: Array, since: str | None, until: str | None) -> Array:
    """Return which ``dates`` lie from ``since`` to ``until``, both included. Some must."""
    dates = dates.astype("datetime64[D]")
    inside = np.ones(len(dates), bool)
    if since is not None:
        inside &= dates >= _date("since", since)
    if until is not None:
        inside &= dates <= _date("until", until)
    if len(dates) and not inside.any():
        raise InputError(
            f"nothing is left by `since=` and `until=`: the records run from {dates.min()} to "
            f"{dates.max()}"
        )
    return inside


def checked_scale(factor: float) -> float:
    """Return a factor on volume, if it is one."""
    if not 0 < factor < math.inf:
        raise InputError(f"the demand scale must be positive, not {factor}")
    return factor


@dataclass(frozen=True)
class Drift:
    """The volume of a day: ``before`` a date, ``since`` it, and over all the days."""

    date: str
    before: float
    since: float
    overall: float

    def warning(self, what: str) -> Note:
        """Return the warning that a fit to all the days is not one to the latest."""
        before, since, overall = map(_rounded, (self.before, self.since, self.overall))
        text = (
            f"Volume went from {before} {what} a day to {since} since {self.date}, but the fit is "
            f'to all the days, which had {overall}. Fit to the latest with `since="{self.date}"`, '
            f"or plan with `demand_scale={self.since / self.overall:.2f}`."
        )
        return Note.warning(DRIFT, text)


def find_drift(dates: Array, counts: Array) -> Drift | None:
    """Return how the latest level of daily counts differs from their mean, if it clearly does.

    The latest level is that of the days after the last change, which is found by binary
    segmentation. Levels allow for the days of the week.
    """
    weekday = np.unique(weekday_of(dates), return_inverse=True)[1]
    first = 0
    while change := _change(weekday[first:], np.sqrt(counts[first:])):
        first += change
    if not first:
        return None
    usual = (np.bincount(weekday, counts) / np.bincount(weekday))[weekday]
    before = counts[:first].sum() / usual[:first].sum()
    since = counts[first:].sum() / usual[first:].sum()
    # A holiday, or a last day that was recorded in part, moves the mean and not the median.
    typical = np.median(counts[first:] - usual[first:]) / usual[first:].mean()
    if min(abs(since - 1), abs(typical)) < SLIGHT:
        return None
    mean = float(counts.mean())
    return Drift(str(dates[first].astype("datetime64[D]")), before * mean, since * mean, mean)


def _change(weekday: Array, values: Array) -> int:
    """Where a step best fits the values, beside a mean for each weekday; 0 if none is significant.

    Its t statistic allows for the choice among the days by Bonferroni's inequality, and for spells
    of like days by the residuals' autocorrelation.
    """
    from scipy.special import stdtr

    days = len(values)
    if days < 2 * _FEWEST_DAYS:
        return 0
    same_day = weekday[:, None] == np.unique(weekday)
    sizes = same_day.sum(axis=0)

    def centred(series: Array) -> Array:
        return np.asarray(series - same_day @ (series @ same_day / sizes))

    firsts = np.arange(_FEWEST_DAYS, days - _FEWEST_DAYS + 1)
    earlier = same_day.cumsum(axis=0)[firsts - 1]
    squares = np.maximum((earlier * (1 - earlier / sizes)).sum(axis=1), 1e-9)
    products = centred(values).cumsum()[firsts - 1]
    best = np.argmax(products**2 / squares)
    step = products[best] / squares[best]
    residuals = centred(values - step * (np.arange(days) < firsts[best]))
    degrees = days - len(sizes) - 1
    variance = max(residuals @ residuals / degrees, _POISSON_VARIANCE)
    alike = max(residuals[1:] @ residuals[:-1] / degrees / variance, 0)
    t = abs(step) * math.sqrt(squares[best] / variance * (1 - alike) / (1 + alike))
    if 2 * stdtr(degrees, -t) * len(firsts) > _SIGNIFICANCE:
        return 0
    return int(firsts[best])


def _date(argument: str, given: str) -> np.datetime64:
    with suppress(ValueError):
        return np.datetime64(date.fromisoformat(str(given)))
    raise InputError(f"`{argument}=` takes a date such as 2024-06-03, not {given!r}")


def _rounded(volume: float) -> str:
    return f"{volume:,.0f}" if volume >= 10 else f"{volume:.2g}"
