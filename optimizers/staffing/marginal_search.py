"""The default staffing method."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.optimizers.base import Step
from desim.optimizers.staffing.base import StaffingOptimizer
from desim.optimizers.staffing.logistic import LogisticModel
from desim.optimizers.staffing.passes import Passes
from desim.optimizers.staffing.rounds import SHORT_STEP, Rounds
from desim.optimizers.staffing.task import Task, is_flat
from desim.types import Array

_ROUNDING = 1e-6  # The surrogate computes in single precision.


@dataclass(kw_only=True)
class MarginalSearch(StaffingOptimizer):
    """Finds the cheapest staff from what one more, or one fewer, of each variable does.

    With no gradient it simulates cuts and exchanges, each for as long as it is in doubt, which
    suits any limit: on a wait, a mean, a share or a rare event. With a ``MarginalGradient`` it
    works in rounds on a logistic model of the constraints, which suits thousands of shifts.

    Args:
        rounds: with a gradient; fewer if the budget is small.
        trials: the decisions that each of those rounds simulates.

    >>> import desim
    >>> from desim.optimizers import Integer, Parameters, minimize
    >>> def day(clerks, streams):
    ...     return {"wait": streams["day"].uniform(50, 70) / clerks}
    >>> problem = desim.Problem.from_function(
    ...     day,
    ...     Parameters(clerks=Integer(1, 30)),
    ...     costs={"clerks": 100},
    ...     constraints=[desim.Constraint("wait", at_most=8)],
    ... )
    >>> minimize(problem, MarginalSearch(), budget=300).solution
    array([8])
    """

    name = "marginal-search"

    rounds: int = 20
    trials: int = 4

    def __post_init__(self) -> None:
        if self.rounds < 1 or self.trials < 1:
            raise InputError("MarginalSearch needs at least one round and one trial")

    def improve(self, task: Task, rng: np.random.Generator) -> Generator[Step, None, Array]:
        if self._given_gradient(task.problem) is None:
            return Passes(task).run()
        return Rounds(task, self.rounds, self.trials, rng).run()

    def least_budget(self, task: Task) -> int:
        if self._given_gradient(task.problem) is None:
            return 0  # Each cut that it can afford is worth having.
        return super().least_budget(task)

    def mend(self, task: Task, x: Array, wanted: Array, rng: np.random.Generator) -> Array | None:
        if task.margins is None or is_flat(-wanted, task.margins.gains):
            return None
        model = LogisticModel(task, task.margins_at, task.margins)
        found = model.cheapest(x, -wanted, SHORT_STEP, [x], rng)
        enough = model.predict(found) - model.predict(x) >= wanted - _ROUNDING
        return found if enough.all() else None
