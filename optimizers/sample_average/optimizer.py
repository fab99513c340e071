"""The search that hands the mean over fixed replications to a deterministic solver."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.gradients.base import Gradient
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.sample_average.program import Program
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array


@dataclass(kw_only=True)
class SampleAverage(Optimizer):
    """Minimises the mean over fixed replications with scipy. Override ``solve`` for another solver.

    By default it solves a small sample first, then larger fresh ones from the last solution.

    Args:
        replications: solve one sample of this size instead.
        use_gradient: use the problem's gradient, by SLSQP. That suits derivatives of the sample
            path. Without it, or with constraints on simulated measures, COBYQA needs none.
        margin: the sample must clear each such constraint by this many standard errors.

    >>> from desim.models.textbook import activity_network
    >>> from desim.optimizers import minimize
    >>> minimize(activity_network(), SampleAverage(replications=10), budget=200).significant
    True
    """

    name = "sample-average"

    replications: int | None = None
    use_gradient: bool = True
    margin: float = 2.0

    def __post_init__(self) -> None:
        if (self.replications is not None and self.replications < 1) or not self.margin >= 0:
            raise InputError(f"needs at least 1 replication and a margin from 0: {self}")

    def solve(self, runner: Runner, numbers: range, start: Array) -> tuple[Array, Sample]:
        """Return the decision with the least mean on these replications, and its sample."""
        return Program(runner, numbers, start, self._gradient(runner.problem), self.margin).solve()

    def cost(self, problem: Problem) -> int:
        """Return about how many times ``solve`` runs each of its replications."""
        gradient = self._gradient(problem)
        return 15 * gradient.cost(problem) if gradient else 15 * (problem.space.size + 1)

    def default_budget(self, problem: Problem) -> int:
        return (self.replications or 100) * self.cost(problem) * (2 if self.replications else 1)

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        x, cost = runner.problem.start, self.cost(runner.problem)
        count = self.replications or max(2, runner.remaining // (20 * cost))
        while True:
            x, sample = self.solve(runner, runner.fresh(count), x)
            yield Step(x, sample.estimate)
            affordable = runner.remaining // cost
            if self.replications or affordable < count:
                return
            count = 4 * count if affordable >= 12 * count else affordable

    def _gradient(self, problem: Problem) -> Gradient | None:
        return problem.gradient if self.use_gradient and not problem.constraints else None
