"""A staffing problem as the methods see it, with the budget shared out."""

from __future__ import annotations

import math

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.gradients.margins import MarginalGradient, Margins
from desim.optimizers.base import Step
from desim.optimizers.checks.forecast import Forecast, Standard
from desim.optimizers.checks.limits import FEWEST_CHECKS
from desim.optimizers.spaces import Polytope
from desim.optimizers.staffing.trials import Trials
from desim.problem.constraints import slacks
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array

TINY = 1e-9
"""Keeps a division finite, or a comparison safe from rounding."""
_SMALLEST_BUDGET = 4 * FEWEST_CHECKS
_MOST_CHECKS = 10_000  # A service level is then known to a few parts in 10,000.
_CHECK_PARTS = 12  # A check takes this part of the budget.
_CHECKS_KEPT = 2.5  # Enough for a check to fail, for a gradient, and for another.
_FLAT_UNITS = 1000  # A slope that needs more units than this to reach a bound is no slope.
_FAINT_UNITS = 10  # One that needs more than this is trusted less than what cuts have shown.
_MOST_WIDENINGS = 8  # By then the staff has grown 256 times.
_EVERYWHERE_EVERY = 3  # The cause may be a variable at 0, which does not grow in proportion.


class Task:
    """Costs, limits and simulation.

    Attributes:
        check_size: the replications of the feasibility check that a search should aim to pass.
        reserve: the replications that a search leaves for checks.
        margins: the latest that the gradient gave, at ``margins_at``.
        guards: for each element, by row, the variables of which a cut has made it fail.
        sums, limits: the feasible set's ``sums @ x <= limits``.
    """

    def __init__(self, runner: Runner, gradient: MarginalGradient, confidence: float) -> None:
        if not 0.5 < confidence < 1:
            raise InputError(f"confidence must be between 0.5 and 1, not {confidence}")
        if runner.remaining < _SMALLEST_BUDGET:
            raise InputError(
                f"a budget of {runner.remaining} is too small: checking the constraints needs "
                f"{_SMALLEST_BUDGET} replications"
            )
        problem = runner.problem
        space = problem.space
        self.runner = runner
        self.problem = problem
        self.gradient = gradient
        self.gradient_cost = gradient.cost(problem)
        self.confidence = confidence
        self.costs: Array = problem.costs
        self.lower = space.lower
        self.upper = space.upper
        self.sums = np.empty((0, space.size))
        self.limits = np.empty(0)
        if isinstance(space, Polytope):
            self.sums = space.A_ub
            self.limits = space.b_ub
        self.check_size = min(_MOST_CHECKS, max(FEWEST_CHECKS, runner.remaining // _CHECK_PARTS))
        self.reserve = int(_CHECKS_KEPT * self.check_size)
        self.trials = Trials(runner)
        self.guards: Array | None = None
        self.margins: Margins | None = None
        self.margins_at = problem.start

    @property
    def spare(self) -> int:
        """The replications that a search may still use."""
        return self.runner.remaining - self.reserve

    @property
    def first_risk(self) -> float:
        """The risk that the first feasibility check takes."""
        return (1 - self.confidence) / 2

    def cost(self, x: Array) -> float:
        """Return the cost of ``x``, rounded so that equal costs compare as equal."""
        return float(f"{self.costs @ x:.12g}")

    def step(self, x: Array, note: str = "") -> Step:
        """Return a step at ``x``, whose cost is known exactly."""
        return Step(x, Estimate(float(self.costs @ x), 0.0, 1), note)

    def learn(self, x: Array, sample: Sample) -> Margins:
        """Return the margins in a sample that was taken with the gradient, and keep them."""
        self.margins = self.gradient.margins(self.problem, x, sample)
        self.margins_at = x
        return self.margins

    def needed(self, slack: Array) -> Array:
        """Return the mean that each column of slack needs, to be likely to pass the check.

        This quick form takes means to be normal, which suits service levels.
        """
        errors = Standard(self.check_size, self.first_risk).errors
        spread = slack.std(axis=0) * (slack < 0).any(axis=0)
        return np.asarray(errors * spread / math.sqrt(self.check_size))

    def surplus(self, sample: Sample) -> Array:
        """Return the mean slack of each element, less what it needs."""
        slack = slacks(self.problem.constraints, sample)
        return np.asarray(slack.mean(axis=0) - self.needed(slack))

    def can_add(self, x: Array) -> Array:
        """Return a mask of the variables of which one more is allowed."""
        fits = self.sums <= (self.limits - self.sums @ x)[:, None] + TINY
        return np.asarray((x < self.upper) & fits.all(axis=0))

    def add(self, x: Array, wanted: Array, gains: Array) -> Array:
        """Return ``x`` with the units that make up ``wanted`` slack most cheaply, one by one."""
        x = x.copy()
        wanted = np.maximum(wanted, 0)
        scale = np.maximum(gains.max(axis=1), TINY)
        strength = np.tanh(gains.sum(axis=0))
        for _ in range(int(x.sum()) // 2 + 1):  # Slopes say little about anything further off.
            short = wanted > 0
            useful = np.clip(gains[short], 0, wanted[short, None]) / scale[short, None]
            worth = useful.sum(axis=0) / self.costs * self.can_add(x)
            if worth.max() <= 0:
                break
            # Among those that would do, the stronger one leaves more to spare.
            best = np.argmax(worth + TINY * worth.max() * strength * (worth > 0))
            x[best] += 1
            wanted = wanted - np.maximum(gains[:, best], 0)
        return x

    def reinforce(self, x: Array, wanted: Array, gains: Array) -> Array:
        """Return ``x`` with more, as ``add`` does, where the gains come from a few noisy trials.

        A gain that is only noise could ask for dozens, so no variable grows by more than its
        square root. One that was missed is made up for by what cuts have shown.
        """
        if self.guards is not None:
            unhelped = self.guards.any(axis=1) & (wanted > _FAINT_UNITS * gains.max(axis=1))
            gains = np.where(unhelped[:, None], self.guards * wanted[:, None], gains)
        more = np.minimum(self.add(x, wanted, gains) - x, np.ceil(np.sqrt(x + 1)))
        return self.grow(x, more)

    def grow(self, x: Array, more: Array) -> Array:
        """Return ``x + more``, as far as the feasible set allows."""
        x = x.copy()
        for variable in np.flatnonzero(more):
            uses = self.sums[:, variable]
            left = (self.limits - self.sums @ x)[uses > 0] / uses[uses > 0]
            room = min(self.upper[variable] - x[variable], left.min(initial=math.inf) + TINY)
            x[variable] += int(min(more[variable], room))
        return x

    def safer(self, x: Array, forecast: Forecast, standard: Standard) -> Array:
        """Return ``x`` with enough more that its rare violations are likely to pass the standard.

        Slopes are of no use where hardly anything is seen. But the load on a staff of n has a
        standard deviation of about √n, as in the square-root staffing of queues.
        """
        if self.guards is None:
            return x
        deviations = (forecast.tail_gap(standard)[:, None] * self.guards).max(axis=0)
        return self.grow(x, np.rint(deviations * np.sqrt(x + 1)))

    def widen(self, x: Array, share: float, everywhere: bool = False) -> Array:
        """Return ``x`` grown by ``share``, and with ``everywhere`` by one of each at least."""
        shares = (x + TINY / self.costs) * self.can_add(x)
        if not shares.any():
            return x
        more = apportion(shares, max(1, math.ceil(share * x.sum())))
        return self.grow(x, np.maximum(more, everywhere))


class Escape:
    """The way out of a region where the constraints fall short and have no slope."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._count = 0

    def widen(self, x: Array) -> Array | None:
        """Return ``x`` doubled, or None if it cannot grow or has grown often enough."""
        self._count += 1
        wider = self._task.widen(x, 1.0, everywhere=self._count % _EVERYWHERE_EVERY == 0)
        if self._count > _MOST_WIDENINGS or np.array_equal(wider, x):
            return None
        return wider


def apportion(shares: Array, total: int) -> Array:
    """Return whole numbers that sum to ``total``, in proportion to ``shares``."""
    exact = shares * total / shares.sum()
    whole: Array = np.floor(exact).astype(np.int64)
    largest_remainders = np.argsort(whole - exact, kind="stable")
    whole[largest_remainders[: total - whole.sum()]] += 1
    return whole


def is_flat(surplus: Array, gains: Array) -> bool:
    """Whether some element falls short by far more than a few more units would make up."""
    return bool((-surplus > _FLAT_UNITS * np.maximum(gains.max(axis=1), 0)).any())
