"""A run with gradients has the value of a plain run, or is refused."""

import numpy as np
import pytest

import desim
from desim.gradients import IPA, LikelihoodRatio
from desim.optimizers import Parameters, Real

X = np.array([5.5, 2.5])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "formula",
    [
        lambda x: x[0] + ~(x[0] > 3) * x[1],
        lambda x: ((x[0] > 3) + (x[1] > 1)) * x[1],
        lambda x: sum((a > 3) + (a > 1) for a in x.tolist()) * x[1],
        lambda x: ~(x.sum() > 3) * x[0] + ~(np.sqrt(x[0]) > 9) * x[1],
        lambda x: np.maximum(0, x[0] * np.nan),
        lambda x: np.minimum(x * [1, np.nan], 3).sum(),
        lambda x: np.max(x * [1, np.nan]),
        lambda x: np.min(x * [np.nan, 1]),
        lambda x: np.clip(x * [1, np.nan], 0, 3).sum(),
        lambda x: np.fmax(x[0] * np.nan, x[1]),
        lambda x: np.nanmax(x * [np.nan, 1]),
        lambda x: min(x[0] / (x[1] - 2.5), 7),
    ],
)
def test_numbers_with_gradients_behave_as_numpy_s(formula):
    problem = desim.Problem.from_function(lambda x, streams: formula(x))
    plain = problem.replicate(X).value
    assert IPA().replicate(problem, X, 0, 0).value == pytest.approx(plain, nan_ok=True)


def test_named_parameters_and_draws_stay_python_s():
    def day(size, streams):
        drawn = streams["a"].exponential(size)
        return size * ((size > 1) + (size > 2)) + drawn * ((drawn > 0) + (drawn > -1))

    problem = desim.Problem.from_function(day, Parameters(size=Real(3, 5)))
    assert desim.evaluate(problem, gradient=IPA()).mean == pytest.approx(
        desim.evaluate(problem).mean
    )


@pytest.mark.parametrize("calculator", [IPA, LikelihoodRatio])
def test_a_model_that_tells_the_two_apart_is_refused(calculator):
    problem = desim.Problem.from_function(lambda x, s: x[0] + isinstance(x[0], float))
    with pytest.raises(desim.ReplicationError, match=r"5\.5 with gradients and 6\.5 without"):
        desim.evaluate(problem, X, gradient=calculator())
