"""Following a gradient for as long as differences of the objective bear it out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from desim.estimate import Comparison
from desim.gradients import Gradient
from desim.optimizers.base import Optimizer, Step, require_continuous
from desim.optimizers.checks.gain import FIRST_PAIRS
from desim.optimizers.continuous import StochasticApproximation
from desim.optimizers.continuous.geometry import Geometry
from desim.optimizers.surrogate import SurrogateSearch
from desim.problem import Problem
from desim.running import Runner
from desim.types import Array


@dataclass(frozen=True)
class _Trial:
    """A comparison with differences, made once the search has spent ``after``.

    Args:
        after: a share of the budget, as is ``usual``, which is what the trial may spend.
        tolerance: by what share of the slopes at its ends a line's rise may be mispredicted.
    """

    after: float
    usual: float
    tolerance: float


# At the start a gradient need only point the right way. Near the end of a descent its bias
# decides the answer, and a quarter moves the minimum by a quarter of a line's half-length.
_TRIALS = (_Trial(0.0, 0.03, 0.8), _Trial(0.25, 0.08, 0.25), _Trial(0.55, 0.04, 0.25))
_HALF_LENGTH = 0.1  # Of a line, as a share of each variable's range.
_POINTS_ON_A_LINE = 3
_FIRST_REPLICATIONS = 3
# Normal scores. A needless change of method costs little, so the evidence need not be strong.
# A suspicious gradient is tried for some times longer than usual.
_SUSPICIOUS, _REFUTED, _LONGER = 1.0, 2.5, 3
_LEAST_BUDGET = 60  # With less there is no room for a trial, nor for another method after it.


@dataclass
class CheckedGradient(Optimizer):
    """Stochastic approximation that changes to ``SurrogateSearch`` if the gradient misleads.

    Before the descent and twice during it, the objective's rise along a few short lines is
    compared with the integral of the gradient along them, on common random numbers. That finds a
    gradient that is biased, or blind to a part of the objective such as a count.

    >>> from desim.models.textbook import newsvendor
    >>> from desim.optimizers import minimize
    >>> minimize(newsvendor(), CheckedGradient(), budget=200).significant
    True
    """

    name = "checked-gradient"

    def default_budget(self, problem: Problem) -> int:
        return StochasticApproximation().default_budget(problem)

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        problem, gradient = runner.problem, runner.problem.gradient
        budget = self.default_budget(problem) if runner.budget is None else runner.remaining
        require_continuous(self.name, problem.space)
        if gradient is None or problem.constraints:
            yield from SurrogateSearch().search(runner, rng)
            return
        # What is kept back pays for the check against the start.
        began, end = runner.used, runner.used + budget - min(2 * FIRST_PAIRS, budget // 10)
        trials = list(_TRIALS) if budget >= _LEAST_BUDGET * gradient.cost(problem) else []
        descent = StochasticApproximation()
        x, steps = problem.start, descent.descend(runner, problem.start, budget, rng)
        cost = descent.replications_a_step(problem, budget) * gradient.cost(problem)
        while runner.used == began or runner.used + cost <= end:
            if trials and runner.used - began >= trials[0].after * budget:
                if objection := _objection(runner, gradient, x, trials.pop(0), budget, rng):
                    note = f"{objection}, so the search went on from the objective's values alone."
                    for step in SurrogateSearch().search_from(runner, x, rng):
                        yield replace(step, note=step.note or note)
                    return
                continue
            if (latest := next(steps, None)) is None:
                return
            x = latest.x
            yield latest


def _objection(
    runner: Runner,
    gradient: Gradient,
    x: Array,
    trial: _Trial,
    budget: int,
    rng: np.random.Generator,
) -> str:
    """What is wrong with the gradient near ``x``, or nothing."""
    geometry = Geometry(runner.problem.space, runner.problem.start)
    geometry.visit(x)
    each = _POINTS_ON_A_LINE * gradient.cost(runner.problem)
    allowed = max(_FIRST_REPLICATIONS, int(trial.usual * budget / each))
    lines = _lines(geometry, x, allowed // _FIRST_REPLICATIONS, rng)
    tests = [_LineTest(runner, gradient, line, trial.tolerance) for line in lines]
    for test in tests:
        test.extend(_FIRST_REPLICATIONS)
    while tests and (worst := max(tests, key=lambda test: test.score)).score > -_REFUTED:
        if worst.score >= _REFUTED:
            return worst.describe()
        limit = allowed * (_LONGER if worst.score > _SUSPICIOUS else 1)
        more = min(len(worst), limit - sum(map(len, tests)), runner.remaining // (3 * each))
        if more < 1:
            break
        worst.extend(more)
    return ""


def _lines(geometry: Geometry, x: Array, most: int, rng: np.random.Generator) -> list[Array]:
    """The ends of a line for each variable or, if there are too many, for each group of them."""
    project, free = geometry.space.project, rng.permutation(np.flatnonzero(geometry.scale))
    half = _HALF_LENGTH * geometry.scale
    down, up = geometry.room(x, 0.5, half / 100)
    lines = []
    for group in np.array_split(free, max(1, min(most, len(free)))):
        move = np.zeros(len(x))
        move[group] = half[group] * rng.choice([-1, 1], len(group))
        ends = np.array([project(x + (side * move).clip(-down, up)) for side in (-1, 1)])
        if np.abs(ends[1] - ends[0]).max() > 1e-6 * half.max():
            lines.append(ends)
    return lines


class _LineTest:
    """The rise of the objective from one end of a line to the other, as seen and as predicted."""

    def __init__(self, runner: Runner, gradient: Gradient, ends: Array, tolerance: float) -> None:
        self._runner, self._gradient, self._tolerance = runner, gradient, tolerance
        self._points = [ends[0], runner.problem.space.project(ends.mean(axis=0)), ends[1]]
        self._rises = np.empty(0)
        self._slopes = np.empty((_POINTS_ON_A_LINE, 0))
        self.score = 0.0
        """The evidence, as a normal score, that the prediction is out by more than is tolerated."""

    def __len__(self) -> int:
        return len(self._rises)

    def extend(self, count: int) -> None:
        samples = self._runner.evaluate_many(self._points, count, self._gradient)
        along, rows = self._points[-1] - self._points[0], []
        for x, sample in zip(self._points, samples, strict=True):
            slopes = self._gradient.slopes(self._runner.problem, x, sample)
            each = np.tile(slopes.mean, (count, 1)) if slopes.rows is None else slopes.rows
            rows.append(each @ along)
        self._slopes = np.hstack([self._slopes, rows])
        self._rises = np.append(self._rises, samples[-1].values - samples[0].values)

        first, middle, last = self._slopes.mean(axis=1)
        # The gap between Simpson's rule and the trapezoid stands for the error of the rule.
        allowed = self._tolerance * (abs(first) + abs(last)) / 2
        allowed += abs(first + last - 2 * middle) / 3 + 1e-9 * abs(samples[0].mean)
        errors = self._rises - self._predicted
        sizes = errors * np.sign(errors.mean())
        self.score = Comparison.of(sizes, np.full(len(sizes), allowed), drew=False).score()

    def describe(self) -> str:
        sign = self._runner.problem.sign
        predicted, seen = sign * self._predicted.mean() + 0.0, sign * self._rises.mean()
        return (
            f"The gradient predicted a change of {predicted:+.3g} where the objective changed by "
            f"{seen:+.3g}"
        )

    @property
    def _predicted(self) -> Array:
        return np.asarray(np.array([1, 4, 1]) / 6 @ self._slopes)
