import numpy as np
import pytest

from desim import InputError
from desim.optimizers import select_best


def by_the_book(table, delta, alpha, n0):
    eta = ((2 * alpha / (len(table) - 1)) ** (-2 / (n0 - 1)) - 1) / 2
    variances = (table[:, None, :n0] - table[:, :n0]).var(axis=2, ddof=1)
    alive, used = np.arange(len(table)), np.zeros(len(table), int)
    for r in range(n0, table.shape[1]):
        widths = np.maximum(0, delta / (2 * r) * (2 * eta * (n0 - 1) * variances / delta**2 - r))
        means, used[alive] = table[alive, :r].mean(axis=1), r
        alive = alive[(means[:, None] <= means + widths[np.ix_(alive, alive)]).all(axis=1)]
        if len(alive) == 1:
            return alive[0], used.tolist()
    raise AssertionError


@pytest.mark.parametrize("seed", range(10))
def test_drops_each_scenario_when_the_textbook_does(seed):
    rng = np.random.default_rng(seed)
    table = rng.normal(0, 1, (6, 1)) + rng.normal(0, 0.7, (6, 99)) + rng.normal(0, 9, 99)
    best, used = by_the_book(table, 1.0, 0.05, 5)
    found = select_best(table, delta=1.0, first_stage=5)
    assert found.subset == [best]
    for i, estimate in found.estimates.items():
        if used[i] <= 40:  # From there on, replications are added several at a time.
            assert estimate.count == used[i]
        assert estimate.mean == pytest.approx(table[i, : estimate.count].mean())


def test_right_as_often_as_promised_when_the_lead_is_delta():
    rng, means = np.random.default_rng(2), np.array([[0.5], [0.5], [0], [0.5]])
    trials = (means + rng.normal(size=(4, 400)) for _ in range(300))
    right = [select_best(table, delta=0.5, confidence=0.9).best == 2 for table in trials]
    assert 0.9 - 0.035 <= np.mean(right) < 1


def test_ends_on_ties_and_constants(ladder):
    assert select_best({"a": [2] * 5, "b": [1] * 5, "c": [1] * 5}, delta=1e-9).subset == ["b"]
    assert select_best(ladder([1, 1, 1], sigma=0), [0, 1, 2], delta=1e-9).replications == 60
    assert len(select_best(ladder([1, 1]), [0, 0, 1], delta=0.5).subset) == 1
    assert select_best({"only": [1, 2]}, delta=1).best == "only"


def test_says_when_the_observations_or_the_budget_run_out(ladder):
    found = select_best(np.random.default_rng(0).normal(size=(3, 25)), delta=0.01)
    assert len(found.subset) == 3
    assert "observations ran out" in found.notes[0]
    found = select_best(ladder([0, 0, 900]), [0, 1, 2], delta=0.01, budget=301)
    assert sorted(found.subset) == [0, 1]
    assert found.replications == 300
    assert "budget ran out" in found.notes[0]


def test_bad_input(ladder):
    with pytest.raises(InputError, match="above 0"):
        select_best([[1, 2]], delta=0)
    with pytest.raises(InputError, match="b has one observation"):
        select_best({"a": [1, 2], "b": [1]}, delta=1)
    with pytest.raises(InputError, match="budget of 30 is too small"):
        select_best(ladder([0, 1]), [0, 1], delta=1, budget=30)
    with pytest.raises(InputError, match="decision 1 is not feasible"):
        select_best(ladder([0, 1]), [0, 2], delta=1)
