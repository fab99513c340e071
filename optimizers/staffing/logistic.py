"""A model of the constraints near one decision, and the cheapest decision that it allows."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from desim.gradients.margins import Margins
from desim.optimizers.staffing.task import TINY, Task
from desim.types import Array

_PADDING = 0.002  # Of a part's range, added at each end so that its odds are finite.
_FLATTEST = 1e-3  # Where nothing moves an element, doubling the cost is taken to gain this share.
_MOST_LOG_ODDS = 200  # Far from overflow, and far beyond any level that matters.
_HEADCOUNT_REACH = 2  # What a walk with one unit more or fewer may add to the radius.
_KEY_RANGE = 2**40  # Keys this large make it unlikely that two decisions share a mark.

# A walk tries each variable this often for each unit of its radius and a few more, within a limit
# on work. A step's work is a term for each part, half one for each weight, and some overhead.
_STEPS_EACH = 100
_EXTRA_RADIUS = 10
_MOST_WORK = 5e7
_OVERHEAD = 60
_FEWEST_STEPS = 5_000
_MOST_STEPS = 400_000


class LogisticModel:
    """Each part is logistic in the decision, with the slopes that the margins give at ``centre``.

    So returns diminish, and a unit taken from one variable and given to another that serves the
    same parts changes little, which the sum of a gain and a loss would get wrong.

    Attributes:
        sizes: the range of each element's slack.
        prices: what a unit of each element's slack costs at the margin.
    """

    def __init__(self, task: Task, centre: Array, margins: Margins) -> None:
        from scipy.sparse import csr_array

        self.task = task
        self._centre = centre
        self._rows = margins.rows
        padding = _PADDING * (margins.level + margins.room) + TINY
        level = (margins.level + padding).astype(np.float32)
        room = (margins.room + padding).astype(np.float32)
        self._total = (level + room).astype(float)
        self._centre_odds = (level / room).astype(float)
        self._up = _odds_factors(margins, level, room, padding.astype(np.float32))
        self._down = 1 / self._up
        self._weights = csr_array(margins.weights)
        self.sizes = np.maximum(margins.weights @ self._total, TINY)
        best = (np.maximum(margins.gains, margins.losses) / task.costs).max(axis=1)
        guess = _FLATTEST * self.sizes / (task.cost(centre) + task.costs.mean())
        self.prices = 1 / np.maximum(np.maximum(best, guess), TINY)

    def predict(self, x: Array) -> Array:
        """Return the slack of each element at ``x``, up to a constant."""
        return np.asarray(self._weights @ (self._total - self._total / (1 + self._odds(x))))

    def cheapest(
        self, x: Array, surplus: Array, radius: int, seen: Iterable[Array], rng: np.random.Generator
    ) -> Array:
        """Return the best new decision within about ``radius`` unit changes of ``x``.

        The model is shifted to agree with the ``surplus`` that was observed there.
        """
        from desim.optimizers.staffing._annealing import Found, Goal, Logistic, Region, anneal

        task = self.task
        sparse = self._weights
        model = Logistic(
            self._up, self._down, self._total, sparse.indptr, sparse.indices, sparse.data
        )
        keys = rng.integers(_KEY_RANGE, size=x.size)
        marks = np.array([keys @ y for y in seen], np.int64)
        goal = Goal(task.costs, self.predict(x) - surplus, self.prices, keys, marks)
        uses = np.ascontiguousarray(task.sums.T)
        steps = self._steps(radius)

        def walk(first: Array, reach: int, fewest: float = 0.0, most: float = math.inf) -> Found:
            region = Region(
                task.lower, task.upper, uses, task.limits, x, reach, fewest, most, self._rows
            )
            return anneal(first, self._odds(first), region, model, goal, steps, rng)

        # One unit more or fewer is too high a hill for the annealing, so those get walks apart.
        free = walk(x, radius)
        headcount = float(free.x.sum())
        fewer = walk(free.x, radius + _HEADCOUNT_REACH, most=headcount - 1)
        more = walk(free.x, radius + _HEADCOUNT_REACH, fewest=headcount + 1)
        return min(free, fewer, more, key=lambda found: found.score).x

    def _steps(self, radius: int) -> int:
        affordable = _MOST_WORK / (self._total.size + self._weights.nnz / 2 + _OVERHEAD)
        wanted = _STEPS_EACH * self._centre.size * (radius + _EXTRA_RADIUS)
        return int(np.clip(min(affordable, wanted), _FEWEST_STEPS, _MOST_STEPS))

    def _odds(self, x: Array) -> Array:
        moved = np.flatnonzero(x != self._centre)
        change = (x - self._centre)[moved] @ np.log(self._up[moved].astype(float))
        bounded = np.clip(change, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)
        return np.asarray(self._centre_odds * np.exp(bounded))


def _odds_factors(margins: Margins, level: Array, room: Array, padding: Array) -> Array:
    """What one more of each variable multiplies each part's odds by: the mean of both sides."""

    def odds_ratio(change: Array) -> Array:
        above = np.maximum(level + change, padding / 2)
        below = np.maximum(room - change, padding / 2)
        return np.asarray(above / below * room / level)

    two_steps = odds_ratio(margins.add) / odds_ratio(-margins.remove)
    if margins.typical is not None:
        # The padding does not answer to the decision, so lend it the typical answer.
        padded_share = np.minimum(padding / level + padding / room, 1)
        two_steps *= np.exp(2 * margins.typical * padded_share)
    return np.ascontiguousarray(np.sqrt(two_steps), np.float32)
