import copy
import functools
import math
import pickle
import statistics

import numpy as np
import pytest
from scipy import special, stats

import desim
from desim.dual import variables
from desim.dual.rules import RULES
from desim.gradients import IPA, LostGradientError, value_of

X = [0.3, 0.7, 1.9]
W = np.array([2.0, 1.0, 3.0])


def accumulate(x):
    totals = np.zeros(2, like=x)
    totals[0] += x[0]
    totals += x[1:]
    np.add.at(totals, [1, 1], x[0])
    return np.sqrt(totals).sum()


def mixed(x):
    return np.concatenate([x, [1.1, 0.1]])


FORMULAS = [
    lambda x: (x[0] + 1) * (2 - x[1]) / x[2] - 3 / x[0] + x[1] / 2 - (-x[2]) + (+x[0] - 1),
    lambda x: x[0] ** 3 + 2 ** x[1] + x[2] ** x[0] + (-x[0]) ** 2 + (-x[1]) ** 3,
    lambda x: x[2] % 0.5 + 5 % x[1] + x[2] % x[0] + sum(divmod(x[2], x[1])) + 7 // x[2],
    lambda x: abs(x[0] - x[1]) + min(x) + 2 * max(x[0], 0.1) + sum(x) + sorted(x)[1],
    lambda x: x[0] * (int(x[2]) + round(x[2]) + math.floor(x[2]) + math.ceil(x[1])),
    lambda x: np.float64(2) * x[0] + np.int64(3) / x[1] - np.True_ * x[2] + x[0] * np.True_,
    lambda x: (W * x[0] + x[1] / W - x[2]).sum() + (W ** x[0]).sum() + (x[2] < W).sum() * x[0],
    lambda x: W @ x + x @ x + np.dot(x, W) + np.outer(x, W).trace() + np.prod(x),
    lambda x: x.mean() + x.std() + np.var(x, ddof=1) + x.max() + np.min(x) + np.ptp(x),
    lambda x: np.median(mixed(x)) + np.quantile(mixed(x), 0.3) + np.percentile(x, [20, 90]).sum(),
    lambda x: np.average(x, weights=W) + np.average(W, weights=x) + np.average(x),
    lambda x: np.average(np.outer(x, W[:2]), axis=0, weights=x).sum(),
    lambda x: np.linalg.norm(x) + np.linalg.norm(np.vstack([W, x]) - 1.5, axis=1).sum(),
    lambda x: np.sqrt(np.abs(mixed(x))).sum() + np.exp(mixed(x)).mean() + (mixed(x) ** 2).sum(),
    lambda x: np.maximum(x, 0.5).sum() + np.minimum(x[0], x[1]) + np.maximum(x[2], W).sum(),
    lambda x: np.clip(x, 0.5, 1).sum() + np.clip(x[0], 0, 1) + np.clip(W, x[0], x[2]).sum(),
    lambda x: np.where(x > 0.5, x, 0).sum() + np.where(x[0] > 0, x[1], 0.0),
    lambda x: np.cumsum(x) @ W + np.diff(np.sort(-x)).max() + np.maximum.accumulate(x).sum(),
    lambda x: x[np.argmin(abs(x - 0.6))] + x[np.searchsorted(x, 1.0)] + x[np.argsort(x)[0]],
    lambda x: np.interp(x[1], [0, 1, 2], W) + np.interp([0.0, 0.5, 1, 3], x, x * W).sum(),
    lambda x: np.bincount([0, 2, 0], weights=x) @ W + np.trapezoid(W, x),
    lambda x: x[0] * (np.isfinite(x).all() and not np.isnan(x[0]) and np.isclose(x[0], 0.3, 0.1)),
    lambda x: np.floor(x).sum() * x[0] + np.sign(x[1]) * x[1] + np.round(x).sum() + x.round()[0],
    lambda x: np.mean([x[0], 2.0]) + np.sum([x[1], x[2]]) + np.exp(np.array([x[0], x[1]])).sum(),
    lambda x: np.sqrt(np.array([x[0], 4.0], dtype=float, like=x)).sum() + x.astype(float)[1],
    lambda x: np.full(2, x[0], like=x).sum() + (np.ones_like(x) * x).sum(dtype=float),
    lambda x: np.nanmean(x) + np.nansum(x) + np.nanmax(x) + np.polyval(W, x[0]),
    lambda x: np.vstack([x, W]).mean(axis=0) @ W + np.vstack([x, W]).std(axis=1).sum(),
    lambda x: special.ndtr(x).sum() + special.gammaln(x[2]) + special.expit(x[0]),
    lambda x: np.sqrt(x[0] - x[0]) + np.hypot(0 * x[1], 0) + (0 * x[1]) ** 0.5 + x[2],
    lambda x: np.linspace(x[0], x[2], 4) @ [1, 2, 3, 4] + np.append(W, x[1]).sum(),
    lambda x: copy.deepcopy(x[0]) + pickle.loads(pickle.dumps(x))[1] + x[2].item(),
    accumulate,
]


def of_x(formula, **options):
    return desim.Problem.from_function(lambda x, streams: formula(x), **options)


@pytest.mark.parametrize("formula", FORMULAS, ids=range(len(FORMULAS)))
def test_formulas(same_path, formula):
    assert same_path(of_x(formula), X, 1).any()


@pytest.mark.parametrize("ufunc", RULES, ids=lambda ufunc: ufunc.__name__)
def test_each_rule_on_numbers_and_on_arrays(same_path, ufunc):
    shift = 1 if ufunc is np.arccosh else 0

    def formula(x):
        numbers = [x[1] + shift, x[0]][: ufunc.nin]
        arrays = [np.append(x[:2], 0.5) + shift, x[::-1] / 3.1][: ufunc.nin]
        return ufunc(*numbers) + ufunc(*arrays) @ W

    same_path(of_x(formula), X, 1)


DRAWS = [
    lambda x, rng: desim.Exponential(x[0]).sample(rng, 3),
    lambda x, rng: desim.Gamma(x[2], x[0]).sample(rng, 3),
    lambda x, rng: desim.Lognormal.from_moments(x[2], x[1]).sample(rng, 3),
    lambda x, rng: desim.Uniform(x[0], x[2]).sample(rng, 3),
    lambda x, rng: desim.Beta(x[2], x[1], x[0], 5).sample(rng, 3),
    lambda x, rng: desim.Discrete(list(x)).sample(rng, 3),
    lambda x, rng: desim.PoissonArrivals([9 * x[0], 0, 5 * x[1]], x[2], x[0]).times(rng),
    lambda x, rng: desim.PoissonArrivals(5 * x).times(rng),
    lambda x, rng: desim.PoissonArrivals([4.0], start=x[0]).times(rng),
    lambda x, rng: stats.expon(scale=x[0]).rvs(3, random_state=rng),
    lambda x, rng: [rng.exponential(x[0]), *rng.exponential(x), *rng.exponential(x[1], 2)],
    lambda x, rng: [rng.normal(x[0], x[1]), *rng.normal([1, x[0]], 2), rng.normal()],
    lambda x, rng: [rng.lognormal(x[0], x[1]), rng.uniform(x[0], 4), rng.gamma(2, x[1])],
    lambda x, rng: [*rng.triangular(*x, size=6), rng.triangular(0, x[1], 2)],
]


@pytest.mark.parametrize("draw", DRAWS, ids=range(len(DRAWS)))
def test_draws_move_with_their_parameters(same_path, draw):
    problem = desim.Problem.from_function(lambda x, streams: sum(draw(x, streams["a"])))
    assert same_path(problem, X).any()


def test_the_shape_of_numpys_gamma_has_the_right_mean_gradient():
    problem = desim.Problem.from_function(lambda x, s: s["a"].gamma(x[0], 3, 2000).mean())
    sample = desim.evaluate(problem, [2.0], replications=2, gradient=IPA())
    assert sample.gradient == pytest.approx([3], abs=0.08)


def test_a_cache_does_not_confuse_equal_values(same_path):
    square = functools.cache(lambda number: number * number)
    square(2.0)
    rows = same_path(of_x(lambda x: square(x[0]) + 3 * square(x[1])), [2.0, 2.0], 1)
    assert rows.tolist() == [[4, 12]]


def store(x):
    np.zeros(2)[0] = x[0]


def add_in_place(x):
    totals = np.zeros(3)
    totals += x


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        (lambda x: float(x[0]), "Leave out float"),
        (lambda x: math.sqrt(x[0]), "np.sqrt for math.sqrt"),
        (lambda x: math.atan2(x[0], 1), "np.arctan2 for math.atan2"),
        (lambda x: math.erf(x[0]), "scipy.special.erf for"),
        (lambda x: np.asarray(x, dtype=float), "dtype=float"),
        (lambda x: range(x[0]), r"int\(number\)"),
        (lambda x: statistics.mean(x), "in place of statistics"),
        (store, "like=x"),
        (add_in_place, "like=x"),
        (lambda x: np.sqrt([x[0], 1.0]), "like=x"),
        (lambda x: np.random.Generator(np.random.PCG64(0)).exponential(x), "desim distribution"),
    ],
)
def test_losing_a_gradient_is_an_error_that_names_the_line_and_the_cure(formula, advice):
    with pytest.raises(LostGradientError, match=advice) as caught:
        IPA().replicate(of_x(formula), np.array(X), 0, 0)
    assert "test_dual.py, line" in str(caught.value)


@pytest.mark.parametrize(
    "draw",
    [
        lambda x, rng: rng.poisson(x[0]),
        lambda x, rng: rng.binomial(3, x[0]),
        lambda x, rng: rng.choice(2, p=[x[0], 1 - x[0]]),
        lambda x, rng: desim.Discrete([1, 2], [x[0], 1]).sampler(rng)(),
    ],
)
def test_whole_draws_point_to_the_likelihood_ratio(draw):
    problem = desim.Problem.from_function(lambda x, streams: draw(x, streams["a"]))
    with pytest.raises(LostGradientError, match="LikelihoodRatio"):
        IPA().replicate(problem, np.array(X), 0, 0)


def test_numbers_print_and_strip_as_their_values():
    x = variables(X)
    assert f"{x[0]:.2f} {x[1]}" == "0.30 0.7"
    assert value_of([x[0], (x[1], "a")]) == [0.3, (0.7, "a")]
    assert value_of(x).dtype == float
