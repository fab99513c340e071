"""The feasible set for moving items and capacity among stocks."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InfeasibleError, InputError
from desim.optimizers.spaces import Allocation
from desim.problem.space import Space
from desim.types import Array


class StockAllocation(Space):
    """Every way to rearrange the present ``levels`` and ``capacities``, keeping both totals.

    A decision is the levels, then the capacities: ``levels, capacities = x.reshape(2, -1)``.

    Args:
        min_capacity: for all stocks or for each; by default, no capacity can fall.
        max_capacity: likewise; by default, none can rise.
        block: capacity changes in multiples of this.
        max_items_moved: the most items that may change stock.
        max_capacity_moved: the most capacity that may.

    >>> space = StockAllocation([1, 4], [5, 5])
    >>> [3, 2, 5, 5] in space, [3, 3, 5, 5] in space
    (True, False)
    """

    integer = True

    def __init__(
        self,
        levels: ArrayLike,
        capacities: ArrayLike,
        *,
        min_capacity: ArrayLike | None = None,
        max_capacity: ArrayLike | None = None,
        block: int = 1,
        max_items_moved: int | None = None,
        max_capacity_moved: int | None = None,
    ) -> None:
        if np.shape(levels) != np.shape(capacities) or np.ndim(levels) != 1:
            raise InputError("levels and capacities must be lists of the same length")
        limits = (max_items_moved, max_capacity_moved)
        self.limits = np.array([np.inf if limit is None else limit for limit in limits])
        if block < 1 or (self.limits < 0).any():
            raise InputError("the block must be at least 1, and limits on moves not negative")
        self.block = block
        self.present = np.concatenate([np.asarray(levels), np.asarray(capacities)])
        sizes = self.present.reshape(2, -1)[1]
        least, most = (
            np.broadcast_to(sizes if bound is None else bound, sizes.shape)
            for bound in (min_capacity, max_capacity)
        )
        most = np.minimum(most, sizes.sum())
        self.lower = np.concatenate([np.zeros(len(sizes)), np.maximum(least, 0)]).astype(float)
        self.upper = np.concatenate([most, most]).astype(float)
        whole = (self.present % 1 == 0).all()
        if not (
            whole and (self.present >= 0).all() and (self.present[: len(sizes)] <= sizes).all()
        ):
            raise InputError("present levels and capacities must be whole, and levels within them")
        self.present = self.present.astype(np.int64)
        self.center()  # Refuses an empty set at once.

    def moved(self, x: Array) -> Array:
        """Return how many items, and how much capacity, must change stock to get to ``x``."""
        return np.asarray(np.maximum(x - self.present, 0).reshape(2, -1).sum(axis=1))

    def violation(self, x: Array) -> str | None:
        if reason := super().violation(x):
            return reason
        levels, capacities = x.reshape(2, -1)
        changes = (x - self.present).reshape(2, -1)
        if (levels > capacities).any():
            i = int(np.argmax(levels > capacities))
            return f"stock {i} has level {levels[i]:g} but capacity {capacities[i]:g}"
        if (changes[1] % self.block).any():
            return f"capacity must change in blocks of {self.block}"
        rules = zip(("level", "capacity"), changes, self.moved(x), self.limits, strict=True)
        for name, change, moved, limit in rules:
            if change.sum():
                return f"the total {name} is out by {change.sum():+g}"
            if moved > limit:
                return f"it moves {moved:g} of the {name}, over the limit of {limit:g}"
        return None

    def center(self) -> Array:
        return self.project(self.present)

    def project(self, x: ArrayLike) -> Array:
        """Return the nearest capacities, then levels, drawn back to meet limits on moves."""
        change = np.asarray(x, dtype=float) - self.present
        while (rounded := self._rounded(change)) not in self:
            if np.abs(change).max() < 0.01:
                raise InfeasibleError(f"the bounds cannot be met: {self.violation(rounded)}")
            change *= 0.9
        return rounded

    def __repr__(self) -> str:
        levels, capacities = self.present.reshape(2, -1)
        return f"StockAllocation({len(levels)} stocks, {levels.sum()} of {capacities.sum()} full)"

    def _rounded(self, change: Array) -> Array:
        levels, capacities = self.present.reshape(2, -1)
        least, most = (
            (bound.reshape(2, -1)[1] - capacities) / self.block
            for bound in (self.lower, self.upper)
        )
        more_items, more_capacity = change.reshape(2, -1)
        least, most = np.ceil(least), np.floor(most)
        if (least > most).any() or not least.sum() <= 0 <= most.sum():
            raise InfeasibleError(
                f"the total capacity, {capacities.sum()}, cannot be shared within the bounds "
                f"in blocks of {self.block}"
            )
        blocks = Allocation(0, lower=least, upper=most).project(more_capacity / self.block)
        capacities = capacities + self.block * blocks
        levels = Allocation(levels.sum(), upper=capacities).project(levels + more_items)
        return np.concatenate([levels, capacities])
