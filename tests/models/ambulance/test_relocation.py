from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import desim
from desim import Exponential
from desim.models.ambulance import (
    AmbulanceProblem,
    AmbulanceSystem,
    Base,
    Relocation,
    ResampledCalls,
    Roads,
    plot_map,
    relocation_problem,
)
from desim.models.ambulance.screening import Screen
from desim.optimizers import minimize


@pytest.fixture
def town(streets):
    """So quiet that the nearest ambulance is always free: the best plan is a p-median."""
    roads = Roads(streets)
    calls = roads.points[np.random.default_rng(1).integers(0, 81, 150)]
    bases = [Base(*roads.points[node], id=f"${node}^$") for node in (0, 1, 10, 12, 70)]
    region = roads.points.min(axis=0), roads.points.max(axis=0)
    demand = ResampledCalls(calls, 0.1, days=1000)
    return AmbulanceSystem(bases, demand, Exponential(10), region, travel=roads)


def test_the_bases_and_sites_are_those_of_brute_force(town):
    roads, calls = town.travel, town.demand.points
    sites, now = (roads.table(p, calls) for p in (roads.points, np.array(town.positions([]))))
    pairs = np.minimum(sites[:, None], sites)
    best = min(
        np.minimum(pairs, now[list(kept)].min(axis=0)).mean(axis=2).min()
        for kept in combinations(range(5), 3)
    )
    problem = relocation_problem(town, move=2)
    result = minimize(problem, Relocation(), budget=200, final_replications=20)
    layout = np.array(problem.system.positions(result.solution))
    assert roads.table(layout, calls).min(axis=0).mean() == pytest.approx(best, rel=0.01)
    assert roads.km_off(layout).max() == 0
    assert result.significant
    assert best == pytest.approx(result.best.mean, abs=2 * result.best.half_width)


@pytest.mark.parametrize(("move", "add"), [(0, 2), (1, 1), (4, 0), (5, 1)])
def test_exactly_that_many_bases_are_movable(town, move, add):
    system = relocation_problem(town, move=move, add=add).system
    assert len(system.movable) == move + add
    assert [base.id for base in system.bases if base.new] == ["new-1", "new-2"][:add]
    assert set(system.positions(system.start)) == set(town.positions([]))


def test_a_base_that_is_best_left_alone_is_still_counted(square):
    demand = ResampledCalls([(1, 1), (9, 9)], 1, days=50)
    problem = relocation_problem(square(bases=[Base(1, 1), Base(9, 9)], demand=demand), move=1)
    assert problem.guess.tolist() == problem.start.tolist() in ([1, 1], [9, 9])


@pytest.mark.parametrize("objective", ["mean", "on-time"])
def test_the_quick_scores_equal_the_plain_one(square, objective):
    bases = [Base(15, 15), Base(4, 6, ambulances=2), Base(12, 3), *[Base(9, 9, ambulances=3)] * 2]
    system = square(
        bases=bases, demand=ResampledCalls(np.mgrid[:20:3, :20:3].T.reshape(-1, 2), 200)
    )
    screen, layout = Screen(system, objective, 6), np.array(system.positions([]), float)
    plain = [
        [screen.score(np.vstack([layout[:b], site, layout[b + 1 :]])) for site in screen.sites]
        for b in range(5)
    ]
    quick = [screen.scores(layout, base, screen.sites) for base in range(5)]
    assert np.array(quick) == pytest.approx(np.array(plain), rel=1e-5)
    assert screen.score(screen.relocate(layout, [], range(5), 1)) == pytest.approx(
        np.min(plain), rel=1e-5
    )


def test_the_on_time_share_improves_with_redispatch_on_roads(town):
    busy = replace(town, demand=ResampledCalls(town.demand.points, 100), redispatch=True)
    problem = relocation_problem(busy, move=2, objective="on-time", limit=5)
    assert minimize(problem, Relocation(), budget=80, final_replications=20).significant


def test_it_needs_no_guess_and_keeps_to_its_budget(square):
    result = minimize(AmbulanceProblem(square()), Relocation(), budget=50, final_replications=40)
    assert result.replications <= 50
    assert result.significant


def test_the_map_marks_what_moved(town):
    problem = relocation_problem(town, move=1, add=1)
    ax = plot_map(problem.system, problem.guess)
    marks = {each.get_label(): len(each.get_offsets()) for each in ax.collections[:4]}
    assert marks == {"calls": 150, "bases": 4, "sites left": 1, "new sites": 2}
    ax.figure.draw_without_rendering()


def test_too_many_moves_are_refused(town):
    with pytest.raises(desim.InputError, match="cannot move 6 of 5"):
        relocation_problem(town, move=6)


def test_bases_that_are_kept_do_not_move(town):
    assert 0 in relocation_problem(town, move=2).system.movable
    assert 0 not in relocation_problem(town, move=2, keep=["$0^$"]).system.movable
