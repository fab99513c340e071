import os
import runpy

import numpy as np
import pytest

import desim
from desim.analysis.audit import Verdict, audit_gradient, gap_bound
from desim.analysis.audit.measures import angle, joint_means, ratio
from desim.gradients import IPA, StockReplay, TraceGradient
from desim.models.textbook import activity_network, bus_scheduling, newsvendor
from desim.optimizers import Box, FixedSum, Parameters, Real


def bowl(space=None, **options):
    """Strongly convex with σ = 1, and least at 0."""

    def function(x, streams):
        return x @ x / 2 + x @ streams["a"].normal(0, 0.1, len(x))

    return desim.Problem.from_function(function, space, **options)


class Guess(TraceGradient):
    def __init__(self, function):
        self.function = function

    def from_trace(self, trace):
        return self.function(trace.x)


SQUARE = Box(-2, 2, size=2)


@pytest.mark.parametrize(
    ("problem", "verdict"),
    [
        (newsvendor(), "unbiased"),
        (activity_network(), "unbiased"),
        (bus_scheduling(), "misleading"),
    ],
)
def test_the_textbook_verdicts(problem, verdict):
    assert audit_gradient(problem, IPA()).verdict == verdict


@pytest.mark.parametrize(
    ("guess", "verdict", "degrees", "bias"),
    [
        (lambda x: x, Verdict.UNBIASED, 0, 0),
        (lambda x: 0.7 * x, Verdict.USEFUL, 0, 0.3),
        (lambda x: x + np.array([-x[1], x[0]]), Verdict.USEFUL, 45, 1),
        (lambda x: -x, Verdict.MISLEADING, 180, 2),
    ],
)
def test_known_distortions_are_measured(guess, verdict, degrees, bias):
    audit = audit_gradient(bowl(SQUARE), Guess(guess), points=[[1, 1], [-1.5, 0.5]])
    assert audit.verdict == verdict
    assert bias in audit.relative_bias
    for point in audit.points:
        assert point.angle.value == pytest.approx(degrees, abs=2)
        assert point.variance.mean == 0
        assert point.reference_variance.mean == pytest.approx(0.02, rel=0.4)


def test_the_units_of_a_variable_do_not_hide_its_bias():
    def function(x, streams):
        return x[0] + x[1] / 1e6

    problem = desim.Problem.from_function(function, Box(0, [1, 1e6]))
    audit = audit_gradient(problem, Guess(lambda x: np.array([1, -3e-6])))
    assert audit.verdict == Verdict.MISLEADING


def test_only_the_feasible_plane_counts():
    problem = bowl(FixedSum(3, upper=[3, 2, 1]))
    assert audit_gradient(problem, Guess(lambda x: x + 50)).verdict == Verdict.UNBIASED


def test_curvature_in_the_reference_is_not_taken_for_bias():
    problem = desim.Problem.from_function(lambda x, streams: np.exp(25 * x[0]), Box(0, 1))
    audit = audit_gradient(problem, replications=20)
    assert audit.relative_bias.low > 0.03
    assert audit.verdict == Verdict.UNBIASED
    assert "Halving" in audit.notes[0]


@pytest.mark.parametrize("costs", [None, [0.1, 3.0]])
def test_a_variable_that_ipa_cannot_see_is_named(costs):
    def function(x, streams):
        return x[0] + 4 * (streams["a"].random(200) < x[1]).mean()

    audit = audit_gradient(desim.Problem.from_function(function, Box(0, [1, 1]), costs=costs))
    assert audit.verdict == Verdict.MISLEADING
    assert "no effect of x[1]," in audit.reason


@pytest.mark.parametrize("options", [{"replications": 3}, {"replications": 12}, {"budget": 200}])
def test_few_replications_give_no_verdict(options):
    audit = audit_gradient(newsvendor(), **options)
    assert audit.verdict == Verdict.UNDECIDED
    assert audit.runs <= options.get("budget", audit.runs)


def test_a_problem_with_only_a_start_keeps_its_signs():
    audit = audit_gradient(bowl(start=[0.01, -30]))
    assert audit.verdict == Verdict.UNBIASED
    assert all(p.x[0] > 0 > p.x[1] for p in audit.points)


def test_a_model_that_does_not_repeat_is_noted():
    problem = desim.Problem.from_function(lambda x, streams: x[0] + os.urandom(1)[0], Box(0, 1))
    assert any("different values" in note for note in audit_gradient(problem, replications=5).notes)


@pytest.mark.parametrize("decides", ["level", "both"])
def test_the_replay_of_a_stock_alone_is_exact(decides):
    def build(sim, x):
        stock = desim.Stock(sim, x[0], x[1] if decides == "both" else 9)
        for take in sim.streams["a"].random(40) < 0.6:
            stock.try_take() if take else stock.try_put()

    x = [2, 5][: 1 + (decides == "both")]
    problem = desim.Problem(build, desim.stock_failures, Box(0, 9, size=len(x), integer=True))
    point = audit_gradient(problem, StockReplay(decides), points=[x], replications=20).points[0]
    assert point.reference_length.low > 0
    assert point.bias_length.high == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("bias", [[0, 0, 0], [0.5, 0, 0], [-1, -2, 0.5]])
def test_intervals_cover(bias):
    rng, truth, hits = np.random.default_rng(0), np.array([1.0, 1.0, 0.5]), []
    mean = truth + bias
    cosine = min(1, mean @ truth / np.linalg.norm(mean) / np.linalg.norm(truth))
    for _ in range(100):
        shared = rng.normal(size=(30, 3))
        first, second = joint_means(mean + shared, truth + shared + rng.normal(size=(30, 3)), rng)
        relative = ratio((first - second).length(), second.length())
        hits.append(
            [
                np.linalg.norm(bias) / np.linalg.norm(truth) in relative,
                round(np.degrees(np.arccos(cosine)), 4) in angle(first, second),
                (first - second).least_length(first, 0.95) <= np.linalg.norm(bias),
            ]
        )
    assert np.mean(hits, axis=0).min() >= 0.9


def test_the_gap_bounds_are_attained_by_a_bowl():
    # A gradient of x − shift vanishes at the shift, where the bowl is 0.125 above its minimum.
    shift = np.array([0.3, 0.4])
    assert gap_bound(1, bias=0.5) == shift @ shift / 2
    assert gap_bound(1, gradient=0.2, noise=0.1, bias=0.2) == pytest.approx(0.125)
    assert gap_bound(1, bias=0.25, relative_bias=0.5) == 0.125  # For x / 2 − shift / 2.
    audit = audit_gradient(bowl(SQUARE), Guess(lambda x: x - shift))
    assert 0.125 <= audit.gap(1) <= 0.18
    assert all(gap >= p.x @ p.x / 2 for gap, p in zip(audit.gaps(1), audit.points, strict=True))


@pytest.mark.parametrize(
    "options",
    [{"convexity": 0}, {"convexity": 1, "bias": -1}, {"convexity": 1, "relative_bias": 1}],
)
def test_a_bound_needs_its_premises(options):
    with pytest.raises(desim.InputError):
        gap_bound(**options)


def test_the_tandem_line_has_no_gradient_code_and_an_unbiased_gradient(root):
    problem = runpy.run_path(str(root / "examples" / "tandem_line.py"))["problem"]
    audit = audit_gradient(problem, points=[[0.5, 0.6, 0.7]], replications=100, step=0.005)
    assert audit.verdict == Verdict.UNBIASED


@pytest.mark.parametrize("seed", [13, 16])
def test_one_point_that_met_no_jump_does_not_outvote_the_rest(seed):
    def day(x, streams):
        return x[0] * streams["e"].exponential(1) - 3 * (streams["u"].random() < x[0])

    problem = desim.Problem.from_function(day, Box(0, 1))
    verdict = audit_gradient(problem, IPA(), replications=50, seed=seed).verdict
    assert verdict in (Verdict.MISLEADING, Verdict.UNDECIDED)


def test_names_and_the_sign_are_the_user_s():
    def day(price, chance, streams):
        return 2 * price + 4 * (streams["a"].random(200) < chance).mean()

    space = Parameters(price=Real(0, 1), chance=Real(0, 1))
    problem = desim.Problem.from_function(day, space, maximize=True)
    audit = audit_gradient(problem, IPA(), points=[{"price": 0.5, "chance": 0.25}])
    assert "no effect of chance," in audit.reason
    assert "price=0.5, chance=0.25" in repr(audit)
    assert audit.to_pandas().set_index("variable").estimate.to_dict() == {"price": 2, "chance": 0}
