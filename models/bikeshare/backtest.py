"""What a way of planning gains on recorded days that it did not see."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from desim.analysis.report import Backtest
from desim.models.bikeshare.model import BikeModel, SteadyInSearch
from desim.models.bikeshare.problem import OBJECTIVE, bike_problem
from desim.models.bikeshare.rates import fitted_to
from desim.models.bikeshare.search import bike_search
from desim.models.bikeshare.system import BikeSystem
from desim.optimizers import Search
from desim.running.workers import Workers, open_pool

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
    if (
        system.history is not None
        and sum(len(d.starts) > 0 for d in system.history.days.values()) < 2
    ):
        return "the trips are of one day, so none can be left out"
    return why_no_replay(system)


@dataclass(frozen=True)
class Planner:
    """A way of planning: ``bike_problem``'s ``rules``, and a search that ``used`` so many days."""

    system: BikeSystem
    rules: Mapping[str, Any]
    method: str
    start: str
    budget: int
    used: int
    seed: int

    @property
    def folds(self) -> int:
        """How many groups the recorded days are dealt into."""
        assert self.system.history is not None
        return min(
            len(self.system.history.days), _FOLDS if self.used >= _SHORT_SEARCH else _FEWER_FOLDS
        )

    @property
    def allowance(self) -> int:
        """The simulated days for each fold's search."""
        return int(_SHARE * self.used / self.folds)

    def scores_without(self, dates: list[str]) -> list[list[float]]:
        """Return the failures on these days, under the baseline and a plan from the other days."""
        history = self.system.history
        assert history is not None
        others = {date: day for date, day in history.days.items() if date not in dates}
        fitted = fitted_to(self.system, replace(history, days=others))
        problem = bike_problem(SteadyInSearch(fitted), **self.rules)
        method = bike_search(problem, self.method, self.start)
        with Search(problem, method, budget=self.budget, seed=self.seed) as search:
            # A small budget would mean trials of a day or two, which fit their noise. So this is
            # the main search cut short, after one trial at the least.
            first = next(search)
            search.runner.budget = max(self.allowance, 2 * first.replications)
            plans = problem.start, [first, *search][-1].x
        replay = BikeModel(fitted, days=[history.days[date] for date in dates])
        return [
            [problem.value(replay.run(plan, replication=day)) for plan in plans]
            for day in range(len(dates))
        ]


def cross_validate(planner: Planner, workers: Workers = 1) -> tuple[Backtest, str]:
    """Leave out each fold of days in turn.

    Returns:
        The back-test, and a sentence on how it was made.
    """
    assert planner.system.history is not None
    dates = list(planner.system.history.days)
    folds = [
        [dates[i] for i in fold] for fold in Backtest.split(len(dates), planner.folds, planner.seed)
    ]
    pool = open_pool(planner, workers)
    try:
        scores: dict[str, list[float]] = {}
        for fold, scored in zip(folds, pool.map(Planner.scores_without, folds), strict=True):
            scores.update(zip(fold, scored, strict=True))
    finally:
        pool.close()
    before, after = zip(*(scores[date] for date in dates), strict=True)
    how = (
        f"The back-test made {len(folds)} more plans by shorter searches, each without some of the "
        "recorded days, and replayed the days left out."
    )
    return Backtest(OBJECTIVE, dates, before, after, len(folds)), how
