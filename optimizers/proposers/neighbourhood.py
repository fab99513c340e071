"""A replay table seen as costs over changes of level and capacity, with the moves among them."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from desim.errors import InputError
from desim.gradients.kinds import StockCosts
from desim.optimizers.spaces import Allocation
from desim.optimizers.spaces.stock_allocation import StockAllocation
from desim.problem.sample import Sample
from desim.problem.space import Space
from desim.types import Array

Match: TypeAlias = tuple[tuple[int, int], ...]
"""Changes of (level, capacity), at different stocks, that leave both totals as they were."""


def matches(block: int = 1) -> list[Match]:
    """For a block of 1, the five matches of Jian (2017), made of six changes."""
    found: list[Match] = [((-1, 0), (1, 0))]
    for carried in range(block + 1):
        found.append(((-carried, -block), (carried, block)))
        if carried < block:
            found.append(((-carried, -block), (carried + 1, block), (-1, 0)))
        if carried > 0:
            found.append(((-carried, -block), (carried - 1, block), (1, 0)))
    return found


class Neighbourhood:
    """``costs[s, origin[0] + i, origin[1] + j]`` is the cost of stock s after a change of (i, j).

    It is infinite where the space forbids the change or the table ends, and a margin of such cells
    keeps every single change inside the array. A plain allocation changes levels only.
    """

    def __init__(self, x: Array, sample: Sample, space: Space) -> None:
        if isinstance(space, StockAllocation):
            self.matches, margin = matches(space.block), space.block
        elif isinstance(space, Allocation):
            self.matches, margin = matches()[:1], 1
        else:
            raise InputError(f"this proposer needs a StockAllocation or an Allocation, not {space}")
        replay = StockCosts.of(sample, both=isinstance(space, StockAllocation))
        table, radius = replay.table, replay.radius
        self.x, self.space = x, space
        if radius < margin:
            raise InputError(f"the replay's radius, {radius}, is less than a block of {margin}")
        reach = (radius, 2 * radius if replay.both else 0)
        self.origin = np.array(reach) + margin
        i, j = (np.arange(-side, side + 1) for side in self.origin)
        self.level_steps, self.capacity_steps = i[:, None], j[None, :]
        self.costs = np.full((len(table), len(i), len(j)), np.inf)
        k = np.arange(-radius, radius + 1)
        if replay.both:
            self.costs[:, self.origin[0] + k[:, None], self.origin[1] + k[:, None] + k] = table
        else:
            self.costs[:, self.origin[0] + k, self.origin[1]] = table
        self.costs[~self._allowed()] = np.inf

    def cells(self, decision: Array) -> Array:
        """Each stock's cell under that decision."""
        cells = np.tile(self.origin, (len(self.costs), 1))
        change = (decision - self.x).reshape(-1, len(cells)).T.astype(cells.dtype)
        cells[:, : change.shape[1]] += change
        return cells

    def decision(self, cells: Array) -> Array:
        """The decision that has each stock in its cell."""
        return np.asarray(self.x + (cells - self.origin).T.ravel()[: len(self.x)])

    def after_change(self, values: Array) -> tuple[Array, Array]:
        """Levels and capacities, laid out like a decision, after the change of every cell."""
        levels, capacities = values.reshape(2, -1, 1, 1)
        return levels + self.level_steps, capacities + self.capacity_steps

    def _allowed(self) -> Array:
        lower, upper = np.reshape(
            [self.space.lower, self.space.upper], (2, -1, len(self.costs), 1, 1)
        )
        if isinstance(self.space, StockAllocation):
            level, capacity = self.after_change(self.x)
            allowed = (lower[1] <= capacity) & (capacity <= upper[1])
            allowed = allowed & (level >= 0) & (level <= capacity)
        else:
            level = self.x[:, None, None] + self.level_steps
            allowed = (lower[0] <= level) & (level <= upper[0])
        return np.broadcast_to(allowed, self.costs.shape)
