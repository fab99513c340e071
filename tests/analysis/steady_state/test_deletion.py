import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from desim import InputError
from desim.analysis.steady_state import mser, mser_curve


def by_definition(values, d):
    return values[d:].var() / (len(values) - d)


@given(st.lists(st.integers(-50, 50), min_size=3, max_size=40))
def test_the_curve_and_both_rules_follow_their_definitions(values):
    values = np.array(values) + np.sin(np.arange(len(values)))  # No ties.
    curve = [by_definition(values, d) for d in range(len(values) // 2 + 1)]
    assert mser_curve(values) == pytest.approx(curve)
    assert mser(values) == np.argmin(curve)
    padded = [np.inf, *curve, np.inf]
    dips = [d for d, here in enumerate(curve) if here <= min(padded[d], padded[d + 2])]
    assert mser(values, "first") == dips[0]


def test_a_long_series_with_a_huge_mean_loses_nothing(ar1):
    values = np.round(ar1(np.random.default_rng(0), 150_001) * 1024) / 1024
    curve = mser_curve(values + 1e12)
    for d in (0, 1, 18_928, 18_929, 32_768, 51_696, 51_697, 75_000):
        assert curve[d] == pytest.approx(by_definition(values, d), rel=1e-9)
    assert mser(values + 1e12) == mser(values) > 0


def test_constant_and_tiny_series():
    assert mser([0.1] * 99) == mser([0.1] * 99, "first") == mser([4]) == mser([4, 5]) == 0
    assert mser([9, 8, 7] + [0.1] * 99) == 3
    with pytest.raises(InputError, match="'global' or 'first'"):
        mser([1, 2], "last")
