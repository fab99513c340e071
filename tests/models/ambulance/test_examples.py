import math

import numpy as np
import pytest

import desim
from desim.models.ambulance import EXAMPLES, Dispatched, example


def agrees(values, reference, half_width):
    """Within the 99% interval of the difference; the references come from separate programs."""
    estimate = desim.Estimate.of(values)
    return abs(estimate.mean - reference) < 1.32 * math.hypot(estimate.half_width, half_width)


@pytest.mark.parametrize(
    ("x", "value", "half_width"),
    [((9.5, 9.5), 9515, 44), ((5, 5), 12041, 68), ((0, 20), 25230, 222)],
)
def test_two_bases(x, value, half_width):
    sample = desim.evaluate(example("two-bases"), x, replications=60)
    assert agrees(sample.values, value, half_width)


@pytest.mark.parametrize(("x", "slopes"), [((5, 5), (-576, -579)), ((4, 14), (-695, 508))])
def test_the_gradient_of_two_bases(x, slopes):
    problem = example("two-bases")
    sample = desim.evaluate(problem, x, replications=60, gradient=problem.gradient)
    assert all(agrees(*pair, 8) for pair in zip(sample.gradients.T, slopes, strict=True))


@pytest.mark.parametrize(("x", "value"), [(None, 16.2), ((15.6, 11.3, 15.0, 17.1), 8.43)])
def test_five_bases(x, value):
    assert agrees(desim.evaluate(example("five-bases"), x, replications=200).values, value, 0.1)


def test_the_unit_square_has_its_calls_around_the_median_of_its_density():
    problem = example("unit-square-2")
    assert len(problem.run(problem.start)[Dispatched]) == 360
    # The marginal density is (1.26 − |x − 0.8|) / 0.92, which has half its mass below 0.604.
    medians = np.median(problem.system.demand.typical_points(), axis=0)
    assert medians == pytest.approx([0.604, 0.604], abs=0.02)


def test_an_unknown_name_lists_the_examples():
    with pytest.raises(desim.InputError, match=", ".join(EXAMPLES)):
        example("six-bases")
