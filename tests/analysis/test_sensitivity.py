import numpy as np
import pytest

import desim
from desim.analysis.sensitivity import sensitivity
from desim.optimizers import Box, Choice, Integer, Parameters, Real, Total


def test_the_shares_of_ishigamis_function_are_found_under_noise():
    def ishigami(x, streams):
        noise = streams[np.asarray(x).tobytes().hex()].normal()
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2 + noise

    problem = desim.Problem.from_function(ishigami, Box(-np.pi, np.pi, size=3))
    tables = [sensitivity(problem, seed=seed).to_pandas() for seed in range(4)]
    errors = np.abs([each.share - [0.558, 0.442, 0.244] for each in tables])
    assert errors.mean() < 0.04
    assert np.mean(errors <= [each.half_width for each in tables]) >= 0.75


def test_whole_numbers_and_choices_have_shares_and_curves():
    def cost(n, rule, idle, streams):
        return n + 2 * (rule == "b") + streams["noise"].normal(0, 0.3)

    space = Parameters(n=Integer(1, 5), rule=Choice("a", "b"), idle=Real(0, 1))
    found = sensitivity(desim.Problem.from_function(cost, space))
    assert [each.share for each in found.shares] == pytest.approx([2 / 3, 1 / 3, 0], abs=0.03)
    curve = found.curves["n", found.measures[0]]
    assert np.diff(curve.means) == pytest.approx(np.ones(4), abs=0.1)


def test_parameters_under_a_total_are_refused():
    space = Parameters(Total(["a", "b"], at_most=1), a=Real(0, 1), b=Real(0, 1))
    with pytest.raises(desim.InputError, match="independently"):
        sensitivity(desim.Problem.from_function(lambda a, b, streams: a + b, space))
