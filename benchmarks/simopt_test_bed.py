"""desim's default search against SimOpt's solvers, on SimOpt's problems.

Needs the extra ``simopt``. SimOpt's solvers run in SimOpt's own harness with their own defaults.
Their scores do not depend on desim, so ``--cache DIR`` keeps them for the next run.
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import run_solver

from desim import evaluate
from desim.io.stored import read_json, write_json
from desim.models.simopt import SimOptProblem
from desim.optimizers import minimize
from desim.problem.constraints import slacks

SCORING_SEED = 1000
LEAST_BUDGET = 100
# The fresh replications behind each score: fewer where they are slow.
CONTINUOUS = {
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
OTHERS = {
    "EXAMPLE-2": 100,
    "DUALSOURCING-1": 50,
    "IRONORE-1": 200,
    "RMITD-1": 1000,
    "TABLEALLOCATION-1": 200,
    "FACSIZE-2": 1000,
    "NETWORK-1": 50,
    "AMUSEMENTPARK-1": 20,
    "HOTEL-1": 20,
    "CHESS-1": 100,
    "CONTAM-1": 1000,
    "CONTAM-2": 1000,
    "FACSIZE-1": 1000,
    "SAN-2": 1000,
}
SCORING = CONTINUOUS | OTHERS


@dataclass
class Scores:
    """A row of ``values`` for each run, and how many runs are shown to miss a constraint."""

    values: np.ndarray
    infeasible: int

    def __str__(self):
        missed = f" ({self.infeasible} infeasible)" if self.infeasible else ""
        return f"{np.mean(self.values):.5g}{missed}"


def score(name, solutions):
    problem, known, infeasible = SimOptProblem(name), {}, 0
    for x in map(tuple, solutions):
        if x not in known:
            point = problem.space.project(x) if problem.space.whole.any() else x
            known[x] = evaluate(problem, point, replications=SCORING[name], seed=SCORING_SEED)
        if problem.constraints:
            rows = slacks(problem.constraints, known[x])
            infeasible += bool((rows.mean(axis=0) < -2 * stats.sem(rows)).any())
    return Scores(np.array([known[tuple(x)].values for x in solutions]), infeasible)


def rivals(name):
    """The solvers that take this kind of problem."""
    if name in CONTINUOUS:
        return ["ASTRODF", "ADAM", "NELDMD", "RNDSRCH"]
    kind = problem_directory[name]
    if kind.constraint_type.name == "STOCHASTIC" and kind.variable_type.name == "CONTINUOUS":
        return ["FCSA", "RNDSRCH"]
    return ["RNDSRCH"]


def theirs(name, solver, budget, runs, cache):
    """The scores of one of SimOpt's solvers, or None if it refuses so small a budget."""
    path = cache and cache / f"{name}-{solver}-{budget}-{runs}x{SCORING[name]}.json"
    if path and path.exists():
        stored = read_json(path, "scores", 1)
        return Scores(np.array(stored["values"]), stored["infeasible"])
    problem = problem_directory[name](fixed_factors={"budget": budget})
    try:
        history, _ = run_solver(solver_directory[solver](), problem, runs, n_jobs=1)
    except ValueError as error:
        if "Budget is too small" not in str(error):
            raise
        return None
    scores = score(name, list(history.groupby("mrep")["solution"].last()))
    if path:
        write_json(path, "scores", 1, vars(scores))
    return scores


def ours(name, budget, runs):
    options = {"budget": budget, "final_replications": 2}
    results = [minimize(SimOptProblem(name), seed=seed, **options) for seed in range(runs)]
    return score(name, [result.solution for result in results])


def verdict(own, rival):
    """1 if desim is the better at 95%, −1 if the rival is, and otherwise 0.

    The error counts the spread of both the runs and the scoring replications. Fewer infeasible
    runs win before that.
    """
    if own.infeasible != rival.infeasible:
        return np.sign(rival.infeasible - own.infeasible)
    gaps = rival.values - own.values
    parts, half_width = np.array([stats.sem(gaps.mean(axis=axis)) for axis in (1, 0)]) ** 2, 0.0
    if parts.any():
        freedom = parts.sum() ** 2 / (parts**2 / (np.array(gaps.shape) - 1)).sum()
        half_width = stats.t.ppf(0.975, freedom) * np.sqrt(parts.sum())
    return np.sign(gaps.mean()) * (abs(gaps.mean()) > half_width)


def row(name, arguments):
    budget = max(SimOptProblem(name).budget // arguments.divisor, LEAST_BUDGET)
    own = ours(name, budget, arguments.runs)
    half_width = stats.t.ppf(0.975, arguments.runs - 1) * stats.sem(own.values.mean(axis=1))
    cells, worst = [name, f"{budget:,}", f"{own} ± {half_width:.2g}"], 0
    if not arguments.alone:
        others = {s: theirs(name, s, budget, arguments.runs, arguments.cache) for s in rivals(name)}
        worst = min(verdict(own, scores) for scores in others.values() if scores)
        cells.append("; ".join(f"{s} {scores or 'refuses'}" for s, scores in others.items()))
        cells.append({1: "best", 0: "tied", -1: "loses"}[worst])
    print(f"| {' | '.join(cells)} |", flush=True)
    return worst >= 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help="by default, all")
    parser.add_argument("--divisor", type=int, default=1, help="of each problem's budget")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--alone", action="store_true", help="do not run the rivals")
    parser.add_argument("--cache", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    print(f"| Problem | Budget | desim | Rivals | Verdict |\n{'|---' * 5}|")
    held = [row(name, arguments) for name in arguments.problems or SCORING]
    if not arguments.alone:
        print(f"\nBest or tied on {sum(held)} of {len(held)}")
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
