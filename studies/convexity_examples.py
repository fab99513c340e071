"""Jian and Henderson's experiments, as subjects for ``desim convexity --example``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from desim.analysis.convexity import random_lines
from desim.errors import InputError
from desim.models import ambulance
from desim.optimizers import Box
from desim.problem import Problem
from desim.problem.space import Space
from desim.randomness.streams import Streams
from desim.types import Array

# The means at the points, the noise's standard deviations, and its correlations.
_Moments = Callable[[Array], tuple[Array, Array | float, Array]]


@dataclass(frozen=True)
class Example:
    """A problem, or a function whose normal noise is correlated across the design."""

    space: Space
    lines: int
    replications: int
    subject: Problem | _Moments
    extra: Array | None = None

    def design(self, seed: int) -> Array:
        """The points that are used unless others are asked for."""
        points = random_lines(self.space, self.lines, seed=seed)
        return points if self.extra is None else np.vstack([points, self.extra])

    def source(self, points: Array, replications: int, seed: int) -> Problem | Array:
        """What to analyse at these points."""
        if isinstance(self.subject, Problem):
            return self.subject
        for i, x in enumerate(points):
            self.space.check(x, f"point {i} (counting from 0)")
        means, deviations, correlation = self.subject(points)
        noise = Streams(seed)["noise"].standard_normal((replications, len(points)))
        return np.asarray(means + deviations * (noise @ np.linalg.cholesky(correlation).T))


def _correlation(points: Array) -> Array:
    from scipy.spatial.distance import cdist

    kernel = np.exp(-cdist(points, points, "sqeuclidean") / 2)
    return np.asarray(0.01 * kernel + 0.99 * np.eye(len(points)))


def _small_bowl(points: Array) -> tuple[Array, float, Array]:
    return (points**2).sum(axis=1), 0.1, _correlation(points)


def _large_bowl(noise: float, points: Array) -> tuple[Array, Array, Array]:
    means = (points**2).sum(axis=1)
    return means, noise * means, _correlation(points)


def _dome(points: Array) -> tuple[Array, float, Array]:
    return -(points**2).sum(axis=1), points.shape[1] / 2, np.eye(len(points))


def _level(points: Array) -> tuple[Array, float, Array]:
    return np.zeros(len(points)), 0.01, np.eye(len(points))


def _function(moments: _Moments, size: int, replications: int, reach: float = 1) -> Example:
    return Example(Box(-reach, reach, size=size), size + 1, replications, moments)


def _ambulances(count: int) -> Example:
    problem = ambulance.example(f"unit-square-{count}")
    # Only about one random line in ten shows a bump. Bases that trade places make the same system
    # at both ends of a line and crowd together half way, so that line is looked at too.
    start, swapped = problem.start, problem.start.reshape(-1, 2)[::-1].ravel()
    swap = np.linspace(start, swapped, 3) if count > 1 else None
    return Example(problem.space, 4 * count + 1, 100, problem, swap)


EXAMPLES: dict[str, Callable[[], Example]] = {
    "bowl-1": partial(_function, _small_bowl, 1, 1000),
    # The printed noise, a fifth of the value, hides the curvature for some 10¹¹ replications.
    "bowl-30": partial(_function, partial(_large_bowl, 0.2e-4), 30, 10_000, reach=10),
    "bowl-30-noisy": partial(_function, partial(_large_bowl, 0.2), 30, 10_000, reach=10),
    **{f"dome-{size}": partial(_function, _dome, size, 10_000) for size in (1, 3, 5, 10)},
    "linear": partial(_function, _level, 1, 1000),
    **{f"unit-square-{count}": partial(_ambulances, count) for count in (1, 2, 3)},
}


def example(name: str) -> Example:
    """The example of that name."""
    if name not in EXAMPLES:
        raise InputError(f"no convexity example is called {name!r}; try {', '.join(EXAMPLES)}")
    return EXAMPLES[name]()
