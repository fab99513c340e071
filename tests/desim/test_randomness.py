import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import desim


def test_a_stream_depends_on_seed_replication_and_name_alone():
    busy = desim.Streams(3, 7)
    busy["other"].random(100)
    first = busy["calls"].random()
    assert first == desim.Streams(3, 7)["calls"].random()
    others = [(4, 7, "calls"), (3, 8, "calls"), (7, 3, "calls"), (3, 7, "Calls")]
    assert first not in {desim.Streams(seed, n)[name].random() for seed, n, name in others}
    code = "import desim; print(desim.Streams(3, 7)['calls'].random())"
    assert float(subprocess.check_output([sys.executable, "-c", code])) == first


@pytest.mark.parametrize(
    ("ours", "reference"),
    [
        (desim.Exponential(3), stats.expon(scale=3)),
        (desim.Gamma(0.6, 2), stats.gamma(0.6, scale=2)),
        (desim.Lognormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
        (desim.Uniform(2, 5), stats.uniform(2, 3)),
        (desim.Beta(2, 1, 10, 30), stats.beta(2, 1, 10, 20)),
        (desim.Empirical([4, 0, 2], interpolate=True), stats.uniform(0, 4)),
        (stats.weibull_min(1.5), stats.weibull_min(1.5)),
    ],
)
def test_samplers_follow_their_distribution(ours, reference):
    draw = desim.Simulation(1).sampler("x", ours)
    assert stats.kstest([draw() for _ in range(5000)], reference.cdf).pvalue > 0.001


def test_lognormal_from_moments():
    ours = desim.Lognormal.from_moments(8, 3)
    reference = stats.lognorm(ours.sigma, scale=np.exp(ours.mu))
    assert (reference.mean(), reference.std()) == pytest.approx((8, 3))


def test_discrete_and_empirical_frequencies():
    draw = desim.Simulation().sampler("x", desim.Discrete([(1, 2), "never", None], [3, 0, 1]))
    values = [draw() for _ in range(4000)]
    assert set(values) == {(1, 2), None}
    assert stats.binomtest(values.count(None), 4000, 0.25).pvalue > 0.001
    drawn = desim.Empirical([5, 7, 7]).sample(np.random.default_rng(0), 3000)
    assert stats.binomtest(int((drawn == 7).sum()), 3000, 2 / 3).pvalue > 0.001


def test_common_random_numbers_stay_in_step_when_a_shape_changes():
    low, high = (desim.Gamma(k, 1).sample(desim.Streams()["x"], 500) for k in (0.9, 1.1))
    assert (low < high).all()


def test_arrivals_are_poisson_in_each_period_and_absent_at_rate_zero():
    arrivals = desim.PoissonArrivals([0, 4, 0, 0, 1, 0], period=[1, 2, 1, 1, 3, 1], start=10)
    days = [arrivals.times(desim.Streams(0, day)["a"]) for day in range(2000)]
    assert all((np.diff(day) >= 0).all() for day in days)
    counts = np.array([np.histogram(day, [0, 11, 13, 15, 18, 99])[0] for day in days])
    assert counts.mean(axis=0) == pytest.approx([0, 8, 0, 3, 0], rel=0.04)
    assert counts.var(axis=0) == pytest.approx([0, 8, 0, 3, 0], rel=0.12)
    times = np.concatenate(days)
    assert stats.kstest(times[times < 14], stats.uniform(11, 2).cdf).pvalue > 0.001
    assert len(desim.PoissonArrivals([0, 0]).times(np.random.default_rng(0))) == 0


@pytest.mark.parametrize(
    "make",
    [
        lambda: desim.Exponential(-1),
        lambda: desim.Exponential(float("nan")),
        lambda: desim.Uniform(2, 1),
        lambda: desim.Discrete([1, 2], [0, 0]),
        lambda: desim.Empirical([]),
        lambda: desim.PoissonArrivals([1, -1]),
        lambda: desim.Simulation().sampler("x", 3.0),
    ],
)
def test_impossible_parameters_are_refused(make):
    with pytest.raises(desim.InputError):
        make()
