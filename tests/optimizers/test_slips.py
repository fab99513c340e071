"""What a newcomer gets wrong, and what they are told."""

import random

import numpy as np
import pytest

import desim
from desim.gradients import IPA, TraceGradient
from desim.optimizers import Adam, Box, Integer, Parameters, minimize


def bowl(**options):
    return desim.Problem.from_function(
        lambda x, streams: (x[0] - 1) ** 2 + streams["noise"].normal(), Box(0, 9), **options
    )


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda: bowl(gradient=IPA), "write IPA()"),
        (lambda: minimize(bowl(), Adam), "write Adam()"),
        (lambda: minimize(bowl(), [3.0]), "no method is called"),
        (lambda: minimize(bowl(), seed=None), "the seed must be a whole number"),
    ],
)
def test_a_slip_is_named(slip, advice):
    with pytest.raises(desim.InputError) as caught:
        slip()
    assert advice in str(caught.value)


def test_numbers_of_other_types_are_taken():
    assert minimize(bowl(), budget=1e2, workers=np.int64(1)).replications <= 100


def test_a_search_that_goes_uphill_points_to_the_audit():
    class Backwards(TraceGradient):
        def from_trace(self, trace):
            return 1 - trace.x

    assert "desim audit" in str(minimize(bowl(gradient=Backwards()), budget=30))


def test_a_gain_from_a_parameter_that_the_model_ignores_is_questioned():
    def shop(tills):
        return {"wait": random.expovariate(1)}

    problem = desim.Problem(desim.adopt(shop), "wait", Parameters(tills=Integer(1, 5)), costs=[1])
    result = minimize(problem, budget=40, final_replications=10)
    assert any("Does the model use" in note for note in result.notes)
