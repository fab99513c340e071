import itertools
from contextlib import suppress

import numpy as np
import pytest

import desim
from desim import Constraint, InfeasibleError, InputError, Problem
from desim.gradients import UnitDifferences
from desim.optimizers import Box, MarginalSearch, Polytope, Search, minimize
from desim.optimizers.staffing import choose_staffing
from desim.optimizers.staffing.cutting_planes import Cuts
from desim.optimizers.staffing.task import Task
from desim.optimizers.staffing.verification import verify

ROUNDS = MarginalSearch(gradient=UnitDifferences())
METHODS = ["marginal-search", pytest.param(ROUNDS, id="rounds"), "cutting-planes", "lagrangian"]
COSTS = np.array([1.0, 1.0, 1.3])


def level(x):
    """Two kinds of work, with a specialist for each and a dearer generalist. It is S-shaped."""
    strength = np.array([x[0] + 0.75 * x[2] - 5, x[1] + 0.75 * x[2] - 3])
    return np.mean(1 / (1 + np.exp(-strength)))


def noisy(x, streams):
    return {"value": 0.0, "level": level(x) + 0.01 * streams["noise"].standard_normal()}


def problem_of(function=noisy, space=None, start=(9, 9, 0), costs=COSTS, **bound):
    return Problem.from_function(
        function,
        space or Box(0, 12, size=len(start), integer=True),
        measures=["level"],
        costs=costs,
        start=start,
        constraints=[Constraint("level", **bound or {"at_least": 0.8})],
    )


def cheapest(allowed=lambda x: True):
    points = itertools.product(range(13), repeat=3)
    return min(COSTS @ x for x in points if level(x) >= 0.8 and allowed(x))


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_case_equals_brute_force(method):
    results = [minimize(problem_of(), method, budget=2500, seed=seed) for seed in range(3)]
    for result in results:
        assert level(result.solution) >= 0.8
        assert result.replications <= 2500
        assert "hold with 95% confidence" in result.notes[0]
    # The level is not concave: it has local optima that cost up to 1.5 more.
    excess = [result.best.mean - cheapest() for result in results]
    assert max(excess) <= 1e-9 + (0 if method == "marginal-search" else 1.5)
    assert min(excess) <= 1e-9 or method not in ("marginal-search", ROUNDS)


def test_cutting_planes_are_exact_for_separate_concave_constraints():
    sizes = np.array([2.0, 3.0, 4.0])

    def levels(x):
        return 1 - np.exp(-np.array([x[0] + x[2], x[1] + x[2], x[0] + x[1]]) / sizes)

    problem = problem_of(lambda x, streams: {"value": 0.0, "level": levels(x)})
    points = itertools.product(range(13), repeat=3)
    least = min(COSTS @ x for x in points if (levels(x) >= 0.8).all())
    assert minimize(problem, "cutting-planes", budget=1500).best.mean == pytest.approx(least)


@pytest.mark.parametrize("method", METHODS)
def test_limits_on_sums_are_kept(method):
    space = Polytope(0, 12, A_ub=[[0, 0, 1]], b_ub=[2], integer=True)
    result = minimize(problem_of(space=space), method, budget=1500)
    assert result.solution[2] <= 2
    assert level(result.solution) >= 0.8
    assert result.best.mean <= cheapest(lambda x: x[2] <= 2) + 1


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_start_is_left(method):
    def cliff(x, streams):
        return {"value": 0.0, "level": np.clip((x[0] - 20) / 10, 0, 1)}

    space = Box(0, np.inf, size=1, integer=True)
    result = minimize(problem_of(cliff, space, [2], [1], at_least=0.75), method, budget=1000)
    assert 28 <= result.solution[0] <= (28 if method != "lagrangian" else 45)


@pytest.mark.parametrize("method", METHODS)
def test_an_impossible_problem_says_why(method):
    problem = problem_of(space=Box(0, 2, size=3, integer=True), start=(1, 1, 1))
    with pytest.raises(InfeasibleError, match=r"level is 0\.4.* where at least 0\.8"):
        minimize(problem, method, budget=800)


def test_an_upper_bound_on_a_mean():
    def wait(x, streams):
        return {"value": 0.0, "level": 20 / (1 + x[0]) * streams["u"].uniform(0.9, 1.1)}

    problem = problem_of(wait, None, [12], [1], at_most=3)
    assert minimize(problem, "marginal-search", budget=900).solution == [6]


def test_repeated_checks_keep_the_confidence():
    """Every decision misses by a hair, so any that passes is a mistake."""

    def never(x, streams):
        return {"value": 0.0, "level": 0.8 - 1e-9 + streams["noise"].standard_normal()}

    problem, passed = problem_of(never, Box(0, np.inf, size=1, integer=True), [1], [1]), 0
    for seed in range(100):
        runner = desim.Runner(problem, seed=seed, budget=57)
        task = Task(runner, UnitDifferences(), 0.8)
        with suppress(InfeasibleError):
            *_, last = verify(task, problem.start, lambda x, wanted: None)
            passed += "hold with 80% confidence" in last.note
    assert 5 <= passed <= 25  # Up to 0.2 of them; three checks at 0.2 each would pass half.


def test_a_cut_that_passes_below_a_known_point_is_raised():
    cuts = Cuts()
    cuts.record(np.array([1]), np.array([-5.0]), np.array([[0.5]]))
    assert cuts.rows().needed / 0.5 == [11]
    cuts.record(np.array([4]), np.array([1.0]), None)
    assert cuts.rows().needed / 0.5 == [2]


def test_a_search_depends_on_its_seed_alone():
    def path():
        with Search(problem_of(), "marginal-search", budget=700, seed=3) as search:
            return [(step.x.tolist(), step.replications) for step in search]

    assert path() == path()


def test_what_does_not_suit_is_refused():
    problem = problem_of()
    assert choose_staffing(problem).name == "marginal-search"
    with pytest.raises(InputError, match="budget of 20 is too small"):
        minimize(problem, "marginal-search", budget=20)
    problem.constraints *= 2
    with pytest.raises(InputError, match="one constraint"):
        minimize(problem, "lagrangian")
    problem.constraints = ()
    assert choose_staffing(problem) is None
    with pytest.raises(InputError, match="no constraints"):
        minimize(problem, "cutting-planes")
