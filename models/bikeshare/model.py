"""The bike-sharing model, with its two engines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from desim.errors import InputError
from desim.model import Model
from desim.models.bikeshare.days import Day, Demand
from desim.models.bikeshare.processes import City, Redirect
from desim.models.bikeshare.system import BikeSystem
from desim.simulation import Simulation
from desim.streams import Streams
from desim.trace import Trace
from desim.types import Array


class BikeModel(Model):
    """One day of ``system``. A decision is every station's bikes, then every station's docks.

    Args:
        days: replay these in turn, one a replication, instead of drawing days.
        redirect: your own rule for a rider at a full station. It runs on SimPy alone.
    """

    streams_only = True

    def __init__(
        self, system: BikeSystem, *, days: Sequence[Day] = (), redirect: Redirect | None = None
    ) -> None:
        self.system = system
        self.days = tuple(days)
        self.redirect = redirect
        self.start_time, self.until = system.opens, system.closes
        self._demand = Demand(system)
        for day in self.days:
            visited = np.concatenate([day.origins, day.destinations])
            if ((visited < 0) | (visited >= len(system.stations))).any():
                raise InputError("a recorded day names a station that the system does not have")
            if (day.starts < system.opens).any():
                raise InputError("a recorded day has a trip that starts before the system opens")

    def day(self, streams: Streams) -> Day:
        """The riders of one replication."""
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
