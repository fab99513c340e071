"""The default searches, on problems whose answers are known by formula."""

import zlib

import numpy as np
import pytest

import desim
from desim import Constraint, Problem, Runner
from desim.gradients import IPA, TraceGradient
from desim.optimizers import (
    Allocation,
    Box,
    Choice,
    FixedSamplePath,
    FixedSum,
    Integer,
    Parameters,
    Polytope,
    Real,
    Search,
    Total,
    minimize,
)
from desim.optimizers.surrogate.history import History
from desim.optimizers.surrogate.transform import Transform


def unshared(x, streams):
    """Noise that common random numbers do not cancel."""
    key = [int(streams["noise"].integers(2**32)), zlib.crc32(np.asarray(x, float).tobytes())]
    return np.random.default_rng(key).normal()


def solve(problem, budget, method=None):
    return minimize(problem, method, budget=budget, final_replications=2)


def test_mixed_parameters_under_a_total():
    def cost(a, b, rate, rule, streams):
        bowl = (a - 6) ** 2 + 2 * (b - 5) ** 2 + np.log10(rate / 1e-3) ** 2
        return bowl + {"x": 2, "y": 0, "z": 1}[rule] + 50 * streams["noise"].normal()

    space = Parameters(
        Total(["a", "b"], at_most=8),
        a=Integer(0, 9),
        b=Integer(0, 9),
        rate=Real(1e-6, 1, log=True),
        rule=Choice("x", "y", "z"),
    )
    problem = Problem.from_function(cost, space)
    results = [minimize(problem, budget=100, seed=seed, final_replications=2) for seed in range(3)]
    best = {"a": 4, "b": 4, "rate": pytest.approx(1e-3, rel=0.2), "rule": "y"}
    assert sum(each.parameters == best for each in results) >= 2


def test_a_flag_for_each_variable_is_honoured():
    def cost(x, streams):
        return (x[0] - 3) ** 2 + 100 * (x[1] - 0.4) ** 2

    problem = Problem.from_function(cost, Box(0, [10, 1], integer=[True, False]))
    assert solve(problem, 60).solution == pytest.approx([3, 0.4], abs=0.01)
    for method in ("trust-region", "adam", "sample-average", "hyperbox", "fixed-sample-path"):
        with pytest.raises(desim.InputError, match=f"{method} is for"):
            solve(problem, 60, method)


def test_it_leaves_a_shallow_well_for_a_deep_one():
    def cost(x, streams):
        wells = np.exp(-((x - 1) ** 2).sum() / 4) + 2 * np.exp(-((x - 8) ** 2).sum() / 3)
        return 0.1 * unshared(x, streams) - wells

    problem = Problem.from_function(cost, Box(0, 10, size=2), start=[1, 1.5])
    assert solve(problem, 200).solution == pytest.approx([8, 8], abs=0.4)


def test_it_keeps_to_a_simulated_constraint():
    def run(x, streams):
        return {"value": x[0] + 4 * x[1], "wait": (1 / x).sum() * streams["z"].normal(1, 0.1)}

    limit = [Constraint("wait", at_most=1)]
    x = solve(Problem.from_function(run, Box(0.5, 10, size=2), constraints=limit), 300).solution
    assert (1 / x).sum() <= 1
    assert x @ [1, 4] < 1.1 * 9  # At (3, 1.5), by Lagrange.


def test_a_loss_that_most_replications_miss_does_not_lead_it_to_the_median():
    def cost(x, streams):  # The mean is 4 − 3x, and the median x.
        return x[0] + 10 * (streams["loss"].random() < 0.4 * (1 - x[0]))

    problem = Problem.from_function(cost, Box(0, 1), start=[0.2])
    results = [minimize(problem, budget=200, seed=seed, final_replications=2) for seed in range(12)]
    answers = np.array([result.solution[0] for result in results])
    assert (answers < 0.2).sum() <= 1
    assert answers.max() > 0.8


@pytest.mark.parametrize(
    "space",
    [
        FixedSum(1, 8),
        Allocation(20, 5, upper=7),
        Polytope(0, 9, A_eq=[[1, 2, 3]], b_eq=[12], integer=[True, False, True]),
        Polytope(0, np.inf, A_ub=[[1, -1, 0], [2, 3, 5]], b_ub=[0, 40], integer=True),
    ],
    ids=repr,
)
@pytest.mark.parametrize("stretched", [False, True])
def test_drawn_points_are_feasible_and_varied(space, stretched):
    x, rng = space.center().astype(float), np.random.default_rng(0)
    transform = Transform(space, x, stretched=stretched)
    near = transform.around(np.tile(x, (50, 1)), np.full((50, 1), 0.2), x, rng)
    for points in (near, transform.anywhere(x, 50, rng)):
        assert all(point in space for point in points)
        assert len(np.unique(points, axis=0)) > 8


def test_the_likelihoods_gradient_matches_differences():
    def cost(x, streams):
        return np.exp(x[0] + x[2]) * streams["z"].normal(1, 0.1) + x[1] + unshared(x, streams)

    space = Parameters(a=Real(0, 3), b=Integer(0, 5), c=Choice(0, 1, 2))
    history, rng = History(Runner(Problem.from_function(cost, space))), np.random.default_rng(0)
    for _ in range(2):
        history.simulate(history.transform.anywhere(history.start, 12, rng), 3)
        response = history.wide().objective
    logs, steps = response.logs + 0.1, 1e-5 * np.eye(len(response.logs))
    differences = [response._cost(logs + h)[0] - response._cost(logs - h)[0] for h in steps]
    assert response._cost(logs)[1] == pytest.approx(np.array(differences) / 2e-5, abs=1e-2)


class Made(desim.Event):
    pass


def machine(sim, x):
    cycle = sim.sampler("cycle", desim.Exponential(x[0]))
    while True:
        yield sim.timeout(cycle())
        sim.emit(Made())


def test_a_gradient_that_is_blind_to_a_count_is_given_up():
    def loss(trace):  # Its mean, 100/x² − 100/x, is least at 2.
        return 100 / trace.x[0] ** 2 - len(trace[Made])

    result = solve(Problem(machine, loss, Box(0.5, 8), start=[1], until=100, gradient=IPA()), 200)
    assert result.solution[0] == pytest.approx(2, abs=0.4)
    assert any("The gradient predicted" in note for note in result.notes)


class Slope(TraceGradient):
    def __init__(self, seen):
        self.seen = np.array(seen)

    def from_trace(self, trace):
        return 2 * (trace.x - 3) * self.seen


def bowl(seen):
    def cost(x, streams):
        return ((x - 3) ** 2).sum() + streams["z"].normal()

    return Problem.from_function(cost, Box(0, 9, size=3), start=[8, 7, 1], gradient=Slope(seen))


@pytest.mark.parametrize("seen", [[1, 1, 1], [-1, -1, -1], [1, 0, 1]])
def test_only_a_right_gradient_is_followed_to_the_end(seen):
    result = solve(bowl(seen), 160)
    assert result.solution == pytest.approx([3, 3, 3], abs=0.1)
    assert any("The gradient predicted" in note for note in result.notes) == (seen != [1, 1, 1])


def test_the_fixed_sample_path_takes_equal_steps_on_one_replication():
    used = set()
    with Search(bowl([1, 1, 1]), FixedSamplePath(step=0.5)) as search:
        search.runner.listeners.append(lambda x, numbers, sample: used.update(numbers))
        path = np.array([step.x for step in search])
    assert (len(path), len(used)) == (60, 1)
    assert np.linalg.norm(np.diff(path, axis=0), axis=1) == pytest.approx(0.5)
    assert np.linalg.norm(path[-1] - 3) <= 0.5


def test_a_quadratic_with_shared_noise_only_is_solved_to_rounding():
    def cost(x, streams):
        return np.arange(1, 9) @ (x - 1) ** 2 + 10 * streams["z"].normal()

    problem = Problem.from_function(cost, Box(-5, 5, size=8), start=[3] * 8)
    assert solve(problem, 300).solution == pytest.approx(np.ones(8), abs=0.01)


def test_a_limit_that_binds_far_below_generous_upper_bounds_is_found():
    def rates(x, streams):
        return {"value": x.sum(), "time": streams["work"].gamma(4, 1 / 4, 8) @ (1 / x)}

    limit = Constraint("time", at_most=8)  # So the least cost is 8, with every rate at 1.
    space = Box([0.05] * 8, [200] * 8)
    problem = Problem.from_function(rates, space, measures=["time"], constraints=[limit])
    x = minimize(problem, budget=400, final_replications=2).solution
    assert x.sum() < 10
    assert (1 / x).sum() < 8.2
