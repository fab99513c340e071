import math

import numpy as np
import pytest

from desim import InputError, Problem
from desim.analysis.landscape import plot_landscape, survey
from desim.gradients import FiniteDifference
from desim.optimizers import Allocation, Box, FixedSum, Polytope, Result, minimize


def bowl(space, **options):
    def height(x, streams):
        return np.arange(1, len(x) + 1) @ (x - 1.0) ** 2 + streams["noise"].normal()

    return Problem.from_function(height, space, **options)


def test_the_grid_holds_the_objective_and_its_gradient():
    problem = bowl(Box(-5, 5, size=3), gradient=FiniteDifference())
    land = survey(problem, (2, 0), at=[0, 3, 0], ranges=[(0, 4), (-2, 1)], points=4, replications=2)
    across, up = np.meshgrid(land.across, land.up)
    noise = land.means - (3 * (across - 1) ** 2 + (up - 1) ** 2 + 8)
    assert np.ptp(noise) < 1e-9  # The same random numbers everywhere.
    assert abs(noise[0, 0]) < land.half_widths[0, 0]
    assert land.gradients == pytest.approx(np.dstack([6 * (across - 1), 2 * (up - 1)]), abs=1e-6)


def test_the_other_variables_give_way_to_a_fixed_sum():
    problem = bowl(FixedSum(4, 3), gradient=FiniteDifference(1e-3))
    land = survey(problem, points=5, replications=2)
    a, b = np.meshgrid(land.across, land.up)
    assert (np.isnan(land.means) == (a + b > 4)).all()
    exact = (a - 1) ** 2 + 2 * (b - 1) ** 2 + 3 * (3 - a - b) ** 2
    assert np.nanstd(land.means - exact) < 0.02
    assert land.gradients[1, 1] == pytest.approx([-6, -6], abs=0.05)


def test_arrows_follow_the_drawn_surface_where_a_limit_binds():
    space = Polytope(0, 4, A_ub=[[1, 1, 1]], b_ub=[4])
    land = survey(bowl(space, gradient=FiniteDifference(1e-3)), at=[0, 0, 4], points=5)
    assert land.gradients[1, 1] == pytest.approx([-6, -6], abs=0.05)


def test_infeasible_and_fractional_points_are_left_out():
    cut = survey(bowl(Polytope(0, 2, A_ub=[[1, 1]], b_ub=[3])), points=3, replications=2)
    assert np.argwhere(np.isnan(cut.means)).tolist() == [[2, 2]]
    assert plot_landscape(cut).collections[0].levels[-1] == np.nanmax(cut.means)
    whole = survey(bowl(Box(0, 3, size=2, integer=True)), replications=2)
    assert whole.across.tolist() == [0, 1, 2, 3]
    shared = survey(bowl(Allocation(3, 3)), replications=2)
    assert np.isfinite(shared.means).sum() == 10


def test_arrows_point_downhill_and_paths_are_drawn(tmp_path):
    problem = bowl(Box(-2, [3, 30]), gradient=FiniteDifference())
    result = minimize(problem, budget=50, final_replications=2)
    result.save(tmp_path / "result.json")
    paths = {"found": result, "saved": Result.load(tmp_path / "result.json"), "own": [[0, 0]]}
    ax = plot_landscape(survey(problem, points=4, replications=2), paths)
    arrows = ax.collections[-1]
    assert (arrows.U * (arrows.X - 1) < 0).all()
    assert (arrows.V * (arrows.Y - 1) < 0).all()
    assert ax.lines[0].get_xydata()[[0, -1]] == pytest.approx(
        np.array([problem.start, result.solution])
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(paths)
    ax.figure.savefig(tmp_path / "plot.png", dpi=20)


def test_a_flat_objective_can_be_drawn():
    problem = Problem.from_function(lambda x, streams: 1.0, Box(0, [1, 1]))
    land = survey(problem, points=2, replications=2, gradient=FiniteDifference())
    assert plot_landscape(land).get_xlabel() == "x[0]"
    with pytest.raises(InputError, match="a path is"):
        plot_landscape(land, [[0, 1]])


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        (Box(0, 1), {}, "two of the 1 variables"),
        (Box(0, [1, 1]), {"variables": (1, 1)}, "two of the 2"),
        (Box(0, [1, math.inf]), {}, r"x\[1\] runs from 0 to inf"),
        (Box(0, [1, 1]), {"ranges": [0, 1]}, "ranges must be"),
        (Box(0, [1, 1]), {"points": 1}, "2 points"),
        (Box(0, [1, 1]), {"at": [2, 2]}, "at is not feasible"),
        (FixedSum(1, 2), {"points": 4}, "no area"),
    ],
)
def test_bad_requests_are_named(space, options, message):
    with pytest.raises(InputError, match=message):
        survey(bowl(space), **options)
