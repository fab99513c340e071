"""The pseudo-gradient of stocks: replay their traced attempts from other starting points."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.gradients.base import TraceGradient
from desim.gradients.kinds import Slopes, StockCosts
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.resources.stock import StockAttempt, StockOpened
from desim.trace import Trace
from desim.types import Array

Decision: TypeAlias = Literal["level", "capacity", "full", "both"]

_UNLIMITED = 2**30


@dataclass(frozen=True)
class StockReplay(TraceGradient):
    """Failures at each stock had it started otherwise and met the same attempts.

    That is exact for a stock alone. In a network it leaves out what one stock's failures do to
    the others, which is why a search simulates each proposal.

    Args:
        decides: what ``x`` sets, stock by stock in the order of their making: the starting
            ``"level"``; the ``"capacity"``; the capacity of a stock that starts ``"full"``; or
            ``"both"``, all the levels and then all the capacities.
        radius: how far to look. The gradient is a table, laid out as ``StockCosts`` says.
        empty_cost: the cost of a failure to take.
        full_cost: the cost of a failure to put.
        warmup: failures before this time cost nothing.
    """

    decides: Decision = "level"
    _: KW_ONLY
    radius: int = 8
    empty_cost: float = 1.0
    full_cost: float = 1.0
    warmup: float = -math.inf

    gives = StockCosts
    pooled = True

    def __post_init__(self) -> None:
        if self.decides not in get_args(Decision):
            raise InputError(f"decides is one of {get_args(Decision)}, not {self.decides!r}")
        if self.radius < 1:
            raise InputError(f"radius must be at least 1, not {self.radius}")

    def failures(self, trace: Trace, levels: ArrayLike, capacities: ArrayLike) -> Array:
        """Replay the trace from any starting points: a row a stock, a column an alternative.

        Returns:
            The cost of the failures from each, in the same shape.
        """
        from desim.gradients._replay_kernel import replay, replay_with_patience

        stocks, attempts = len(trace[StockOpened]), trace[StockAttempt]
        levels, capacities = np.broadcast_arrays(levels, np.minimum(capacities, _UNLIMITED))
        if levels.shape[:1] != (stocks,):
            raise InputError(f"the trace has {stocks} stocks, so give a row of levels for each")
        if ((levels < 0) | (levels > capacities)).any():
            raise InputError("every level must be from 0 to its capacity")
        starts, sizes = np.array([levels, capacities], np.int32).reshape(2, stocks, -1)
        stock, change = np.asarray(attempts.stock, np.int32), np.asarray(attempts.change, np.int8)
        costs = float(self.empty_cost), float(self.full_cost), float(self.warmup)
        if attempts.patience.any():
            waits = attempts.patience, float(trace.end)
            table = replay_with_patience(
                stock, change, attempts.time, *waits, starts, sizes, *costs
            )
        else:
            table = replay(stock, change, attempts.time, starts, sizes, *costs)
        return np.asarray(table).reshape(levels.shape)

    def from_trace(self, trace: Trace) -> Array:
        opened = trace[StockOpened]
        self._check_decision(trace.x, opened.level, opened.capacity)
        level_steps, capacity_steps = self._steps()
        capacities = np.maximum(np.add.outer(opened.capacity, capacity_steps), 0)
        # Cells that no stock could start from hold their nearest neighbour's cost.
        levels = np.clip(np.add.outer(opened.level, level_steps), 0, capacities)
        return self.failures(trace, levels, capacities)

    def slopes(self, problem: Problem, x: Array, sample: Sample) -> Slopes:
        costs = StockCosts.of(sample, both=self.decides == "both")
        if problem.has_space:
            return costs.slopes(x < problem.space.upper, x > problem.space.lower)
        free = np.ones(x.size, bool)
        return costs.slopes(free, free)

    def cost_gradient(self, costs: Array) -> Array:
        if self.decides != "both":
            return np.outer(costs, np.arange(-self.radius, self.radius + 1))
        items, places = map(np.multiply.outer, costs.reshape(2, -1), self._steps())
        return np.asarray(items + places)

    def _steps(self) -> tuple[Array, Array]:
        k = np.arange(-self.radius, self.radius + 1)
        if self.decides == "both":
            return np.add.outer(k, 0 * k), np.add.outer(k, k)
        return k * (self.decides != "capacity"), k * (self.decides != "level")

    def _check_decision(self, x: Array, levels: Array, capacities: Array) -> None:
        if not len(levels):
            raise InputError(
                "StockReplay needs a model that makes a Stock, and its whole trace: give a "
                "warm-up to StockReplay, and not to the problem"
            )
        expected = {
            "level": [levels],
            "capacity": [capacities],
            "full": [levels, capacities],
            "both": [np.concatenate([levels, capacities])],
        }[self.decides]
        if x.size and not all(np.array_equal(x, each) for each in expected):
            raise InputError(
                f"StockReplay({self.decides!r}) does not describe this model: x is {x}, but its "
                f"stocks opened with levels {levels} and capacities {capacities}"
            )
