"""What the staffing methods share: the form of the problem, and the feasibility check."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from desim.errors import InputError
from desim.gradients.margins import MarginalGradient, UnitDifferences
from desim.measures.named import outputs
from desim.model.function import FunctionModel
from desim.notes import Note
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.budgets import BUDGET
from desim.optimizers.spaces import Box, Polytope
from desim.optimizers.staffing.task import Task
from desim.optimizers.staffing.verification import verify
from desim.problem import Problem
from desim.problem.readers import NamedReader
from desim.problem.sample import Sample
from desim.running import Runner
from desim.running.readings import Reading
from desim.types import Array

# A search needs this many replications of its gradient, and this many plain ones.
_FEWEST_GRADIENTS = 10
_FEWEST_PLAIN = 100
_USUAL_GRADIENTS = 250
_USUAL_PLAIN = 4000

_RARE = 0.05  # A bound this near to 0 or 1 may be on the chance of a rare event.
_USUAL_EVENTS = 150  # So many, at the limit, tell it from half of it with budget to spare.
_MOST_FOR_RARE = 60_000


@dataclass(kw_only=True)
class StaffingOptimizer(Optimizer):
    """Searches, checks its answer on fresh replications, and then tries one fewer of each.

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
        if runner.problem.objective is not None:
            runner.listeners.append(partial(_require_costs_alone, task))
        x = runner.problem.start
        if task.spare >= (least := self.least_budget(task)):
            x = yield from self.improve(task, rng)
        else:
            note = "The budget is too small to search, so only the start and its neighbours are"
            note += f" checked. Try `budget={2 * least}` or more."
            yield task.step(x, Note.warning(BUDGET, note))
        yield from verify(task, x, lambda x, wanted: self.mend(task, x, wanted, rng))

    def mend(self, task: Task, x: Array, wanted: Array, rng: np.random.Generator) -> Array | None:
        """Return a decision with ``wanted`` more slack, or None to have units added to ``x``."""
        return None

    def least_budget(self, task: Task) -> int:
        """Return the replications without which ``improve`` is not worth starting."""
        return _FEWEST_GRADIENTS * task.gradient_cost + _FEWEST_PLAIN

    def default_budget(self, problem: Problem) -> int:
        budget = _USUAL_PLAIN + _USUAL_GRADIENTS * self._gradient(problem).cost(problem)
        for constraint in problem.constraints:
            chances = constraint.bound if constraint.at_least is None else 1 - constraint.bound
            rare = chances[(chances > 0) & (chances < _RARE)]
            if rare.size and not constraint.per:
                budget = max(budget, round(min(_USUAL_EVENTS / rare.min(), _MOST_FOR_RARE)))
        return budget

    def _gradient(self, problem: Problem) -> MarginalGradient:
        return self._given_gradient(problem) or UnitDifferences()

    def _given_gradient(self, problem: Problem) -> MarginalGradient | None:
        given = self.gradient or problem.gradient
        return given if isinstance(given, MarginalGradient) else None


def unsuitable(problem: Problem) -> str | None:
    """Return why this is not a staffing problem, or None."""
    space = problem.space
    if not problem.constraints:
        return "it has no constraints on simulated measures"
    if problem.costs is None:
        return "its objective must be known costs alone"
    if not (problem.costs > 0).all():
        return "its costs must be positive"
    limited = isinstance(space, Polytope) and not space.b_eq.size and (space.A_ub >= 0).all()
    counts = space.integer and not space.categorical.any() and (space.lower >= 0).all()
    if not (counts and (type(space) is Box or limited)):
        return "it needs whole numbers from 0 up, with nothing but bounds and upper limits on sums"
    if problem.objective is not None and not _returns_no_value(problem):
        return "its objective must be known costs alone"
    return None


def _returns_no_value(problem: Problem) -> bool:
    """Whether a problem made from a function has no ``"value"``, or one that is just 0.

    A penalty may well be 0 at a generous start, but then hardly with the least of everything.
    """
    objective = problem.objective
    if not isinstance(problem.model, FunctionModel) or not isinstance(objective, NamedReader):
        return False
    runner = Runner(problem)
    work = partial(_own_value, objective.name)
    try:
        (at_start,) = runner.map("the value", work, problem.start, range(1))
        if not at_start.measures or at_start.measures["value"] != 0:
            return not at_start.measures
        least = problem.space.project(problem.space.lower)
        (at_least,) = runner.map("the value", work, least, range(1))
        return bool(at_least.measures.get("value", 0) == 0)
    except Exception:  # The search will report it, with the replication that failed.
        return False


def _own_value(name: str, problem: Problem, x: Array, seed: int, replication: int) -> Reading:
    own = outputs(problem.run(x, seed, replication))
    return Reading({"value": own[name]} if name in own else {})


def _require_costs_alone(task: Task, x: Array, numbers: range, sample: Sample) -> None:
    if not np.allclose(sample.values, task.costs @ x):
        raise InputError(
            f"the function's value is not 0 at {x.tolist()}, and the staffing methods minimise "
            "known costs alone: name another `method`"
        )
