"""Selecting the best by the fully sequential procedure KN (Kim and Nelson 2001)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.estimate.shape import Shape, is_constant
from desim.experiments import Experiment
from desim.experiments.choosing import ScenarioChoice
from desim.measures.measure import Measure
from desim.notes import Note
from desim.optimizers.selection.doubts import Doubt, describe, doubts
from desim.optimizers.selection.pairs import deviations, unbeaten
from desim.optimizers.selection.scenarios import (
    Observed,
    Scenarios,
    check_confidence,
    check_sense,
    read_decisions,
    simulate,
)
from desim.optimizers.selection.sequential import BUDGET, Triangle, check_first_stage, next_stage
from desim.optimizers.selection.verdicts import Selection
from desim.problem import Problem
from desim.problem.sample import any_drew
from desim.running import Runner
from desim.running.final import MOST_FINAL
from desim.running.workers import Workers
from desim.types import Array

Draw: TypeAlias = Callable[[Array, int, int], Array]
"""Given positions, the observations each has had and how many more to take: a row for each.

The rows are shorter, or there are none, when the observations run out.
"""

_NEAR = 6  # In half-widths of Student's interval, which a tail that was missed makes far too short.
_GROWTH = 8  # Takes a first stage of 20 to its cap in two steps.


def select_best(
    source: Problem | Experiment | Scenarios,
    decisions: Scenarios | None = None,
    *,
    delta: float,
    confidence: float = 0.95,
    first_stage: int = 20,
    budget: int = BUDGET,
    measure: str | Measure | None = None,
    maximize: bool | None = None,
    seed: int = 0,
    workers: Workers = 1,
) -> Selection:
    """Select the best scenario, with probability ``confidence`` if it leads by ``delta``.

    Scenarios drop out as they fall behind. If the observations or the budget run out first, the
    subset holds all that are left, and a note says so. If a rare or skewed output decided the
    race, it is run again with a larger first stage, of 1,000 at most.

    Args:
        source: each scenario's observations, in the order they were made; a problem; or an
            experiment, whose scenarios are simulated further.
        decisions: the problem's decisions to compare, on common random numbers.
        delta: the smallest difference that matters.
        first_stage: the observations of each scenario from which variances are estimated.
        budget: the most replications of a problem, over all decisions.
        measure: of an experiment, to select on; by default its objective.
        maximize: whether a larger mean is better. A problem has its own sense.

    Returns:
        The selection, whose ``best`` is the name or position of the winner.

    >>> noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> select_best({"today": 10 + noise[0], "new": 9 + noise[1]}, delta=0.5).best
    'new'
    """
    check_confidence(confidence)
    check_delta(delta)
    error = 1 - confidence
    notes = []
    if isinstance(source, Experiment):
        choice = ScenarioChoice.of(source, measure, maximize)
        source, decisions, notes = choice.problem, choice.decisions, list(choice.notes)
    elif measure is not None:
        raise InputError("`measure` goes with an experiment; a problem has its own objective")
    if isinstance(source, Problem):
        check_sense(source, maximize)
        names, points = read_decisions(source, decisions)
        check_first_stage(first_stage, len(names), budget)
        with Runner(source, seed=seed, workers=workers, budget=budget) as runner:
            observed = Observed.listening(runner, names, points)
            ended = simulated_race(runner, points, delta, error, first_stage)
        observed.discarded = runner.used - sum(map(len, ended.rows))
        advice = "Raise `first_stage` or `budget`."
    else:
        observed = Observed.recorded(source, decisions, bool(maximize))
        ended = _recorded_race(observed, delta, error, first_stage)
        advice = "Take more replications."
    observed.rows = ended.rows
    notes += describe(ended.doubts, observed.names, advice)
    if len(kept := ended.kept) > 1:
        limit = "budget" if isinstance(source, Problem) else "observations"
        text = (
            f"The {limit} ran out with {len(kept):,} scenarios left after "
            f"{len(ended.rows[kept[0]]):,} replications each: add more, or raise `delta`."
        )
        notes.insert(0, Note.warning("guarantee", text))
    return observed.selection(kept, f"KN with delta {delta:g}", confidence, notes)


@dataclass
class Race:
    """How KN ended: the positions ``kept``, each scenario's observations, and any doubts."""

    kept: Array
    rows: list[Array]
    doubts: list[Doubt]

    @property
    def irregular(self) -> bool:
        """Whether a larger first stage might end otherwise. Any of tied scenarios will do."""
        if any(each.estimate.mean for each in self.doubts):
            return True
        winner = self.rows[self.kept[0]]
        for row in self.rows:
            count = min(len(row), len(winner))
            lags = row[:count] - winner[:count]
            if is_constant(lags, float(np.abs(winner).max())) or not Shape(lags).suspect:
                continue
            if lags.mean() < _NEAR * Estimate.student(lags).half_width:
                return True
        return False


def simulated_race(
    runner: Runner,
    points: Sequence[Array],
    delta: float,
    error: float,
    first: int,
    *,
    constants: bool = True,
) -> Race:
    """Run KN on fresh replications, with a first stage that grows while it is irregular.

    Without ``constants``, a difference that never varied is no reason for doubt.
    """
    origins: set[bool | None] = set()

    def draw(alive: Array, _: int, count: int) -> Array:
        samples = simulate(runner, [points[i] for i in alive], count)
        origins.update(False if sample.costs_only else sample.drew for sample in samples)
        return np.array([sample.values for sample in samples])

    while True:
        ended = _race(draw, len(points), delta, error, first)
        ended.doubts = doubts(
            ended.rows, ended.kept, paired=True, drew=any_drew(origins) if constants else None
        )
        # Half of what is left goes to the first stage, at most.
        larger = min(_GROWTH * first, MOST_FINAL, runner.remaining // (2 * len(points)))
        if not ended.irregular or larger < 2 * first:
            return ended
        first = larger


def _recorded_race(observed: Observed, delta: float, error: float, first: int) -> Race:
    rows = observed.rows
    check_first_stage(first, 0, 0)
    shortest = int(np.argmin([len(row) for row in rows]))
    if (fewest := len(rows[shortest])) < 2:
        name = observed.names[shortest]
        raise InputError(f"scenario {name} has one observation; KN needs at least 2 of each")

    def draw(alive: Array, used: int, count: int) -> Array:
        end = min(used + count, *(len(rows[i]) for i in alive))
        return np.array([rows[i][used:end] for i in alive])

    ended = _race(draw, len(rows), delta, error, min(first, fewest))
    # Observations that the race did not reach may show a rare outcome that it missed.
    if first < fewest and _missed_something(rows, ended):
        ended = _race(draw, len(rows), delta, error, fewest)
    ended.doubts = doubts(ended.rows, ended.kept, paired=True, drew=None)
    return ended


def _missed_something(rows: Sequence[Array], ended: Race) -> bool:
    whole = doubts(rows, ended.kept, paired=True, drew=None)
    return bool(whole or doubts(ended.rows, ended.kept, paired=True, drew=None))


def check_delta(delta: float) -> None:
    """Refuse an indifference zone with which the procedure would never end."""
    if not 0 < delta < math.inf:
        raise InputError(f"delta, the smallest difference that matters, must be above 0: {delta}")


def _race(draw: Draw, size: int, delta: float, error: float, first: int) -> Race:
    alive = np.arange(size)
    table = draw(alive, 0, first)
    triangle = Triangle(error / max(size - 1, 1), first)
    spreads = deviations(table)
    origins = table[:, 0]
    sums = np.zeros(size)
    drawn: list[list[Array]] = [[] for _ in alive]
    count = 0
    while table.size:
        count += table.shape[1]
        for i, row in zip(alive.tolist(), table, strict=True):
            drawn[i].append(row)
        sums[alive] += (table - origins[alive, None]).sum(axis=1)
        means = origins + sums / count
        width = partial(triangle.width, gap=delta, count=count)
        alive = alive[unbeaten(means[alive], spreads[alive], width)]
        # With no width left between them, those that remain are tied, and any of them will do.
        if not width(((spreads[alive] - spreads[alive[0]]) ** 2).sum(axis=1)).any():
            alive = alive[[np.argmin(means[alive])]]
            break
        table = draw(alive, count, next_stage(count))
    return Race(alive, [np.concatenate(rows) for rows in drawn], [])
