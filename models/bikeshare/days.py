"""Drawing a day's riders. They are fixed before the plan is known."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from desim.models.bikeshare.records import Day
from desim.models.bikeshare.system import BikeSystem, distances
from desim.randomness.arrivals import PoissonArrivals
from desim.randomness.streams import Streams
from desim.types import Array

_SHORTEST_RIDE = 1e-6
# A route lies beside its alias, so that a rider costs one read from memory and not several.
_ROUTE = np.dtype(
    [("chance", "f4"), ("origin", "i4", 2), ("destination", "i4", 2), ("median", "f4", 2)]
)


class Demand:
    """Draws days from a system's flows and ride times."""

    def __init__(self, system: BikeSystem) -> None:
        self._system = system
        flows, periods = system.flows, len(system.period_lengths)
        self._totals = np.bincount(flows.periods, flows.trips, periods)
        self._first = np.searchsorted(flows.periods, np.arange(periods + 1))

    def draw(self, streams: Streams, *, steady: bool = False) -> Day:
        """Return one day: Poisson arrivals, each given a route by its period's rates.

        A ``steady`` day has the mean rates, whatever the variation between days.
        """
        from desim.models.bikeshare._drawing import pick_routes

        system, lengths = self._system, self._system.period_lengths
        rates = self._totals / lengths
        if system.variation is not None and not steady:
            rates *= streams["kind of day"].choice(system.variation)
        arrivals = PoissonArrivals(rates, lengths, system.opens)
        starts, periods = arrivals.times_and_periods(streams["arrivals"])
        draws = streams["routes"].random((2, len(starts)))
        origins, destinations, medians = pick_routes(self._routes, self._first, periods, *draws)
        times = system.ride_times
        spreads = np.where(
            medians < 0, np.float32(times.round_trip_spread), np.float32(times.spread)
        )
        noise = streams["ride times"].standard_normal(len(starts), np.float32)
        minutes = np.abs(medians) * np.exp(spreads * noise)
        return Day(starts, starts + np.maximum(minutes, _SHORTEST_RIDE), origins, destinations)

    @cached_property
    def _routes(self) -> Array:
        from desim.models.bikeshare._drawing import alias_table

        system, flows = self._system, self._system.flows
        table = np.empty(len(flows.trips), _ROUTE)
        table["chance"] = 0
        aliases = np.arange(len(table))
        for period in np.flatnonzero(self._totals):
            rows = slice(self._first[period], self._first[period + 1])
            table["chance"][rows], within = alias_table(flows.trips[rows].astype(float))
            aliases[rows] = rows.start + within
        km = distances(system.stations, flows.origins, flows.destinations)
        # A round trip has a spread of its own, and is marked by the sign.
        medians = np.where(km > 0, 1, -1) * system.ride_times.median(km)
        columns = {"origin": flows.origins, "destination": flows.destinations, "median": medians}
        for name, column in columns.items():
            table[name] = np.column_stack([column, column[aliases]])
        return table
