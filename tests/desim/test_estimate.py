import math

import numpy as np
import pytest
from scipy import stats

from desim import Comparison, Estimate, InputError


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
