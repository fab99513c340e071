"""Selecting the best by the fully sequential procedure KN (Kim and Nelson 2001)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from desim.errors import InputError
from desim.optimizers.selection.pairs import deviations, unbeaten
from desim.optimizers.selection.scenarios import (
    Scenarios,
    Selection,
    Summary,
    check_confidence,
    read_decisions,
    read_outputs,
    simulate,
)
from desim.optimizers.selection.sequential import BUDGET, Triangle, check_first_stage, next_stage
from desim.problem import Problem
from desim.runner import Runner
from desim.types import Array
from desim.workers import Workers

Draw: TypeAlias = Callable[[Array, int, int], Array]
"""Given positions, the observations each has had and how many more to take: a row for each.

The rows are shorter, or there are none, when the observations run out.
"""


def select_best(
    source: Problem | Scenarios,
    decisions: Scenarios | None = None,
    *,
    delta: float,
    confidence: float = 0.95,
    first_stage: int = 20,
    budget: int = BUDGET,
    seed: int = 0,
    workers: Workers = 1,
) -> Selection:
    """The scenario of smallest mean, with probability ``confidence`` if it leads by ``delta``.

    Scenarios drop out as they fall behind. If the observations or the budget run out first, the
    subset holds all that are left, and a note says so.

    Args:
        source: each scenario's observations, in the order they were made; or a problem.
        decisions: the problem's decisions to compare, on common random numbers.
        delta: the smallest difference that matters.
        first_stage: the observations of each scenario from which variances are estimated.
        budget: the most replications of a problem, over all decisions.
    """
    check_confidence(confidence)
    check_delta(delta)
    if isinstance(source, Problem):
        names, points = read_decisions(source, decisions)
        check_first_stage(first_stage, len(names), budget)
        with Runner(source, seed=seed, workers=workers, budget=budget) as runner:
            kept, summary = race(
                simulated(runner, points), len(names), delta, 1 - confidence, first_stage
            )
    else:
        names, rows = read_outputs(source, decisions)
        check_first_stage(first_stage, 0, 0)
        fewest, name = min(zip(map(len, rows), names, strict=True), key=lambda pair: pair[0])
        if fewest < 2:
            raise InputError(f"scenario {name} has one observation; KN needs at least 2 of each")
        first_stage = min(first_stage, fewest)
        kept, summary = race(_recorded(rows), len(names), delta, 1 - confidence, first_stage)
    notes = []
    if len(kept) > 1:
        ended = "budget" if isinstance(source, Problem) else "observations"
        notes.append(
            f"The {ended} ran out with {len(kept):,} scenarios left after "
            f"{summary.counts[kept[0]]:,} replications each: add more, or raise delta."
        )
    return summary.selection(names, kept, f"KN with delta {delta:g}", confidence, notes)


def check_delta(delta: float) -> None:
    """Refuse an indifference zone with which the procedure would never end."""
    if not 0 < delta < math.inf:
        raise InputError(f"delta, the smallest difference that matters, must be above 0: {delta}")


def race(draw: Draw, size: int, delta: float, error: float, first: int) -> tuple[Array, Summary]:
    """Run KN on ``size`` scenarios: the positions left, and a summary of all that was drawn."""
    alive = np.arange(size)
    table = draw(alive, 0, first)
    triangle, rows = Triangle(error / max(size - 1, 1), first), deviations(table)
    origins, count = table[:, 0], 0
    counts, sums, squares = np.zeros(size, dtype=int), np.zeros(size), np.zeros(size)
    while table.size:
        shifted = table - origins[alive, None]
        count += table.shape[1]
        counts[alive] = count
        sums[alive] += shifted.sum(axis=1)
        squares[alive] += (shifted**2).sum(axis=1)
        width, means = partial(triangle.width, gap=delta, count=count), origins + sums / counts
        alive = alive[unbeaten(means[alive], rows[alive], width)]
        # With no width left between them, those that remain are tied, and any of them will do.
        if not width(((rows[alive] - rows[alive[0]]) ** 2).sum(axis=1)).any():
            alive = alive[[np.argmin(means[alive])]]
            break
        table = draw(alive, count, next_stage(count))
    variances = np.maximum(squares - sums**2 / counts, 0) / (counts - 1)
    return alive, Summary(counts, origins + sums / counts, variances)


def simulated(runner: Runner, points: Sequence[Array]) -> Draw:
    """Observations from fresh replications, common to all the points."""

    def draw(alive: Array, _: int, count: int) -> Array:
        return np.array([s.values for s in simulate(runner, [points[i] for i in alive], count)])

    return draw


def _recorded(rows: Sequence[Array]) -> Draw:
    def draw(alive: Array, used: int, count: int) -> Array:
        end = min(used + count, *(len(rows[i]) for i in alive))
        return np.array([rows[i][used:end] for i in alive])

    return draw
