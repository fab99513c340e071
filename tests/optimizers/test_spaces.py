import itertools
import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize

from desim import InfeasibleError, InputError
from desim.optimizers import Allocation, Box, FixedSum, Polytope


def nearest_by_slsqp(x, inside, lower, upper, *constraints):
    found = minimize(
        lambda y: (((y - x) ** 2).sum() / 2, y - x),
        inside,
        jac=True,
        method="SLSQP",
        bounds=Bounds(lower, upper),
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return found.x


def random_bounds(rng, inside):
    size = len(inside)
    lower = inside - rng.choice([0, 1, 3], size) * rng.random(size)
    return lower, inside + rng.choice([0, 1, 3, math.inf], size) * rng.random(size)


def test_fixed_sum_projects_as_a_quadratic_programme_does():
    rng = np.random.default_rng(0)
    for _ in range(150):
        inside = rng.normal(size=rng.integers(2, 7))
        lower, upper = random_bounds(rng, inside)
        if (lower == upper).all():
            continue
        total, x = inside.sum(), rng.normal(0, 4, len(inside))
        space = FixedSum(total, lower=lower, upper=upper)
        row = LinearConstraint(np.ones(len(x)), total, total)
        expected = nearest_by_slsqp(x, inside, lower, upper, row)
        assert space.project(x) == pytest.approx(expected, abs=1e-5)
        assert space.project(x) in space
        assert space.random(rng) in space


def test_polytope_projection_meets_the_optimality_condition():
    """y is nearest to x exactly when no feasible z has (x − y)·z above (x − y)·y."""
    rng = np.random.default_rng(1)
    for _ in range(200):
        size = rng.integers(2, 7)
        inside = rng.normal(size=size)
        lower, upper = random_bounds(rng, inside)
        A_ub = rng.integers(-2, 3, (rng.integers(1, 6), size)).astype(float)
        A_eq = rng.integers(-2, 3, (rng.integers(0, 3), size)).astype(float)
        b_ub, b_eq = A_ub @ inside + rng.choice([0, 0.5, 2], len(A_ub)), A_eq @ inside
        space = Polytope(lower, upper, A_ub=A_ub, b_ub=b_ub, A_eq=A_eq, b_eq=b_eq)
        x = rng.normal(0, 4, size)
        y = space.project(x)
        assert y in space
        near = np.column_stack([lower, np.minimum(upper, y + 1)])
        farthest = linprog(y - x, A_ub, b_ub, A_eq, b_eq, near)
        assert -farthest.fun <= (x - y) @ y + 1e-5
        if np.isfinite(space.upper).all():
            assert space.random(rng) in space


@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
@pytest.mark.parametrize("distance", [1, 1e6])
def test_projections_hold_in_any_units_and_from_far_away(unit, distance):
    x = unit * np.array([2 + distance, 1 + distance, -distance])
    expected = unit * np.array([2, 1, 0])
    shared = Polytope(0, math.inf, A_eq=[[1, 1, 1]], b_eq=[3 * unit])
    capped = Polytope(0, math.inf, A_ub=[[1, 1, 1]], b_ub=[3 * unit])
    for space in (FixedSum(3 * unit, 3), shared, capped):
        assert space.project(x) == pytest.approx(expected, abs=1e-6 * unit)


def test_a_small_excess_is_projected_away():
    space = Polytope(0, 10, A_ub=[[1, 1]], b_ub=[10])
    assert space.project([5 + 1e-7, 5 + 1e-7]).sum() == pytest.approx(10, abs=1e-10)


def test_allocation_projects_as_brute_force_does():
    rng = np.random.default_rng(2)
    for _ in range(100):
        lower = rng.integers(-1, 3, 3)
        upper = lower + rng.integers(0, 5, 3)
        total = rng.integers(lower.sum(), upper.sum() + 1)
        space, x = Allocation(total, lower=lower, upper=upper), rng.normal(2, 3, 3)
        grid = np.array(list(itertools.product(*map(range, lower, upper + 1))))
        least = ((grid[grid.sum(axis=1) == total] - x) ** 2).sum(axis=1).min()
        assert space.project(x) in space
        assert ((space.project(x) - x) ** 2).sum() == pytest.approx(least)


def test_integer_polytope_projects_as_brute_force_does():
    rng = np.random.default_rng(3)
    grid = np.array(list(itertools.product(range(5), repeat=3)))
    for _ in range(25):
        A = rng.integers(-2, 4, (2, 3))
        b = A @ rng.integers(0, 5, 3) + 0.5
        space, x = Polytope(0, 4, A_ub=A, b_ub=b, integer=True), rng.normal(2, 3, 3)
        least = np.abs(grid[(grid @ A.T <= b).all(axis=1)] - x).sum(axis=1).min()
        assert space.project(x).dtype == np.int64
        assert np.abs(space.project(x) - x).sum() == pytest.approx(least)


def test_a_polytope_knows_the_bounds_that_its_rows_imply():
    space = Polytope(0, math.inf, A_ub=[[1, 2, 0]], b_ub=[10])
    assert space.upper == pytest.approx([10, 5, math.inf])
    space = Polytope([1, -math.inf], math.inf, A_eq=[[1, 1]], b_eq=[4])
    assert space.upper == pytest.approx([math.inf, 3])
    assert Polytope(0, 99, A_ub=[[0.1, 3]], b_ub=[0.3], integer=True).upper.tolist() == [3, 0]


def test_box():
    space = Box([0, -math.inf], [4, 1])
    assert space.project([9, -9]).tolist() == [4, -9]
    assert space.center().tolist() == [2, 0]
    assert Box(0.5, 3.5, size=2, integer=True).project([0, 2.6]).tolist() == [1, 3]
    rng, dice = np.random.default_rng(0), Box(1, 3, size=3000, integer=True)
    assert np.bincount(dice.random(rng))[1:] == pytest.approx([1000] * 3, abs=80)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box([0, 2], [1, 1]), r"x\[1\] has no value"),
        (lambda: Box(0, math.nan), r"x\[0\] has no value"),
        (lambda: Box(math.inf, math.inf), r"x\[0\] has no value"),
        (lambda: Box(0.2, 0.8, integer=True), "no value from 0.2 to 0.8"),
        (lambda: Box([0, 0], [1, 1, 1]), "one size"),
        (lambda: Box(0, "many"), "numbers"),
        (lambda: Box(0, None), "numbers"),
        (lambda: Box([[0]], [[1]]), "flat"),
        (lambda: Box(0, 1, size=0), "at least one variable"),
        (lambda: Box([], []), "at least one variable"),
        (lambda: Box(0, 1, size=2.5), "at least one variable"),
        (lambda: FixedSum(5), "number of variables"),
        (lambda: FixedSum(5, 2, upper=2), "not between"),
        (lambda: FixedSum(math.inf, 2), "finite"),
        (lambda: FixedSum(5, 2, lower=-math.inf), "finite lower"),
        (lambda: Allocation(2.5, 2), "whole"),
        (lambda: Polytope(0, 1), "use a Box"),
        (lambda: Polytope(0, 1, A_ub=[[1, 1]], b_ub=[1, 2]), "a row for each"),
        (lambda: Polytope(0, 1, A_ub=[[1, 1], [1]], b_ub=[1, 2]), "table of numbers"),
        (lambda: Polytope(0, 1, A_ub=[[1, math.nan]], b_ub=[1]), "finite"),
    ],
)
def test_bad_sets_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "rows",
    [
        {"A_ub": [[1, 1]], "b_ub": [-1]},
        {"A_ub": [[1, -1], [-1, 1]], "b_ub": [-1, -1]},
        {"A_ub": [[0, 0]], "b_ub": [-1]},
        {"A_eq": [[1, 1], [1, 1]], "b_eq": [1, 2]},
        {"A_eq": [[2, 2]], "b_eq": [3], "integer": True},
    ],
)
def test_an_empty_polytope_is_refused_at_once(rows):
    with pytest.raises(InfeasibleError):
        Polytope(0, 5, **rows)
