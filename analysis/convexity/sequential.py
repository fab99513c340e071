"""The whole procedure in one call: observe, estimate, and observe again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.convexity._faces import as_points
from desim.analysis.convexity.analyzer import ConvexityAnalyzer, as_replications
from desim.analysis.convexity.designs import random_lines
from desim.analysis.convexity.result import ConvexityResult
from desim.errors import InputError
from desim.notes import arranged
from desim.problem import Problem
from desim.randomness.streams import Streams
from desim.running import Runner
from desim.running.workers import Workers
from desim.types import Array

Source: TypeAlias = Problem | Callable[[Array, Streams], Any] | ArrayLike

_Observer: TypeAlias = tuple[Callable[[range], Array], Callable[[], list[str]]]
"""What gives the values of some replications, and what gives the notes of those so far."""
_ESTIMATES = 20


def analyze_convexity(
    source: Source,
    points: ArrayLike | None = None,
    *,
    replications: int | None = None,
    every: int | None = None,
    method: str = "conditional",
    samples: int = 1000,
    tolerance: float = 0.0,
    concave: bool = False,
    covariance: ArrayLike | None = None,
    seed: int = 0,
    workers: Workers = 1,
    callback: Callable[[ConvexityResult], object] | None = None,
) -> ConvexityResult:
    """Estimate how probable it is that the mean of ``source`` is convex at ``points``.

    Args:
        source: a ``Problem``, a noisy ``function(x, streams)``, or observed values with a row for
            each replication. All points are simulated on the same random numbers.
        points: the design. For a problem the default is ``random_lines`` of its space.
        replications: at each point. The default is all that were observed, or else 100 or twice
            the number of points, whichever is more.
        every: replications between estimates. By default there are about twenty estimates.
        callback: hears each estimate, and stops the analysis by returning True.

    The other options are those of ``ConvexityAnalyzer`` and its ``estimate``. The method is
    Jian and Henderson's: the posterior mass of the values that a convex function can pass through.

    Returns:
        The last estimate, with its verdict and the history of all.

    >>> def hill(x, streams):
    ...     return streams["noise"].normal(-x[0] ** 2)
    >>> analyze_convexity(hill, [-2, 0, 2], replications=10).verdict
    'not convex'
    """
    if points is None:
        if not isinstance(source, Problem):
            raise InputError("give the points: only a Problem has a space to choose them from")
        points = random_lines(source.space, seed=seed)
    design = as_points(points)
    analyzer = ConvexityAnalyzer(
        design, covariance=covariance, tolerance=tolerance, concave=concave, seed=seed
    )
    if callable(source):
        source = Problem.from_function(source)
    if isinstance(source, Problem):
        total = default_replications(len(design)) if replications is None else replications
        # The model gets the points in their own number type, so that integers stay integers.
        observing = _simulating(source, np.reshape(np.asarray(points), design.shape), seed, workers)
    else:
        values = as_replications(source, len(design))
        total = len(values) if replications is None else replications
        if total > len(values):
            raise InputError(f"{total} replications were asked for, but there are {len(values)}")
        observing = _recalling(values)
    analyzer.check(total, method, samples)
    with observing as (observe, notes):
        for stop in _stops(analyzer.needed, total, every):
            analyzer.add(observe(range(analyzer.replications, stop)))
            result = analyzer.estimate(method, samples)
            result = replace(result, warnings=tuple(arranged([*notes(), *result.warnings])))
            if callback and callback(result):
                break
    return result


def default_replications(points: int) -> int:
    """Enough for the posterior's tails to be nearly normal."""
    return max(100, 2 * points)


def _stops(first: int, last: int, every: int | None) -> list[int]:
    if every is None:
        return sorted({round(stop) for stop in np.linspace(first, last, _ESTIMATES)})
    if every < 1:
        raise InputError(f"every must be at least 1, not {every}")
    return [*range(first, last, every), last]


@contextmanager
def _simulating(
    problem: Problem, points: Array, seed: int, workers: Workers
) -> Iterator[_Observer]:
    decisions = [problem.check(x, f"point {i} (counting from 0)") for i, x in enumerate(points)]
    with Runner(problem, seed=seed, workers=workers) as runner:

        def observe(numbers: range) -> Array:
            return np.array([each.values for each in runner.evaluate_many(decisions, numbers)]).T

        yield observe, lambda: runner.notes


@contextmanager
def _recalling(values: Array) -> Iterator[_Observer]:
    yield lambda numbers: values[numbers.start : numbers.stop], list
