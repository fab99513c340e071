"""A model of the constraints near one decision, and the cheapest decision that it allows."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from desim.gradients.margins import Margins
from desim.optimizers.staffing.task import Task
from desim.types import Array

_SMOOTHING = 0.002
_WORK, _FEWEST_STEPS, _MOST_STEPS = 5e7, 5_000, 400_000


class Surrogate:
    """Each part is logistic in the decision, with the slopes that the margins give at ``centre``.

    So returns diminish, and a unit taken from one variable and given to another that serves the
    same parts changes little, which the sum of a gain and a loss would get wrong.
    """

    def __init__(self, task: Task, centre: Array, margins: Margins) -> None:
        from scipy.sparse import csr_array

        self.task, self.centre, self.rows = task, centre, margins.rows
        pad = _SMOOTHING * (margins.level + margins.room) + 1e-9
        level, room = ((end + pad).astype(np.float32) for end in (margins.level, margins.room))
        self.total, self.odds = (level + room).astype(float), (level / room).astype(float)

        least = pad.astype(np.float32)

        def odds_ratio(change: Array) -> Array:
            above, below = (np.maximum(end, least / 2) for end in (level + change, room - change))
            return np.asarray(above / below * room / level)

        ratio = odds_ratio(margins.add) / odds_ratio(-margins.remove)
        if margins.typical is not None:
            # The padding does not answer to the decision, so lend it the typical answer.
            ratio *= np.exp(2 * margins.typical * np.minimum(least / level + least / room, 1))
        self.up = np.ascontiguousarray(np.sqrt(ratio), np.float32)
        self.down = 1 / self.up
        self.weights = csr_array(margins.weights)
        # What a unit of each element's slack costs at the margin. Where nothing moves it, a guess.
        best = (np.maximum(margins.gains, margins.losses) / task.costs).max(axis=1)
        self.sizes = np.maximum(margins.weights @ self.total, 1e-9)
        guess = 1e-3 * self.sizes / (task.costs @ centre + task.costs.mean())
        self.prices = 1 / np.maximum(np.maximum(best, guess), 1e-9)

    def predict(self, x: Array) -> Array:
        """The slack of each element at ``x``, up to a constant."""
        return np.asarray(self.weights @ (self.total - self.total / (1 + self._odds(x))))

    def cheapest(
        self, x: Array, surplus: Array, radius: int, seen: Iterable[Array], rng: np.random.Generator
    ) -> Array:
        """The best new decision within about ``radius`` unit changes of ``x``.

        The model is shifted to agree with the ``surplus`` that was observed there.
        """
        from desim.optimizers.staffing._annealing import anneal

        task, weights = self.task, self.weights
        bounds = task.lower, task.upper, np.ascontiguousarray(task.sums.T), task.limits
        model = self.up, self.down, self.total, weights.indptr, weights.indices, weights.data
        needs = self.predict(x) - surplus, self.prices
        steps = min(_WORK / (self.total.size + weights.nnz / 2 + 60), 100 * x.size * (radius + 10))
        steps = int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))

        keys = rng.integers(2**40, size=x.size)
        known = keys, np.array([keys @ y for y in seen], np.int64)

        def run(first: Array, reach: int, fewest: float, most: float) -> tuple[float, Array]:
            region = x, reach, float(fewest), float(most), self.rows
            odds = self._odds(first)
            return anneal(first, odds, task.costs, bounds, region, model, needs, known, steps, rng)

        # One unit more or fewer is too high a hill for the annealing, so those get runs apart.
        free = run(x, radius, 0, np.inf)
        found = free[1]
        fewer = run(found, radius + 2, 0, found.sum() - 1)
        more = run(found, radius + 2, found.sum() + 1, np.inf)
        return min(free, fewer, more, key=lambda each: each[0])[1]

    def _odds(self, x: Array) -> Array:
        moved = np.flatnonzero(x != self.centre)
        change = (x - self.centre)[moved] @ np.log(self.up[moved].astype(float))
        return np.asarray(self.odds * np.exp(np.clip(change, -200, 200)))
