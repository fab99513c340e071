import numpy as np

from desim.analysis.report import Backtest
from desim.models.callcenter import example
from desim.models.callcenter.week import budget_for_week
from desim.models.cross_validation import DayScore, cross_validate
from desim.notes import Note


def test_cross_validation_scores_each_day_once_and_keeps_the_notes_of_its_runs():
    def scores_without(fold):
        return [DayScore(f"day {i}", 10.0 + i, len(fold), ("A run's note.",)) for i in fold]

    test = cross_validate("failures", scores_without, Backtest.split(6, 3))
    assert (test.days, test.folds) == ([f"day {i}" for i in range(6)], 3)
    assert np.array_equal(test.gains, 8 + np.arange(6))
    assert test.notes == ("A run's note.",)
    assert cross_validate("failures", lambda fold: [], Backtest.split(6, 3)) is None


def test_advice_on_a_budget_is_corrected_for_a_week_by_its_kind():
    center = example("small")
    assert budget_for_week([Note("Try more.", "budget").about("Monday")], center)
    assert not budget_for_week(["Try `budget=9`."], center)
