import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import desim
from desim.gradients import LikelihoodRatio, ZeroGradientWarning

SIZE = 3


@dataclass
class Counts(desim.Distribution):
    mean: float

    def sample(self, rng, size):
        return rng.poisson(self.mean, size)

    def log_density(self, values):
        return values * np.log(self.mean) - self.mean  # Constants do not matter to a score.


def poisson(x, drawn):
    return stats.poisson(x[0]).logpmf(drawn)


def choice(x, drawn):
    return np.log(x / x.sum())[drawn]


def arrivals(x, times):
    return stats.poisson(4 * x).logpmf(np.histogram(times, [0, 4, 8])[0])


def gamma(x, drawn):
    return stats.gamma(x[0], scale=x[1]).logpdf(drawn)


def lognormal(x, drawn):
    return stats.lognorm(x[1], scale=np.exp(x[0])).logpdf(drawn)


def exponential(x, drawn):
    return stats.expon(scale=x[0] * x[1]).logpdf(drawn)


FAMILIES = [
    (lambda x: desim.Exponential(x[0] * x[1]), exponential),
    (lambda x: desim.Gamma(*x), gamma),
    (lambda x: desim.Lognormal(*x), lognormal),
    (lambda x: desim.Beta(*x, 1, 4), lambda x, drawn: stats.beta(*x, 1, 3).logpdf(drawn)),
    (lambda x: desim.Discrete([0, 1], x), choice),
    (lambda x: Counts(x[0]), poisson),
]


def one_by_one(make):
    def draw(x, rng):
        sampler = make(x).sampler(rng)
        return [sampler() for _ in range(SIZE)]

    return draw


DRAWS = [
    *[(one_by_one(make), density) for make, density in FAMILIES],
    *[(lambda x, rng, make=make: make(x).sample(rng, SIZE), density) for make, density in FAMILIES],
    (lambda x, rng: rng.exponential(x[0] * x[1], SIZE), exponential),
    (lambda x, rng: [rng.gamma(*x)], gamma),
    (lambda x, rng: rng.lognormal(*x, SIZE), lognormal),
    (lambda x, rng: rng.normal(x, x[1]), lambda x, drawn: stats.norm(x, x[1]).logpdf(drawn)),
    (lambda x, rng: rng.poisson(x[0], SIZE), poisson),
    (lambda x, rng: [rng.binomial(9, x[1])], lambda x, drawn: stats.binom(9, x[1]).logpmf(drawn)),
    (lambda x, rng: rng.choice([0, 1], SIZE, p=x / x.sum()), choice),
    (lambda x, rng: desim.PoissonArrivals(x, 4).times(rng), arrivals),
]


@pytest.mark.parametrize(("draw", "log_density"), DRAWS, ids=range(len(DRAWS)))
def test_the_score_is_that_of_the_values_used_and_no_others(draw, log_density):
    x, seen = np.array([1.7, 0.6]), []

    def function(x, streams):
        seen.append(np.array(draw(x, streams["a"])))
        return 1.0

    problem = desim.Problem.from_function(function)
    score = LikelihoodRatio(baseline=False).replicate(problem, x, 0, 0).gradient
    problem.replicate(x)
    assert seen[0].dtype == seen[1].dtype
    np.testing.assert_allclose(*seen, rtol=1e-12)
    steps = 1e-6 * np.eye(2)
    slopes = [(log_density(x + h, seen[1]) - log_density(x - h, seen[1])).sum() for h in steps]
    assert score == pytest.approx(np.array(slopes) / 2e-6, abs=1e-6)


class Done(desim.Event):
    pass


def late_and_costly():
    def build(sim, x):
        yield sim.timeout(sim.sampler("job", desim.Exponential(x[0]))())
        sim.emit(Done())

    return desim.Problem(
        build, lambda trace: 10 + (trace[Done].time[0] > 2) + trace.x[0] ** 2, costs=[3.0]
    )


def test_a_probability_with_a_direct_cost_and_what_the_baseline_saves():
    exact = 2 * math.exp(-2) + 2 + 3
    with_it, without, guessed = (
        desim.evaluate(late_and_costly(), [1.0], replications=1500, gradient=LikelihoodRatio(b))
        for b in (True, False, 11.5)
    )
    for sample in with_it, without, guessed:
        assert exact in desim.Estimate.of(sample.gradients[:, 0], 0.999)
        assert not sample.measures
    assert max(with_it.gradients.var(), guessed.gradients.var()) < without.gradients.var() / 50


def test_the_baseline_adds_no_bias_to_small_samples():
    problem = desim.Problem.from_function(lambda x, s: s["a"].exponential(x[0]))
    with desim.Runner(problem) as runner:
        means = [runner.evaluate([1.0], 2, LikelihoodRatio()).gradient[0] for _ in range(1500)]
        assert np.isfinite(runner.evaluate([1.0], 1, LikelihoodRatio()).gradient).all()
    estimate = desim.Estimate.of(means, 0.999)
    assert 1 in estimate
    assert 0.5 not in estimate  # Where a baseline of the plain sample mean would be.


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda x, rng: desim.Uniform(0, x[0]).sampler(rng)(), "range of a Uniform"),
        (lambda x, rng: rng.uniform(0, x[0]), "range moves"),
        (lambda x, rng: desim.Discrete([0, 1], [1, x[0] - 1]).sampler(rng)(), "chance is zero"),
        (lambda x, rng: len(desim.PoissonArrivals(x - 1).times(rng)), "rate is zero"),
        (lambda x, rng: len(desim.PoissonArrivals(1, x[0]).times(rng)), "periods"),
    ],
)
def test_a_missing_score_is_an_error(draw, cause):
    problem = desim.Problem.from_function(lambda x, streams: draw(x, streams["a"]))
    with pytest.raises(desim.InputError, match=cause):
        LikelihoodRatio().replicate(problem, np.ones(1), 0, 0)


def test_a_decision_that_is_in_no_distribution_is_explained():
    problem = desim.Problem.from_function(lambda x, streams: streams["a"].random() < x[0])
    with pytest.warns(ZeroGradientWarning, match="binomial"):
        desim.evaluate(problem, [0.5], gradient=LikelihoodRatio())
