"""A staffing problem as the methods see it, with the budget shared out."""

from __future__ import annotations

import math

import numpy as np

from desim.constraints import slacks
from desim.errors import InputError
from desim.estimate import Estimate
from desim.gradients.margins import MarginalGradient, Margins
from desim.optimizers.base import Step
from desim.optimizers.spaces import Polytope
from desim.runner import Runner
from desim.sample import Sample
from desim.types import Array

FEWEST_CHECKS, _MOST_CHECKS = 10, 10_000
_CUSHION = 1.2  # Standard errors aimed for beyond what the check asks, so that it mostly passes.


class Task:
    """Costs, limits and simulation. ``margins`` are the latest that any gradient gave."""

    def __init__(self, runner: Runner, gradient: MarginalGradient, confidence: float) -> None:
        problem, space = runner.problem, runner.problem.space
        if not 0.5 < confidence < 1:
            raise InputError(f"confidence must be between 0.5 and 1, not {confidence}")
        if runner.remaining < 4 * FEWEST_CHECKS:
            raise InputError(
                f"a budget of {runner.remaining} is too small: checking the constraints needs "
                f"{4 * FEWEST_CHECKS} replications"
            )
        assert problem.costs is not None
        self.runner, self.problem, self.gradient = runner, problem, gradient
        self.confidence = confidence
        self.costs, self.lower, self.upper = problem.costs, space.lower, space.upper
        self.sums, self.limits = np.empty((0, space.size)), np.empty(0)
        if isinstance(space, Polytope):
            self.sums, self.limits = space.A_ub, space.b_ub
        self.gradient_cost = gradient.cost(problem)
        self.check_size = min(_MOST_CHECKS, max(FEWEST_CHECKS, runner.remaining // 12))
        self.margins: Margins | None = None
        self.margins_at = problem.start

    @property
    def spare(self) -> int:
        """The replications that a search may still use, leaving enough for the checks."""
        return self.runner.remaining - 5 * self.check_size // 2

    def step(self, x: Array, note: str = "") -> Step:
        """A step at ``x``, whose cost is known exactly."""
        return Step(x, Estimate(float(self.costs @ x), 0.0, 1), note)

    def learn(self, x: Array, sample: Sample) -> Margins:
        """The margins in a sample that was taken with the gradient."""
        self.margins, self.margins_at = self.gradient.margins(self.problem, x, sample), x
        return self.margins

    def needed(self, slack: Array) -> Array:
        """The mean that each column of slack needs, to be likely to pass the closing check."""
        from scipy.special import stdtrit

        errors = stdtrit(self.check_size - 1, (1 + self.confidence) / 2) + _CUSHION
        spread = slack.std(axis=0) * (slack < 0).any(axis=0)
        return np.asarray(errors * spread / math.sqrt(self.check_size))

    def surplus(self, sample: Sample) -> Array:
        """The mean slack of each element, less what it needs."""
        slack = slacks(self.problem.constraints, sample)
        return np.asarray(slack.mean(axis=0) - self.needed(slack))

    def can_add(self, x: Array) -> Array:
        """Whether one more of each variable is allowed."""
        fits = self.sums <= (self.limits - self.sums @ x)[:, None] + 1e-9
        return np.asarray((x < self.upper) & fits.all(axis=0))

    def add(self, x: Array, wanted: Array, gains: Array) -> Array:
        """``x`` with the units that make up ``wanted`` slack most cheaply, one by one."""
        x, wanted = x.copy(), np.maximum(wanted, 0)
        scale = np.maximum(gains.max(axis=1), 1e-12)
        for _ in range(int(x.sum()) // 2 + 1):  # Slopes say little about anything further off.
            short = wanted > 0
            useful = np.clip(gains[short], 0, wanted[short, None]) / scale[short, None]
            worth = useful.sum(axis=0) / self.costs * self.can_add(x)
            if worth.max() <= 0:
                break
            # Among those that would do, the stronger one leaves more to spare.
            best = np.argmax(worth + 1e-9 * worth.max() * np.tanh(gains.sum(axis=0)) * (worth > 0))
            x[best] += 1
            wanted = wanted - np.maximum(gains[:, best], 0)
        return x

    def widen(self, x: Array, share: float, everywhere: bool = False) -> Array:
        """``x`` grown by ``share`` as far as is allowed: the way out of a region with no slope."""
        shares = (x + 1e-9 / self.costs) * self.can_add(x)
        if not shares.any():
            return x
        more = apportion(shares, max(1, math.ceil(share * x.sum())))
        more, x = np.maximum(more, everywhere), x.copy()
        for variable in np.flatnonzero(more):
            uses = self.sums[:, variable]
            left = ((self.limits - self.sums @ x)[uses > 0] / uses[uses > 0]).min(initial=math.inf)
            x[variable] += int(min(more[variable], self.upper[variable] - x[variable], left + 1e-9))
        return x


def apportion(shares: Array, total: int) -> Array:
    """Whole numbers that sum to ``total``, in proportion to ``shares``, by largest remainder."""
    exact = shares * total / shares.sum()
    whole: Array = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


def is_flat(surplus: Array, gains: Array) -> bool:
    """Whether some element falls short by far more than a few more units would make up."""
    return bool((-surplus > 1000 * np.maximum(gains.max(axis=1), 0)).any())
