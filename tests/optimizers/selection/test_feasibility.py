import numpy as np
import pytest

from desim import Constraint, InputError, Problem
from desim.optimizers import Box, check_feasibility


def gauge(sigma):
    def run(x, streams):
        noise = sigma * streams[f"{x}"].normal(size=3)
        return {"value": 0, "loads": x[:2] + noise[:2], "output": x[2] + noise[2]}

    limits = [Constraint("loads", at_most=[1, 2]), Constraint("output", at_least=0)]
    space = Box(-9, 9, size=3)
    return Problem.from_function(run, space, measures=["loads", "output"], constraints=limits)


def test_right_as_often_as_promised_at_the_edges_of_the_tolerance(service):
    problem, options = service([0.77, 0.83]), {"confidence": 0.8, "first_stage": 10}
    right = [
        check_feasibility(problem, [0, 1], tolerance=0.03, seed=seed, **options).feasible == [1]
        for seed in range(150)
    ]
    assert 0.8 - 0.065 <= np.mean(right) < 1


def test_every_element_of_every_constraint_must_hold():
    decisions = {"good": [0, 1, 1], "load": [0, 3, 1], "output": [0, 1, -1]}
    found = check_feasibility(gauge(1), decisions, tolerance={"loads": 0.5, "output": 0.3})
    assert (found.feasible, found.infeasible) == (["good"], ["load", "output"])


def test_without_noise_the_first_stage_settles_even_a_tight_bound():
    found = check_feasibility(gauge(0), [[1, 2, 0], [1.001, 2, 0]], tolerance=0.1)
    assert (found.feasible, found.infeasible, found.replications) == ([0], [1], 40)


def test_a_tight_bound_ends_with_a_verdict_or_with_the_budget():
    assert not check_feasibility(gauge(1), [[1, 2, 0]], tolerance=0.3).undecided
    found = check_feasibility(gauge(1), [[1, 2, 0]], tolerance=1e-6, budget=100)
    assert (found.undecided, found.replications) == ([0], 100)


def test_bad_input(ladder):
    with pytest.raises(InputError, match="no constraints"):
        check_feasibility(ladder([0]), [0], tolerance=1)
    with pytest.raises(InputError, match="output needs a tolerance"):
        check_feasibility(gauge(1), [[0, 0, 0]], tolerance={"loads": 1})
