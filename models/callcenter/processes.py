"""The model: callers, and a pool of agents who are each a SimPy process."""

from __future__ import annotations

from desim.model import Model
from desim.models.callcenter.system import CallCenter
from desim.randomness.streams import Streams
from desim.server_pool import ServerPool
from desim.simulation import Simulation
from desim.trace import Trace
from desim.types import Array, Process


class CallCenterModel(Model):
    """One day, in minutes after midnight. The decision is the agents in each group and shift."""

    streams_only = True

    def __init__(self, center: CallCenter) -> None:
        from desim.models.callcenter.kernel import Demand

        self.center = center
        self.demand = Demand(center)

    def __repr__(self) -> str:
        return f"CallCenterModel({self.center!r})"

    def build(self, sim: Simulation, x: Array) -> Process:
        agents = ServerPool(sim, x, self.center.roster)
        calls = (column.tolist() for column in self.demand.draw(sim.streams))
        for time, kind, work, patience in zip(*calls, strict=True):
            yield sim.at(time)
            agents.serve(work, agents.roster.kinds[kind], patience)

    @property
    def has_kernel(self) -> bool:
        """Unless a subclass has processes of its own."""
        return type(self).build is CallCenterModel.build

    def run_kernel(self, x: Array, streams: Streams) -> Trace:
        from desim.server_pool.kernel import pool_trace

        return pool_trace(self.center.roster, x, self.demand.draw(streams))
