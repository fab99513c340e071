"""Does an interval with input uncertainty cover the truth, and is it no wider than needed?

    python benchmarks/inputs.py [MODEL ...] [--sizes 50 200 1000] [--repetitions 400] [--budget 500]

Each repetition draws new data from the true inputs, fits them, and takes one interval. Except in
"queue", the family is left to ``fit``. The width needed is that of the interval, centred on the
estimate and of one width for all repetitions, that covers the truth in just 95% of them.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import desim
from desim.analysis.uncertainty import input_uncertainty
from desim.inputs import fit, fit_arrivals

TRUTH_REPLICATIONS = 20_000
DAYS_OF_ARRIVALS = 5


class Direct(desim.Problem):
    """Skips the trace and the seeding of ``random``, which cost more than these models do."""

    def __init__(self, function, inputs):
        super().__init__(lambda sim, x: None, lambda trace: 0.0)
        self.function = function
        self.inputs = inputs

    def replicate(self, x, seed=0, replication=0):
        rng = np.random.Generator(np.random.Philox(key=(seed << 64) + replication))
        return desim.Outcome(float(self.function(x[0], rng, **self.inputs)))


class Mixture(desim.Distribution):
    """Two humps, which no family fits."""

    def sample(self, rng, size):
        return np.where(rng.random(size) < 0.7, 4, 9) * rng.lognormal(0, 0.2, size)


class Demand(desim.Distribution):
    def sample(self, rng, size):
        return rng.negative_binomial(4, 0.3, size)


def mean_wait(gaps, work):
    walk = np.concatenate([[0.0], np.cumsum(work - gaps)])
    return (walk - np.minimum.accumulate(walk)).mean()


def queue(speed, rng, gaps, service):
    """The mean wait of a single server's first 200 customers."""
    return mean_wait(gaps.sample(rng, 200), service.sample(rng, 200) / speed)


def stall(order, rng, demand):
    """The daily loss of a newsvendor, over a month."""
    return 3 * order - 5 * np.minimum(demand.sample(rng, 30), order).mean()


def project(deadline, rng, design, build, test):
    """The share of 20 projects that are late. Two builds run side by side."""
    builds = build.sample(rng, 40).reshape(2, 20).max(axis=0)
    return np.mean(design.sample(rng, 20) + builds + test.sample(rng, 20) > deadline)


def desk(load, rng, arrivals):
    """The mean wait at a desk with a morning peak, busy for this share of the day."""
    times = arrivals.times(rng)
    if len(times) < 2:
        return 0.0
    return mean_wait(np.diff(times), load * rng.standard_exponential(len(times) - 1))


@dataclass
class Study:
    function: Callable
    truth: Callable
    """The true inputs by name, given the size of the data."""
    x: float
    baseline: float | None = None
    family: str | None = None

    def fitted(self, size, rng):
        inputs = {}
        for name, true in self.truth(size).items():
            if name == "arrivals":
                days = [1440 * day + true.times(rng) for day in range(DAYS_OF_ARRIVALS)]
                inputs[name] = fit_arrivals(np.concatenate(days), period=120)
            else:
                inputs[name] = fit(true.sample(rng, size), self.family, name=name)
        return inputs

    def value(self, size):
        problem = Direct(self.function, self.truth(size))
        values = np.zeros(TRUTH_REPLICATIONS)
        for sign, x in (
            [(1, self.x)] if self.baseline is None else [(1, self.baseline), (-1, self.x)]
        ):
            values += [sign * problem.replicate([x], 10**6, i).value for i in range(len(values))]
        return values.mean()


def day_of(size):
    shape = np.array([3, 4, 2, 1])
    return desim.PoissonArrivals(size / DAYS_OF_ARRIVALS * shape / shape.sum() / 120, 120, 480)


EXPONENTIAL = {"gaps": desim.Exponential(1.0), "service": desim.Exponential(0.8)}
LOGNORMAL = {"gaps": desim.Exponential(1.0), "service": desim.Lognormal.from_moments(0.75, 0.5)}
TASKS = {"design": desim.Gamma(4, 1.5), "build": Mixture(), "test": desim.Uniform(2, 6)}
STUDIES = {
    "queue": Study(queue, lambda size: EXPONENTIAL, 1.0, family="exponential"),
    "queue-any-family": Study(queue, lambda size: EXPONENTIAL, 1.0),
    "faster-server": Study(queue, lambda size: LOGNORMAL, 1.25, baseline=1.0),
    "newsvendor": Study(stall, lambda size: {"demand": Demand()}, 8, baseline=12),
    "project": Study(project, lambda size: TASKS, 22),
    "arrivals": Study(desk, lambda size: {"arrivals": day_of(size)}, 1.4),
}


def measure(name, size, repetitions, budget):
    study, found = STUDIES[name], []
    truth, began = study.value(size), time.process_time()
    for seed in range(repetitions):
        problem = Direct(study.function, study.fitted(size, np.random.default_rng([size, seed])))
        baseline = None if study.baseline is None else [study.baseline]
        each = budget * (1 if baseline is None else 2)
        found.append(
            input_uncertainty(problem, [study.x], baseline=baseline, budget=each, seed=seed)
        )
    needed = 2 * np.quantile([abs(each.estimate.mean - truth) for each in found], 0.95)
    width = np.mean([each.estimate.high - each.estimate.low for each in found])
    longer = 2 * np.mean([each.estimate.half_width for each in found])
    print(
        f"| {name} | {size:,} | {np.mean([truth in each.simulation for each in found]):.0%} "
        f"| {np.mean([truth in each.estimate for each in found]):.1%} | {width / needed:.2f} "
        f"| {longer / needed:.2f} | {time.process_time() - began:.0f} s |",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(STUDIES))
    parser.add_argument("--sizes", type=int, nargs="+", default=[50, 200, 1000])
    parser.add_argument("--repetitions", type=int, default=400)
    parser.add_argument("--budget", type=int, default=500, help="for each decision")
    options = parser.parse_args()
    print("| Model | Observations | Without | Coverage | Width | 2 × half_width | CPU |")
    for size in options.sizes:
        for name in options.models:
            measure(name, size, options.repetitions, options.budget)
