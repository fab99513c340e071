import tracemalloc

import numpy as np
import pytest
from scipy import stats

from desim import InputError
from desim.optimizers import select_subset


def by_the_book(rows, confidence=0.95):
    means, n = np.array([r.mean() for r in rows]), np.array([len(r) for r in rows])
    t = stats.t.ppf(confidence ** (1 / (len(rows) - 1)), n - 1)
    squares = t**2 * np.array([r.var(ddof=1) for r in rows]) / n
    widths = np.sqrt(squares[:, None] + squares)
    return set(np.flatnonzero((means[:, None] <= means + widths).all(axis=1)))


@pytest.mark.parametrize("size", [2, 7, 900])
@pytest.mark.parametrize("trade_off", [0, 3])
def test_agrees_with_the_table_of_all_pairs(size, trade_off):
    rng = np.random.default_rng(size)
    # With a trade-off, low means have high variances, so that no one rival is the toughest.
    spreads = rng.uniform(0.1, 3, size)
    means = rng.normal(0, 3, size) - trade_off * spreads
    rows = [rng.normal(m, s, rng.integers(8, 30)) for m, s in zip(means, spreads, strict=True)]
    assert set(select_subset(rows).subset) == by_the_book(rows)


@pytest.mark.parametrize("size", [2, 7, 400])
def test_paired_agrees_with_the_table_of_all_pairs(size):
    rng = np.random.default_rng(size)
    table = rng.normal(0, 1, (size, 1)) + rng.normal(0, 1, (size, 12)) + rng.normal(1e6, 1e4, 12)
    differences = table[:, None] - table
    widths = stats.t.ppf(1 - 0.05 / (size - 1), 11) * differences.std(axis=2, ddof=1) / 12**0.5
    expected = np.flatnonzero((differences.mean(axis=2) <= widths).all(axis=1))
    assert set(select_subset(table, paired=True).subset) == set(expected)


@pytest.mark.parametrize("paired", [False, True])
def test_keeps_the_best_when_all_are_equal(paired):
    rng = np.random.default_rng(1)
    counts = [10] * 5 if paired else [5, 10, 20, 8, 40]
    trials = ([rng.normal(0, 1 + i, n) for i, n in enumerate(counts)] for _ in range(500))
    kept = [0 in select_subset(rows, paired=paired, confidence=0.9).subset for rows in trials]
    assert 0.9 - 0.03 <= np.mean(kept) < 1


@pytest.mark.parametrize("paired", [False, True])
def test_many_scenarios_need_no_table_of_pairs(paired):
    table = np.random.default_rng(0).normal(size=(4000, 5))
    select_subset(table[:3])
    tracemalloc.start()
    assert len(select_subset(table, paired=paired).subset) > 1000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 / 2


def test_ties_and_zero_variance():
    assert select_subset({"a": [0.1] * 3, "b": [0.1] * 7, "c": [0.2] * 3}).subset == ["a", "b"]
    same = [0.3, 1.7, 0.9]
    found = select_subset({"a": same, "b": same, "c": np.add(same, 0.01)}, paired=True)
    assert found.subset == ["a", "b"]


def test_one_observation_neither_drops_out_nor_drops_others():
    found = select_subset({"a": [1.0, 1.1, 0.9], "high": [50], "low": [-50], "b": [9, 9.1, 8.9]})
    assert found.subset == ["low", "a", "high"]
    assert "high, low" in found.notes[0]
    assert select_subset({"only": [3.0]}).best == "only"


def test_on_a_problem(ladder):
    found = select_subset(ladder([3, 0, 0.01, 5]), {"w": 0, "x": 1, "y": 2, "z": 3})
    assert sorted(found.subset) == ["x", "y"]
    assert found.replications == 120


@pytest.mark.parametrize(
    ("outputs", "options", "message"),
    [
        ({}, {}, "no scenarios"),
        ({"a": [1], "b": [2]}, {}, "one observation"),
        ({"a": [1, 2], "b": []}, {}, "scenario b needs"),
        ({"a": [1, np.nan]}, {}, "of scenario a is nan"),
        ({"a": ["x"]}, {}, "not numbers"),
        ({"a": [1, 2], "b": [1, 2, 3]}, {"paired": True}, "b has 3"),
        ({"a": [1, 2]}, {"confidence": 95}, "confidence"),
    ],
)
def test_bad_input(outputs, options, message):
    with pytest.raises(InputError, match=message):
        select_subset(outputs, **options)
