import numpy as np
import pytest

import desim
from desim.optimizers import Choice, Parameters, Real, calibrate

SPACE = Parameters(a=Real(0.1, 4), b=Real(0.1, 4))


def skewed(a, b, streams):
    """Means of a × b and a² + b / 4, with lognormal noise."""
    noise = streams["noise"].lognormal(-0.32, 0.8, 2)
    return {"value": 0, "product": a * b * noise[0], "sum": (a**2 + b / 4) * noise[1]}


def problem(function=skewed):
    return desim.Problem.from_function(function, SPACE)


def test_skewed_outputs_give_no_bias_and_the_intervals_cover():
    observed = {"product": 3.0, "sum": 4.375}  # At a = 2, b = 1.5.
    found = [calibrate(problem(), None, observed, budget=300, seed=seed) for seed in range(20)]
    for name, truth in {"a": 2, "b": 1.5}.items():
        values = np.array([each.parameters[name] for each in found])
        assert abs(values.mean() - truth) < 4 * values.std() / np.sqrt(len(found))
        assert sum(low <= truth <= high for low, high in (f.intervals[name] for f in found)) >= 15
    assert sum(each.fits for each in found) >= 18


def test_an_observed_error_widens_the_intervals():
    exact, rough = (
        calibrate(problem(), None, {"product": (3, 3 * error), "sum": (4.4, 4 * error)})
        for error in (0, 0.25)
    )
    assert np.ptp(rough.intervals["a"]) > 2 * np.ptp(exact.intervals["a"])


def test_it_says_when_no_setting_fits():
    found = calibrate(problem(), None, {"product": 60, "sum": 4}, budget=300)
    assert not found.fits
    assert found.notes[0].kind == "no fit"


def test_it_says_when_two_parameters_cannot_be_told_apart():
    found = calibrate(problem(), None, {"product": 3}, budget=300)
    assert found.parameters["a"] * found.parameters["b"] == pytest.approx(3, rel=0.3)
    assert "cannot tell a and b apart" in found.notes[0]


def test_a_choice_is_refused():
    with pytest.raises(desim.InputError, match="Real and Integer"):
        calibrate(problem(), Parameters(a=Real(1, 2), b=Choice(1, 2)), {"product": 3})
