"""desim's default search against SimOpt's solvers, on SimOpt's continuous problems with bounds.

Needs the extra ``simopt``. SimOpt's solvers run in SimOpt's own harness with their own defaults.
Their scores do not depend on desim, so ``--cache DIR`` keeps them for the next run.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import stats
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import run_solver

from desim import evaluate
from desim.io.stored import read_json, write_json
from desim.models.simopt import SimOptProblem
from desim.optimizers import Search

RIVALS = {"ASTRODF": "ASTRO-DF", "ADAM": "ADAM", "NELDMD": "Nelder-Mead", "RNDSRCH": "random"}
RUNS = 10
SCORING_SEED = 1000
# The fresh replications behind each score: fewer where they are slow.
PROBLEMS = {
    "CNTNEWS-1": 2000,
    "EXAMPLE-1": 200,
    "PARAMESTI-1": 2000,
    "SSCONT-1": 500,
    "DYNAMNEWS-1": 500,
    "IRONORECONT-1": 300,
    "FIXEDSAN-1": 1000,
    "SAN-1": 1000,
    "MM1-1": 200,
    "AMBULANCE-1": 200,
}


def score(name, solutions):
    """A row for each solution and a column for each fresh replication."""
    problem, known = SimOptProblem(name), {}
    for x in map(tuple, solutions):
        if x not in known:
            known[x] = evaluate(problem, x, replications=PROBLEMS[name], seed=SCORING_SEED).values
    return np.array([known[tuple(x)] for x in solutions])


def theirs(name, solver, budget, cache):
    """The scores of one of SimOpt's solvers, or None if it refuses so small a budget."""
    path = cache and cache / f"{name}-{solver}-{budget}-{RUNS}x{PROBLEMS[name]}.json"
    if path and path.exists():
        return np.array(read_json(path, "scores", 1)["scores"])
    problem = problem_directory[name](fixed_factors={"budget": budget})
    try:
        history, _ = run_solver(solver_directory[solver](), problem, RUNS, n_jobs=1)
    except ValueError as error:
        if "Budget is too small" not in str(error):
            raise
        return None
    solutions = list(history.groupby("mrep")["solution"].last())
    scores = score(name, solutions)
    if path:
        write_json(path, "scores", 1, {"solutions": solutions, "scores": scores})
    return scores


def ours(name, budget):
    solutions = []
    for seed in range(RUNS):
        with Search(SimOptProblem(name), budget=budget, seed=seed) as search:
            solutions.append(list(search)[-1].x)
    return score(name, solutions)


def difference(first, second):
    """The mean and its 95% half-width, from the spread of both the runs and the replications."""
    gaps = first - second
    parts = np.array([stats.sem(gaps.mean(axis=1)), stats.sem(gaps.mean(axis=0))]) ** 2
    if not parts.any():
        return gaps.mean(), 0.0
    freedom = parts.sum() ** 2 / (parts**2 / (np.array(gaps.shape) - 1)).sum()
    return gaps.mean(), stats.t.ppf(0.975, freedom) * np.sqrt(parts.sum())


def row(name, budget, cache):
    own = ours(name, budget)
    rivals = {label: theirs(name, solver, budget, cache) for solver, label in RIVALS.items()}
    gaps = {
        label: difference(own, scores) for label, scores in rivals.items() if scores is not None
    }
    beaten_by = [label for label, (mean, half) in gaps.items() if mean > half]
    verdict = "best" if all(mean < -half for mean, half in gaps.values()) else "tied"
    verdict = f"loses to {', '.join(beaten_by)}" if beaten_by else verdict
    mean, half = max(gaps.values())
    means = ["refuses" if s is None else f"{s.mean():.5g}" for s in (own, *rivals.values())]
    cells = [name, f"{budget:,}", *means, f"{mean:+.2g} ± {half:.2g}", verdict]
    print(f"| {' | '.join(cells)} |", flush=True)
    return not beaten_by


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), metavar="PROBLEM")
    parser.add_argument("--cache", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    header = ["problem", "budget", "desim", *RIVALS.values(), "desim − best rival", "verdict"]
    for title, divisor in [("A fifth of the budget", 5), ("The whole budget", 1)]:
        print(f"\n{title}; smaller is better\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
        held = [
            row(name, SimOptProblem(name).budget // divisor, arguments.cache)
            for name in arguments.problems
        ]
        print(f"\nBest or tied on {sum(held)} of {len(held)}")
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
