import numpy as np
import pytest

import desim
from desim import Constraint, InputError, Problem
from desim.analysis.uncertainty import input_uncertainty, plot_fit, plot_uncertainty
from desim.gradients import IPA, LikelihoodRatio
from desim.inputs import fit, fit_arrivals
from desim.optimizers import Box, Integer, Parameters, Result, minimize

pytestmark = pytest.mark.filterwarnings("ignore::desim.IntervalWarning")

RNG = np.random.default_rng(0)
WIDE = fit(RNG.normal(-10, 3, 100), "normal", name="wide")
NARROW = fit(RNG.exponential(2, 200), "empirical", name="narrow")
# The variance of a sample's mean.
OF_WIDE, OF_NARROW = (each.data.var() / len(each.data) for each in (WIDE, NARROW))


def total(x, streams):
    return x[0] * WIDE.sample(streams["a"], 10).mean() + NARROW.sample(streams["b"], 10).mean()


def test_the_variances_and_shares_are_those_of_the_formula():
    found = input_uncertainty(Problem.from_function(total), [1], budget=2000)
    assert found.input_variance == pytest.approx(OF_WIDE + OF_NARROW, rel=0.25)
    noise = (WIDE.data.var() + NARROW.data.var()) / 10
    assert found.simulation_variance == pytest.approx(noise / 400, rel=0.2)
    assert list(found.shares) == ["wide", "narrow"]
    assert found.shares["wide"] == pytest.approx(OF_WIDE / (OF_WIDE + OF_NARROW), abs=0.08)
    half = 1.96 * np.sqrt(OF_WIDE + OF_NARROW + noise / 400)
    assert found.estimate.high - found.estimate.low == pytest.approx(2 * half, rel=0.15)
    assert "More data on wide" in repr(found)
    assert len(plot_uncertainty(found).figure.axes) == 2


@pytest.mark.parametrize("maximize", [False, True])
def test_an_input_that_both_decisions_share_cancels_from_a_gain(maximize):
    problem = Problem.from_function(total, maximize=maximize)
    found = input_uncertainty(problem, [3], baseline=[1], budget=600)
    assert (2 if maximize else -2) * WIDE.mean in found.estimate
    assert found.shares["wide"] > 0.98
    assert found.input_variance == pytest.approx(4 * OF_WIDE, rel=0.4)


def test_an_adopted_model_takes_inputs_as_parameters_and_workers_change_nothing():
    def plain(count=1, wide=None, seed=None):
        return count * wide.sample(np.random.default_rng(seed)) + NARROW.sample()

    problem = Problem(desim.adopt(plain), "value", parameters={"wide": WIDE})
    one, two = (input_uncertainty(problem, budget=300, workers=n) for n in (1, 2))
    assert one.estimate == two.estimate
    assert one.input_variance == pytest.approx(OF_WIDE + OF_NARROW, rel=0.4)
    assert WIDE.mean == pytest.approx(WIDE.data.mean())


def test_samplers_arrivals_and_parameters_read_inside_a_model_are_resampled():
    arrivals = fit_arrivals(np.random.default_rng(1).uniform(0, 4 * 1440, 200))

    def model(sim):
        first = sim.sampler("wide", WIDE)()
        sim.emit(Seen(first, NARROW.mean, len(arrivals.times(sim.streams["came"]))))

    class Seen(desim.Event):
        first: float
        mean: float
        came: int

    measures = {name: lambda t, name=name: t[Seen][name][0] for name in ("first", "mean", "came")}
    table = desim.experiment(model, measures=measures, input_uncertainty=300)
    for name, variance in [("first", OF_WIDE), ("mean", OF_NARROW), ("came", 50 / 4)]:
        assert table.uncertainty(name).input_variance == pytest.approx(variance, rel=0.45)
    assert len(plot_fit(arrivals).figure.axes) == 2
    assert len(plot_fit(NARROW).figure.axes) == 4


def test_a_result_says_what_it_leaves_out_and_one_argument_adds_it(tmp_path):
    def cover(staff, streams):
        return {"value": 0.0, "load": 100 * NARROW.sample(streams["a"], 400).mean() / staff}

    bound = 100 * NARROW.mean / 4 * 1.02
    problem = Problem.from_function(
        cover,
        Parameters(staff=Integer(3, 5)),
        objective="load",
        start={"staff": 5},
        costs={"staff": 12},
        constraints=[Constraint("load", at_most=bound)],
    )
    narrow = minimize(problem, budget=300)
    wide = minimize(problem, budget=300, input_uncertainty=200)
    assert "leave out the error" in str(narrow)
    assert "leave out the error" not in str(wide)
    assert wide.parameters == narrow.parameters == {"staff": 4}
    assert wide.best.mean == pytest.approx(narrow.best.mean)
    assert wide.best.high - wide.best.low == pytest.approx(
        2 * 1.96 * 25 * np.sqrt(OF_NARROW), rel=0.3
    )
    assert wide.gain.half_width > 5 * narrow.gain.half_width
    assert [each.constraints[0].verdict for each in (narrow, wide)] == ["holds", "may not hold"]
    assert "More data on narrow" in str(wide)
    wide.save(tmp_path / "result.json")
    assert repr(Result.load(tmp_path / "result.json")) == repr(wide)


def test_evaluate_and_compare_take_the_argument_too():
    problem = Problem.from_function(total)
    sample = desim.evaluate(problem, [5], input_uncertainty=200)
    assert sample.estimate.half_width > 2 * desim.evaluate(problem, [5]).estimate.half_width
    assert "cover the error" in repr(sample)
    pair = desim.compare(problem, [2], [1], input_uncertainty=200)
    assert pair.difference.half_width == pytest.approx(1.96 * np.sqrt(OF_WIDE), rel=0.35)
    assert desim.compare(problem, [2], [2], input_uncertainty=80).difference.half_width == 0


def test_a_model_with_no_fitted_input_is_told_so_and_keeps_its_search():
    problem = Problem.from_function(lambda x, streams: x[0] + streams["u"].random(), Box(0, 1))
    with pytest.raises(InputError, match="No replication drew on"):
        input_uncertainty(problem, budget=100)
    assert "No replication drew on" in str(minimize(problem, budget=200, input_uncertainty=True))
    with pytest.raises(InputError, match="budget=100"):
        input_uncertainty(problem, budget=50)


@pytest.mark.parametrize("gradient", [IPA(), LikelihoodRatio()])
def test_gradients_pass_a_fitted_input_by(gradient):
    def model(x, streams):
        return streams["a"].normal(x[0]) * NARROW.sample(streams["b"], 5).mean()

    sample = desim.evaluate(
        Problem.from_function(model), [0.0], gradient=gradient, replications=300
    )
    assert sample.gradient[0] == pytest.approx(NARROW.mean, rel=0.25)
