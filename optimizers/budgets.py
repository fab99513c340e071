"""The budget of a search whose user names none."""

from __future__ import annotations

import time

from desim.notes import Note
from desim.optimizers.base import Optimizer
from desim.problem import Problem
from desim.running import Runner
from desim.running.checkpoint import Checkpoint
from desim.running.repeats import check_problem

BUDGET = "budget"
"""The kind of a note which advises another budget."""
# A default budget is cut while it would take longer than this in one process. The cuts are few
# and coarse, so that a busier or a faster machine seldom gives another budget.
_SECONDS = 300.0
_DIVISORS = (4, 16)
_LEAST = 200
# The first run of a model may include its compilation or the reading of its data.
_TIMINGS = 2


def default_budget(
    method: Optimizer, problem: Problem, seed: int, checkpoint: Checkpoint | None
) -> tuple[int, list[str]]:
    """Return the method's usual budget, cut if the model is slow, and a note if it was cut.

    A search that is resumed keeps the budget with which it began.
    """
    usual = method.default_budget(problem)
    budget = checkpoint and checkpoint.stored_budget()
    if not budget:
        budget = _affordable(usual, problem, seed)
    if budget >= usual:
        return budget, []
    note = (
        f"The budget was {budget:,} replications, not the usual {usual:,}, to save time. "
        f"`budget={budget}` repeats this search, and a larger one may do better."
    )
    return budget, [Note(note, BUDGET)]


def _affordable(usual: int, problem: Problem, seed: int) -> int:
    if usual <= _LEAST:
        return usual
    seconds = float("inf")
    with Runner(problem, seed=seed) as runner:
        check_problem([(problem, problem.start)], seed, 0)  # Else the first timing would hold it.
        for _ in range(_TIMINGS):
            began = time.perf_counter()
            runner.evaluate(problem.start, 1)
            seconds = min(seconds, time.perf_counter() - began)
            if usual * seconds <= _SECONDS:
                return usual
    divisor = next((d for d in _DIVISORS if usual / d * seconds <= _SECONDS), _DIVISORS[-1])
    return max(usual // divisor, _LEAST)
