"""The plan to beat: Erlang's, tuned by simulation."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from desim.errors import InfeasibleError
from desim.models.callcenter.baseline import ErlangCover, erlang_plan
from desim.models.callcenter.problem import staffing_problem
from desim.models.callcenter.system import CallCenter
from desim.optimizers import Search, Step
from desim.running.workers import Workers
from desim.types import Array

_FEWEST_TUNING = 60  # Simulated days: the bisections and the feasibility check need about so many.
_MOST_TUNING = 30_000  # More would not change which of the formula's few plans is chosen.
_TUNING_SHARE = 6  # Tuning takes at most one part in so many of the budget.


@dataclass(frozen=True, eq=False)
class Baseline:
    """The plan to beat, what to call it, and the part of the budget that it took."""

    plan: Array
    label: str
    replications: int = 0


def tuned_erlang(
    center: CallCenter,
    budget: int,
    seed: int,
    workers: Workers,
    callback: Callable[[Step], bool | None] | None,
) -> Baseline:
    """The plan of ``ErlangCover`` on part of a search's budget, or else the formula's own."""
    share = min(budget // _TUNING_SHARE, _MOST_TUNING)
    if share < _FEWEST_TUNING:
        return Baseline(erlang_plan(center), "Erlang")
    # Another seed, so that the days which tune the start do not also check the answer.
    problem = staffing_problem(center)
    tuning = Search(problem, ErlangCover(center), budget=share, seed=seed + 1, workers=workers)
    # Limits on a group can defeat the formula's plans, and yet leave other plans that work.
    with tuning, suppress(InfeasibleError):
        for step in tuning:
            if callback and callback(step):
                break
        else:
            if (step.x != problem.start).any():
                return Baseline(step.x, "tuned Erlang", tuning.runner.used)
    return Baseline(problem.start, "Erlang", tuning.runner.used)
