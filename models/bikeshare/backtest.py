"""What a way of planning gains on recorded days that it did not see."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from desim.analysis.report import Backtest
from desim.models.bikeshare.breakdown import breakdown
from desim.models.bikeshare.model import BikeModel, SteadyInSearch
from desim.models.bikeshare.problem import OBJECTIVE, bike_problem
from desim.models.bikeshare.rates import fitted_to
from desim.models.bikeshare.search import bike_search
from desim.models.bikeshare.system import BikeSystem
from desim.models.cross_validation import DayScore, cross_validate
from desim.optimizers import Result, Search
from desim.problem import Problem
from desim.running.workers import Workers
from desim.types import Array

_FOLDS = 5  # Each plan then sees four days in five, and is nearly as good as one from all of them.
_FEWER_FOLDS, _SHORT_SEARCH = 3, 500  # Below this, five would cost as much as the search itself.
_SHARE = 0.3  # Of the main search's simulated days, for all folds: each must also fit and set out.


def why_no_replay(system: BikeSystem) -> str | None:
    """Return why the system's recorded days cannot stand for its demand; None if they can."""
    if system.history is None:
        return (
            "the system holds no recorded days. It is synthetic, made by hand or saved in format "
            "1; one fitted to trips keeps them"
        )
    if not math.isclose(system.trips_a_day, system.history.trips_a_day):
        return "demand has been changed since the fit, so the recorded days do not show it"
    return None


def why_no_backtest(system: BikeSystem) -> str | None:
    """Return why no back-test is possible; None if one is."""
    if system.history and sum(len(day.starts) > 0 for day in system.history.days.values()) < 2:
        return "the trips are of one day, so none can be left out"
    return why_no_replay(system)


def back_test(
    system: BikeSystem,
    rules: Mapping[str, Any],
    method: str,
    start: str,
    result: Result,
    workers: Workers,
) -> Backtest | None:
    """Cross-validate the search that gave ``result``, by cutting it short in each fold.

    ``rules`` are the arguments of ``bike_problem``.
    """
    history, seed = system.history, result.seed
    assert history is not None
    dates = list(history.days)
    count = _FOLDS if result.replications >= _SHORT_SEARCH else _FEWER_FOLDS
    folds = Backtest.split(len(dates), count, seed)
    budget = result.history[0].budget
    share = int(_SHARE * result.replications / len(folds))

    def plan_for(problem: Problem) -> Array:
        optimizer = bike_search(problem, method, start)
        with Search(problem, optimizer, budget=budget, seed=seed) as search:
            # A small budget would mean trials of a day or two, which fit their noise. So the
            # search is cut short only after its first trial, and gets one more at the least.
            first = next(search)
            with search.runner.allowance(max(share - first.replications, first.replications)):
                return [first, *search][-1].x

    def scores_without(fold: Array) -> list[DayScore]:
        left_out = {dates[i]: history.days[dates[i]] for i in fold}
        others = {date: day for date, day in history.days.items() if date not in left_out}
        fitted = fitted_to(system, replace(history, days=others))
        problem = bike_problem(SteadyInSearch(fitted), **rules)
        replay = BikeModel(fitted, days=list(left_out.values()))
        plans = [problem.start, plan_for(problem)]
        before, after = breakdown(replay, plans, count_bad_ends=rules["count_bad_ends"])
        days = zip(left_out, before.values, after.values, strict=True)
        return [DayScore(*day, before.notes + after.notes) for day in days]

    return cross_validate(OBJECTIVE, scores_without, folds, workers)
