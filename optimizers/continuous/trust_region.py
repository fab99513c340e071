"""A derivative-free trust-region search, with common random numbers and adaptive sampling."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, cycle, islice

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.optimizers.base import Step
from desim.optimizers.continuous.geometry import Geometry
from desim.optimizers.continuous.restarts import Descent
from desim.optimizers.continuous.surface import Round, Surface
from desim.problem import Problem
from desim.running import Runner
from desim.types import Array

_REACH = 1.5  # The longest step that the model alone may choose, in radii.
_STRIDE = 2.5  # While a step at that limit pays, one this many times as long is tried.
_TRIALS = 3
_CLEAR, _FAINT = 3.0, 1.2  # Curvature above or below this many resolutions changes a radius.
_SHRINK, _WIDEN = 0.6, 1.4
_SIGNIFICANT = 2.0  # Standard errors.
_GROWTH = 1.3
_IDLE = 0.15
_WIDEST, _NARROWEST = 0.5, 1e-7
_ROUNDS_KEPT = 12
_MOST_VARIABLES_WITH_PAIRS = 6


@dataclass(kw_only=True)
class TrustRegion(Descent):
    """Fits a quadratic to points around the best decision, and steps to its lowest point.

    It needs no gradient. Each round simulates ``2n + 2`` to ``3n + 4`` points on the same fresh
    replications, and earlier rounds nearby count in the fit. Each variable has its own radius,
    which shrinks only while its curvature stands clear of the noise. The replications grow
    whenever a step's gain does not.

    Args:
        radius: of the first round, as a share of each variable's range.
        replications: for each point of the first round.
        starts: how many descents to make, or the points to make them from.

    >>> from desim.models.textbook import bus_scheduling
    >>> from desim.optimizers import minimize
    >>> minimize(bus_scheduling(), TrustRegion(), budget=100).solution.round(1)
    array([0.5])
    """

    name = "trust-region"

    radius: float = 1 / 3
    replications: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.radius <= _WIDEST:
            raise InputError(f"TrustRegion needs a radius above 0 and up to 0.5, not {self.radius}")
        if self.replications < 1:
            raise InputError(f"TrustRegion needs replications of 1 or more: {self.replications}")

    def default_budget(self, problem: Problem) -> int:
        return max(1000, 200 * problem.space.size) * self._count

    def descend(
        self, runner: Runner, x: Array, budget: int, rng: np.random.Generator
    ) -> Iterator[Step]:
        geometry, last = Geometry(runner.problem.space, x), runner.used + budget
        free = np.flatnonzero(geometry.scale).tolist()
        if not free:
            yield Step(x)
            return
        pairs = list(combinations(free, 2)) if len(free) <= _MOST_VARIABLES_WITH_PAIRS else []
        next_pairs, paired = cycle(pairs), min(len(pairs), len(free))
        cost = 2 * len(free) + paired + 1 + _TRIALS
        if budget < cost + 1:
            raise InputError(f"a budget of {budget} is too small: a round needs {cost + 1}")
        radius = np.where(geometry.scale > 0, self.radius * geometry.scale, 1.0)
        rounds: deque[Round] = deque(maxlen=_ROUNDS_KEPT)
        wanted, closing = float(self.replications), False
        surface: Surface | None = None
        while not closing:
            # What is left after the last round must pay for a check of its step.
            affordable = (last - runner.used) // (cost + 1)
            closing = affordable < 2 * round(wanted)
            count = affordable if closing else round(wanted)
            batch = _Batch(runner, runner.fresh(count))
            if surface:
                x, radius, progress = _advance(batch, surface, geometry)
                wanted *= 1 if progress else _GROWTH
            design = _design(geometry, x, radius, list(islice(next_pairs, paired)), rng)
            previous = [surface.center] if surface else []
            rounds.append(batch.round_of([x, *design, *previous]))
            surface = Surface(rounds, radius)
            yield Step(x, batch.estimate(x))
        if surface and (count := (last - runner.used) // 2):
            batch, lowest = _Batch(runner, runner.fresh(count)), surface.lowest(geometry, _REACH)
            gain, error = batch.gain(x, lowest), surface.noise_of(lowest - x) / math.sqrt(count)
            x = x if gain < -_SIGNIFICANT * error else lowest
            yield Step(x, batch.estimate(x))


class _Batch:
    """One round's replications, on which no point is simulated twice."""

    def __init__(self, runner: Runner, numbers: range) -> None:
        self._runner, self._numbers, self.count = runner, numbers, len(numbers)
        self._values: dict[tuple[float, ...], Array] = {}

    def simulate(self, points: list[Array]) -> list[Array]:
        keys = [tuple(x.tolist()) for x in points]
        new = [key for key in dict.fromkeys(keys) if key not in self._values]
        for key, sample in zip(new, self._runner.evaluate_many(new, self._numbers), strict=True):
            self._values[key] = sample.values
        return [self._values[key] for key in keys]

    def gain(self, old: Array, new: Array) -> float:
        return float(np.subtract(*self.simulate([old, new])).mean())

    def estimate(self, x: Array) -> Estimate | None:
        return Estimate.student(self.simulate([x])[0]) if len(self._numbers) > 1 else None

    def round_of(self, points: list[Array]) -> Round:
        self.simulate(points)
        keys = list(dict.fromkeys(tuple(x.tolist()) for x in points))
        return Round(np.array(keys), np.array([self._values[key] for key in keys]))


def _design(
    geometry: Geometry,
    x: Array,
    radius: Array,
    pairs: list[tuple[int, int]],
    rng: np.random.Generator,
) -> list[Array]:
    """Two feasible points along each variable, and one between each of these pairs."""
    project, moves = geometry.space.project, {}
    for i in np.flatnonzero(geometry.scale).tolist():
        offset = np.where(np.arange(x.size) == i, radius, 0)
        # No more than half-way to a wall, where the objective may be nothing like a quadratic.
        both = ((project(x + twice * offset) - x) / 2 for twice in rng.permutation([-2, 2]))
        short, long = sorted(both, key=lambda move: round(abs(move[i]) / radius[i], 6))
        # Against a wall, both points go on the open side.
        moves[i] = long, (short if abs(short[i]) > abs(long[i]) / 10 else 2 * long)
    between = [project(x + (moves[i][0] + moves[j][0]) / math.sqrt(2)) for i, j in pairs]
    return [project(x + move) for both in moves.values() for move in both] + between


def _advance(batch: _Batch, surface: Surface, geometry: Geometry) -> tuple[Array, Array, bool]:
    """Try the model's step on fresh replications: the new centre and radii, and if it gained."""
    center, radius, project = surface.center, surface.radius, geometry.space.project
    x = surface.lowest(geometry, _REACH)
    length = np.abs(x - center) / radius
    gain, error = batch.gain(center, x), surface.noise_of(x - center) / math.sqrt(batch.count)

    bend, factor = surface.curvature.diagonal(), np.ones(x.size)
    roomy = geometry.gaps(x).min(axis=0) > radius
    factor[(bend > _CLEAR * surface.resolution) & (length < 0.5)] = _SHRINK
    factor[(np.abs(bend) <= _FAINT * surface.resolution) & roomy] = _WIDEN
    if gain < -_SIGNIFICANT * error:
        x = project(center + (x - center) / 3)
        x = x if batch.gain(center, x) > 0 else center
        factor[:] = _SHRINK
    elif gain > 0 and (at_limit := length > 0.9 * _REACH).any():
        factor[at_limit] = _WIDEN
        for _ in range(_TRIALS - 1):
            farther = project(center + _STRIDE * (x - center))
            if batch.gain(x, farther) <= error / 2:
                break
            x, factor[at_limit] = farther, _WIDEN**2
    # A variable that hardly matters at its radius may be on a plateau, whose edge is farther out.
    effect = np.abs(surface.slope) + np.abs(bend) / 2
    factor[effect <= _IDLE * effect.max()] = _WIDEN**2

    geometry.visit(x)
    free, extent = geometry.scale > 0, geometry.extent(x)
    if not geometry.is_box:
        factor[:] = np.exp(np.log(factor[free]).mean())
    radius = np.clip(radius * factor, _NARROWEST * extent, _WIDEST * extent)
    return x, np.where(free, radius, 1.0), gain > _SIGNIFICANT * error
