"""Poisson arrivals whose rate changes with time."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from desim.dual import as_numbers, value_of
from desim.errors import InputError
from desim.randomness.distributions import WatchedGenerator
from desim.types import Array


class PoissonArrivals:
    """Arrivals at a piecewise constant rate, by inverting the cumulative rate.

    ``rates`` are per unit of time, one a period, and may be zero. Periods have the length
    ``period`` (one number, or one each) and follow one another from ``start``.

    >>> PoissonArrivals([0.2, 0.5], period=60)
    <PoissonArrivals: 42 expected in 2 periods>
    """

    def __init__(self, rates: ArrayLike, period: ArrayLike = 1.0, start: float = 0.0) -> None:
        self.rates = np.atleast_1d(as_numbers(rates))
        lengths = as_numbers(period)
        if self.rates.ndim != 1 or not (np.isfinite(self.rates) & (self.rates >= 0)).all():
            raise InputError("arrival rates must be a list of finite numbers, none negative")
        if lengths.ndim and lengths.shape != self.rates.shape:
            raise InputError(f"there are {self.rates.size} rates but {lengths.size} periods")
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            raise InputError("periods must have a finite, positive length")
        lengths = np.broadcast_to(lengths, self.rates.shape, subok=True)
        self.edges = start + np.concatenate([[0.0], np.cumsum(lengths)])
        self._cumulative = np.concatenate([[0.0], np.cumsum(self.rates * lengths)])

    @property
    def expected(self) -> float:
        """The mean number of arrivals."""
        return float(value_of(self._cumulative[-1]))

    def times(self, rng: np.random.Generator) -> Array:
        """Return every arrival time, in order."""
        return self.times_and_periods(rng)[0]

    def times_and_periods(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return every arrival time, in order, and the index of the period that it falls in."""
        unit = _unit_rate_times(rng, self.expected)
        # Both are sorted, and there are far fewer edges than arrivals to look up.
        counts = np.diff(np.searchsorted(unit, self._cumulative))
        period = np.repeat(np.arange(self.rates.size), counts)
        times = self.edges[period] + (unit - self._cumulative[period]) / self.rates[period]
        if isinstance(rng, WatchedGenerator):
            times = rng.watch_arrivals(self.rates, self.edges, counts, times)
        return times, period

    def __repr__(self) -> str:
        return f"<PoissonArrivals: {self.expected:.4g} expected in {self.rates.size:,} periods>"


def _unit_rate_times(rng: np.random.Generator, end: float) -> Array:
    block = int(end + 4 * math.sqrt(end)) + 16
    times = np.cumsum(rng.standard_exponential(block))
    while times[-1] < end:
        times = np.concatenate([times, times[-1] + np.cumsum(rng.standard_exponential(block))])
    return times[: np.searchsorted(times, end)]
