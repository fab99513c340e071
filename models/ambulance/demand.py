"""When and where calls arise."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from desim.arrivals import PoissonArrivals
from desim.errors import InputError
from desim.streams import Streams
from desim.types import Array

DAY = 1440.0
_MOST_CALLS = 1_000_000
_MOST_DAYS = 100_000


class Demand(ABC):
    """Subclass this for calls of your own."""

    @property
    @abstractmethod
    def per_day(self) -> float:
        """The mean number of calls a day."""

    @abstractmethod
    def draw(self, streams: Streams) -> tuple[Array, Array]:
        """One replication's calls: their minutes in order, and a row (x, y) for each."""

    def typical_points(self) -> Array:
        """Positions that stand for the calls, each with the same weight."""
        return np.concatenate([self.draw(Streams(0, i))[1] for i in range(10)])


@dataclass(frozen=True)
class PoissonCalls(Demand):
    """Calls ``mean_gap`` minutes apart, for so many ``minutes`` or until there are ``count``.

    ``positions(rng, n)`` returns n rows (x, y).
    """

    mean_gap: float
    positions: Callable[[np.random.Generator, int], Array]
    minutes: float | None = None
    count: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.mean_gap < math.inf:
            raise InputError(f"the mean gap between calls must be positive, not {self.mean_gap}")
        if (self.minutes is None) == (self.count is None):
            raise InputError("give either the minutes for which calls arrive, or their count")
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


class ResampledCalls(Demand):
    """Poisson calls for whole ``days`` from midnight, each at the position of a recorded call.

    With ``hours``, the hour of day (0 to 23) of each recorded call, the rate follows the hours
    and a call takes its position from those of its own hour.
    """

    def __init__(
        self, points: ArrayLike, per_day: float, days: int = 1, hours: ArrayLike | None = None
    ) -> None:
        points = np.asarray(points, dtype=float)
        if points.shape[1:] != (2,) or not len(points) or not np.isfinite(points).all():
            raise InputError("recorded calls need at least one row of two finite coordinates")
        if not 0 < per_day < math.inf:
            raise InputError(f"the calls a day must be a positive number, not {per_day}")
        if not 1 <= days <= _MOST_DAYS:
            raise InputError(f"a replication lasts from 1 to {_MOST_DAYS:,} days, not {days:,}")
        _require_size(per_day * days)
        periods = np.zeros(len(points), int) if hours is None else np.asarray(hours)
        if periods.shape != (len(points),) or not np.isin(periods, range(24)).all():
            raise InputError("each recorded call needs an hour, a whole number from 0 to 23")
        self.points = points[np.argsort(periods, kind="stable")]
        self.days = days
        self._per_day = per_day
        self._counts = np.bincount(periods.astype(int), minlength=1 if hours is None else 24)
        length = DAY / len(self._counts)
        rates = per_day * self._counts / len(points) / length
        self._arrivals = PoissonArrivals(np.tile(rates, days), length)

    @property
    def per_day(self) -> float:
        return self._per_day

    def draw(self, streams: Streams) -> tuple[Array, Array]:
        times, periods = self._arrivals.times_and_periods(streams["call times"])
        periods = periods % len(self._counts)
        first = np.cumsum(self._counts) - self._counts
        within = streams["call positions"].random(len(times)) * self._counts[periods]
        return times, self.points[first[periods] + within.astype(int)]

    def typical_points(self) -> Array:
        return self.points


def _require_size(calls: float) -> None:
    if not 0 < calls <= _MOST_CALLS:
        raise InputError(f"a replication needs between 1 and {_MOST_CALLS:,} calls, not {calls:g}")
