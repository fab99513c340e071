import numpy as np
import pytest

from desim import Constraint, InputError, Problem, Streams
from desim.gradients import FiniteDifference
from desim.optimizers import Box, FixedSum, Polytope, SampleAverage, minimize, optimality_gap


def draw(streams):
    return streams["z"].normal([1, 2, 3], 0.5)


def tracking(space, unit=1.0, **options):
    def run(x, streams):
        assert options.get("gradient") or x in space
        return unit * ((x - draw(streams)) ** 2).sum()

    return Problem.from_function(run, space, **options)


@pytest.mark.parametrize("gradient", [None, FiniteDifference()])
@pytest.mark.parametrize(
    ("space", "unit"),
    [
        (Box(0, [5, 5, 2]), 1e-6),
        (Box([-np.inf, 1, 0], [np.inf, 1, np.inf]), 1),
        (FixedSum(4, 3), 1e6),
        (Polytope(0, 5, A_ub=[[1, 2, 1]], b_ub=[5]), 1),
    ],
)
def test_solves_the_sample_s_own_problem(space, unit, gradient):
    centre = np.mean([draw(Streams(0, j)) for j in range(5)], axis=0)
    method = SampleAverage(replications=5)
    result = minimize(tracking(space, unit, gradient=gradient), method, final_replications=2)
    assert result.solution == pytest.approx(space.project(centre), abs=0.03)


def test_samples_grow_and_the_budget_holds():
    result = minimize(tracking(Box(0, 5, size=3)), "sample-average", budget=3000)
    counts = [step.estimate.count for step in result.history]
    assert counts == sorted(counts)
    assert counts[-1] > 8 * counts[0]
    assert result.solution == pytest.approx([1, 2, 3], abs=0.25)
    assert minimize(tracking(Box(0, 5, size=3)), "sample-average", budget=9).replications <= 9


@pytest.mark.parametrize("noise", [0, 0.2])
def test_keeps_to_a_simulated_constraint(noise):
    def run(x, streams):
        return {"value": x.sum(), "output": x.prod() + noise * streams["z"].normal()}

    limit = Constraint("output", at_least=4)
    problem = Problem.from_function(
        run, Box(0.1, 6, size=2), start=[1, 0.5], measures=["output"], constraints=[limit]
    )
    result = minimize(problem, "sample-average", budget=2500)
    assert (result.method, result.feasible) == ("sample-average", True)
    assert result.solution.prod() >= 4
    assert result.solution.sum() <= 4.1


def test_the_gap_bound_covers_the_true_gap_and_is_not_far_above_it():
    class Exact(SampleAverage):
        def solve(self, runner, numbers, start):
            x = np.mean([draw(Streams(runner.seed, j)) for j in numbers], axis=0)
            return x, runner.evaluate(x, numbers)

    problem, options = tracking(Box(-5, 9, size=3)), {"batches": 5, "replications": 10}
    gaps = [optimality_gap(problem, [1, 2, 4], Exact(), seed=s, **options) for s in range(60)]
    assert np.mean([gap.bound >= 1 for gap in gaps]) >= 0.92
    # The mean gap exceeds the true one by the variance of a batch's mean.
    assert np.mean([gap.mean for gap in gaps]) == pytest.approx(1 + 3 * 0.25 / 10, abs=0.05)
    by_scipy = optimality_gap(problem, [1, 2, 4], **options)
    assert by_scipy.bound == pytest.approx(gaps[0].bound, abs=0.005)


def test_bad_input():
    with pytest.raises(InputError, match="continuous"):
        minimize(tracking(Box(0, 5, size=3, integer=True)), "sample-average")
    with pytest.raises(InputError, match="2 batches"):
        optimality_gap(tracking(Box(0, 5, size=3)), [1, 1, 1], batches=1)
