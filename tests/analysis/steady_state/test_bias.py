import numpy as np
import pytest

from desim.analysis.steady_state import (
    fixed_budget,
    fixed_precision,
    initial_bias_test,
    mser,
    plot_cumulative_mean,
    steady_state_mean,
)


def test_the_test_keeps_its_level_and_sees_a_warm_up(ar1, waits):
    rng = np.random.default_rng(0)
    for draw in (lambda: rng.normal(size=2000), lambda: waits(rng, 12_000)[2000:] > 8):
        assert np.mean([initial_bias_test(draw()) < 0.05 for _ in range(100)]) <= 0.09
    series = ar1(rng, 2000)
    assert initial_bias_test(series) < 0.001 < initial_bias_test(series, delete=100)


def test_an_early_peak_is_no_warm_up():
    late = np.zeros(20_000)
    for first, length in [(2500, 300), (6000, 40), (11_000, 60), (14_000, 25), (18_000, 50)]:
        late[first : first + length] = 1
    assert mser(late) == 2800
    result = steady_state_mean(late)
    assert (result.deleted, result.estimate.mean) == (0, pytest.approx(late.mean()))
    assert "may be too narrow" in result.warnings[0]


def test_a_small_long_warm_up_that_mser_keeps_is_deleted():
    series = np.random.default_rng(1).normal(size=10_000) + 0.5 * np.exp(-np.arange(10_000) / 1000)
    assert mser(series) < 100
    result = steady_state_mean(series)
    assert result.deleted > 1000
    assert 0 in result.estimate


def test_seeing_no_event_is_not_precision():
    def never(length, streams):
        return streams["u"].random(length) < 1e-12

    for result in [
        fixed_precision(never, relative=0.1, length=100, max_replications=50),
        fixed_budget(never, length=1000),
        steady_state_mean(np.zeros(1000)),
    ]:
        assert result.estimate.low == 0 < result.estimate.high
        assert "may have been missed" in result.warnings[0]
    steady = fixed_precision(lambda length, streams: np.zeros(length), relative=0.1)
    assert (steady.deterministic, steady.warnings) == (True, [])


def test_the_cumulative_mean_ends_at_the_means(ar1):
    series = ar1(np.random.default_rng(0), 3000)
    result = steady_state_mean(series)
    whole, kept = (line.get_ydata()[-1] for line in plot_cumulative_mean(result).lines)
    assert (whole, kept) == pytest.approx((series.mean(), result.estimate.mean))
