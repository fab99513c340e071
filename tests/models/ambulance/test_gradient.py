import numpy as np
import pytest

import desim
from desim import Exponential
from desim.gradients import IPA
from desim.models.ambulance import (
    AmbulanceProblem,
    Base,
    Districts,
    Hospitals,
    NearestCall,
    Plane,
    ResponseRecursion,
    example,
)

VARIATIONS = {
    "plain": {},
    "straight": {"travel": Plane(50, "straight", (0.8, 1.1)), "turnout": 1.5},
    "hospitals": {"hospitals": Hospitals([(9, 9), (2, 17)], Exponential(4), 0.6)},
    "slow return": {"return_speed": 0.6, "until": 900},
    "nearest call": {"dispatch": NearestCall()},
    "districts": {"dispatch": Districts()},
    "shared base": {"bases": [Base(7, 8, movable=True, ambulances=2), Base(15, 15)]},
}


def same_path_slopes(problem, x, replication):
    def value(point):
        return problem.replicate(point, replication=replication).value

    return [(value(x + step) - value(x - step)) / 2e-7 for step in 1e-7 * np.eye(len(x))]


@pytest.mark.parametrize("objective", ["mean", "total"])
@pytest.mark.parametrize("name", VARIATIONS)
def test_the_recursion_is_the_slope_of_the_sample_path(square, name, objective):
    problem = AmbulanceProblem(square(**VARIATIONS[name]), objective)
    assert isinstance(problem.gradient, ResponseRecursion)
    outcome = problem.gradient.replicate(problem, problem.start, 0, 1)
    assert outcome.measures["queued"] > 0.1
    slopes = same_path_slopes(problem, problem.start, 1)
    assert outcome.gradient == pytest.approx(slopes, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("name", [*VARIATIONS, "two-bases", "five-bases"])
def test_automatic_ipa_equals_the_recursion(square, name):
    problem = AmbulanceProblem(square(**VARIATIONS[name])) if name in VARIATIONS else example(name)
    x = problem.start + np.arange(problem.space.size) / 7
    automatic, derived = (each.replicate(problem, x, 3, 0) for each in (IPA(), problem.gradient))
    assert automatic.gradient == pytest.approx(derived.gradient, rel=1e-9, abs=1e-9)
    assert automatic.value == pytest.approx(derived.value, rel=1e-12)


@pytest.mark.parametrize("name", ["plain", "straight", "hospitals", "slow return"])
def test_with_redispatch_automatic_ipa_is_the_slope_of_the_sample_path(square, name):
    problem = AmbulanceProblem(square(**VARIATIONS[name], redispatch=True))
    gradient = problem.gradient.replicate(problem, problem.start, 0, 1).gradient
    assert gradient == pytest.approx(same_path_slopes(problem, problem.start, 1), abs=1e-5)


def test_the_on_time_share_gets_a_gradient_that_is_not_zero():
    problem = AmbulanceProblem(example("five-bases").system, "on-time")
    assert desim.evaluate(problem, replications=30, gradient=problem.gradient).gradient.sum() < 0
