"""Calibration and sensitivity against known answers.

python benchmarks/calibration.py [SEEDS]
"""

import sys

import numpy as np

import desim
from desim.analysis.sensitivity import sensitivity
from desim.optimizers import Box, Choice, Integer, Parameters, Real, calibrate


def single_server(arrivals, service, rng, customers=150):
    """The mean wait and service of an M/M/1 queue that starts in its steady state."""
    load = min(arrivals * service, 0.995)
    first = rng.exponential(service / (1 - load)) * (rng.random() < load)
    needs = rng.exponential(service, customers)
    walk = np.append(0, np.cumsum(needs - rng.exponential(1 / arrivals, customers)))
    return (walk - np.minimum(np.minimum.accumulate(walk), -first)).mean(), needs.mean()


def queue(x, streams):
    wait, need = single_server(x[0], x[1], streams["a"])
    return {"wait": wait, "time": wait + need}


def line(x, streams):
    """Four stations with one rate of arrivals, and its throughput."""
    waits = [single_server(x[0], each, streams[str(i)])[0] for i, each in enumerate(x[1:])]
    return {"waits": waits, "count": streams["count"].poisson(60 * x[0])}


def claims(x, streams):
    """Lognormal sizes, of which a run may have few."""
    sizes = streams["a"].lognormal(x[1], x[2], streams["b"].poisson(x[0]))
    return {"total": sizes.sum(), "count": len(sizes), "roots": np.sqrt(sizes).sum()}


def wait(arrivals, service):
    return arrivals * service**2 / (1 - arrivals * service)


CALIBRATIONS = {
    queue: ([0.2, 0.3], [1.2, 1.5], [0.8, 1.0], {"wait": 4.0, "time": 5.0}),
    claims: (
        [1, -1, 0.3],
        [20, 2, 2],
        [6, 0.5, 1.1],
        {"total": 6 * np.exp(0.5 + 1.1**2 / 2), "count": 6, "roots": 6 * np.exp(0.25 + 1.1**2 / 8)},
    ),
    line: (
        [0.3] + [0.2] * 4,
        [1.5] + [1.3] * 4,
        [0.9, 0.5, 0.7, 0.8, 0.9],
        {"waits": [wait(0.9, each) for each in (0.5, 0.7, 0.8, 0.9)], "count": 54},
    ),
}


def calibrations(seeds):
    print(
        "| Model | Parameters | Largest bias, in its standard errors | Covered | Said not to fit |"
    )
    for model, (lower, upper, truth, observed) in CALIBRATIONS.items():
        problem = desim.Problem.from_function(model, Box(lower, upper), objective=lambda trace: 0)
        found = [calibrate(problem, None, observed, seed=seed) for seed in range(seeds)]
        errors = np.array([list(each.parameters.values()) for each in found]) - truth
        ends = np.array([list(each.intervals.values()) for each in found])
        covered = ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(axis=0)
        bias = np.abs(errors.mean(axis=0) / errors.std(axis=0)).max()
        alarms = sum(len(each.notes) > 1 for each in found)
        print(
            f"| {model.__name__} | {len(truth)} | {bias:.2f} | {covered.round(2)} "
            f"| {alarms} of {seeds} |"
        )


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


WEIGHTS = np.array([0, 0.5, 3, 9, 99, 99])
PARTS = 1 / (3 * (1 + WEIGHTS) ** 2)


def kinks(x):
    return np.prod((np.abs(4 * x - 2) + WEIGHTS) / (1 + WEIGHTS))


def mixed(x):
    return [0, 3, 1][int(x[0])] + x[1] * (x[2] > 0.5)


# The function, its space, its standard deviation, and its total effects.
FUNCTIONS = [
    (ishigami, Box(-np.pi, np.pi, size=3), 3.72, [0.5576, 0.4424, 0.2437]),
    (kinks, Box(0, 1, size=6), 0.754, PARTS / (1 + PARTS) / (1 - 1 / np.prod(1 + PARTS))),
    (
        mixed,
        Parameters(rule=Choice("a", "b", "c"), n=Integer(1, 4), u=Real(0, 1)),
        1.935,
        np.array([14 / 9, 0.625, 1.875]) / (14 / 9 + 2.1875),
    ),
]


def sensitivities(seeds):
    print("| Function | Noise | Mean error | Largest of a run, at 90% | Covered |")
    for function, space, spread, truth in FUNCTIONS:
        for noise in (0.25, 0.5):

            def replicate(x, streams, function=function, size=noise * spread):
                own = streams[np.asarray(x).tobytes().hex()]  # No noise is shared between points.
                return function(np.asarray(x)) + size * own.normal()

            problem = desim.Problem.from_function(replicate, space)
            tables = [sensitivity(problem, seed=seed).to_pandas() for seed in range(seeds)]
            errors = np.abs([each.share - truth for each in tables])
            covered = np.mean(errors <= np.array([each.half_width for each in tables]) + 0.005)
            worst = np.quantile(errors.max(axis=1), 0.9)
            print(
                f"| {function.__name__} | {noise} | {errors.mean():.3f} | {worst:.3f} "
                f"| {covered:.0%} |"
            )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    calibrations(count)
    sensitivities(count // 4)
