"""What one more and one fewer of each resource does, read from replays of a single run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.gradients.kinds import Slopes
from desim.gradients.margins import UnitDifferences
from desim.problem import Problem
from desim.problem.capacities import CapacityMap, probe, record_at
from desim.problem.responses import Responses, observed
from desim.problem.sample import Outcome, Sample
from desim.problem.staffed import look, rotas_of, staffed_by
from desim.replay.recording import NotReplayableError
from desim.replay.validation import ROUNDING
from desim.types import Array

_SLOPES = "the objective's slopes"
_PILOT_RUNS = 24


@dataclass(frozen=True)
class CapacityReplay(UnitDifferences):
    """``UnitDifferences`` for capacities and rotas, in two runs however many the variables are.

    One real run gives the replication's value and measures. If a replay of the whole network gives
    the same, the differences are that replay's, and exact. Otherwise each resource is replayed
    alone on the requests that it really had, as in Section 3.3 of Jian (2017). That is a
    pseudo-gradient: its signs are to be trusted more than its sizes. A measure that is no wait,
    time or share is then related to those by 24 more runs of each decision.

    With limits, the gradient is a table: one more and one fewer, by variable and element. Without,
    it is the change in the objective from one more of each variable. ``slopes`` always gives that.
    """

    def cost(self, problem: Problem) -> int:
        return 2

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        possible = self._possible(problem, x)
        outcome = problem.replicate(x, seed, replication)
        replay = _whole_network(problem, x, seed, replication, outcome) or _each_alone(
            problem, x, seed, outcome
        )
        here = replay(x)
        table = np.zeros((2, x.size, here.size))
        for side, variable in np.argwhere(possible):
            step = 1 - 2 * side
            moved = x.copy()
            moved[variable] += step
            table[side, variable] = step * (replay(moved) - here)
        slopes = np.zeros(x.size) if problem.costs is None else problem.costs
        if problem.objective is not None:
            slopes = slopes - np.where(possible[0], table[0, :, -1], table[1, :, -1])
            table = table[..., :-1]
        outcome.gradient = table if problem.constraints else slopes
        if problem.constraints and problem.objective is not None:
            outcome.measures[_SLOPES] = slopes
        return outcome

    def slopes(self, problem: Problem, x: Array, sample: Sample) -> Slopes:
        if not problem.constraints:
            return Slopes(sample.gradient)
        if problem.objective is None:
            return Slopes(problem.costs)
        return Slopes(sample.measures[_SLOPES].mean(axis=0), sample.measures[_SLOPES])


def _whole_network(
    problem: Problem, x: Array, seed: int, replication: int, real: Outcome
) -> Callable[[Array], Array] | None:
    """The elements at any decision, if a replay of this one gives what the real run did."""
    capacities = _probed(problem)
    if capacities is None:
        return None

    def replay(y: Array) -> Array:
        trace = recording.trace(capacities(y), problem.warmup)
        trace.x, trace.parameters = y, problem.arguments(y)
        return np.asarray(_elements(problem, y, [problem.outcome(trace)])[0][0])

    try:
        recording = record_at(problem, x, seed, replication)
        is_exact = np.allclose(replay(x), _elements(problem, x, [real])[0][0], ROUNDING, ROUNDING)
    except (NotReplayableError, InputError, KeyError):  # A replay lacks the model's own outputs.
        return None
    return replay if is_exact else None


def _each_alone(problem: Problem, x: Array, seed: int, real: Outcome) -> Callable[[Array], Array]:
    """The same, but for a constant, from a replay of each resource."""
    assert real.trace is not None
    responses = _responses(problem)
    demands = responses.demands([responses.read(real.trace)])
    slopes = _slopes(problem, tuple(x.tolist()) if responses.fitted else None, seed)
    cases = _elements(problem, x, [real])[1][0]

    def replay(y: Array) -> Array:
        parts = zip(responses.staffed, demands, slopes, strict=True)
        return np.asarray(
            cases * sum(own @ demand.replayed(each.cover @ (y - x)) for each, demand, own in parts)
        )

    return replay


def _sample(outcomes: list[Outcome]) -> Sample:
    measures = {
        name: np.array([each.measures[name] for each in outcomes]) for name in outcomes[0].measures
    }
    return Sample(np.array([each.value for each in outcomes]), measures)


def _elements(problem: Problem, x: Array, outcomes: list[Outcome]) -> tuple[Array, Array]:
    return observed(problem, x, _sample(outcomes))


@lru_cache(maxsize=4)
def _probed(problem: Problem) -> CapacityMap | None:
    try:
        return None if rotas_of(problem) else probe(problem, lambda x: record_at(problem, x, 0, 0))
    except NotReplayableError:
        return None


@lru_cache(maxsize=4)
def _responses(problem: Problem) -> Responses:
    x, seen = problem.start, look(problem, problem.start)
    staffed = staffed_by(problem, x, seen, partial(look, problem))
    return Responses(problem, staffed, seen, _sample([problem.replicate(x)]))


@lru_cache(maxsize=16)
def _slopes(problem: Problem, at: tuple[Any, ...] | None, seed: int) -> list[Array]:
    """Each element's slopes in the features, fitted to runs at a decision if need be."""
    responses = _responses(problem)
    if at is None:
        return responses.slopes([])
    x = np.array(at)
    runs = [problem.replicate(x, seed, replication) for replication in range(_PILOT_RUNS)]
    sums, cases = _elements(problem, x, runs)
    demands = responses.demands([responses.read(run.trace) for run in runs if run.trace])
    return responses.slopes([(sums / np.where(cases > 0, cases, np.nan), demands)])
