import json
import math

import numpy as np
import pytest
from scipy import stats

from desim import Comparison, Estimate, InputError
from desim.estimate import mean_bounds


def test_the_interval_is_students():
    values = [3.0, 4.5, 1.0, 7.0]
    ours, theirs = Estimate.of(values, 0.9), stats.ttest_1samp(values, 0).confidence_interval(0.9)
    assert (ours.low, ours.high) == pytest.approx(tuple(theirs))


def test_intervals_of_a_pair_cover_at_their_level():
    rng, covered = np.random.default_rng(0), np.zeros(2)
    for _ in range(2000):
        shared = rng.normal(0, 1, 30)
        pair = Comparison.of(10 + shared, 8 + shared + rng.normal(0, 0.2, 30))
        covered += 2 in pair.difference, 0.2 in pair.relative
    assert covered / 2000 == pytest.approx(0.95, abs=0.015)
    assert pair.difference.half_width < pair.first.half_width / 2


def test_edge_cases():
    assert Estimate.of([2.0]).half_width == math.inf
    assert Estimate.of([0.1] * 7).half_width == 0
    assert "not significant" in str(Comparison.of([1, 2, 3], [2, 1, 3]))
    with pytest.raises(InputError, match="observation 1"):
        Estimate.of([1, math.nan])


def test_digits_follow_the_half_width():
    assert str(Estimate(12345.678, 56.7, 9)) == "12,346 ± 57"
    assert str(Estimate(0.80312, 0.0041, 9)) == "0.8031 ± 0.0041"


def test_a_spread_that_is_only_rounding_prints_as_zero():
    assert str(Estimate(8.0, 5e-17, 100)) == "8 ± 0"


@pytest.mark.parametrize("events", [0, 1, 7, 93, 100])
def test_a_rare_share_has_the_exact_interval(events):
    ours, theirs = Estimate.of(np.arange(100) < events), stats.binomtest(events, 100)
    assert (ours.low, ours.high) == pytest.approx(tuple(theirs.proportion_ci()))
    assert bool(ours.doubt) == (events in (0, 100))


def test_a_leaning_interval_survives_negation_and_json():
    found = Estimate.of([0.0] * 97 + [1.5, 9.0, 70.0])
    assert found.high - found.mean == pytest.approx(found.half_width)
    assert found.low == 0 < found.lean
    assert ((-found).low, (-found).high) == (-found.high, -found.low)
    assert Estimate.from_dict(json.loads(json.dumps(found.to_dict()))) == found
    assert "1 of the 100 values" in found.doubt
    assert str(found).endswith("in doubt)")
    assert list(Estimate.of([1, 2, 4]).to_dict()) == ["mean", "half_width", "count", "confidence"]


def test_a_constant_is_exact_only_if_nothing_was_drawn():
    assert Estimate.of([0] * 50, drew=False).half_width == 0
    drawn = Estimate.of([10] * 100, drew=True)
    assert drawn.half_width > 0
    assert "up to 3%" in drawn.doubt
    assert Estimate.ratio([40, 55, 38], [40, 55, 38]).low < 1


def test_a_skewed_mean_is_covered_or_in_doubt_and_a_normal_one_is_left_alone():
    rng = np.random.default_rng(0)
    found = [Estimate.of(rng.lognormal(0, 2, 100)) for _ in range(400)]
    assert np.mean([math.exp(2) not in each and not each.doubt for each in found]) <= 0.07
    for values in rng.normal(size=(200, 100)):
        assert Estimate.of(values) == Estimate.student(values)


@pytest.mark.parametrize("beds", [26, 29, 32])
def test_bounds_hold_for_failures_that_come_in_bunches(beds):
    counts = np.arange(99)
    truth = stats.poisson.pmf(counts, 20) @ np.maximum(counts - beds, 0) / 20
    arrivals = np.random.default_rng(beds).poisson(20, (150, 400))
    bounds = mean_bounds(np.maximum(arrivals - beds, 0), 0.05, per=arrivals)
    assert np.mean(bounds.high < truth) <= 0.07
    assert np.mean(bounds.low > truth) <= 0.07


def test_bounds_for_another_count_or_a_larger_event():
    assert mean_bounds([0, 0], count=299).high == mean_bounds([0] * 299).high
    assert mean_bounds([0] * 299, event_size=50).high == pytest.approx(0.5, rel=0.01)
    assert tuple(mean_bounds([7, 7, 7])) == (7, 7)
