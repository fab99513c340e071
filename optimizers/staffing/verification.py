"""The closing check of every staffing method."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from desim.constraints import slacks
from desim.errors import InfeasibleError
from desim.estimate import Estimate
from desim.optimizers.base import Step
from desim.optimizers.staffing.task import FEWEST_CHECKS, Task, is_flat
from desim.problem import Problem
from desim.sample import Sample
from desim.types import Array

_MOST_ATTEMPTS = 12
_MOST_MENDS = 2  # After that only add, which is dearer but surer.


def verify(task: Task, x: Array, mend: Callable[[Array, Array], Array | None]) -> Iterator[Step]:
    """Strengthen ``x`` until fresh replications show that it meets every constraint.

    Check k may pass a bad decision with chance (1 − confidence) / 2^k, so that all the checks
    together keep the confidence. Many constraints need no allowance: all must pass.
    """
    runner, size = task.runner, task.check_size
    for attempt in count(1):
        sample = runner.evaluate(x, runner.fresh(size, "selection"))
        slack, risk = slacks(task.problem.constraints, sample), (1 - task.confidence) / 2**attempt
        lowest = lower_bounds(slack, risk)
        if (lowest >= 0).all():
            checks = "" if attempt == 1 else f", at check {attempt}"
            note = f"The constraints hold with {task.confidence:.0%} confidence"
            yield task.step(x, f"{note}, on {size:,} fresh replications{checks}.")
            return
        reason = shortfall(task.problem, sample, int(np.argmin(lowest / _spread(slack))))
        if runner.remaining < FEWEST_CHECKS or attempt == _MOST_ATTEMPTS:
            raise InfeasibleError(
                f"no decision was shown to meet the constraints in {attempt} checks: {reason}. "
                "If that is close, raise the budget"
            )
        size = max(FEWEST_CHECKS, min(size, runner.remaining // 2))
        aim = lower_bounds(slack, risk / 2, size) - 1.5 * slack.std(axis=0) / math.sqrt(size)
        wanted = np.where((slack < 0).any(axis=0), -aim, -slack.mean(axis=0))
        days = min(task.check_size, (runner.remaining - size) // 3) // task.gradient_cost
        if days >= 2 and (task.margins is None or attempt > 1):
            task.learn(x, runner.evaluate(x, days, task.gradient))
        stronger = mend(x, wanted) if attempt <= _MOST_MENDS else None
        if stronger is None:
            stronger = _add(task, x, wanted, attempt)
        if np.array_equal(stronger, x) and (lower_bounds(-slack, risk) > 0).any():
            raise InfeasibleError(f"nothing more may be added, and still {reason}")
        x = stronger
        yield task.step(x)


def lower_bounds(slack: Array, risk: float, size: int | None = None) -> Array:
    """One-sided bounds on the mean of each column, from ``size`` rows like these.

    A column that is never negative has the bound 0 at worst: a period that seldom has a job
    cannot be shown to hold in any other way.
    """
    from scipy.special import stdtrit

    size = size or len(slack)
    error = slack.std(axis=0, ddof=1) / math.sqrt(size)
    bound = slack.mean(axis=0) + stdtrit(size - 1, risk) * error
    return np.asarray(np.where((slack >= 0).all(axis=0), np.maximum(bound, 0), bound))


def shortfall(problem: Problem, sample: Sample, element: int) -> str:
    """One element of the constraints, with its level and its bound, in words."""
    for constraint in problem.constraints:
        if element < (size := constraint.slack(sample).shape[1]):
            break
        element -= size
    per = sample.measures[constraint.per] if constraint.per else 1.0
    above, below, bound = (
        each.reshape(len(sample), -1)[:, element]
        for each in np.broadcast_arrays(sample.measures[constraint.measure], per, constraint.bound)
    )
    label = getattr(problem.measures[constraint.measure], "label", lambda i: f"[{i}]" * (size > 1))
    name = " ".join(filter(None, [constraint.measure, label(element)]))
    level = Estimate.ratio(above, below) if below.any() else Estimate.of(above)
    side = "at most" if constraint.at_least is None else "at least"
    return f"{name} is {level} where {side} {bound[0]:g} is asked"


def _add(task: Task, x: Array, wanted: Array, attempt: int) -> Array:
    if task.margins is None:
        return task.widen(x, 0.02 * 2**attempt)
    gains = task.margins.gains
    stronger = task.add(x, wanted, gains)
    if is_flat(-wanted, gains) or np.array_equal(stronger, x):
        return task.widen(stronger, 0.5, everywhere=attempt > 1)
    return stronger


def _spread(slack: Array) -> Array:
    return np.asarray(np.abs(slack).mean(axis=0) + 1e-12)
