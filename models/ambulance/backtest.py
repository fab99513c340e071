"""Recorded days, replayed under plans that were made without them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from desim.analysis.report import Backtest
from desim.models.ambulance import recorded
from desim.models.ambulance.demand import Demand, ResampledCalls
from desim.models.ambulance.events import Dispatched
from desim.models.ambulance.problem import AmbulanceProblem, limits_of
from desim.models.ambulance.processes import AmbulanceModel
from desim.models.ambulance.recorded import DAY, Calls
from desim.models.ambulance.system import AmbulanceSystem
from desim.models.cross_validation import DayScore, backtest_of, cross_validate
from desim.models.planning import no_backtest
from desim.notes import Note
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.randomness.streams import Streams
from desim.running import Runner
from desim.running.ranges import FIRST_REPLICATION
from desim.trace import Trace
from desim.types import Array

FOLDS = 3  # Each plan sees two days in three. More folds would each get a poorer search.
_FEWEST_DAYS = 12  # However small the budget, an interval needs some days.
_FEWEST_CALLS = 2000  # These take a moment, so a short log is replayed whole.
_FIRST_REPLICATION = FIRST_REPLICATION["back-test"]


@dataclass(frozen=True)
class _Day(Demand):
    """One day's calls, the same in every replication."""

    calls: Calls

    @property
    def per_day(self) -> float:
        return len(self.calls)

    def draw(self, streams: Streams) -> tuple[Array, Array]:
        return self.calls.minutes, self.calls.points

    def draw_calls(self, streams: Streams) -> Calls:
        return self.calls


def why_no_backtest(demand: Demand, fewest: int = 2) -> str:
    """Return why the calls hold too few days to replay, or ""."""
    if not isinstance(demand, ResampledCalls):
        return "the calls are not recorded ones"
    if demand.dates is None:
        return "the calls have no dates"
    if len(np.unique(demand.dates)) < fewest:
        return "the calls are all from one day"
    return ""


class Replay:
    """Replays the days behind ``problem``, as many as hold about ``most_calls``.

    Calls come when and where they did; times at the scene and in hospital are drawn, alike for
    both sides. If the system's rate is not the file's, calls are thinned, or drawn ones are added
    that take up ambulances and are not scored.
    """

    def __init__(self, problem: AmbulanceProblem, seed: int, most_calls: float) -> None:
        demand = problem.system.demand
        assert isinstance(demand, ResampledCalls) and demand.dates is not None  # noqa: PT018
        self.problem, self.demand, self.dates, self.seed = problem, demand, demand.dates, seed
        minutes = demand.recorded.minutes
        self.rate = recorded.calls_per_day(self.dates, minutes if demand.timed else None)
        # Times that are rounded, say to the hour, would bring calls in bunches.
        seconds = np.rint(60 * minutes).astype(int)
        self._rounding = int(np.gcd.reduce(seconds, initial=3600 if demand.timed else 86_400)) / 60
        self.days = np.unique(self.dates)
        load = len(self.dates) / len(self.days) * min(1, demand.per_day / self.rate)
        load += max(0, demand.per_day - self.rate)
        self._chance = np.random.default_rng(seed).permutation(len(self.days))
        self._most_days = max(_FEWEST_DAYS, max(most_calls, _FEWEST_CALLS) / load)
        self._totals = problem.goal == "total"
        self._measure = "total response time a day (minutes)" if self._totals else problem.name

    def of_plan(self, before: AmbulanceSystem, after: AmbulanceSystem) -> Backtest | None:
        """Return the recorded days under one given plan."""
        scores = self._scores(before, after, np.arange(len(self.days)))
        return backtest_of(self._measure, scores, folds=0)

    def rotated(
        self, before: AmbulanceSystem, plan_from: Callable[[Demand], AmbulanceSystem]
    ) -> Backtest | None:
        """Return each fold's days under the plan that ``plan_from`` makes of the other days."""

        def scores_without(fold: Array) -> list[DayScore]:
            others = self.demand.only(~np.isin(self.dates, self.days[fold]))
            return self._scores(before, plan_from(others), fold)

        folds = Backtest.split(len(self.days), FOLDS, self.seed)
        return cross_validate(self._measure, scores_without, folds)

    def responses(self, system: AmbulanceSystem, positions: Array) -> Iterator[tuple[int, Array]]:
        """Yield each of these days, with the simulated response to each of its calls."""
        for day, calls, scored in self._replayed(positions):
            yield day, self._run(system, calls, scored, day).measures["response"][0]

    def notes(self, test: Backtest | None) -> list[str]:
        """Return sentences on where the replay departs from the record."""
        if test is None:
            return [no_backtest("at the set rate, no recorded call is left")]
        notes = []
        if len(test.days) < len(self.days):
            notes.append(f"Replayed {len(test.days):,} of {len(self.days):,} recorded days.")
        if not np.isclose(self.demand.per_day, self.rate):
            change = "added to" if self.demand.per_day > self.rate else "taken from"
            notes.append(f"Calls were {change} the recorded days at random, to give the set rate.")
        if not self.demand.timed:
            notes.append("The calls have no time of day, so the replay draws one for each.")
        return [*test.notes, *(Note.remark("replay", text) for text in notes)]

    def _scores(
        self, before: AmbulanceSystem, after: AmbulanceSystem, positions: Array
    ) -> list[DayScore]:
        scores = []
        for day, calls, scored in self._replayed(positions):
            old, new = (self._run(system, calls, scored, day) for system in (before, after))
            date, weight = str(np.datetime64(day, "D")), None if self._totals else scored.sum()
            scores.append(DayScore(date, old.mean, new.mean, old.notes + new.notes, weight))
        return scores

    def _replayed(self, positions: Array) -> Iterator[tuple[int, Calls, Array]]:
        for day in self.days[positions[self._chance[positions] < self._most_days]].tolist():
            calls, scored = self._calls_of(day, Streams(self.seed, _FIRST_REPLICATION + day))
            if scored.any():
                yield day, calls, scored

    def _calls_of(self, day: int, streams: Streams) -> tuple[Calls, Array]:
        """The day's calls in order, and a mask of those that were recorded."""
        rng, ratio = streams["replay"], self.demand.per_day / self.rate
        calls = self.demand.recorded[self.dates == day]
        calls = calls[rng.random(len(calls)) < ratio]
        calls = replace(calls, minutes=calls.minutes + self._rounding * rng.random(len(calls)))
        count = len(calls)
        added = rng.poisson(max(0, self.demand.per_day - self.rate))
        others = self.demand.recorded[rng.integers(len(self.dates), size=added)]
        blur = max(self._rounding, 60) * rng.random(added)
        calls = Calls.join(calls, replace(others, minutes=(others.minutes // 60 * 60 + blur) % DAY))
        order = np.argsort(calls.minutes, kind="stable")
        return calls[order], order < count

    def _run(self, system: AmbulanceSystem, calls: Calls, scored: Array, day: int) -> Sample:
        def responses(trace: Trace) -> Array:
            sent = trace[Dispatched]
            return np.asarray(sent.response[scored[sent.call]])

        def score(trace: Trace) -> float:
            sent = trace[Dispatched]
            sent = sent[scored[sent.call]]
            if self.problem.goal == "on-time":
                limits = limits_of(system, self.problem.limit)
                return float(np.mean(sent.response > limits[sent.priority]))
            return float(sent.response.sum() if self._totals else sent.response.mean())

        model = AmbulanceModel(replace(system, demand=_Day(calls), until=None))
        number = _FIRST_REPLICATION + day
        problem = Problem(model, score, measures={"response": responses})
        with Runner(problem, seed=self.seed) as runner:
            return runner.evaluate(system.start, range(number, number + 1))
