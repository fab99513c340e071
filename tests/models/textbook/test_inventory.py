import numpy as np
import pytest
from scipy import stats

from desim import evaluate
from desim.models.textbook.reorder import inventory
from desim.optimizers import RandomSearch, minimize

LEVELS = np.arange(-70, 101)
MOVES = stats.poisson.pmf(LEVELS[:, None] - LEVELS, 25)


def expected_cost(s, S):
    chances, total = 1.0 * (LEVELS == S), 0
    for _ in range(30):
        ordering = chances[s > LEVELS].sum()
        chances = (chances * (s <= LEVELS) + ordering * (LEVELS == S)) @ MOVES
        total += 32 * ordering + 3 * 25 + chances @ np.maximum(LEVELS, -5 * LEVELS)
    return total / 30


@pytest.mark.parametrize("policy", [(20, 53), (0, 10), (60, 60)])
def test_the_mean_cost_is_that_of_the_markov_chain(policy):
    estimate = evaluate(inventory(), policy, replications=300).estimate
    assert abs(estimate.mean - expected_cost(*policy)) < 1.5 * estimate.half_width


def test_hyperbox_gets_closer_to_a_local_optimum_than_plain_random_search():
    def excess(method, seed):
        s, S = minimize(inventory(), method, budget=500, seed=seed, final_replications=2).solution
        around = [(s, S), (s - 1, S), (s + 1, S), (s, S - 1), (s, S + 1)]
        return expected_cost(s, S) - min(expected_cost(*x) for x in around)

    boxed, plain = (
        [excess(method, seed) for seed in range(9)]
        for method in ("hyperbox", RandomSearch(explore=1))
    )
    assert np.mean(boxed) < min(0.15, np.mean(plain))  # Over 24 seeds they are 0.05 and 0.27.
