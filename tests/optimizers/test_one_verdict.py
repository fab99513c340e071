"""Whatever the method, a limit gets one verdict, and "holds" can be relied on."""

import numpy as np
import pytest

import desim
from desim import Constraint, Problem
from desim.optimizers import Box, Integer, Parameters, minimize

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CUSTOMERS = 12


def desk(sim, clerks):
    services = sim.streams["services"].exponential(1, CUSTOMERS)
    counter = desim.Resource(sim, clerks, "counter")

    def customer(service):
        with counter.request() as turn:
            yield turn
            yield sim.timeout(service)

    for service in services.tolist():
        sim.process(customer(service))


def true_wait(clerks):
    """All come at once, and the k-th in the queue waits for k departures at rate ``clerks``."""
    queued = CUSTOMERS - clerks
    return queued * (queued + 1) / 2 / clerks / CUSTOMERS


@pytest.mark.parametrize("method", ["capacity-replay", "marginal-search"])
def test_a_limit_just_out_of_reach_is_seldom_said_to_hold(method):
    limit = Constraint("counter.wait", at_most=0.995 * true_wait(3))
    space = Parameters(clerks=Integer(1, 8))
    problem = Problem(desk, space=space, start=[8], costs=[1], constraints=[limit])
    wrong = right = 0
    for seed in range(20):
        result = minimize(problem, method, budget=200, seed=seed, final_replications=40)
        holds = result.constraints[0].verdict == "holds"
        wrong += holds and result.solution[0] <= 3
        right += holds and result.solution[0] == 4
        claims = " ".join(result.notes)
        assert not ("hold with 95% confidence" in claims and not holds)
        assert not ("may not hold" in claims and holds)
    assert wrong <= 4  # At the promised 5%, five or more have a chance of 0.3%.
    assert right >= 8


def test_a_ratio_with_no_cases_has_one_verdict_in_a_search_and_in_an_experiment():
    def day(x, streams):
        return {"value": x[0] + streams["noise"].normal(), "late": 0.0, "calls": 0.0}

    limit = Constraint("late", per="calls", at_most=0.1)
    problem = Problem.from_function(day, Box(1, 3, integer=True), constraints=[limit])
    assert minimize(problem, "random-search", budget=60).constraints[0].verdict == "holds"
    assert list(desim.experiment(problem, replications=20).verdicts.values()) == ["met"]


def test_the_score_of_a_comparison_is_that_of_the_paired_t_test():
    from scipy import stats

    first, second = np.random.default_rng(1).uniform(size=(2, 40)) + np.array([[0.2], [0]])
    chance = stats.ttest_rel(first, second, alternative="greater").pvalue
    assert desim.Comparison.of(first, second).score() == pytest.approx(stats.norm.isf(chance))


def test_three_equal_differences_are_no_certainty():
    comparison = desim.Comparison.of([1.2, 11.2, 1.2], [1.0, 11.0, 1.0], drew=True)
    assert not comparison.significant
    assert comparison.score() < 1.96
