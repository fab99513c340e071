import numpy as np
import pytest
from scipy.signal import lfilter

from desim import InputError
from desim.analysis.report import Backtest
from desim.models.callcenter import example
from desim.models.callcenter.week import budget_for_week
from desim.models.cross_validation import DayScore, cross_validate
from desim.models.volume import find_drift, within_dates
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


def daily_counts(seed, levels, memory=0.0):
    """Poisson counts with quiet weekends, and weather that lasts if it has ``memory``."""
    rng, dates = np.random.default_rng(seed), 19_723 + np.arange(len(levels))  # From a Monday.
    weather = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(0, 0.15, len(levels)))
    week = np.resize([1.2] * 5 + [0.5] * 2, len(levels))
    return dates, rng.poisson(levels * week * np.exp(weather))


@pytest.mark.parametrize(("level", "days", "memory"), [(3, 400, 0), (200, 30, 0), (900, 90, 0.5)])
def test_steady_volume_is_seldom_said_to_drift(level, days, memory):
    alarms = [find_drift(*daily_counts(seed, np.full(days, level), memory)) for seed in range(200)]
    assert np.mean([each is not None for each in alarms]) <= 0.03


@pytest.mark.parametrize("levels", [np.repeat([100, 200], [42, 21]), np.linspace(50, 220, 140)])
def test_a_step_or_a_trend_is_found_with_the_latest_level(levels):
    found = [find_drift(*daily_counts(seed, levels)) for seed in range(100)]
    near = [each is not None and each.since == pytest.approx(200, rel=0.15) for each in found]
    assert np.mean(near) >= 0.9


def test_a_holiday_or_a_part_of_a_last_day_is_no_drift():
    assert find_drift(np.arange(300), np.append(np.full(299, 5000), 900)) is None


def test_a_range_of_dates_includes_both_ends():
    dates = np.arange("2024-03-01", "2024-03-06", dtype="datetime64[D]")
    assert within_dates(dates, "2024-03-02", "2024-03-04").tolist() == [0, 1, 1, 1, 0]
    with pytest.raises(InputError, match="run from 2024-03-01 to 2024-03-05"):
        within_dates(dates, "2025-01-01", None)
    with pytest.raises(InputError, match="`until=` takes a date"):
        within_dates(dates, None, "4/3/24")
