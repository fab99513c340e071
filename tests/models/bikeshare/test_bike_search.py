import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment

import desim
from desim.models.bikeshare import (
    BikeSystem,
    Flows,
    bike_problem,
    bike_search,
    cheapest_moves,
    gain_curve,
    synthetic_city,
)
from desim.models.bikeshare._markov import expected_failures
from desim.models.bikeshare.heuristics import station_classes
from desim.models.bikeshare.starts import fluid_plan, markov_plan, station_rates
from desim.models.bikeshare.system import distances
from desim.optimizers import minimize


@pytest.fixture(scope="module")
def tiny(stations_at):
    flows = Flows.summed([0, 0, 2, 2], [0, 2, 1, 0], [1, 1, 2, 2], [4.0, 0.5, 1, 0.3])
    return BikeSystem(stations_at([0, 1, 2], 3), flows, closes=480)


def plans_of(space):
    cells = itertools.product(range(5), range(5), range(1, 6), range(1, 6))
    plans = (np.array([a, b, 4 - a - b, c, d, 9 - c - d]) for a, b, c, d in cells)
    return [plan for plan in plans if plan in space]


@pytest.mark.parametrize("method", ["windows", "matches"])
def test_a_tiny_systems_optimum_equals_brute_force(tiny, method):
    problem = bike_problem(tiny, 4, move_docks=True, min_docks=1, max_docks=5)
    plans = plans_of(problem.space)
    samples = desim.Runner(problem, seed=9).evaluate_many(plans, 60)
    shortlist = [plans[i] for i in np.argsort([each.mean for each in samples])[:6]]
    best = min(shortlist, key=lambda x: desim.evaluate(problem, x, replications=400).mean)
    search = bike_search(problem, method, "present")
    if method == "matches":  # It never adds days, and its usual 30 cannot tell the best two apart.
        search = replace(search, replications=250)
    result = minimize(problem, search, budget=3000 if method == "matches" else 1500)
    assert result.solution.tolist() == best.tolist()


def test_the_markov_costs_match_the_matrix_exponential():
    out, into, docks = np.array([[3.0, 0, 0.5, 250]]), np.array([[1.0, 0, 6, 240]]), 4
    costs = np.append(np.zeros(docks + 1), 1)
    for leaving, arriving in zip(out[0, ::-1], into[0, ::-1], strict=True):
        chain = leaving * np.eye(docks + 1, k=-1) + arriving * np.eye(docks + 1, k=1)
        generator = np.pad(chain - np.diag(chain.sum(axis=1)), (0, 1))
        generator[[0, docks], -1] = leaving, arriving
        costs = expm(generator) @ costs
    ours = expected_failures(out, into, np.array([docks]), np.array([docks]))
    assert ours[0, :, docks] == pytest.approx(costs[:-1])


def test_the_markov_plan_is_the_exact_optimum_of_its_costs(tiny):
    space = bike_problem(tiny, 4, move_docks=True, min_docks=1, max_docks=5).space
    costs = expected_failures(*station_rates(tiny), np.ones(3, int), np.full(3, 5))
    best = min(plans_of(space), key=lambda x: costs[range(3), x[:3], x[3:]].sum())
    assert markov_plan(tiny, space).tolist() == best.tolist()


def test_the_fluid_plan_is_the_ideal_when_bikes_and_docks_just_suffice(stations_at):
    flows = Flows.summed([0, 0, 8], [0, 2, 1], [1, 1, 0], [6.0, 3, 2])
    system = BikeSystem(stations_at([0, 1, 2], 6), flows)
    space = bike_problem(system, 9, move_docks=True, min_docks=0).space
    assert fluid_plan(system, space).tolist() == [6, 0, 3, 6, 9, 3]


@pytest.mark.parametrize("move_docks", [False, True])
@pytest.mark.parametrize("method", ["windows", "matches", "rush-hour", "whole-day"])
def test_every_method_gains_and_keeps_the_totals(town, method, move_docks):
    if method == "rush-hour":
        early = town.flows.periods < 8
        town = replace(
            town, flows=Flows(*(a[early] for a in vars(town.flows).values())), closes=600
        )
    problem = bike_problem(town, move_docks=move_docks)
    search = replace(bike_search(problem, method, "present"), replications=5)
    result = minimize(problem, search, budget=150, final_replications=20)
    bikes, docks = result.solution.reshape(2, -1)
    assert result.significant
    assert (bikes.sum(), docks.sum()) == (240, 600)
    assert move_docks or docks.tolist() == town.stations.docks.tolist()


def test_each_station_falls_in_its_class():
    # Stations in the order EA, EP, FA, FP, BI, BD, and a calm one.
    empty = [[5, 0, 0, 0, 0, 5, 0], [0, 5, 0, 0, 5, 0, 0]]
    full = [[0, 0, 5, 0, 5, 0, 0], [0, 0, 0, 5, 0, 5, 0]]
    classes = station_classes(np.array([empty, full]))
    assert [np.flatnonzero(each).tolist() for each in classes.values()] == [[i] for i in range(6)]


def test_limits_blocks_and_bounds_hold_and_the_curve_rises(town):
    size = town.stations.docks[0]
    limits = {"max_bikes_moved": 12, "max_docks_moved": 6, "dock_bounds": {"1": (size, size)}}
    problem = bike_problem(town, move_docks=True, dock_block=3, **limits)
    result = minimize(problem, bike_search(problem), budget=200, final_replications=40)
    bikes, docks = (result.solution - result.start_solution).reshape(2, -1)
    assert 10 <= bikes[bikes > 0].sum() <= 12
    assert docks[docks > 0].sum() == 6
    assert not (docks % 3).any()
    assert docks[0] == 0
    gains = [point.gain.mean for point in gain_curve(problem, result, budget=100)]
    assert len(gains) == 5
    assert gains == sorted(gains)


@pytest.mark.parametrize("on_a_line", [False, True])
@pytest.mark.parametrize("block", [1, 3])
def test_moves_cost_no_more_than_the_best_assignment(block, on_a_line):
    stations, rng = (
        synthetic_city(stations=80, bikes=0, docks=2000, trips=9).stations,
        np.random.default_rng(block),
    )
    if on_a_line:  # Many flows then tie, and a mixture of them would not be whole.
        stations = replace(stations, longitudes=np.zeros(80))
    before = block * rng.integers(0, 9, 80)
    after, carried = rng.permutation(before), before.copy()
    moves = cheapest_moves(stations, before, after)
    for move in moves:
        carried[[move.origin, move.destination]] += -move.amount, move.amount
    assert carried.tolist() == after.tolist()
    assert all(move.amount % block == 0 for move in moves)
    givers, takers = (
        np.repeat(range(80), np.maximum(d, 0)) for d in (before - after, after - before)
    )
    km = distances(stations, givers[:, None], takers)
    assert sum(m.amount * m.km for m in moves) == pytest.approx(km[linear_sum_assignment(km)].sum())
