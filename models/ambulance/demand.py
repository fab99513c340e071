"""When and where calls arise."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.models.ambulance.recorded import DAY, Calls
from desim.randomness.arrivals import PoissonArrivals
from desim.randomness.streams import Streams
from desim.types import Array

_MOST_CALLS = 1_000_000
_MOST_DAYS = 100_000
_TYPICAL_RUNS = 10
_QUIETEST = 0.25  # Of the mean rate, so that no replication is left without a call.


class Demand(ABC):
    """Subclass this for calls of your own."""

    @property
    @abstractmethod
    def per_day(self) -> float:
        """The mean number of calls a day."""

    @abstractmethod
    def draw(self, streams: Streams) -> tuple[Array, Array]:
        """Return one replication's calls: their minutes in order, and a row (x, y) for each."""

    def draw_calls(self, streams: Streams) -> Calls:
        """Return the same calls with their priorities, which by default are all the first."""
        minutes, points = self.draw(streams)
        return Calls(minutes, points, np.zeros(len(minutes), int))

    def typical_points(self) -> Array:
        """Return positions that stand for the calls, each with the same weight."""
        return self.typical_calls().points

    def typical_calls(self) -> Calls:
        """Return calls that stand for all, each with the same weight."""
        return Calls.join(*(self.draw_calls(Streams(0, i)) for i in range(_TYPICAL_RUNS)))


@dataclass(frozen=True)
class PoissonCalls(Demand):
    """Calls ``mean_gap`` minutes apart, for so many ``minutes`` or until there are ``count``.

    ``positions(rng, n)`` returns n rows (x, y). ``shares`` are those of the system's priorities.
    """

    mean_gap: float
    positions: Callable[[np.random.Generator, int], Array]
    minutes: float | None = None
    count: int | None = None
    shares: Sequence[float] = (1.0,)

    def __post_init__(self) -> None:
        if not 0 < self.mean_gap < math.inf:
            raise InputError(f"the mean gap between calls must be positive, not {self.mean_gap}")
        if (self.minutes is None) == (self.count is None):
            raise InputError("give either the minutes for which calls arrive, or their count")
        if min(self.shares, default=-1) < 0 or not math.isclose(sum(self.shares), 1):
            raise InputError(f"the priorities' shares must add up to 1, not {self.shares}")
        _require_size(self.count or (self.minutes or 0) / self.mean_gap)

    @property
    def per_day(self) -> float:
        return DAY / self.mean_gap

    def draw(self, streams: Streams) -> tuple[Array, Array]:
        rng = streams["call times"]
        if self.minutes is None:
            times = np.cumsum(rng.exponential(self.mean_gap, self.count))
        else:
            times = PoissonArrivals(1 / self.mean_gap, self.minutes).times(rng)
        return times, self.positions(streams["call positions"], len(times))

    def draw_calls(self, streams: Streams) -> Calls:
        minutes, points = self.draw(streams)
        ranks = streams["call priorities"].choice(len(self.shares), len(minutes), p=self.shares)
        return Calls(minutes, points, ranks)


class ResampledCalls(Demand):
    """Poisson calls for whole ``days`` from midnight, each at the position of a recorded call.

    Args:
        points: a row (x, y) for each recorded call.
        per_day: the mean rate.
        days: the length of a replication.
        hours: each recorded call's hour, from 0 to under 24. The rate then follows the hours,
            and a call takes its position from those of its own hour.
        priorities: the rank of each recorded call's priority, which a call takes with its position.
        dates: each recorded call's day, counted from 1970, for back-tests.
        spread: the coefficient of variation of a day's rate, which is a shifted gamma variable.

    >>> ResampledCalls([(0, 0), (1, 2)], per_day=40, days=7, spread=0.1)
    <ResampledCalls: 40 a day for 7 days, from 2 recorded>
    """

    def __init__(
        self,
        points: ArrayLike,
        per_day: float,
        days: int = 1,
        hours: ArrayLike | None = None,
        *,
        priorities: ArrayLike | None = None,
        dates: ArrayLike | None = None,
        spread: float = 0.0,
    ) -> None:
        points = np.asarray(points, dtype=float)
        if points.shape[1:] != (2,) or not len(points) or not np.isfinite(points).all():
            raise InputError("recorded calls need at least one row of two finite coordinates")
        if not 0 < per_day < math.inf:
            raise InputError(f"the calls a day must be a positive number, not {per_day}")
        if not 1 <= days <= _MOST_DAYS:
            raise InputError(f"a replication lasts from 1 to {_MOST_DAYS:,} days, not {days:,}")
        if not 0 <= spread < math.inf:
            raise InputError(f"the spread between days must be 0 or more, not {spread}")
        _require_size(per_day * days)
        clock = _each_call(hours, len(points), "an hour")
        if not ((clock >= 0) & (clock < 24)).all():
            raise InputError("each recorded call needs an hour, from 0 to under 24")
        order = np.argsort(clock.astype(int), kind="stable")
        ranks = _each_call(priorities, len(points), "a priority").astype(int)
        self.recorded = Calls(60 * clock, points, ranks)[order]
        self.dates = None
        if dates is not None:
            self.dates = _each_call(dates, len(points), "a date").astype(int)[order]
        self.timed = hours is not None
        self.points = self.recorded.points
        self.days = days
        self.spread = spread
        self._per_day = per_day
        self._counts = np.bincount(clock.astype(int), minlength=24 if self.timed else 1)

    @property
    def per_day(self) -> float:
        return self._per_day

    def draw(self, streams: Streams) -> tuple[Array, Array]:
        calls = self.draw_calls(streams)
        return calls.minutes, calls.points

    def draw_calls(self, streams: Streams) -> Calls:
        length = DAY / len(self._counts)
        rates = self.per_day * self._counts / len(self.points) / length
        arrivals = PoissonArrivals(np.outer(self._levels(streams), rates).ravel(), length)
        times, periods = arrivals.times_and_periods(streams["call times"])
        periods = periods % len(self._counts)
        first = np.cumsum(self._counts) - self._counts
        within = streams["call positions"].random(len(times)) * self._counts[periods]
        return replace(self.recorded[first[periods] + within.astype(int)], minutes=times)

    def typical_calls(self) -> Calls:
        if self.timed:
            return self.recorded
        minutes = np.random.default_rng(0).uniform(0, DAY, len(self.points))
        return replace(self.recorded, minutes=minutes)

    def only(self, rows: Array) -> ResampledCalls:
        """Return demand at the same rate and spread, from some of the ``recorded`` calls."""
        calls = self.recorded[rows]
        return ResampledCalls(
            calls.points,
            self.per_day,
            self.days,
            calls.minutes / 60 if self.timed else None,
            priorities=calls.priorities,
            spread=self.spread,
        )

    def __repr__(self) -> str:
        rate = f"{self.per_day:,.4g} a day for {self.days:,} days"
        return f"<ResampledCalls: {rate}, from {len(self.points):,} recorded>"

    def _levels(self, streams: Streams) -> Array:
        if not self.spread:
            return np.ones(self.days)
        shape = ((1 - _QUIETEST) / self.spread) ** 2
        return _QUIETEST + streams["day levels"].gamma(shape, (1 - _QUIETEST) / shape, self.days)


def _each_call(values: ArrayLike | None, count: int, what: str) -> Array:
    if values is None:
        return np.zeros(count)
    if np.shape(values) != (count,):
        raise InputError(f"each of the {count:,} recorded calls needs {what}")
    return np.asarray(values, float)


def _require_size(calls: float) -> None:
    if not 0 < calls <= _MOST_CALLS:
        raise InputError(f"a replication needs between 1 and {_MOST_CALLS:,} calls, not {calls:g}")
