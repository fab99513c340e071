"""What the continuous searches share: descents from several points, and a choice among them."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.estimate import Estimate
from desim.optimizers.base import Optimizer, Step, require_continuous
from desim.optimizers.continuous.geometry import Geometry
from desim.problem import Problem
from desim.running import Runner
from desim.types import Array

_SELECTION_SHARE = 0.2
_CANDIDATES_FOR_A_START = 10


@dataclass(kw_only=True)
class Descent(Optimizer):
    """A local search that can be run from several ``starts``, which share the budget."""

    starts: int | Sequence[ArrayLike] = 1

    def __post_init__(self) -> None:
        if self._count < 1:
            raise InputError(f"{type(self).__name__} needs at least one start, not {self.starts}")

    @abstractmethod
    def descend(
        self, runner: Runner, x: Array, budget: int, rng: np.random.Generator
    ) -> Iterator[Step]:
        """Improve on ``x`` with at most ``budget`` replications."""

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        problem = runner.problem
        require_continuous(self.name, problem.space)
        if problem.constraints:
            raise InputError(f"{self.name} cannot keep to constraints on simulated measures")
        points = self._points(problem, rng)
        budget = self.default_budget(problem) if runner.budget is None else runner.remaining
        if len(points) == 1:
            yield from self.descend(runner, points[0], budget, rng)
            return
        kept = max(2 * len(points), int(_SELECTION_SHARE * budget))
        last = runner.used + budget
        if budget - kept < len(points):
            raise InputError(f"a budget of {budget} is too small for {len(points)} starts")
        ends: list[Step] = []
        for x in points:
            for step in self.descend(runner, x, (budget - kept) // len(points), rng):
                # Whoever stops the search now should not get a descent that has only begun.
                yield replace(min([step, *ends], key=_mean), note=step.note)
            ends.append(step)
        yield _select(runner, [end.x for end in ends], min(kept, last - runner.used))

    @property
    def _count(self) -> int:
        return int(self.starts) if isinstance(self.starts, Integral | int) else len(self.starts)

    def _points(self, problem: Problem, rng: np.random.Generator) -> list[Array]:
        if not isinstance(self.starts, Integral | int):
            return [problem.check(x, f"start {i}") for i, x in enumerate(self.starts)]
        geometry, points = Geometry(problem.space, problem.start), [problem.start]
        scale = np.where(geometry.scale > 0, geometry.scale, 1)
        while len(points) < self._count:
            # The farthest of a few random points, so that the starts spread out.
            drawn = np.array([geometry.random(rng) for _ in range(_CANDIDATES_FOR_A_START)])
            gaps = np.linalg.norm((drawn[:, None] - points) / scale, axis=2).min(axis=1)
            points.append(drawn[gaps.argmax()])
        return points


def _mean(step: Step) -> float:
    return step.estimate.mean if step.estimate else math.inf


def _select(runner: Runner, points: list[Array], budget: int) -> Step:
    """Successive halving, on common random numbers that no descent has seen."""
    values, last = np.empty((len(points), 0)), runner.used + budget
    while len(points) > 1:
        rounds = math.ceil(math.log2(len(points)))
        left = (last - runner.used) // len(points)
        if count := min(left, max(1, left // rounds)):
            samples = runner.evaluate_many(points, runner.fresh(count, "selection"))
            values = np.hstack([values, [sample.values for sample in samples]])
        better = np.argsort(values.mean(axis=1), kind="stable")[: math.ceil(len(points) / 2)]
        points, values = [points[i] for i in better], values[better]
    return Step(points[0], Estimate.student(values[0]))
