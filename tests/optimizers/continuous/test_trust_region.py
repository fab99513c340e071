import math
import zlib

import numpy as np
import pytest

from desim import InputError, Problem, Runner
from desim.optimizers import Box, FixedSum, Polytope, Search, TrustRegion, minimize
from desim.optimizers.continuous.geometry import Geometry
from desim.optimizers.continuous.surface import Round, Surface

SPACES = {
    "box": Box(0, 2, size=3),
    "sum": FixedSum(3, upper=[3, 3, 0.4]),
    "polytope": Polytope(0, [2, 9, 3], A_ub=[[1, 2, 1]], b_ub=[3]),
    "open": Box(-math.inf, math.inf, size=3),
    "pinned": Box([0, 1, 0], [2, 1, 2]),
    "point": Box(1, 1, size=3),
}


def solve(problem, budget, seed=0, method="trust-region"):
    return minimize(problem, method, budget=budget, seed=seed, final_replications=2)


@pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
def test_finds_the_projection_of_the_target_and_simulates_only_feasible_points(bowl, space):
    target, seen = np.array([3.0, 1.5, 0.7]), []
    with Search(bowl(target, space, gradient=False), TrustRegion(), budget=500) as search:
        search.runner.listeners.append(lambda x, *_: seen.append(x))
        assert list(search)[-1].x == pytest.approx(space.project(target), abs=0.08)
    assert all(x in space for x in seen)


def test_the_surface_recovers_a_quadratic_whatever_the_level_of_each_round():
    rng = np.random.default_rng(0)
    slope, curvature = np.array([1.0, -0.5]), np.array([[2.0, 0.8], [0.8, 1.0]])
    rounds = []
    for level in (50, -7):
        z = np.vstack([[0, 0], rng.uniform(-1, 1, (40, 2))])
        values = level + z @ slope + ((z @ curvature) * z).sum(axis=1) / 2
        rounds.append(Round(2 * z, values[:, None] + [0, 3]))
    surface = Surface(rounds, np.full(2, 2.0))
    assert surface.slope == pytest.approx(slope, abs=0.01)
    assert surface.curvature == pytest.approx(curvature, abs=0.02)
    lowest = surface.lowest(Geometry(Box(-99, 99, size=2), np.zeros(2)), reach=5)
    assert lowest == pytest.approx(-2 * np.linalg.solve(curvature, slope), abs=0.05)


def test_follows_a_curved_valley_without_noise():
    def rosenbrock(x, streams):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    problem = Problem.from_function(rosenbrock, Box(-math.inf, math.inf, size=2), start=[-1.2, 1])
    assert solve(problem, 1500).solution == pytest.approx([1, 1], abs=0.05)


def test_noise_that_common_random_numbers_cannot_cancel():
    def height(x, streams):
        return ((x - 3) ** 2).sum() + 3 * streams[str(zlib.crc32(x.tobytes()))].normal()

    problem = Problem.from_function(height, Box(0, 10, size=2), start=[9, 9])
    gaps = [((solve(problem, 500, seed).solution - 3) ** 2).sum() for seed in range(5)]
    assert np.mean(gaps) < 0.3


def test_an_objective_that_blows_up_at_a_bound():
    prices = np.array([0.3, 1, 5])

    def cost(x, streams):
        return x @ streams["times"].exponential(size=3) + (prices / x).sum()

    problem = Problem.from_function(cost, Box(1e-3, math.inf, size=3), start=[15] * 3)
    found = np.array([solve(problem, 1000, seed).solution for seed in range(5)])
    # The start costs six times the least. Of 24 answers, half were within 2% and all within 11%.
    assert np.median((found + prices / found).sum(axis=1)) < 1.08 * 2 * np.sqrt(prices).sum()


def test_looks_beyond_a_plateau():
    def height(x, streams):
        return (x[0] - 5 - streams["noise"].normal()) ** 2 + min(4, abs(x[1] - 22) / 2)

    problem = Problem.from_function(height, Box(0, math.inf, size=2), start=[6, 9])
    assert solve(problem, 600).solution == pytest.approx([5, 22], abs=1)


def test_a_flat_objective_stays_put():
    problem = Problem.from_function(lambda x, streams: 1.0, Box(0, 1, size=2))
    assert solve(problem, 100).solution.tolist() == [0.5, 0.5]


def test_units_do_not_matter(bowl):
    unit = np.array([2.0**-14, 2.0**17])
    plain = bowl(np.array([0.2, 0.9]), Box(0, [1, 1]), gradient=False)
    scaled = bowl(unit * [0.2, 0.9], Box(0, unit), unit=unit, gradient=False)
    assert solve(scaled, 150).solution / unit == pytest.approx(solve(plain, 150).solution)


def test_a_descent_keeps_to_its_share_of_the_budget(bowl):
    problem = bowl(np.array([0.1, 30]), Box(0, [1, 40]), gradient=False)
    for budget in range(10, 70, 3):
        runner = Runner(problem)
        assert list(TrustRegion().descend(runner, problem.start, budget, np.random.default_rng(0)))
        assert budget - 1 <= runner.used <= budget


def test_bad_settings_are_named(bowl):
    with pytest.raises(InputError, match="radius"):
        TrustRegion(radius=0)
    with pytest.raises(InputError, match="replications"):
        TrustRegion(replications=0)
    with pytest.raises(InputError, match="budget of 5 is too small: a round needs 10"):
        solve(bowl(1, Box(0, [3, 3]), gradient=False), 5)
