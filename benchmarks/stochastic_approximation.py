"""What the default continuous search reaches on the ambulance examples with small budgets."""

import itertools
import time

import numpy as np

from desim import Estimate, Problem, evaluate
from desim.models.ambulance import example
from desim.optimizers import Search

SCORING_SEED = 1000


def solve(problem, budget, seed):
    with Search(problem, budget=budget, seed=seed) as search:
        return list(search)[-1].x


def scores(problem, points, days):
    """A row for each point and a column for each fresh replication, the same for all."""
    samples = (evaluate(problem, x, replications=days, seed=SCORING_SEED) for x in points)
    return np.array([sample.values for sample in samples])


def two_bases(seeds=range(5), weeks=60):
    given = example("two-bases")
    best = scores(given, [(9.5, 9.5)], weeks)[0]
    for corner in itertools.product([0, 20], repeat=2):
        problem = Problem(
            given.model, given.objective, given.space, start=corner, gradient=given.gradient
        )
        values = scores(given, [solve(problem, 60, seed) for seed in seeds], weeks)
        worst = Estimate.ratio(values[values.mean(axis=1).argmax()] - best, best)
        label = f"two-bases from {corner}, 60 replications: above the best, worst of {len(seeds)}"
        print(f"| {label} | 2% | {worst:.2%} |", flush=True)


def five_bases(seeds=range(20), days=300, reference_days=10_000):
    problem = example("five-bases")
    values = scores(problem, [solve(problem, 200, seed) for seed in seeds], days)
    # Days differ far more than solutions do. So the best known point is scored on many days, and
    # each solution by its distance from that point on the first few of them.
    reference = scores(problem, [(15.6, 11.3, 15.0, 17.1)], reference_days)[0]
    gaps = values - reference[:days]
    parts = [Estimate.of(each) for each in (reference, gaps.mean(axis=0), gaps.mean(axis=1))]
    half_width = np.linalg.norm([part.half_width for part in parts])
    each = reference.mean() + gaps.mean(axis=1)
    label = f"five-bases, 200 replications: mean of {len(seeds)} seeds"
    print(f"| {label} | 8.5 | {each.mean():.3f} ± {half_width:.3f} |")
    print(f"| the best and the worst of those seeds | | {each.min():.2f}, {each.max():.2f} |")
    print(f"| the best known point | | {parts[0]} |")


if __name__ == "__main__":
    print("| case | at most | measured |\n|---|---|---|")
    two_bases()
    five_bases()
    print(f"\n{time.process_time():.0f} s of processor time")
