"""Gradient descent on one fixed sample path: section 5 of Eckman and Henderson (2020)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.gradients import FiniteDifference, Gradient
from desim.optimizers.base import Step
from desim.optimizers.continuous.geometry import Geometry
from desim.optimizers.continuous.restarts import Descent
from desim.problem import Problem
from desim.running import Runner
from desim.types import Array

_STEPS = 60  # As in the paper.


@dataclass
class FixedSamplePath(Descent):
    """Takes steps of one length against the gradient, always on the same replications.

    ``x ← project(x − step × g / ‖g‖)``. The steps never shrink, so they pass over the small dips
    of a sample path, and end within about a step of where its gradient turns. This is the search
    of Eckman and Henderson (2020), section 5.

    Args:
        gradient: by default the problem's own, or else finite differences.
        step: its length, in the variables' own units. By default the budget's steps just cross
            the feasible set from corner to corner.
        replications: in the sample path.
        starts: how many descents to make, or the points to make them from.

    >>> from desim.models.textbook import newsvendor
    >>> from desim.optimizers import minimize
    >>> minimize(newsvendor(), FixedSamplePath(replications=20)).significant
    True
    """

    name = "fixed-sample-path"

    gradient: Gradient | None = None
    _: KW_ONLY
    step: float | None = None
    replications: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None and not 0 < self.step < math.inf:
            raise InputError(f"FixedSamplePath needs a positive step, not {self.step}")
        if self.replications < 1:
            raise InputError(f"FixedSamplePath needs replications from 1, not {self.replications}")

    def default_budget(self, problem: Problem) -> int:
        return _STEPS * self.replications * self._calculator(problem).cost(problem) * self._count

    def descend(
        self, runner: Runner, x: Array, budget: int, rng: np.random.Generator
    ) -> Iterator[Step]:
        problem = runner.problem
        calculator, geometry = self._calculator(problem), Geometry(problem.space, x)
        cost = self.replications * calculator.cost(problem)
        if budget < cost:
            raise InputError(f"a budget of {budget} is too small: a step needs {cost}")
        steps, path = budget // cost, runner.fresh(self.replications)
        length = self.step or float(np.linalg.norm(geometry.extent(x))) / steps
        for _ in range(steps):
            sample = runner.evaluate(x, path, calculator)
            slopes = calculator.slopes(problem, x, sample).mean
            estimate = Estimate.student(sample.values) if len(sample) > 1 else None
            if not slopes.any():  # The same path would give the same gradient for ever.
                yield Step(x, estimate)
                return
            x = problem.space.project(x - length * slopes / np.linalg.norm(slopes))
            yield Step(x, estimate)

    def _calculator(self, problem: Problem) -> Gradient:
        return self.gradient or problem.gradient or FiniteDifference()
