"""The (s, S) inventory of Koenig and Law (1985): when to reorder, and up to what level."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim import Event, InputError, Model, Problem, Simulation, Trace
from desim.optimizers import Polytope
from desim.types import Array, Process


class Reviewed(Event):
    """A period ends. ``ordered`` came at its start, and a negative ``level`` is a backlog."""

    ordered: int
    level: int


@dataclass
class Inventory(Model):
    """Starts at S. A period that opens below s is filled up to S, then meets Poisson demand."""

    demand: float = 25.0
    periods: int = 30

    def __post_init__(self) -> None:
        if not (0 < self.demand < math.inf and self.periods >= 1):
            raise InputError(
                f"needs a positive demand and a period, not {self.demand} and {self.periods}"
            )

    def build(self, sim: Simulation, x: Array) -> Process:
        reorder_below, order_up_to = x.tolist()
        level = order_up_to
        for demand in sim.streams["demand"].poisson(self.demand, self.periods).tolist():
            ordered = order_up_to - level if level < reorder_below else 0
            yield sim.timeout(1)
            level += ordered - demand
            sim.emit(Reviewed(ordered, level))


def inventory(
    demand: float = 25.0,
    periods: int = 30,
    *,
    order_cost: float = 32.0,
    unit_cost: float = 3.0,
    holding_cost: float = 1.0,
    backlog_cost: float = 5.0,
    capacity: int = 100,
) -> Problem:
    """Choose whole numbers ``x = (s, S)``, with s ≤ S ≤ ``capacity``, for the least cost a period.

    Each unit is paid for when it is demanded, so that no policy gains by ending the run empty.

    Returns:
        The problem, over a ``Polytope`` of whole numbers.

    >>> [30, 20] in inventory().space
    False
    """

    def cost(trace: Trace) -> Any:
        ordered, level = trace[Reviewed].ordered, trace[Reviewed].level
        demanded = trace.x[1] + ordered.sum() - level[-1]
        kept = np.where(level > 0, holding_cost * level, -backlog_cost * level).sum()
        return (order_cost * np.count_nonzero(ordered) + unit_cost * demanded + kept) / periods

    space = Polytope(0, capacity, A_ub=[[1, -1]], b_ub=[0], integer=True)
    start = [3 * capacity // 5, 4 * capacity // 5]
    return Problem(Inventory(demand, periods), cost, space, start=start, name="cost a period")
