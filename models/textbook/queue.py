"""The M/G/1 queue: how fast a server is worth paying for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import simpy

from desim import Distribution, Event, Exponential, InputError, Model, Problem, Simulation, Trace
from desim.gradients import IPA
from desim.optimizers import Box
from desim.types import Array, Process


class Served(Event):
    """A customer leaves, after ``wait`` in the queue and ``service`` at the server."""

    wait: float
    service: float


@dataclass
class MG1(Model):
    """``customers`` Poisson arrivals at an empty queue, with service times ``service(x[0])``."""

    rate: float = 1.0
    customers: int = 500
    service: Callable[[Any], Distribution] = Exponential

    def __post_init__(self) -> None:
        if not (0 < self.rate < math.inf and self.customers >= 1):
            raise InputError(
                f"needs a positive rate and a customer, not {self.rate} and {self.customers}"
            )

    def build(self, sim: Simulation, x: Array) -> Process:
        server = simpy.Resource(sim)
        gap = sim.sampler("gaps", Exponential(1 / self.rate))
        service = sim.sampler("service", self.service(x[0]))

        def customer() -> Process:
            arrival = sim.now
            with server.request() as turn:
                yield turn
                wait, duration = sim.now - arrival, service()
                yield sim.timeout(duration)
            sim.emit(Served(wait, duration))

        for _ in range(self.customers):
            yield sim.timeout(gap())
            sim.process(customer())


def mg1(
    rate: float = 1.0,
    customers: int = 500,
    service: Callable[[Any], Distribution] = Exponential,
    *,
    speed_cost: float = 1.0,
    warmup: int = 0,
) -> Problem:
    """Choose the mean service time ``x[0]`` to minimise the mean wait plus ``speed_cost / x[0]``.

    ``service`` makes a distribution from its mean. The first ``warmup`` customers are left out of
    the mean wait, which is also the measure ``"wait"``. The load starts at 0.8.

    Returns:
        The problem, with IPA as its gradient.

    >>> mg1().start
    array([0.8])
    """
    model = MG1(rate, customers, service)
    if not 0 <= warmup < customers:
        raise InputError(f"the warm-up ({warmup}) must leave some of the {customers} customers")

    def wait(trace: Trace) -> Any:
        return trace[Served].wait[warmup:].mean()

    return Problem(
        model,
        lambda trace: wait(trace) + speed_cost / trace.x[0],
        Box(0.05 / rate, 0.95 / rate),
        start=[0.8 / rate],
        gradient=IPA(),
        measures={"wait": wait},
        name="wait and cost",
    )
