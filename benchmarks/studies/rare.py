"""Intervals and verdicts where the output is rare or skewed, and where it is not."""

import math
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

import desim
from desim import Constraint, Estimate, IntervalWarning
from desim.analysis.audit import audit_gradient
from desim.gradients import IPA
from desim.optimizers import Box, Optimizer, Step, check_feasibility, minimize, select_best
from studies.common import Bulk, effort, in_bulk, row, share


def exponential(uniform):
    return -np.log(1 - uniform)


# Each gives a cost from four normal and four uniform numbers, and has the mean beside it.
IRREGULAR = {
    "a gain of 10, a loss of 8,600 in 0.5%": (lambda r: -10 + 8600 * (r[4] < 0.005), 33),
    "a gain of 10, a loss of 500 in 3%": (lambda r: -10 + 500 * (r[4] < 0.03), 5),
    "a share of 1%": (lambda r: r[4] < 0.01, 0.01),
    "an exponential loss in 5%": (lambda r: (r[4] < 0.05) * exponential(r[5]), 0.05),
    "lognormal, σ = 1": (lambda r: np.exp(r[0]), math.exp(0.5)),
    "lognormal, σ = 2": (lambda r: np.exp(2 * r[0]), math.exp(2)),
    "Pareto, index 2.5": (lambda r: (1 - r[4]) ** -0.4, 2.5 / 1.5),
    "Pareto, index 1.5": (lambda r: (1 - r[4]) ** (-1 / 1.5), 3),
    "noise, and a loss of 500 in 1%": (lambda r: r[0] - 10 + 500 * (r[4] < 0.01), -5),
}
RACED = ["a gain of 10, a loss of 500 in 3%", "an exponential loss in 5%", "lognormal, σ = 2"]
REGULAR = {
    "normal": (lambda r: 3 + r[0], 3),
    "uniform": (lambda r: r[4], 0.5),
    "a share of 30%": (lambda r: r[4] < 0.3, 0.3),
    "the sum of four exponentials": (lambda r: sum(map(exponential, r[4:])), 4),
    "exponential": (lambda r: exponential(r[4]), 1),
    "a newsvendor's sales": (lambda r: np.minimum(80, 100 * r[4]), 48),
}


@dataclass
class Switch(Optimizer):
    """Recommends the change after 400 replications of it."""

    def search(self, runner, rng):
        runner.evaluate([1.0], 400)
        yield Step(np.ones(1), checked=True)


def change(cost, rng):
    """Decision 1 adds ``cost`` to that of decision 0, which has a noise that both share."""
    return Bulk(lambda x, r: r[3] + (cost(r) if x else 0), rng, Box(0, 1), start=[0])


def by_evaluate(cost, rng):
    sample = desim.evaluate(Bulk(lambda x, r: cost(r), rng), [1])
    return sample.estimate, bool(sample.notes)


def by_compare(cost, rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return desim.compare(change(cost, rng), [1], [0]).difference, bool(caught)


def by_minimize(cost, rng):
    result = minimize(change(cost, rng), Switch(), budget=400)
    return -result.gain, bool(result.notes)


@in_bulk()
def means(repetitions):
    print("95% intervals that are wrong with no warning, where 7% is the most allowed")
    warnings.simplefilter("ignore", IntervalWarning)
    for label, (cost, truth) in (IRREGULAR | REGULAR).items():
        print(f" {label}")
        plain = []
        for seed in range(repetitions):
            problem = Bulk(lambda x, r, cost=cost: cost(r), np.random.default_rng(seed))
            plain.append(Estimate.student(desim.evaluate(problem, [1]).values))
        row("Student's interval on 100", share([truth not in each for each in plain]))
        width = np.mean([each.half_width for each in plain])
        for run in (by_evaluate, by_compare, by_minimize):
            found = [run(cost, np.random.default_rng(seed)) for seed in range(repetitions)]
            wrong = np.array([truth not in estimate for estimate, _ in found])
            warned = np.array([flag for _, flag in found])
            sizes = np.mean([[e.half_width / width, e.count] for e, _ in found], axis=0)
            remark = f"{1 - wrong.mean():.1%} cover, {warned.mean():.1%} warned"
            remark += f", {sizes[0]:.2f} of its width, {sizes[1]:,.0f} replications"
            row(run.__name__.removeprefix("by_"), share(wrong & ~warned), remark)


def shortage(chance, r):
    return {"short": r[4] < chance, "days": np.ones(len(r[4]))}


def overflow(beds, r):
    """Normal demand with mean 20 and variance 20, in whole patients."""
    arrivals = np.maximum(0, np.rint(20 + math.sqrt(20) * r[0]))
    return {"short": np.maximum(0, arrivals - beds), "days": arrivals}


def turned_away(beds):
    counts = np.arange(80)
    chances = np.diff(stats.norm.cdf(np.append(-np.inf, counts + 0.5), 20, math.sqrt(20)))
    return chances @ np.maximum(counts - beds, 0) / (chances @ counts)


@in_bulk()
def verdicts(repetitions):
    print("Wrong verdicts, where 5% is the most allowed")
    rngs = partial(map, np.random.default_rng, range(repetitions))
    for label, day, x, level, limit in [
        ("1% of days", shortage, 0.015, 0.015, 0.01),
        ("0.1% of days", shortage, 0.002, 0.002, 0.001),
        ("1% of patients", overflow, 25, turned_away(25), 0.01),
        ("0.1% of patients", overflow, 29, turned_away(29), 0.001),
    ]:
        options = {"measures": ["short", "days"]}
        options["constraints"] = [Constraint("short", per="days", at_most=limit)]
        found = [
            check_feasibility(Bulk(day, rng, **options), [[x]], tolerance=level - limit)
            for rng in rngs()
        ]
        passed = share([bool(each.feasible) for each in found])
        row(f"called feasible: {level:.2%} against a limit of {label}", passed, effort(found))
    for label in RACED:
        cost, truth = IRREGULAR[label]
        delta = abs(truth) / 4
        # Decision 0 is better by delta, though the other mostly looks better.
        worse = partial(shifted, cost, delta - truth)
        options = {"delta": delta, "budget": 6000}
        found = [select_best(change(worse, rng), [[0], [1]], **options) for rng in rngs()]
        silent = [each.best != 0 and not each.notes for each in found]
        row(f"KN errs with no note: {label}", share(silent), effort(found))


def shifted(cost, by, r):
    return cost(r) + by


def jumping(x, streams):
    """The mean is −2x, and IPA's slope is +1."""
    return x[0] * streams["size"].exponential(1) - 3 * (streams["jump"].random() < x[0])


def audits(repetitions):
    print("Audits that approve a gradient that leads uphill")
    problem = desim.Problem.from_function(jumping, Box(0, 1))
    problem.model.streams_only = True
    found = [audit_gradient(problem, IPA(), seed=seed).verdict for seed in range(repetitions)]
    approved = [verdict in ("unbiased", "biased but useful") for verdict in found]
    row("a jump in 4% of differences", share(approved), f"{found.count('misleading')} misleading")
