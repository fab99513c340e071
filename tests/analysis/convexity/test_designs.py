import numpy as np
import pytest

from desim import InputError
from desim.analysis.convexity import ConvexCone, grid_points, random_lines
from desim.optimizers import Allocation, Box, FixedSum, Polytope

SPACES = [
    Box([0, -1e6, 2], [1e-3, 1e6, 2]),
    Box(0, 2, size=12, integer=True),
    FixedSum(1, 4),
    Allocation(20, 5),
    Polytope(0, 1, A_ub=[[1, 1, 1]], b_ub=[1]),
]


@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize("space", SPACES)
def test_each_line_has_a_feasible_point_between_two_others(space, even):
    points = random_lines(space, even=even)
    assert len(points) == 3 * (space.size + 1)
    assert all(x in space for x in points)
    for line in points.reshape(-1, 3, space.size):
        assert ConvexCone(line).vertices == [0, 2]
        assert not even or np.allclose(line[0] + line[2], 2 * line[1])


def test_grids_hold_the_feasible_points():
    assert grid_points(Box(2, 6, integer=True)).tolist() == [[2], [3], [4], [5], [6]]
    assert grid_points(Box(0, 100, integer=True), 3).tolist() == [[0], [50], [100]]
    assert len(grid_points(Allocation(4, 3))) == 15
    assert len(grid_points(Box([0, 0, 1], [1, 1, 1]))) == 25


def test_impossible_designs_are_explained():
    with pytest.raises(InputError, match="finite bounds"):
        random_lines(Box(0, np.inf))
    with pytest.raises(InputError, match="no three feasible points"):
        random_lines(Box(0, 1, size=3, integer=True))
    with pytest.raises(InputError, match="fewer levels"):
        grid_points(Box(0, 1, size=30))
