"""Bus scheduling: the classic case in which IPA points the wrong way."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from desim import Event, InputError, Model, PoissonArrivals, Problem, Simulation
from desim.gradients import FiniteDifference
from desim.optimizers import Box
from desim.types import Array, Process


class Boarded(Event):
    """A passenger gets on a bus."""

    wait: float


@dataclass
class BusStop(Model):
    """Passengers come at ``rate`` for an hour. Buses take them all at the times ``x``, and at 1."""

    rate: float

    def build(self, sim: Simulation, x: Array) -> None:
        waiting: list[float] = []

        def passengers() -> Process:
            for time in PoissonArrivals([self.rate]).times(sim.streams["passengers"]).tolist():
                yield sim.at(time)
                waiting.append(sim.now)

        def bus(departure: float) -> Process:
            yield sim.at(departure)
            for arrival in waiting:
                sim.emit(Boarded(sim.now - arrival))
            waiting.clear()

        sim.process(passengers())
        for departure in [*x, 1.0]:
            sim.process(bus(departure))


def bus_scheduling(rate: float = 30.0, buses: int = 1) -> Problem:
    """Time ``buses`` departures before the one at 1, for the least total wait.

    The mean is ``rate / 2`` times the sum of the squared gaps, so even gaps are best.

    Returns:
        The problem, with central differences as its gradient.

    >>> bus_scheduling(buses=2).space.size
    2
    """
    if not (0 < rate < math.inf and buses >= 1):
        raise InputError(f"needs a positive rate and at least one bus, not {rate} and {buses}")
    return Problem(
        BusStop(rate),
        lambda trace: trace[Boarded].wait.sum(),
        Box(0, 1, size=buses),
        start=np.arange(1, buses + 1) / (buses + 1) / 2,
        gradient=FiniteDifference(relative_step=0.05),
        name="total wait",
    )
