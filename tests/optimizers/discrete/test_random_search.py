from itertools import product

import numpy as np
import pytest

from desim import Checkpoint, Constraint, InputError, Problem
from desim.optimizers import Allocation, Box, Hyperbox, Polytope, RandomSearch, minimize

TARGET = np.array([9, 2, 6])


def distance(x):
    return ((x - TARGET) ** 2) @ [1, 2, 1.4]


def bowl(space, noise=0.5, **options):
    def run(x, streams):
        return distance(x) + noise * streams[f"{x}"].normal()

    return Problem.from_function(run, space, **options)


@pytest.mark.parametrize("method", ["hyperbox", "random-search"])
@pytest.mark.parametrize(
    "space",
    [
        Box(0, 12, size=3, integer=True),
        Allocation(12, 3),
        Polytope(0, 12, A_ub=[[1, 1, 1]], b_ub=[12], integer=True),
        Polytope(0, 12, A_eq=[[2, 3, 1]], b_eq=[20], integer=True),
    ],
)
def test_finds_the_optimum_that_enumeration_does(method, space):
    least = min(distance(x) for x in product(range(13), repeat=3) if x in space)
    result = minimize(bowl(space), method, budget=900, final_replications=2)
    assert distance(result.solution) == least
    assert result.replications <= 900


def test_without_bounds_or_without_a_choice():
    far = bowl(Box(-np.inf, np.inf, size=3, integer=True), start=[300, -200, 0])
    assert minimize(far, "hyperbox", budget=2000).solution.tolist() == TARGET.tolist()
    single = bowl(Box(1, 1, size=3, integer=True), noise=0)
    assert minimize(single, "hyperbox", budget=100).solution.tolist() == [1, 1, 1]
    flat = Problem.from_function(lambda x, streams: 7, Box(0, 3, integer=True), start=[2])
    assert minimize(flat, "hyperbox", budget=100).solution.tolist() == [2]


def test_a_sampling_rule_of_ones_own():
    class Rightwards(RandomSearch):
        def sample(self, best, visited, moves):
            return moves.space.project(best + np.array([1, 0, 0]))

    problem = bowl(Box(0, 12, size=3, integer=True), noise=0, start=[0, 0, 0])
    assert minimize(problem, Rightwards(explore=0), budget=200).solution.tolist() == [9, 0, 0]


def test_resumes(tmp_path):
    problem = bowl(Box(0, 30, size=3, integer=True))
    options = {"budget": 300, "checkpoint": Checkpoint(tmp_path, resume=True, interval=0)}
    minimize(problem, "hyperbox", callback=lambda step: step.replications > 60, **options)
    whole = minimize(problem, "hyperbox", budget=300)
    assert minimize(problem, "hyperbox", **options).to_dict() == whole.to_dict()


def share_served(x):
    return 1 - np.exp(-np.array([0.15, 0.3]) * x).mean(axis=-1)


def staffing(start, bound=0.8, unit=1.0, integer=True):
    def run(x, streams):
        calls = streams["calls"].poisson(400)
        served = streams["served"].binomial(calls, share_served(x))
        return {"value": unit * (x @ [1, 1.7]), "served": served, "calls": calls}

    return Problem.from_function(
        run,
        Box(0, 25, size=2, integer=integer),
        start=start,
        measures=["served", "calls"],
        constraints=[Constraint("served", per="calls", at_least=bound)],
    )


@pytest.mark.parametrize(("start", "unit"), [([0, 0], 1), ([25, 25], 1e6), ([25, 0], 1e-6)])
def test_penalties_find_the_cheapest_feasible_decision_in_any_units(start, unit):
    grid = np.array(list(product(range(26), repeat=2)))
    cheapest = (grid @ [1, 1.7])[share_served(grid) >= 0.8].min()
    result = minimize(staffing(start, unit=unit), "hyperbox", budget=1500)
    assert share_served(result.solution) >= 0.8
    assert result.solution @ [1, 1.7] <= 1.04 * cheapest


def test_says_when_nothing_is_feasible():
    result = minimize(staffing([3, 3], bound=0.999), "hyperbox", budget=800)
    assert share_served(result.solution) > 0.98
    assert not result.feasible


def test_bad_input():
    with pytest.raises(InputError, match="integer decisions"):
        minimize(bowl(Box(0, 9, size=3)), "hyperbox")
    with pytest.raises(InputError, match="too small"):
        minimize(bowl(Allocation(9, 3)), "hyperbox", budget=2)
    with pytest.raises(InputError, match="2 replications"):
        Hyperbox(replications=1)
