"""The newsvendor: how much to stock before the demand is known."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim import Event, Exponential, InputError, Model, Problem, Simulation, Trace
from desim.gradients import IPA
from desim.optimizers import Box
from desim.randomness.distributions import as_distribution
from desim.types import Array


class Sold(Event):
    """The day's trade."""

    quantity: float
    demand: float


@dataclass
class Newsvendor(Model):
    """One day with ``x[0]`` in stock, against one draw of ``demand``."""

    demand: Any

    def build(self, sim: Simulation, x: Array) -> None:
        demand = sim.sampler("demand", self.demand)()
        sim.emit(Sold(min(x[0], demand), demand))


def newsvendor(
    cost: float = 5.0, price: float = 9.0, demand: Any = None, *, most: float | None = None
) -> Problem:
    """Minimise purchases less sales. The best stock is the ``1 − cost / price`` quantile of demand.

    ``demand`` is a distribution, by default exponential with mean 100. The stock lies between 0
    and ``most``, by default a level that demand hardly ever passes.

    Returns:
        The problem, with IPA as its gradient.

    >>> import desim
    >>> desim.evaluate(newsvendor(), [60]).mean < 0
    True
    """
    if not 0 < cost < price < math.inf:
        raise InputError(f"a newsvendor needs 0 < cost < price, not {cost} and {price}")
    demand = Exponential(100.0) if demand is None else as_distribution(demand)
    if most is None:
        draws = demand.sample(np.random.default_rng(0), 4000)
        most = 1.25 * float(np.quantile(draws, max(0.95, 1 - cost / price / 2)))

    def lost(trace: Trace) -> Any:
        return -price * trace[Sold].quantity.sum()

    return Problem(
        Newsvendor(demand),
        lost,
        Box(0, most),
        costs=[cost],
        gradient=IPA(),
        name="loss",
    )
