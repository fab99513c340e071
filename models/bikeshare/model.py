"""The bike-sharing model, with its two engines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.model import Model
from desim.models.bikeshare.days import Demand
from desim.models.bikeshare.processes import City, Redirect
from desim.models.bikeshare.records import Day
from desim.models.bikeshare.system import BikeSystem
from desim.randomness.streams import Streams
from desim.running.ranges import FIRST_REPLICATION
from desim.simulation import Simulation
from desim.trace import Trace
from desim.types import Array


class BikeModel(Model):
    """One day of ``system``. A decision is every station's bikes, then every station's docks.

    Args:
        days: replay these in turn, one a replication, instead of drawing days.
        redirect: your own rule for a rider at a full station. It runs on SimPy alone.

    >>> from desim.models.bikeshare import present_plan, synthetic_city
    >>> town = synthetic_city(stations=9, bikes=90, docks=200, trips=500)
    >>> BikeModel(town).run(present_plan(town), seed=1).end
    1440.0
    """

    streams_only = True

    def __init__(
        self, system: BikeSystem, *, days: Sequence[Day] = (), redirect: Redirect | None = None
    ) -> None:
        self.system = system
        self.days = tuple(days)
        self.redirect = redirect
        self.start_time, self.until = system.opens, system.closes
        for day in self.days:
            visited = np.concatenate([day.origins, day.destinations])
            if ((visited < 0) | (visited >= len(system.stations))).any():
                raise InputError("a recorded day names a station that the system does not have")
            if (day.starts < system.opens).any():
                raise InputError("a recorded day has a trip that starts before the system opens")

    def __repr__(self) -> str:
        days = f"{len(self.days):,} recorded days" if self.days else "drawn days"
        return f"<{type(self).__name__}: {len(self.system.stations):,} stations, {days}>"

    def __getstate__(self) -> dict[str, Any]:
        # Workers need none of the recorded trips, and can make their own tables.
        state = vars(self) | {"system": replace(self.system, history=None)}
        state.pop("_demand", None)
        return state

    @cached_property
    def _demand(self) -> Demand:
        return Demand(self.system)

    def day(self, streams: Streams) -> Day:
        """Return the riders of one replication."""
        if self.days:
            return self.days[streams.replication % len(self.days)]
        return self._demand.draw(streams)

    def build(self, sim: Simulation, x: Array) -> City:
        return City(sim, self.system, self.day(sim.streams), self._plan(x), self.redirect)

    @property
    def has_kernel(self) -> bool:
        # A subclass that builds other processes has left the kernel behind too.
        return self.redirect is None and type(self).build is BikeModel.build

    def run_kernel(self, x: Array, streams: Streams) -> Trace:
        from desim.models.bikeshare.kernel import run_day

        return run_day(self.system, self.day(streams), self._plan(x))

    def _plan(self, x: Array) -> Array:
        self.system.check_plan(x[: len(x) // 2], x[len(x) // 2 :])
        return x.reshape(2, -1)


class SteadyInSearch(BikeModel):
    """Days that vary as recorded ones do for final estimates, and have mean rates in a search.

    On days left out, plans from varied days did 1% better in one city and 1% worse in another.
    """

    def day(self, streams: Streams) -> Day:
        return self._demand.draw(streams, steady=streams.replication < FIRST_REPLICATION["final"])
