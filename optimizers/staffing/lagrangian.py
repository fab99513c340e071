"""The search of section 4.5 of Jian (2017): headcount, multiplier, then pseudo-gradient moves."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from desim.errors import BudgetExhaustedError, InputError
from desim.gradients.late_and_last import LateAndLast
from desim.gradients.margins import MarginalGradient
from desim.gradients.pool_replay import PoolReplay
from desim.optimizers.base import Step
from desim.optimizers.staffing.base import StaffingOptimizer
from desim.optimizers.staffing.task import Task, apportion
from desim.problem import Problem
from desim.types import Array

_GOLDEN = 2 / (1 + math.sqrt(5))
_FEWEST_DAYS = 2

# The multiplier, on the scale of Jian (2017), whose bound is some 30 times the costs there.
_TOP = 1000.0
_TOP_IN_COSTS = 30
_PRECISE = 0.01  # Bisection ends at this width,
_PRECISE_SHARE = 0.05  # or at this share of the multiplier.


@dataclass(kw_only=True)
class LagrangianSearch(StaffingOptimizer):
    """Golden section on the headcount (Algorithm 10), bisection on the multiplier (11), and moves
    of units between variables (Heuristic 12), for one constraint.

    In place of a problem's ``PoolReplay`` it takes Jian's own ``LateAndLast``, unless
    ``gradient`` is given. Unlike Jian's, it simulates a move even if none is predicted to gain.

    Args:
        headcount: bounds on the sum of the decision; by default from half the start's to twice it.
        trials: the decisions that the budget is shared among.
        matches: the most units that one trial moves.
        choices: each move is drawn from this many of the most promising additions and removals.
        max_failures: rejections in a row before ``matches`` halves.
    """

    name = "lagrangian"

    headcount: tuple[int, int] | None = None
    trials: int = 500
    matches: int = 32
    choices: int = 3
    max_failures: int = 5

    def __post_init__(self) -> None:
        if min(self.trials, self.matches, self.choices, self.max_failures) < 1:
            raise InputError("the settings of LagrangianSearch must be at least 1")

    def improve(self, task: Task, rng: np.random.Generator) -> Generator[Step, None, Array]:
        run = _Run(self, task, rng)
        total = int(task.problem.start.sum())
        low, high = self.headcount or (total // 2, 2 * total + 2)
        low = max(low, 1, int(task.lower.sum()))
        high = int(min(high, task.upper.sum()))
        least: dict[int, float] = {}
        with suppress(BudgetExhaustedError):
            run.trial(task.problem.start)
            while any(n not in least for n in range(low, high + 1)):
                left = math.floor(_GOLDEN * low + (1 - _GOLDEN) * high)
                right = math.ceil((1 - _GOLDEN) * low + _GOLDEN * high)
                for n in (left, right):
                    if n not in least:
                        least[n] = run.bisect(n)
                        yield task.step(run.answer)
                    if least[n] == math.inf:
                        break
                if least[n] == math.inf:  # Too few, and so are fewer.
                    low = n + 1
                elif least[left] <= least[right]:
                    high = right - 1
                else:
                    low = left + 1
        return run.answer

    def _gradient(self, problem: Problem) -> MarginalGradient:
        if self.gradient is None and isinstance(problem.gradient, PoolReplay):
            return LateAndLast(problem.gradient.roster, problem.gradient.pool)
        return super()._gradient(problem)


class _Trial(NamedTuple):
    x: Array
    cost: float
    surplus: float
    gains: Array
    losses: Array


class _Run:
    def __init__(self, settings: LagrangianSearch, task: Task, rng: np.random.Generator) -> None:
        self.settings = settings
        self.task = task
        self.rng = rng
        days = max(_FEWEST_DAYS, task.spare // (settings.trials * task.gradient_cost))
        self.numbers = task.runner.fresh(days)
        self.trials: dict[bytes, _Trial] = {}
        self.size = 1.0

    @property
    def answer(self) -> Array:
        """The cheapest feasible decision so far, or else the one that is nearest to feasible."""
        return min(self.trials.values(), key=lambda t: (max(-t.surplus, 0), t.cost)).x

    def trial(self, x: Array) -> _Trial:
        task = self.task
        if x.tobytes() not in self.trials:
            if task.spare < len(self.numbers) * task.gradient_cost:
                raise BudgetExhaustedError
            sample = task.runner.evaluate(x, self.numbers, task.gradient)
            surplus = task.surplus(sample)
            margins = task.learn(x, sample)
            if surplus.size > 1:
                raise InputError(
                    f"lagrangian keeps to one constraint, and here are {surplus.size}; "
                    "use marginal-search or cutting-planes"
                )
            constraint = task.problem.constraints[0]
            self.size = abs(sample.measures[constraint.per or constraint.measure].mean()) or 1.0
            self.trials[x.tobytes()] = _Trial(
                x, float(task.costs @ x), surplus[0], margins.gains[0], margins.losses[0]
            )
        return self.trials[x.tobytes()]

    def bisect(self, n: int) -> float:
        """The least cost of a feasible decision that sums to ``n``; infinite if none is found."""
        now = self.trial(self._resize(self.answer, n))
        scale = _TOP_IN_COSTS * now.cost / self.size / _TOP
        low = 0.0
        high = _TOP
        now = self._descend(now, high * scale)
        reachable = now.surplus >= 0
        while reachable and high - low >= max(_PRECISE, _PRECISE_SHARE * high):
            beta = low + (high - low) / max(2, math.log2(high - low))
            now = self._descend(now, beta * scale)
            if now.surplus < 0:
                low = beta
            else:
                high = beta
            reachable = high < _TOP
        costs = (t.cost for t in self.trials.values() if t.surplus >= 0 and t.x.sum() == n)
        return min(costs, default=math.inf)

    def _descend(self, now: _Trial, beta: float) -> _Trial:
        matches = self.settings.matches
        failures = 0
        while matches and (x := self._move(now, beta, matches)) is not None:
            moved = int(np.abs(x - now.x).sum()) // 2
            trial = self.trial(x)
            failures += 1
            if trial.cost - beta * trial.surplus < now.cost - beta * now.surplus:
                now = trial
                failures = 0
            if failures == self.settings.max_failures:
                matches = min(matches, moved) // 2
                failures = 0
        return now

    def _move(self, now: _Trial, beta: float, matches: int) -> Array | None:
        task = self.task
        x = now.x.copy()
        forward = task.costs - beta * now.gains
        backward = np.where(x > task.lower, beta * now.losses - task.costs, math.inf)
        for _ in range(matches):
            forward[~task.can_add(x)] = math.inf
            ins = np.argsort(forward, kind="stable")[: self.settings.choices]
            outs = np.argsort(backward, kind="stable")[: self.settings.choices]
            # The estimates err on the side of standing still, so one move is always tried.
            bar = math.inf if np.array_equal(x, now.x) else 0
            pairs = [(i, o) for i in ins for o in outs if i != o and forward[i] + backward[o] < bar]
            if not pairs:
                break
            into, out = pairs[self.rng.integers(len(pairs))]
            x[into] += 1
            x[out] -= 1
            forward[[into, out]] = backward[[into, out]] = math.inf
        return None if np.array_equal(x, now.x) else x

    def _resize(self, x: Array, n: int) -> Array:
        task = self.task
        floor = task.lower.astype(np.int64)
        if n < x.sum():
            return np.asarray(floor + apportion(x - floor, n - int(floor.sum())))
        while x.sum() < n and task.can_add(x).any():
            missing = n - x.sum() - 0.5  # Less a half, since widening rounds up.
            x = task.widen(x, missing / max(1, x.sum()))
        return x
