from collections import Counter
from itertools import product

import numpy as np
import pytest

from desim.optimizers import Allocation, Box, FixedSum, Polytope, StockAllocation
from desim.optimizers.discrete.hyperbox import hyperbox
from desim.optimizers.discrete.moves import Moves

WHOLE = {
    "box": Box([0, 2, 1], [3, 2, 4], integer=True),
    "allocation": Allocation(4, 3, upper=[4, 4, 2]),
    "thin": Polytope(0, 6, A_ub=[[1, 1, 1], [1, -1, 0]], b_ub=[2, 0], integer=True),
    "equality": Polytope(0, 6, A_eq=[[0.2, 0.3, 0.5]], b_eq=[3], integer=True),
    "point": Allocation(3, 3, upper=1),
}


@pytest.mark.parametrize("space", WHOLE.values(), ids=WHOLE)
def test_draws_reach_every_feasible_point_about_equally_and_no_other(space):
    feasible = {x for x in product(range(7), repeat=3) if x in space}
    moves, x, counts = Moves(space, np.random.default_rng(0)), space.center(), Counter()
    for _ in range(50 * len(feasible)):
        x = moves.within(x, space.lower, space.upper)
        counts[tuple(x)] += 1
        assert tuple(moves.near(x)) in feasible
    assert set(counts) == feasible
    assert 20 < min(counts.values()) <= max(counts.values()) < 90


@pytest.mark.parametrize(
    "space",
    [
        FixedSum(1, 4),
        Polytope(0, np.inf, A_eq=[[1, 2, 3]], b_eq=[6], A_ub=[[1, 0, 0]], b_ub=[2]),
        StockAllocation([2, 3, 4], [5, 5, 5], min_capacity=3, max_capacity=8),
    ],
)
def test_other_sets(space):
    moves, x = Moves(space, np.random.default_rng(0)), space.center()
    drawn = [moves.near(x) for _ in range(30)] + [moves.within(x, *moves.bounds(x))]
    assert all(each in space for each in drawn)
    assert len({each.tobytes() for each in drawn}) > 8


def test_the_hyperbox_ends_at_the_nearest_values_visited():
    visited = np.array([[5, 5], [2, 5], [4, 9], [1, 7]])
    lower, upper = hyperbox(visited[0], visited, np.zeros(2), np.full(2, 10))
    assert (lower.tolist(), upper.tolist()) == ([4, 0], [10, 7])
