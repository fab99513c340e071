import numpy as np
import pandas as pd
import pytest
from scipy import stats

from desim import InputError
from desim.analysis.steady_state import (
    TimeWeighted,
    batch_means,
    plot_mean,
    plot_mser,
    steady_state_mean,
)


def test_batch_means_is_students_interval_on_the_batches():
    values = np.random.default_rng(0).normal(size=600)
    means = values.reshape(20, 30).mean(axis=1)
    assert batch_means(values).half_width == pytest.approx(
        stats.t.ppf(0.975, 19) * stats.sem(means)
    )
    assert batch_means(values[:587]).mean == pytest.approx(values[:587].mean())


def test_coverage_on_ar1(ar1):
    rng = np.random.default_rng(0)
    results = [steady_state_mean(ar1(rng, 10_000)) for _ in range(400)]
    assert 0.92 <= np.mean([5 in result.estimate for result in results]) <= 0.98
    assert np.mean([bool(result.warnings) for result in results]) < 0.02


def test_coverage_on_mg1(waits):
    rng = np.random.default_rng(0)
    covered = [2.4 in steady_state_mean(waits(rng, 100_000)).estimate for _ in range(150)]
    assert np.mean(covered) >= 0.9


def test_replications_share_one_deletion_and_give_the_interval(ar1):
    rng = np.random.default_rng(1)
    table = np.array([ar1(rng, 1000) for _ in range(12)])
    result = steady_state_mean(table)
    means = table[:, result.deleted :].mean(axis=1)
    assert 15 < result.deleted < 200
    assert result.estimate.mean == pytest.approx(means.mean())
    assert result.estimate.half_width == pytest.approx(stats.t.ppf(0.975, 11) * stats.sem(means))
    assert result.curve == pytest.approx(table.mean(axis=0))
    assert steady_state_mean(pd.DataFrame(table.T)).estimate == result.estimate
    assert "cutting all" in steady_state_mean([table[0], table[1, :300]]).warnings[0]


def test_time_weighted_means_are_exact():
    level = TimeWeighted([0, 1, 1, 4], [10, 99, 2, 6], end=8)
    assert level.averages([0, 2, 5, 8]) == pytest.approx([6, 10 / 3, 6])
    assert steady_state_mean(level, delete=0).estimate.mean == pytest.approx(5)
    result = steady_state_mean(level, delete=2)
    assert (result.estimate.mean, result.deleted) == pytest.approx((28 / 6, 2))


def test_time_weighted_coverage_where_the_plain_mean_is_wrong():
    rng, on = np.random.default_rng(2), np.arange(4000) % 2
    runs = (TimeWeighted(np.cumsum(rng.exponential(np.where(on, 1, 3))), on) for _ in range(200))
    assert np.mean([0.75 in steady_state_mean(run).estimate for run in runs]) >= 0.91


@pytest.mark.parametrize(
    ("length", "load", "runs"), [(5000, 1.1, 1), (2000, 1.1, 8), (500, 0.9, 1)]
)
def test_warns_of_unstable_or_short_runs(waits, length, load, runs):
    rng = np.random.default_rng(3)
    studies = [
        steady_state_mean([waits(rng, length, load) for _ in range(runs)]) for _ in range(40)
    ]
    assert sum(bool(each.warnings) for each in studies) >= 38


def test_constants():
    result = steady_state_mean([0.1] * 777)
    assert (result.estimate.mean, result.estimate.half_width, result.deleted) == (0.1, 0, 0)
    assert not result.warnings
    assert result.effort_for(relative=0.01) == 0
    assert "constant after" in steady_state_mean([0, 1] + [0] * 500).warnings[0]
    assert "too short" in steady_state_mean([1, 2]).warnings[0]


def test_plots_mark_the_deletion(ar1):
    result = steady_state_mean(ar1(np.random.default_rng(0), 3000))
    assert plot_mean(result).patches[0].get_width() == result.deleted
    assert plot_mser(result).lines[1].get_xdata()[0] == result.deleted


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: steady_state_mean([]), "list of numbers"),
        (lambda: steady_state_mean([3.0]), "at least 2 observations"),
        (lambda: steady_state_mean([[1, 2], [1, np.nan]]), "of replication 1 is nan"),
        (lambda: steady_state_mean([1, 2, 3], delete=3), "cannot delete 3"),
        (lambda: steady_state_mean([1, 2, 3], batches=1), "2 batches"),
        (lambda: TimeWeighted([0, 2, 1], [1, 1, 1]), "time 2"),
        (lambda: TimeWeighted([0], [1]), "finite end"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
