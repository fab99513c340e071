import itertools

import numpy as np
import pytest

from desim import InputError
from desim.analysis.convexity import ConvexCone, random_lines
from desim.analysis.convexity._plain import plain_contains, plain_steps
from desim.optimizers import Box


def lattice(levels, size):
    return np.array(list(itertools.product(range(levels), repeat=size)), float)


DESIGNS = {
    "line": lambda rng: rng.random((8, 1)),
    "scattered": lambda rng: rng.random((14, 2)),
    "scattered in space": lambda rng: rng.random((20, 3)),
    "random lines": lambda rng: random_lines(Box(0, 1, size=3), 6, seed=rng.integers(99)),
    "grid": lambda rng: lattice(4, 2),
    "cube with holes": lambda rng: rng.permutation(lattice(3, 3))[:20],
    "tilted plane": lambda rng: lattice(3, 2) @ rng.normal(size=(2, 5)) + rng.normal(size=5),
    "repeats": lambda rng: rng.integers(0, 3, (12, 2)).astype(float),
    "constant coordinate": lambda rng: np.column_stack([rng.random(6), np.ones(6)]),
    "simplex": lambda rng: np.eye(4),
}


def bowl_and_directions(points, rng, count):
    """Copies of a point get one value, without which nothing would be convex."""
    copies = np.unique(points, axis=0, return_inverse=True)[1]
    bowl = ((points - points.mean(axis=0)) ** 2).sum(axis=1)
    return bowl, rng.normal(size=(count, len(points)))[:, copies] * np.ptp(bowl + 1e-3) / 30


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("design", DESIGNS)
def test_the_cone_agrees_with_the_plain_programmes(design, seed):
    rng = np.random.default_rng(seed)
    points, tolerance = DESIGNS[design](rng), 0.01 * seed
    cone = ConvexCone(points)
    bowl, (push, spike, *directions) = bowl_and_directions(points, rng, 4)
    # From inside, then from outside along lines that may hit, miss, or never leave.
    cases = [(bowl, directions[0]), (bowl + 3 * push, push + directions[1] / 20), (-bowl, bowl)]
    cases.append((-bowl, spike))
    for origin, direction in cases:
        least, greatest = cone.steps(origin, direction, tolerance)
        expected = plain_steps(points, origin, direction, tolerance)
        assert (least[0], greatest[0]) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    values = bowl + np.outer([0.01, 1, 10], spike)
    expected = [plain_contains(points, row, tolerance) for row in values]
    assert cone.contains(values, tolerance).tolist() == expected


@pytest.mark.parametrize("design", sorted(set(DESIGNS) - {"simplex"}))
def test_many_lines_at_once_end_on_the_boundary(design):
    rng = np.random.default_rng(5)
    points = DESIGNS[design](rng)
    bowl, directions = bowl_and_directions(points, rng, 200)
    for ends in ConvexCone(points).steps(bowl, directions):
        moves = ends[np.isfinite(ends), None] * directions[np.isfinite(ends)]
        assert len(moves) > 50
        assert ConvexCone(points).contains(bowl + 0.9999 * moves).all()
        assert not ConvexCone(points).contains(bowl + 1.0001 * moves).any()


def test_a_line_of_linear_functions_is_wholly_inside_or_outside():
    points = lattice(5, 2)
    bowl, tilt = (points**2).sum(axis=1), points @ [0.3, 0.7]
    assert np.ravel(ConvexCone(points).steps(bowl, tilt)).tolist() == [-np.inf, np.inf]
    # Convex along both axes, and so seen only by chords that have to be searched for.
    saddle = bowl + 2.5 * points.prod(axis=1)
    assert np.ravel(ConvexCone(points).steps(saddle, tilt)).tolist() == [0, 0]


def test_copies_of_a_point_must_have_one_value():
    cone = ConvexCone([0, 1, 1, 2])
    assert cone.contains([[1, 0, 0, 1], [1, 0, 0.1, 1]]).tolist() == [True, False]


def test_the_papers_design_needs_one_inequality_a_line():
    cone = ConvexCone(random_lines(Box(-10, 10, size=30)))
    assert (len(cone.vertices), cone.most_inequalities) == (62, 31)


def test_points_that_just_miss_a_line_are_told_apart():
    points = random_lines(Box(0, 1, size=6))
    assert not ConvexCone(points).near_misses
    rounded = ConvexCone(points.round(5))
    assert rounded.blind
    assert set(rounded.near_misses) <= set(range(1, 21, 3))
    assert len(rounded.near_misses) >= 4  # On a very short line, the rounding is no near miss.


@pytest.mark.parametrize("points", [[], [[0, 1], [2]], [0, np.nan, 1], np.zeros(2001)])
def test_bad_points_are_refused(points):
    with pytest.raises(InputError, match="point"):
        ConvexCone(points)


def test_a_flat_design_far_from_zero_keeps_its_cone():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        points = random_lines(Box(0, 1, size=2), 5, seed=seed)
        bowl, directions = bowl_and_directions(points, rng, 20)
        moved = ConvexCone(points @ rng.normal(size=(2, 4)) + 1e4).steps(bowl, directions)
        assert np.allclose(moved, ConvexCone(points).steps(bowl, directions), rtol=1e-4)


@pytest.mark.parametrize("digits", range(6, 13))
def test_nearly_degenerate_designs_give_only_true_chords(digits):
    for seed in range(10):
        points = random_lines(Box(0, 1, size=2 + seed % 2), 7, seed=seed).round(digits)
        rows = ConvexCone(points).inequalities(np.random.default_rng(seed).normal(size=21))
        assert np.abs(rows @ points).max() < 1e-7
