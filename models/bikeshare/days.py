"""A day's riders, drawn or recorded. They are fixed before the plan is known."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from desim.arrivals import PoissonArrivals
from desim.errors import InputError
from desim.models.bikeshare.system import BikeSystem, distances
from desim.streams import Streams
from desim.types import Array

_SHORTEST_RIDE = 1e-6


@dataclass(frozen=True, eq=False)
class Day:
    """Trips in order of start. A trip's number is its index."""

    starts: Array
    ends: Array
    origins: Array
    destinations: Array

    def __post_init__(self) -> None:
        if not len(self.starts) == len(self.ends) == len(self.origins) == len(self.destinations):
            raise InputError("a day needs a start, an end, an origin and a destination a trip")
        if not ((self.ends > self.starts).all() and (np.diff(self.starts) >= 0).all()):
            raise InputError("a day's trips must be in order of start, and end after they start")

    @cached_property
    def by_end(self) -> Array:
        """Trip numbers in order of end, the lower number first in a tie."""
        order = np.argsort(self.ends)
        # The stable sort is much the slower, and only recorded days have ties.
        tied = (np.diff(self.ends[order]) == 0).any()
        return np.argsort(self.ends, kind="stable") if tied else order


class Demand:
    """Draws days from a system's flows and ride times."""

    def __init__(self, system: BikeSystem) -> None:
        flows, lengths = system.flows, system.period_lengths
        totals = np.bincount(flows.periods, flows.trips, len(lengths))
        km = distances(system.stations, flows.origins, flows.destinations)
        self._flows = flows
        self._arrivals = PoissonArrivals(totals / lengths, lengths, system.opens)
        self._cumulative = np.cumsum(flows.trips)
        self._first = np.searchsorted(flows.periods, np.arange(len(lengths) + 1))
        self._medians = system.ride_times.median(km).astype(np.float32)
        self._spreads = system.ride_times.log_spread(km).astype(np.float32)

    def draw(self, streams: Streams) -> Day:
        """One day. Arrivals are a Poisson process, each given a route by the period's rates."""
        starts, periods = self._arrivals.times_and_periods(streams["arrivals"])
        chances = streams["routes"].random(len(starts))
        routes = np.empty(len(starts), np.intp)
        edges = np.searchsorted(periods, np.arange(len(self._first)))
        for period in np.flatnonzero(np.diff(edges)).tolist():
            riders = slice(edges[period], edges[period + 1])
            routes[riders] = self._routes(period, chances[riders])
        noise = streams["ride times"].standard_normal(len(starts))
        minutes = self._medians[routes] * np.exp(self._spreads[routes] * noise)
        ends = starts + np.maximum(minutes, _SHORTEST_RIDE)
        return Day(starts, ends, self._flows.origins[routes], self._flows.destinations[routes])

    def _routes(self, period: int, chances: Array) -> Array:
        first, last = self._first[period], self._first[period + 1] - 1
        low, high = self._cumulative[first] - self._flows.trips[first], self._cumulative[last]
        # Sorting first costs less than the mispredicted branches of a search in random order.
        order, routes = np.argsort(chances), np.empty(len(chances), np.intp)
        targets = low + (high - low) * chances[order]
        routes[order] = first + np.searchsorted(self._cumulative[first:last], targets, "right")
        return routes
