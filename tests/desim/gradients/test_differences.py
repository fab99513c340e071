import numpy as np
import pytest

import desim
from desim.gradients import SPSA, FiniteDifference
from desim.optimizers import (
    Allocation,
    Box,
    Choice,
    FixedSum,
    Integer,
    Parameters,
    Polytope,
    Real,
    Total,
)

SLOPE = np.array([3.0, -1.0, 2.0])
CUT = Polytope(0, 4, A_ub=[[1, 1, 1]], b_ub=[6])
CASES = [
    (Box(0, [4, 40, 400]), [1, 2, 3], SLOPE),
    (Box(0, [4, 40, 400]), [0, 40, 0], SLOPE),
    (Box([0, 2, 0], [4, 2, 4]), [1, 2, 3], [3, 0, 2]),
    (Box(0, np.inf, size=3), [0, 2, 3000], SLOPE),
    (Box(0, 9, size=3, integer=True), [0, 2, 9], SLOPE),
    (FixedSum(6, 3), [1, 2, 3], SLOPE - SLOPE.mean()),
    (FixedSum(6, 3), [0, 0, 6], SLOPE - SLOPE.mean()),
    (Allocation(6, 3), [1, 2, 3], SLOPE - SLOPE.mean()),
    (Allocation(6, 3), [0, 0, 6], SLOPE - SLOPE.mean()),
    (CUT, [1, 2, 3], SLOPE),
    (CUT, [0, 2, 4], SLOPE),
    (Polytope(0, 4, A_eq=[[1, 1, 0]], b_eq=[3]), [1, 2, 3], [2, -2, 2]),
]


def noisy_plane(space, visited):
    def function(x, streams):
        visited.append(x)
        return SLOPE @ x + 100 * streams["noise"].normal()

    return desim.Problem.from_function(function, space)


@pytest.mark.parametrize("central", [True, False])
@pytest.mark.parametrize(("space", "x", "expected"), CASES)
def test_differences_are_exact_on_a_plane(space, x, expected, central):
    problem = noisy_plane(space, [])
    sample = desim.evaluate(problem, x, replications=1, gradient=FiniteDifference(central=central))
    assert sample.gradient == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "gradient",
    [FiniteDifference(), FiniteDifference(central=False), SPSA(), SPSA(directions=3, central=True)],
)
@pytest.mark.parametrize(("space", "x"), [case[:2] for case in CASES])
def test_every_run_is_feasible_and_paid_for(space, x, gradient):
    visited = []
    problem = noisy_plane(space, visited)
    sample = desim.evaluate(problem, x, replications=3, gradient=gradient)
    assert len(visited) == 3 * gradient.cost(problem)
    assert all(point in space for point in visited)
    assert sample.mean == desim.evaluate(problem, x, replications=3).mean


@pytest.mark.parametrize(
    ("space", "x", "expected"),
    [(Box(0, 4, size=3), [0, 2, 4], SLOPE), CASES[2], CASES[5]],
)
def test_spsa_is_right_in_the_mean(space, x, expected):
    gradient = SPSA(directions=20)
    sample = desim.evaluate(noisy_plane(space, []), x, replications=60, gradient=gradient)
    assert sample.gradient == pytest.approx(expected, abs=0.4)


def test_central_differences_are_exact_on_a_parabola_and_forward_ones_are_not():
    problem = desim.Problem.from_function(lambda x, streams: x @ x, costs=[1.0], start=[2.0])
    for central, expected in [(True, 5.0), (False, 5.5)]:
        gradient = FiniteDifference(0.5, central=central)
        assert desim.evaluate(problem, gradient=gradient).gradient == pytest.approx([expected])


@pytest.mark.parametrize(
    "make",
    [lambda: FiniteDifference(0), lambda: SPSA(relative_step=2), lambda: SPSA(directions=0)],
)
def test_bad_settings_are_refused(make):
    with pytest.raises(desim.InputError):
        make()


def mixed_problem(*limits, maximize=False):
    space = Parameters(
        *limits,
        staff=Integer(1, 9),
        share=Real(0, 1),
        rate=Real(1e-6, 1, log=True),
        rule=Choice(["a", "b", "c"]),
    )

    def function(staff, share, rate, rule):
        return 3 * staff + 5 * share**2 + 1e-4 * np.log(rate) + 100 * (rule == "a")

    start = {"staff": 4, "share": 0.5, "rate": 1e-4, "rule": "b"}
    return desim.Problem.from_function(function, space, start=start, maximize=maximize)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("limits", [[], [Total(["staff", "share"], at_most=4.5)]])
def test_each_kind_of_variable_moves_in_its_own_way(limits, maximize):
    problem = mixed_problem(*limits, maximize=maximize)
    sample = desim.evaluate(problem, replications=1, gradient=FiniteDifference())
    assert sample.gradient == pytest.approx([3, 5, 1, 0], rel=0.1)
    assert FiniteDifference().cost(problem) == 7


def test_spsa_keeps_a_choice_and_moves_whole_numbers_by_whole_steps():
    problem = mixed_problem()
    steps = SPSA().steps(problem, problem.start)
    assert steps == pytest.approx([1, 0.02, 0.02e-4 * np.log(1e6), 0])
    sample = desim.evaluate(problem, replications=5, gradient=SPSA(directions=4))
    assert sample.gradient[[0, 3]] == pytest.approx([3, 0], abs=0.11)
