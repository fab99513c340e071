"""What the staffing methods share: the form of the problem, and the closing check."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.gradients.margins import MarginalGradient, UnitDifferences
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.spaces import Box, Polytope
from desim.optimizers.staffing.task import Task
from desim.optimizers.staffing.verification import verify
from desim.problem import Problem
from desim.runner import Runner
from desim.types import Array


@dataclass(kw_only=True)
class StaffingOptimizer(Optimizer):
    """Searches, then checks its answer on fresh replications and adds to it until it holds.

    Args:
        gradient: by default the problem's, or else ``UnitDifferences``.
        confidence: that every constraint holds at the answer, however many checks it took.
    """

    gradient: MarginalGradient | None = None
    confidence: float = 0.95

    @abstractmethod
    def improve(self, task: Task, rng: np.random.Generator) -> Generator[Step, None, Array]:
        """Spend ``task.spare`` at most, and return the decision to be checked."""

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        if reason := unsuitable(runner.problem):
            raise InputError(f"{self.name} cannot solve this problem: {reason}")
        task = Task(runner, self._gradient(runner.problem), self.confidence)
        x = runner.problem.start
        if task.spare >= self.least_budget(task):
            x = yield from self.improve(task, rng)
        else:
            yield task.step(x, "The budget was too small to search, so the start was only checked.")
        yield from verify(task, x, lambda x, wanted: self.mend(task, x, wanted, rng))

    def mend(self, task: Task, x: Array, wanted: Array, rng: np.random.Generator) -> Array | None:
        """A decision with ``wanted`` more slack, if there is a cheaper way than adding to ``x``."""
        return None

    def least_budget(self, task: Task) -> int:
        """The replications without which ``improve`` is not worth starting."""
        return 10 * task.gradient_cost + 100

    def default_budget(self, problem: Problem) -> int:
        return 4000 + 250 * self._gradient(problem).cost(problem)

    def _gradient(self, problem: Problem) -> MarginalGradient:
        known = self.gradient or problem.gradient
        return known if isinstance(known, MarginalGradient) else UnitDifferences()


def unsuitable(problem: Problem) -> str | None:
    """Why this is not a staffing problem, or None."""
    space = problem.space
    if problem.costs is None or problem.objective is not None:
        return "its objective must be known costs alone"
    if not problem.constraints:
        return "it has no constraints on simulated measures"
    if not (problem.costs > 0).all():
        return "its costs must be positive"
    limited = isinstance(space, Polytope) and not space.b_eq.size and (space.A_ub >= 0).all()
    if not (space.integer and (type(space) is Box or limited) and (space.lower >= 0).all()):
        return "it needs whole numbers from 0 up, in a Box or a Polytope of upper limits on sums"
    return None
