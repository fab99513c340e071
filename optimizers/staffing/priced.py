"""Staffing where the cost is simulated: its slopes stand in for known costs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from desim.errors import BudgetExhaustedError, InfeasibleError
from desim.notes import Note
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.checks.gain import CLEAR, START_KEPT
from desim.optimizers.staffing.base import unsuitable
from desim.optimizers.staffing.marginal_search import MarginalSearch
from desim.optimizers.surrogate import SurrogateSearch
from desim.problem import Problem
from desim.problem.problem import varied
from desim.running import Runner
from desim.types import Array

_SLOPE_RUNS = 4
_MOST_FOR_SLOPES = 0.1  # Of the budget, at the start and again at the answer.
# With no more variables than these, or no more elements of limits, a surrogate does better.
_FEW_VARIABLES, _FEW_LIMITS = 10, 6


@dataclass
class PricedStaffing(Optimizer):
    """Takes a question of staffing whose cost is partly simulated to ``MarginalSearch``.

    If one more of each variable raises the objective at the start, those slopes serve as costs.
    Where the simulated part then makes more staff pay, and for few limits, ``SurrogateSearch``
    goes on.
    """

    name = "priced-staffing"

    def default_budget(self, problem: Problem) -> int:
        return SurrogateSearch().default_budget(problem)

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        problem, surrogate = runner.problem, SurrogateSearch()
        x = problem.start
        costs = _unit_costs(runner) if may_be_staffing(problem) else None
        if costs is not None:
            priced = runner.sharing(varied(problem, objective=None, costs=costs, sign=1.0))
            for_slopes = _SLOPE_RUNS * (x.size + 1)
            try:
                with runner.allowance(runner.remaining - for_slopes):
                    for step in MarginalSearch().search(priced, rng):
                        x = step.x
                        # What it says of costs, and of the start, is not true of the objective.
                        note = "" if Note.of(step.note).kind == START_KEPT else step.note
                        yield replace(step, estimate=None, note=note, checked=False)
                mean, error = _slopes(runner, x)
                if step.certificate and (mean > -CLEAR * error).all():
                    return
            except (InfeasibleError, BudgetExhaustedError):
                x = problem.start
        steps = surrogate.search_from(runner, x, rng)
        for step in steps:
            yield replace(step, method=surrogate.name)


def may_be_staffing(problem: Problem) -> bool:
    """Return whether it would be a staffing problem, if its objective were known costs."""
    if problem.objective is None or problem.gradient or problem.space.size <= _FEW_VARIABLES:
        return False
    return not unsuitable(varied(problem, objective=None, costs=np.ones(problem.space.size)))


def _unit_costs(runner: Runner) -> Array | None:
    """The slopes at the start, if there are many limits and each slope is clearly positive."""
    problem = runner.problem
    if _SLOPE_RUNS * (problem.space.size + 1) > _MOST_FOR_SLOPES * runner.remaining:
        return None
    first = runner.evaluate(problem.start, 1)
    if sum(each.columns(first).bound.size for each in problem.constraints) <= _FEW_LIMITS:
        return None
    mean, error = _slopes(runner, problem.start)
    return mean if (mean > CLEAR * error).all() else None


def _slopes(runner: Runner, x: Array) -> tuple[Array, Array]:
    """The change in the objective from one more of each variable, and its standard error."""
    space = runner.problem.space
    signs = np.array([1 if x + unit in space else -1 for unit in np.eye(x.size, dtype=x.dtype)])
    free = [i for i, step in enumerate(np.diag(signs)) if x + step in space]
    here, *others = runner.evaluate_many([x, *(x + np.diag(signs)[free])], _SLOPE_RUNS)
    rises = np.ones((x.size, _SLOPE_RUNS))  # One that cannot move may have any cost.
    for variable, sample in zip(free, others, strict=True):
        rises[variable] = signs[variable] * (sample.values - here.values)
    return rises.mean(axis=1), rises.std(axis=1, ddof=1) / np.sqrt(_SLOPE_RUNS)
