"""The moves of a search for capacities, on one fixed set of replications."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from desim.optimizers.checks.forecast import Standard
from desim.optimizers.descent import descend
from desim.problem.constraints import Constraint, slacks
from desim.problem.sample import Sample
from desim.problem.space import Space
from desim.running.cache import SampleCache, Simulator
from desim.types import Array

_FIRST_LOOK = 8  # Replications. Most neighbours are plainly worse on so few, and get no more.
_CLEAR = 3.0  # Standard errors from which a difference is taken as real.
# A limit must hold by this many standard errors. More would pass over true optima that lie near
# their limits, and none would miss a limit half the time that one does.
_MARGIN = 0.5
_MOST_ADDED = 6  # Units tried in exchange for one of another kind.


class Standing(NamedTuple):
    """Smaller is better: first how far limits are missed, then the objective."""

    shortfall: float
    value: float


class CapacityMoves:
    """Single steps, swaps and exchanges, tried on the first ``count`` replications of a simulator.

    Args:
        known_costs: the unit costs, if they are the whole objective.

    Attributes:
        undecided: whether the last moves left a comparison that more replications might reverse.
        flattery: by how much these replications are thought to overstate each limit's slack.
    """

    def __init__(
        self,
        space: Space,
        simulate: Simulator,
        constraints: Sequence[Constraint] = (),
        known_costs: Array | None = None,
    ) -> None:
        self.count = _FIRST_LOOK
        self.undecided = False
        self.flattery: Array | float = 0.0
        self.allowed: Callable[[Array], bool] = lambda x: True
        self._space = space
        self._constraints = constraints
        self._known_costs = known_costs
        self._margin = _MARGIN
        self._samples = SampleCache(simulate, lambda sample: sample)

    def sample(self, x: Array, count: int | None = None) -> Sample:
        """Return at least so many replications of ``x``, by default all."""
        return self._samples.get(x, count or self.count)

    def aim_at(self, standard: Standard) -> None:
        """From now on, ask for the slack that would pass this check of the limits."""
        self._margin = max(_MARGIN, standard.errors * math.sqrt(self.count / standard.size))

    def standing(self, x: Array, count: int | None = None) -> Standing:
        """Return how good ``x`` looks on so many replications, by default all."""
        count = count or self.count
        sample = self.sample(x, count)
        mean, error, scale = self._slack(sample, count)
        shortfall = np.maximum(self._margin * error + self.flattery - mean, 0) / scale
        return Standing(float(shortfall.sum()), float(sample.values[:count].mean()))

    def optimum(self, x: Array, far: bool = False) -> Array:
        """Return a local optimum. With ``far`` it starts with long steps, which it halves."""
        spans = np.minimum(self._space.upper - self._space.lower, 2 * np.abs(x) + 2)
        step = 2 ** int(np.log2(max(spans.max() / 4, 1))) if far else 1
        while step > 1:
            while (better := self._sweep(x, step)) is not None:
                x = better
            step //= 2
        for better in descend(x, self):
            x = better
        mean, error, _ = self._slack(self.sample(x), self.count)
        self.undecided |= bool((np.abs(mean) < _CLEAR * error).any())
        return x

    def steps(self, x: Array) -> Iterator[Array]:
        """Yield the decision after each sweep of the variables that helps."""
        while True:
            self.undecided = False
            better = self._sweep(x, 1)
            if better is None:
                return
            x = better
            yield x

    def exchange(self, x: Array) -> Array | None:
        """Return the first exchange that is better, if one is."""
        return next((y for y in self._exchanges(x) if self.beats(y, x)), None)

    def beats(self, x: Array, incumbent: Array) -> bool:
        """Whether ``x`` is allowed, and better. Replications double until it is clearly not."""
        if not self.is_allowed(x):
            return False
        best = self.standing(incumbent)
        if self._cannot_beat(x, incumbent):
            return False
        count = _FIRST_LOOK
        while not self._is_clearly_worse(x, incumbent, min(count, self.count)):
            if count >= self.count:
                better = self.standing(x) < best
                self.undecided |= not better and self.standing(x) != best
                return better
            count *= 2
        return False

    def is_allowed(self, x: Array) -> bool:
        """Whether ``x`` is in the feasible set, and passes ``allowed``."""
        return x in self._space and self.allowed(x)

    def _sweep(self, x: Array, step: int) -> Array | None:
        """Try each variable up and down or, if none helps, moving a step from one to another."""
        first, units = x, step * np.eye(len(x), dtype=x.dtype)
        for unit in units:
            x = next((y for y in (x - unit, x + unit) if self.beats(y, x)), x)
        if x is first:
            for up, down in permutations(units, 2):
                if self.beats(x + up - down, x):
                    x = x + up - down
        return None if x is first else x

    def _exchanges(self, x: Array) -> Iterator[Array]:
        """One more of something for all that it makes needless, and one fewer made up for.

        Then one more, or fewer, of two things, since a job may need both at once.
        """
        units = np.eye(len(x), dtype=x.dtype)
        for index, unit in enumerate(units):
            others = np.delete(units, index, axis=0)
            if self._constraints and self.is_allowed(x + unit):
                yield self._greedy(x + unit, -others)
            if self.is_allowed(x - unit):
                yield self._greedy(x - unit, others, limit=x)
        for first, second in combinations(units, 2):
            yield from (x + first + second, x - first - second)

    def _greedy(self, x: Array, moves: Array, limit: Array | None = None) -> Array:
        """Take the best of these moves while one helps, judging by a quarter of the sample."""
        count = max(_FIRST_LOOK, self.count // 4)
        for _ in range(_MOST_ADDED):
            options = [y for y in x + moves if self.is_allowed(y)]
            if limit is None:
                options = [y for y in options if not self._clearly_misses(y, _FIRST_LOOK)]
            else:
                options = [y for y in options if not self._cannot_beat(y, limit)]
            best = min(options, key=lambda y: self.standing(y, count), default=x)
            if best is x or self.standing(best, count) >= self.standing(x, count):
                break
            x = best
        return x

    def _cannot_beat(self, x: Array, incumbent: Array) -> bool:
        """Whether that is plain without simulating ``x``."""
        if self._known_costs is None or self.standing(incumbent).shortfall:
            return False
        return bool(self._known_costs @ x >= self._known_costs @ incumbent)

    def _is_clearly_worse(self, x: Array, incumbent: Array, count: int) -> bool:
        if self.standing(incumbent).shortfall:
            return False
        if self._clearly_misses(x, count):
            return True
        rise = self.sample(x, count).values[:count] - self.sample(incumbent).values[:count]
        return bool(rise.mean() > _CLEAR * rise.std(ddof=1) / np.sqrt(count))

    def _clearly_misses(self, x: Array, count: int) -> bool:
        count = min(count, self.count)
        mean, error, _ = self._slack(self.sample(x, count), count)
        return bool((mean + _CLEAR * error < 0).any())

    def _slack(self, sample: Sample, count: int) -> tuple[Array, Array, Array]:
        """For each limit: the mean slack, its standard error, and a unit that makes them alike."""
        if not self._constraints:
            return np.zeros(0), np.zeros(0), np.ones(0)
        slack = slacks(self._constraints, sample)[:count]
        columns = [constraint.columns(sample) for constraint in self._constraints]
        scale = np.abs(np.concatenate([each.bound * each.per[0] for each in columns]))
        error = slack.std(axis=0, ddof=1) / np.sqrt(count)
        return slack.mean(axis=0), error, np.where(scale > 0, scale, 1.0)
