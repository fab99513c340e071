import math

import numpy as np
import pytest

from desim import Constraint, InputError, Problem
from desim.optimizers import (
    Adam,
    Box,
    FixedSum,
    KestenSteps,
    Polytope,
    PowerSteps,
    Search,
    StochasticApproximation,
    minimize,
)

METHODS = pytest.mark.parametrize(
    "method",
    [StochasticApproximation(), StochasticApproximation(normalized=False), Adam()],
    ids=["normalized", "plain", "adam"],
)
SPACES = {
    "box": Box(0, 2, size=3),
    "sum": FixedSum(3, upper=[3, 3, 0.4]),
    "polytope": Polytope(0, [2, 9, 3], A_ub=[[1, 2, 1]], b_ub=[3]),
    "open": Box(-math.inf, math.inf, size=3),
    "pinned": Box([0, 1, 0], [2, 1, 2]),
}


def solve(problem, method, budget=300, **options):
    return minimize(problem, method, budget=budget, final_replications=2, **options)


@METHODS
@pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
def test_finds_the_projection_of_the_target(bowl, method, space):
    target = np.array([3.0, 1.5, 0.7])
    result = solve(bowl(target, space), method)
    assert result.solution == pytest.approx(space.project(target), abs=0.05)
    assert result.replications == 300


@METHODS
def test_units_do_not_matter(bowl, method):
    unit = np.array([1e-4, 1e5])
    plain = solve(bowl(np.array([0.2, 0.9]), Box(0, [1, 1])), method, 50)
    scaled = solve(bowl(unit * [0.2, 0.9], Box(0, unit), unit=unit), method, 50)
    assert scaled.solution / unit == pytest.approx(plain.solution)


def test_travels_far_where_there_are_no_bounds(bowl):
    problem = bowl(np.array([500.0]), Box(0, math.inf), start=[1])
    assert solve(problem, StochasticApproximation()).solution == pytest.approx([500], rel=0.01)


@METHODS
def test_a_skewed_gradient_leads_to_the_fractile_and_not_the_median(known, method):
    def cost(x, streams):
        excess = x[0] - streams["demand"].random()
        return max(excess, -9 * excess)

    slope = known(lambda x, streams: np.where(x > streams["demand"].random(), 1.0, -9.0))
    problem = Problem.from_function(cost, Box(0, 2), gradient=slope, start=[1.8])
    assert solve(problem, method, 1000).solution == pytest.approx([0.9], abs=0.04)


def test_without_a_gradient_it_takes_differences_within_the_budget(bowl):
    problem = bowl(np.array([0.3, 0.8]), Box(0, [1, 1]), gradient=False)
    result = solve(problem, "stochastic-approximation", 400)
    assert result.solution == pytest.approx([0.3, 0.8], abs=0.05)
    assert result.replications <= 400


def test_the_answer_is_the_mean_of_the_later_points(bowl):
    problem = bowl(np.array([0.3]), Box(0, 1), noise=1)
    points = [step.x for step in solve(problem, Adam(averaging=0), 40).history]
    assert solve(problem, Adam(averaging=0.25), 40).history[-1].x == pytest.approx(
        np.mean(points[-10:])
    )


def test_step_rules():
    assert PowerSteps(3).size(8, 0) == 1
    assert PowerSteps(1, power=1, delay=10).size(30, 0) == 0.25
    assert KestenSteps(3).size(100, 8) == 1


@pytest.fixture
def two_valleys(known):
    def height(x, streams):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + streams["noise"].normal()

    slope = known(lambda x, streams: 4 * x * (x**2 - 1) + 0.3)
    return Problem.from_function(height, Box(-2, 2), start=[1.2], gradient=slope)


@pytest.mark.parametrize("starts", [3, [[1.5], [-0.5]]])
def test_restarts_find_the_deeper_valley_and_choose_on_their_own_numbers(two_valleys, starts):
    assert solve(two_valleys, StochasticApproximation()).solution[0] > 0
    seen = []
    with Search(two_valleys, StochasticApproximation(starts=starts), budget=300) as search:
        search.runner.listeners.append(lambda x, numbers, sample: seen.extend(numbers))
        assert list(search)[-1].x == pytest.approx([-1.036], abs=0.02)
    assert len(seen) <= 300
    assert 50 <= sum(10**9 <= number < 2 * 10**9 for number in seen) <= 60


def test_a_gradient_that_is_always_zero_is_reported(known):
    problem = Problem.from_function(
        lambda x, streams: float(x[0] > 0.2), Box(0, 1), gradient=known(lambda x, _: 0 * x)
    )
    assert "gradient was zero" in solve(problem, Adam(), 20).notes[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Adam(momentum=1), "momentum"),
        (lambda: Adam(averaging=2), "averaging"),
        (lambda: Adam(steps=0.1), "PowerSteps"),
        (lambda: Adam("ipa"), "IPA"),
        (lambda: Adam(starts=0), "one start"),
        (lambda: Adam(replications=0), "replications"),
        (lambda: PowerSteps(0), "positive first"),
        (lambda: KestenSteps(power=2), "power"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_unsuitable_problems_are_refused(bowl):
    with pytest.raises(InputError, match="whole numbers"):
        solve(bowl(1, Box(0, 5, integer=True)), "adam")
    with pytest.raises(InputError, match="start 1 is not feasible"):
        solve(bowl(1, Box(0, 5)), Adam(starts=[[1], [6]]))
    with pytest.raises(InputError, match="too small for 4 starts"):
        solve(bowl(1, Box(0, 5)), Adam(starts=4), 9)
    bounded = {"measures": ["wait"], "constraints": [Constraint("wait", at_most=1)]}
    with pytest.raises(InputError, match="simulated measures"):
        solve(bowl(1, Box(0, 5), **bounded), "adam")


@METHODS
def test_a_bound_where_the_objective_blows_up_is_approached_in_stages(known, method):
    slope = known(lambda x, streams: streams["times"].exponential() - 0.25 / x**2)
    problem = Problem.from_function(
        lambda x, streams: x[0] + 0.25 / x[0], Box(1e-6, 20), gradient=slope
    )
    (x,) = solve(problem, method, 500).solution
    assert x + 0.25 / x < 1.1  # It is 10 at the start and 1 at best.
