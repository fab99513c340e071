"""Checking that a problem's replications repeat, before a runner relies on them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from desim.model.model import check_repeats
from desim.model.repeats import Digest, digest_of
from desim.problem import Problem
from desim.types import Array

_STEP = 0.05  # Of a real variable's range.


def check_problem(cases: Sequence[tuple[Problem, Array]], seed: int, replication: int) -> None:
    """Check the first of the problems and decisions that are about to be run, against another."""
    problem, x = cases[0]
    problem.prepare(x)
    others = (case for case in reversed(cases) if case[0].model is problem.model)
    other, y = next(others)
    if other is problem and np.array_equal(x, y):
        y = _neighbour(problem, x)
    check_repeats(
        problem.model,
        partial(_digest, problem, x, seed, replication),
        partial(_digest, other, y, seed, replication + 1),
        varied=other is not problem or not np.array_equal(x, y),
        readers=[problem.objective, *problem.measures.values()],
    )


def _digest(problem: Problem, x: Array, seed: int, replication: int) -> Digest:
    outcome = problem.replicate(x.copy(), seed, replication)
    return digest_of(outcome.trace, {problem.name: outcome.value, **outcome.measures})


def _neighbour(problem: Problem, x: Array) -> Array:
    """A feasible decision near ``x``, or else ``x``."""
    if not problem.has_space or x.shape != problem.space.lower.shape:
        return x
    space = problem.space
    width = space.upper - space.lower
    step = np.where(space.whole, 1, _STEP * np.where(np.isfinite(width), width, np.abs(x)))
    exchange = np.zeros(space.size)
    if space.size > 1:
        exchange[:2] = step[:2].min() * np.array([1, -1])
    for move in (step, -step, exchange, -exchange):
        y = np.clip(x + move, space.lower, space.upper)
        if space.violation(y) is None and not np.array_equal(x, y):
            return y.astype(np.int64) if space.integer else y
    return x
