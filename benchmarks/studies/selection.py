"""Selection, feasibility and clean-up where the noise is normal."""

from functools import partial

import numpy as np

from desim import Constraint, Outcome
from desim.optimizers import (
    Box,
    check_feasibility,
    minimize,
    select_best,
    select_subset,
)
from studies.common import Direct, Tour, effort, row, share


def selection(repetitions):
    print("Share of correct answers, where 95% is promised")
    rng, trials = np.random.default_rng(1), range(repetitions)
    counts, spreads = rng.integers(5, 41, 10), np.linspace(1, 3, 10)
    noise = partial(rng.normal, 0)
    for label, paired, draw in [
        ("2 equal means", False, lambda: rng.normal(size=(2, 20))),
        ("10 equal means", False, lambda: rng.normal(size=(10, 20))),
        ("10, unequal variances and samples", False, lambda: [*map(noise, spreads, counts)]),
        ("2, paired", True, lambda: rng.normal(size=(2, 20)) + noise(3, 20)),
        ("10, paired", True, lambda: rng.normal(size=(10, 20)) + noise(3, 20)),
    ]:
        kept = [0 in select_subset(draw(), paired=paired).subset for _ in trials]
        row(f"subset, {label}", share(kept))
    for size in (2, 10):
        means = np.append(np.full(size - 1, 0.5), 0)[:, None]
        found = [select_best(means + rng.normal(size=(size, 999)), delta=0.5) for _ in trials]
        right = [each.subset == [size - 1] for each in found]
        row(f"KN, {size} scenarios, the best leads by delta", share(right), effort(found))
    for label, outcome, limit, edges in [
        ("1 decision", normal_level, Constraint("level", at_least=0), [-0.2]),
        ("4 decisions", normal_level, Constraint("level", at_least=0), [-0.2, -0.2, 0.2, 0.2]),
        ("a ratio", served_share, Constraint("level", per="calls", at_least=0.8), [0.79, 0.81]),
    ]:
        options = {"measures": ["level", "calls"], "constraints": [limit]}
        problem = Direct(partial(outcome, rng), Box(-1, 1), **options)
        tolerance = limit.bound - edges[0]
        found = [check_feasibility(problem, edges, tolerance=tolerance) for _ in trials]
        right = [f.feasible == list(np.flatnonzero(edges > limit.bound)) for f in found]
        row(f"feasibility, {label}, a tolerance from the bound", share(right), effort(found))
    problem = Direct(lambda x, *_: Outcome((x[0] != 3) + rng.normal()), Box(0, 9, integer=True))
    found = [minimize(problem, Tour(), clean_up=1, final_replications=10) for _ in trials]
    right = [each.solution[0] == 3 for each in found]
    spent = effort([each.clean_up for each in found])
    row("clean-up of 10 decisions, the best leads by delta", share(right), spent)
    close = [abs(each.best.mean - (each.solution[0] != 3)) <= 1 for each in found]
    row("clean-up, the estimate is within delta", share(close))


def normal_level(rng, x, *_):
    return Outcome(0, {"level": np.array(rng.normal(x[0]))})


def served_share(rng, x, *_):
    calls = rng.poisson(40)
    return Outcome(0, {"level": np.array(rng.binomial(calls, x[0])), "calls": np.array(calls)})
