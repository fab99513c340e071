"""Stochastic approximation and Adam: projected steps against a noisy gradient."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.gradients import FiniteDifference, Gradient
from desim.optimizers.base import Step
from desim.optimizers.continuous.geometry import Geometry
from desim.optimizers.continuous.restarts import Descent
from desim.optimizers.continuous.steps import KestenSteps, StepRule
from desim.problem import Problem
from desim.running import Runner
from desim.types import Array

Direction: TypeAlias = Callable[[Array, Array], Array]
"""From a gradient and its part that no wall blocks, to a direction with elements of about 1."""

_TOWARDS_A_BOUND = 0.5
_CLOSE = 1e-3

_MOST_STEPS = 500
_CALIBRATION_STEPS = 10
_FLAT = (
    "The gradient was zero in every replication, so the search did not move. If the objective is "
    "a count or a fraction, IPA cannot see it change: use another gradient, or none."
)


@dataclass
class _GradientDescent(Descent):
    gradient: Gradient | None = None
    _: KW_ONLY
    steps: StepRule = KestenSteps()  # noqa: RUF009 (it is frozen)
    replications: int | None = None
    averaging: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        if not isinstance(self.gradient, Gradient | None):
            raise InputError(f"{name} needs a gradient such as IPA(), not {self.gradient!r}")
        if not isinstance(self.steps, StepRule):
            raise InputError(f"{name} needs steps such as PowerSteps(0.1), not {self.steps!r}")
        if self.replications is not None and self.replications < 1:
            raise InputError(f"{name} needs replications of at least 1, not {self.replications}")
        if not 0 <= self.averaging <= 1:
            raise InputError(f"{name} needs averaging from 0 to 1, not {self.averaging}")

    @abstractmethod
    def _direction(self, geometry: Geometry) -> Direction: ...

    def default_budget(self, problem: Problem) -> int:
        return max(1000, 100 * self._calculator(problem).cost(problem)) * self._count

    def replications_a_step(self, problem: Problem, budget: int) -> int:
        """Return how many replications each step of a descent with this budget takes."""
        cost = self._calculator(problem).cost(problem)
        return self.replications or math.ceil(budget / cost / _MOST_STEPS)

    def descend(
        self, runner: Runner, x: Array, budget: int, rng: np.random.Generator
    ) -> Iterator[Step]:
        space, calculator = runner.problem.space, self._calculator(runner.problem)
        cost = calculator.cost(runner.problem)
        count = self.replications_a_step(runner.problem, budget)
        if budget < count * cost:
            raise InputError(f"a budget of {budget} is too small: a step needs {count * cost}")
        geometry = Geometry(space, x)
        direction = self._direction(geometry)
        sums, values = [np.zeros(space.size)], []
        reversals, previous, flat = 0, np.zeros(space.size), True
        total = budget // (count * cost)
        for done in range(total):
            sample = runner.evaluate(x, count, calculator)
            gradient = calculator.slopes(runner.problem, x, sample).mean
            scale = geometry.scale
            free = geometry.free_part(x, gradient) * scale
            reversals += bool(free @ previous < 0)
            previous, flat = free, flat and not gradient.any()
            move = self.steps.size(done, reversals) * direction(gradient * scale, free)
            x = _moved(geometry, x, -scale * move)
            geometry.visit(x)
            sums.append(sums[-1] + x)
            values.append(sample.values)
            tail = max(1, round(self.averaging * (done + 1)))
            seen = np.concatenate(values[-max(tail, _CALIBRATION_STEPS) :])
            yield Step(
                space.project((sums[-1] - sums[-1 - tail]) / tail),
                Estimate.student(seen) if len(seen) > 1 else None,
                _FLAT if flat and done == total - 1 else "",
            )

    def _calculator(self, problem: Problem) -> Gradient:
        return self.gradient or problem.gradient or FiniteDifference()


@dataclass
class StochasticApproximation(_GradientDescent):
    """Steps against the gradient, projects on the feasible set, and averages the later points.

    Args:
        gradient: by default the problem's own, or else finite differences.
        steps: the step rule, in shares of each variable's range.
        normalized: divide by the recent size of the gradient. The plain method, Robbins and
            Monro's, fixes its gain from the first ten gradients.
        replications: for each step; by default as few as keep to 500 steps.
        averaging: the share of the latest points whose mean is the answer; 0 takes the last.
        starts: how many descents to make, or the points to make them from.

    >>> from desim.models.textbook import newsvendor
    >>> from desim.optimizers import minimize
    >>> minimize(newsvendor(), StochasticApproximation(), budget=200).significant
    True
    """

    name = "stochastic-approximation"

    _: KW_ONLY
    normalized: bool = True

    def _direction(self, geometry: Geometry) -> Direction:
        square, seen = 0.0, 0

        def direction(gradient: Array, free: Array) -> Array:
            nonlocal square, seen
            seen += bool(seen or free.any())
            # Dividing each gradient by its own length would find a median instead of the optimum.
            # So the memory grows, and the newest gradient's say in its divisor fades.
            if seen and self.normalized:
                square += (np.mean(free**2) - square) * _forgetting(seen)
            elif 0 < seen <= _CALIBRATION_STEPS:
                square += (np.mean(free**2) - square) / seen
            return gradient / math.sqrt(square) if square else free

        return direction


@dataclass
class Adam(_GradientDescent):
    """Kingma and Ba's method: momentum, and a divisor for each variable.

    Where variables are tied by linear constraints they share one divisor, since the projection
    would otherwise come to rest at the wrong point.

    Args:
        momentum: the weight of the past in the mean gradient (β₁).
        memory: the weight of the past in the mean squared gradient (β₂).

    The other arguments are those of ``StochasticApproximation``.

    >>> from desim.models.textbook import activity_network
    >>> from desim.optimizers import minimize
    >>> minimize(activity_network(), Adam(), budget=100).significant
    True
    """

    name = "adam"

    _: KW_ONLY
    momentum: float = 0.5
    memory: float = 0.99

    def __post_init__(self) -> None:
        super().__post_init__()
        for setting in ("momentum", "memory"):
            if not 0 <= (value := getattr(self, setting)) < 1:
                raise InputError(f"Adam needs {setting} of at least 0 and below 1, not {value}")

    def _direction(self, geometry: Geometry) -> Direction:
        mean, square, seen = np.zeros(geometry.space.size), np.zeros(geometry.space.size), 0

        def direction(gradient: Array, free: Array) -> Array:
            nonlocal mean, square, seen
            seen += 1
            newest = gradient**2 if geometry.is_box else np.mean(free**2)
            mean = mean + (gradient - mean) * (1 - self.momentum) / (1 - self.momentum**seen)
            square = square + (newest - square) * (1 - self.memory) / (1 - self.memory**seen)
            return np.asarray(np.divide(mean, np.sqrt(square), out=0 * mean, where=square > 0))

        return direction


def _moved(geometry: Geometry, x: Array, move: Array) -> Array:
    project = geometry.space.project
    down, up = geometry.room(x, _TOWARDS_A_BOUND, _CLOSE * geometry.scale)
    if geometry.is_box:
        return project(x + move.clip(-down, up))
    move = project(x + move) - x
    return project(x + move / max(1, np.maximum(move / up, -move / down).max()))


def _forgetting(seen: int) -> float:
    return 8 / (7 + seen)
