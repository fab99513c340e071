import itertools
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import desim
from desim.gradients import StockReplay
from desim.optimizers import (
    Allocation,
    LocalSearch,
    Matches,
    Result,
    Search,
    StockAllocation,
    Transfers,
    Windows,
    minimize,
)


def shelves(seed, count=3):
    """Stocks that have nothing to do with each other, and the same visitors every day."""
    rng = np.random.default_rng(seed)
    visits = [rng.random(rng.integers(5, 40)) < rng.uniform(0.2, 0.8) for _ in range(count)]

    def build(sim, x):
        for takes, level, capacity in zip(visits, *x.reshape(2, -1), strict=True):
            stock = desim.Stock(sim, level, capacity)
            for take in takes:
                stock.try_take() if take else stock.try_put()

    return build


def everything_in(space):
    def splits(total):
        return [(a, b, total - a - b) for a in range(total + 1) for b in range(total + 1 - a)]

    levels, capacities = space.present.reshape(2, -1).sum(axis=1)
    points = (
        np.concatenate(pair) for pair in itertools.product(splits(levels), splits(capacities))
    )
    return [x for x in points if x in space]


def shelf_problem(seed, **limits):
    space = StockAllocation([2, 1, 2], [4, 3, 3], min_capacity=1, max_capacity=7, **limits)
    return desim.Problem(shelves(seed), desim.stock_failures, space, gradient=StockReplay("both"))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("proposer", [Windows(), Matches()])
def test_separable_stocks_reach_the_brute_force_optimum(seed, proposer):
    problem = shelf_problem(seed)
    best = min(problem.replicate(x).value for x in everything_in(problem.space))
    result = minimize(
        problem, LocalSearch(proposer, replications=1, restarts=0), final_replications=2
    )
    assert result.best.mean == best


@pytest.mark.parametrize(
    "limits",
    [{"block": 2}, {"max_items_moved": 1}, {"max_items_moved": 2, "max_capacity_moved": 1}],
)
def test_blocks_and_limits_are_kept_and_most_of_the_gain_is_found(limits):
    found = possible = 0
    for seed in range(8):
        problem = shelf_problem(seed, **limits)
        result = minimize(problem, LocalSearch(replications=1, restarts=0), final_replications=2)
        assert result.solution in problem.space
        found += result.gain.mean
        possible += result.start.mean - min(
            problem.replicate(x).value for x in everything_in(problem.space)
        )
    assert found >= 0.9 * possible > 0


@given(st.lists(st.floats(-30, 30), min_size=8, max_size=8), st.integers(1, 3), st.integers(0, 9))
def test_projection_on_a_stock_allocation_is_feasible(x, block, limit):
    bounds = {"min_capacity": 2, "max_capacity": 12, "max_items_moved": limit}
    space = StockAllocation([5, 0, 3, 1], [6, 4, 9, 2], block=block, **bounds)
    projected = space.project(x)
    assert projected in space
    assert space.project(projected).tolist() == projected.tolist()


def test_bounds_that_the_present_breaks_are_met_or_refused():
    space = StockAllocation([9, 1], [10, 4], min_capacity=0, max_capacity=[8, 9])
    assert space.center().tolist() == [8, 2, 8, 6]
    with pytest.raises(desim.InfeasibleError, match="cannot be shared"):
        StockAllocation([9, 1], [10, 4], min_capacity=0, max_capacity=6)
    with pytest.raises(desim.InfeasibleError, match="over the limit"):
        StockAllocation([9, 1], [10, 4], min_capacity=0, max_capacity=[8, 9], max_capacity_moved=1)


def bowl(x, streams):
    return ((x - [11, 2, 7]) ** 2).sum() + streams["noise"].normal()


BOWL = desim.Problem.from_function(bowl, Allocation(20, 3))


def test_transfers_need_no_gradient():
    result = minimize(BOWL, LocalSearch(Transfers(), replications=2), budget=200)
    assert result.solution.tolist() == [11, 2, 7]
    assert result.replications <= 200


def test_restarts_take_fresh_and_growing_samples():
    samples = []
    with Search(BOWL, LocalSearch(replications=2, restarts=2), budget=5000) as search:
        search.runner.listeners.append(lambda x, numbers, sample: samples.append(numbers))
        list(search)
    assert list(dict.fromkeys(samples)) == [range(2), range(2, 8), range(8, 26)]


def test_a_search_can_be_stepped_stopped_and_saved(tmp_path):
    with Search(BOWL, "local-search") as search:
        assert next(search).x.tolist() == BOWL.start.tolist()
        result = search.result()
    assert "not significant" in str(result)
    result = minimize(BOWL, "local-search", callback=lambda step: step.replications >= 90)
    assert result.replications == 90
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").to_dict() == result.to_dict()


def test_the_car_rental_example_gains_with_no_gradient_code(root):
    problem = runpy.run_path(str(root / "examples" / "car_rental.py"))["problem"]
    result = minimize(problem, budget=300)
    assert result.gain.low > 0.3 * result.start.mean
