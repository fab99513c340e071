"""How every staffing method ends: the feasibility check, and one fewer of each."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from desim.errors import InfeasibleError
from desim.gradients.margins import UnitDifferences
from desim.notes import Note
from desim.optimizers.base import Step
from desim.optimizers.checks.forecast import LIKELY, Forecast, Standard
from desim.optimizers.checks.gain import START_KEPT, start_kept
from desim.optimizers.checks.limits import (
    CHECK_SHARE,
    FEWEST_CHECKS,
    LOOKS,
    REFUTED,
    RETRY_CUSHION,
    LimitCheck,
)
from desim.optimizers.staffing.task import Task, is_flat
from desim.optimizers.staffing.trials import FIRST
from desim.problem.limits import Certificate
from desim.types import Array

Repair = Callable[[Array, Array], Array | None]
"""Given a decision and the slack that it lacks, a better one, or None to have units added."""

_MOST_ATTEMPTS = 12  # By then the risk left is too small to pass anything.
_MOST_REPAIRS = 2  # After that only add, which is costlier but surer.
_GRADIENT_PARTS = 3  # Of what a check leaves, the gradient after its failure takes this part.
_BLIND_GROWTH = 0.02  # With no slope to go by, the staff grows by this share, doubled each time.
_BUDGET_PER_CHECK = 3  # A whole search needs at least this many times its check.


@dataclass(frozen=True, eq=False)
class _Passed:
    x: Array
    forecast: Forecast
    certificate: Certificate


def verify(task: Task, x: Array, repair: Repair) -> Iterator[Step]:
    """Yield steps from ``x`` to the cheapest decision that can be shown to meet the constraints.

    The last is the start, with the reason, if that is no worse than anything that was shown.
    """
    answer = yield from _Closing(task, repair).run(x)
    yield replace(answer, checked=True)


class _Closing:
    """Proposes decisions to the check of the limits, and repairs those that fail it."""

    def __init__(self, task: Task, repair: Repair) -> None:
        self._task = task
        self._trials = task.trials
        self._repair = repair
        self._start = task.problem.start
        self._limits = LimitCheck(task.runner, task.confidence, task.trials.read)
        self._latest: Forecast | None = None
        self._passed: _Passed | None = None
        self._trials.keep = 0

    def run(self, x: Array) -> Generator[Step, None, Step]:
        """Yield the steps on the way, and return the answer."""
        task = self._task
        yield from self._strengthen_until_passed(x)
        if self._passed is None:
            return task.step(self._start, start_kept(self._why_nothing_passed()))
        doubt = ""
        if task.cost(self._passed.x) > task.cost(self._start):
            start = self._second_look_at_start()
            if task.cost(self._passed.x) > task.cost(self._start) and not start.fails(REFUTED):
                doubt = self._doubt_on_start(start)
                if start.holds(LIKELY):
                    return task.step(self._start, start_kept(f"The start is kept. {doubt}"))
        yield from self._one_fewer_of_each()
        if doubt and task.cost(self._passed.x) > task.cost(self._start):
            yield task.step(self._passed.x, Note(doubt, START_KEPT))
        certificate = self._passed.certificate
        return replace(task.step(self._passed.x, certificate.note), certificate=certificate)

    @property
    def _left(self) -> int:
        """The replications left, less enough to judge a doubtful start if nothing passes."""
        remaining = self._task.runner.remaining
        start = self._trials.known(self._start)
        if self._passed or (start and (start.mean >= 0).all()):
            return remaining
        return remaining - max(0, FEWEST_CHECKS - len(start or ()))

    def _check(self, x: Array, size: int) -> Forecast:
        forecast, certificate = self._limits.run(x, size)
        self._latest = forecast
        if certificate:
            self._passed = _Passed(x, forecast, certificate)
        return forecast

    def _size_for(self, x: Array, most: int) -> int:
        return self._limits.size_for(self._trials.known(x), most)

    def _affordable(self, forecast: Forecast | None) -> int:
        """The most for one check: a share of what is left, or all if no other could follow."""
        share = max(FEWEST_CHECKS, int(CHECK_SHARE * self._left))
        smallest = max(
            FEWEST_CHECKS, forecast.flawless_size(self._limits.risk / 2) if forecast else 0
        )
        return share if self._left - share >= smallest else self._left

    def _look_at_start(self, allowance: int) -> Forecast:
        """Double the start's replications until it clearly holds or fails, within an allowance."""
        most = len(self._trials.known(self._start) or ()) + allowance
        forecast = self._trials.forecast(self._start)
        while len(forecast) < most and not forecast.fails(REFUTED):
            if forecast.holds(self._limits.risk):
                break
            forecast = self._trials.forecast(self._start, min(2 * len(forecast), most))
        return forecast

    # Finding a decision that passes.

    def _strengthen_until_passed(self, x: Array) -> Iterator[Step]:
        task = self._task
        size = min(task.check_size, self._left)
        if self._trials.known(self._start):  # Only a search without a gradient has tried it.
            known = self._trials.known(x)
            size = self._affordable(known or self._trials.known(self._start))
            # The budget may have ended in the midst of repairing.
            if known and (known.surplus(Standard(size, self._limits.risk, cushion=0)) < 0).any():
                x = self._stronger(x, known, Standard(size, self._limits.risk))
            size = self._size_for(x, size)
        while True:
            forecast = self._check(x, size)
            smallest = max(FEWEST_CHECKS, forecast.flawless_size(self._limits.risk))
            if self._passed or self._left < smallest or self._limits.count == _MOST_ATTEMPTS:
                return
            size = self._affordable(forecast)
            if task.margins:  # Their repairs are fine ones, and may take several tries.
                size = self._left // 2
            size = max(smallest, min(task.check_size, size))
            stronger = self._stronger(x, forecast, Standard(size, self._limits.risk, RETRY_CUSHION))
            if np.array_equal(stronger, x) and forecast.fails(self._limits.risk):
                start = self._trials.known(self._start)
                if start and (start.mean >= 0).all():  # More is not always better.
                    return
                reason = forecast.describe_worst(self._task.problem, self._limits.risk)
                raise InfeasibleError(f"nothing more may be added, and still {reason}")
            x, size = stronger, min(size, self._affordable(forecast))
            yield task.step(x)

    def _stronger(self, x: Array, forecast: Forecast, standard: Standard) -> Array:
        """A decision that should meet the standard, given the forecast on ``x``."""
        task = self._task
        wanted = -forecast.surplus(standard)
        safer = task.safer(x, forecast, standard)
        if not np.array_equal(safer, x):
            wanted[forecast.rare] = 0
        if not (wanted > 0).any():
            return safer
        allowance = (self._left - standard.size) // _GRADIENT_PARTS
        gains = self._gains(x, min(allowance, task.check_size))
        x = safer
        repaired = self._repair(x, wanted) if self._limits.count <= _MOST_REPAIRS else None
        if repaired is not None:
            return repaired
        stronger = x
        if gains is not None:
            add = task.add if task.margins else task.reinforce
            stronger = add(x, wanted, gains)
        if np.array_equal(stronger, x) or (task.margins and is_flat(-wanted, task.margins.gains)):
            share = _BLIND_GROWTH * 2**self._limits.count
            # One more of each would be far too many where most variables are unused shifts.
            return task.widen(stronger, share, everywhere=x.size < x.sum())
        return stronger

    def _gains(self, x: Array, allowance: int) -> Array | None:
        task = self._task
        if task.margins is None and isinstance(task.gradient, UnitDifferences):
            count = min(allowance // (x.size + 1), len(self._latest or ()) or allowance)
            if FIRST * (x.size + 1) <= self._left // _GRADIENT_PARTS:  # Better than a blind repair.
                count = max(count, FIRST)
            return self._trials.gains(x, task.can_add(x), count)
        days = allowance // task.gradient_cost
        if days >= 2 and (task.margins is None or self._limits.count > 1):
            task.learn(x, task.runner.evaluate(x, days, task.gradient))
        return None if task.margins is None else task.margins.gains

    # Making it cheaper.

    def _second_look_at_start(self) -> Forecast:
        """Spend up to half of what is left on the start, and check it if it looks good enough."""
        forecast = self._look_at_start(self._left // 2)
        needed = forecast.size_needed(self._limits.risk)
        if needed and needed <= self._left:
            self._check(self._start, self._size_for(self._start, self._left))
        return forecast

    def _one_fewer_of_each(self) -> Iterator[Step]:
        """Take one from every variable that seems able to spare it, check that, and go on so."""
        task = self._task
        while self._passed and self._left >= FEWEST_CHECKS + FIRST:
            x = self._passed.x
            for variable in np.argsort(-task.costs, kind="stable"):
                fewer = x.copy()
                fewer[variable] -= 1
                if fewer[variable] >= task.lower[variable] and self._may_pass(fewer):
                    x = fewer
            if x is self._passed.x:
                return
            self._check(x, self._size_for(x, self._affordable(self._passed.forecast)))
            if x is not self._passed.x:
                return
            yield task.step(x)

    def _may_pass(self, fewer: Array) -> bool:
        """Whether it has an even chance in a check. Finding out stakes no risk."""
        assert self._passed is not None
        standard = Standard(int(CHECK_SHARE * self._left), self._limits.risk, cushion=0)
        most = min(standard.size // LOOKS, (self._left - standard.size) // 2)
        if most < FIRST:
            return False
        if margins := self._task.margins:
            loss = margins.losses @ (self._passed.x - fewer)
            if (self._passed.forecast.surplus(standard) < loss).any():
                return False
        if not self._trials.meets(fewer, standard, most):
            return False
        return bool((self._trials.forecast(fewer).margin(standard) >= 0).all())

    # What the user is told.

    def _doubt_on_start(self, start: Forecast) -> str:
        assert self._passed is not None
        worst = start.describe_worst(self._task.problem, self._limits.risk)
        return (
            "The budget is too small to show whether the start meets the constraints: "
            f"{worst}. The cheapest decision that passed the "
            f"feasibility check costs {self._task.cost(self._passed.x):g}. {self._advice(start)}"
        )

    def _why_nothing_passed(self) -> str:
        assert self._latest is not None
        reason = self._latest.describe_worst(self._task.problem, self._limits.risk)
        if self._look_at_start(self._task.runner.remaining).fails(REFUTED):
            raise InfeasibleError(
                "the start misses the constraints, and the budget is too small to show that any "
                f"decision meets them. In the last check, {reason}. {self._advice(self._latest)}"
            )
        return (
            "The budget is too small to show that any decision meets the constraints, so this is "
            f"the start, which may not. In the last check, {reason}. {self._advice(self._latest)}"
        )

    def _advice(self, forecast: Forecast) -> str:
        budget = self._task.runner.used + self._task.runner.remaining
        needed = forecast.size_needed(self._task.first_risk, among=forecast.mean > 0) or 0
        per_check = max(_BUDGET_PER_CHECK, budget / self._task.check_size)
        wanted = int(max(per_check * needed, 2 * budget))
        return f"Try `budget={round(wanted, 1 - int(math.log10(wanted)))}`."
