import pytest

from desim import Constraint, Problem
from desim.gradients import IPA, FiniteDifference, StockReplay
from desim.optimizers import Allocation, Box, Polytope, Search, StockAllocation, minimize

LIMITED = {"measures": ["level"], "constraints": [Constraint("level", at_least=1)]}
STOCKS = StockAllocation([1, 4], [5, 5])


def problem(space, **options):
    def run(x, streams):
        return {"value": (x[0] - 3) ** 2 + streams["z"].normal(), "level": x[1]}

    return Problem.from_function(run, space, **options)


@pytest.mark.parametrize(
    ("space", "options", "method"),
    [
        (Box(0, 9, size=2), {}, "surrogate"),
        (Box(0, 9, size=2), {"gradient": IPA()}, "checked-gradient"),
        (Box(0, 9, size=2), {"gradient": FiniteDifference()}, "stochastic-approximation"),
        (Box(0, 9, size=2), LIMITED, "surrogate"),
        (Box(0, 9, integer=[True, False]), {"gradient": IPA()}, "surrogate"),
        (Polytope(0, 9, A_ub=[[1, 1]], b_ub=[9], integer=True), {}, "surrogate"),
        (Allocation(9, 2), LIMITED, "surrogate"),
    ],
)
def test_the_chosen_method_solves_the_problem_and_is_named(space, options, method):
    result = minimize(problem(space, **options), budget=100, final_replications=2)
    assert result.method == method
    assert f"Chose {method}, since the decision" in repr(result)
    assert result.solution[0] == pytest.approx(3, abs=0.2)
    assert result.feasible


@pytest.mark.parametrize(
    ("integer", "options", "method"),
    [(False, {}, "trust-region"), (False, LIMITED, "sample-average"), (True, {}, "hyperbox")],
)
def test_very_many_variables_get_a_simpler_method(integer, options, method):
    assert Search(problem(Box(0, 9, size=80, integer=integer), **options)).method.name == method


@pytest.mark.parametrize("space", [Allocation(9, 2), STOCKS])
def test_a_replay_gets_the_local_search(space):
    assert Search(problem(space, gradient=StockReplay())).method.name == "local-search"


def test_known_costs_under_simulated_constraints_get_a_staffing_method():
    space, level = Box(0, 9, size=2, integer=True), {"level": lambda trace: trace.x @ [0.2, 0.5]}
    options = {**LIMITED, "measures": level, "costs": [1, 2]}
    result = minimize(Problem(lambda sim, x: None, None, space, **options), budget=1000)
    assert (result.method, result.solution.tolist()) == ("marginal-search", [0, 2])


def test_a_named_method_needs_no_reason():
    assert minimize(problem(Allocation(9, 2)), "random-search", budget=20).reason == ""
