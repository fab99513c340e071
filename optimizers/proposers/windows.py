"""The proposer that solves the allocation which the replay tables describe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from desim.optimizers.proposers.base import Proposer
from desim.optimizers.proposers.neighbourhood import Neighbourhood
from desim.optimizers.spaces.stock_allocation import StockAllocation
from desim.problem.sample import Sample
from desim.problem.space import Space
from desim.types import Array

_BISECTIONS = 12
_ANY = np.full(2, np.inf)


@dataclass
class Windows(Proposer):
    """Minimises the sum of the replayed costs within their windows, best moves first.

    A stock's failures are multimodular (Freund, Henderson and Shmoys 2017), so steepest descent
    over the five matches is exact. With capacity in larger blocks it finds a local optimum.
    Limits on moves are met by putting a price on each move, and what that leaves is spent greedily.
    """

    max_failures = 1
    # Each trial takes most of what is left to gain, so after a small one only noise remains.
    tolerance = 1.0

    def first_step(self, space: Space) -> int:
        return 2**30

    def propose(
        self, x: Array, sample: Sample, space: Space, step: int, rng: np.random.Generator
    ) -> Array | None:
        from desim.optimizers.proposers._descent import descend

        around = Neighbourhood(x, sample, space)
        changes = sorted({change for match in around.matches for change in match})
        matches = np.full((len(around.matches), 3), -1)
        for row, match in zip(matches, around.matches, strict=True):
            row[: len(match)] = [changes.index(change) for change in match]

        def solve(costs: Array, start: Array = x, home: Array = x, far: Array = _ANY) -> Array:
            moves = np.array(changes), matches, step
            cells = descend(costs, around.cells(start), *moves, around.cells(home), far)
            return around.decision(cells)

        trial = solve(around.costs)
        if isinstance(space, StockAllocation) and trial not in space:
            # Where many moves gain alike, one price admits too many and the next none of them.
            priced = _within_limits(solve, around, space)
            trial = solve(around.costs, priced, space.present, 2.0 * space.limits)
        return None if np.array_equal(trial, x) else trial


def _within_limits(
    solve: Callable[[Array], Array], around: Neighbourhood, space: StockAllocation
) -> Array:
    """The trial at about the lowest prices on moving items and capacity that meet both limits."""
    items, capacity = map(np.abs, around.after_change(around.x - space.present))
    finite = around.costs[np.isfinite(around.costs)]
    ceiling = 1 + float(finite.max() - finite.min())

    def cheapest(priced: Callable[[float], Array], which: int) -> Array:
        best = priced(0.0)
        if space.moved(best)[which] <= space.limits[which]:
            return best
        low, high, best = ceiling * 1e-6, ceiling, around.x
        for _ in range(_BISECTIONS):
            price = (low * high) ** 0.5
            if space.moved(trial := priced(price))[which] <= space.limits[which]:
                high, best = price, trial
            else:
                low = price
        return best

    def at_capacity_price(price: float) -> Array:
        costs = around.costs + price * capacity
        return cheapest(lambda item_price: solve(costs + item_price * items), 0)

    return cheapest(at_capacity_price, 1)
