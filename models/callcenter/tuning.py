"""The plan to beat: Erlang's, tuned by simulation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from desim.errors import InfeasibleError
from desim.models.callcenter.baseline import ErlangCover
from desim.models.callcenter.problem import staffing_problem, suggested_budget
from desim.models.callcenter.system import CallCenter
from desim.optimizers import Optimizer, Search, Step
from desim.running import Runner
from desim.running.workers import Workers
from desim.types import Array

PRESENT, TUNED, UNTUNED = "present plan", "tuned Erlang", "untuned Erlang"
_MOST_TUNING = 30_000  # More would not change which of the formula's few plans is chosen.
_TUNING_SHARE = 6  # Tuning takes at most one part in so many of the suggested budget.


@dataclass(frozen=True, eq=False)
class Baseline:
    """The plan to beat, what to call it, and the simulated days that it took.

    ``passed`` is the step at which it passed the feasibility check, if it did.
    """

    plan: Array
    label: str
    replications: int = 0
    passed: Step | None = None


@dataclass
class Keep(Optimizer):
    """Answers with a step that has been checked already."""

    step: Step

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        yield replace(self.step, note="")


def tuned_erlang(
    center: CallCenter, seed: int, workers: Workers, callback: Callable[[Step], bool | None] | None
) -> Baseline:
    """The plan of ``ErlangCover``; or the formula's own, if no tuned one passes the check.

    The effort depends on the centre alone, so that a search's budget cannot move its baseline.
    """
    share = min(suggested_budget(center) // _TUNING_SHARE, _MOST_TUNING)
    # Another seed, so that the days which tune the start do not also check the answer.
    problem = staffing_problem(center)
    tuning = Search(problem, ErlangCover(center), budget=share, seed=seed + 1, workers=workers)
    # Limits on a group can defeat the formula's plans, and yet leave other plans that work.
    with tuning, suppress(InfeasibleError):
        for step in tuning:
            if callback and callback(step):
                break
            if step.certificate:
                return Baseline(step.x, TUNED, tuning.runner.used, step)
    return Baseline(problem.start, UNTUNED, tuning.runner.used)
