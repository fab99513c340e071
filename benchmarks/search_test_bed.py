"""desim's default search against Optuna's TPE and CMA-ES, on problems whose means are known.

Needs the extra ``benchmarks``. Each rival gets the start as its first trial and common random
numbers, and is credited with whichever number of replications a trial turned out best for it.
Their results do not depend on desim, so ``--cache DIR`` keeps them for the next run.
"""

import argparse
import time
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from scipy import stats
from search_problems import SET_ASIDE, TUNING

from desim import Streams
from desim.io.stored import read_json, write_json
from desim.optimizers import Choice, Integer, minimize

SEEDS = 5
# A rival's replications a trial are those that give it about this many trials.
TRIALS = {"TPE": (25, 75, 225), "CMA-ES": (50, 150, 450)}
# An excess below this share of the start's counts as this share: the problem is solved.
SOLVED = 1e-3


@dataclass
class Runs:
    """The excess left by each seed, and the mean processor time of a run outside the model."""

    label: str
    excesses: list
    seconds: float

    @property
    def mean(self):
        return max(np.mean(self.excesses), SOLVED)


def timed(label, case, search):
    began = time.process_time()
    excesses = [case.excess(search(seed)) for seed in range(SEEDS)]
    spent = (time.process_time() - began) / SEEDS
    began = time.process_time()
    for replication in range(100):
        case.replicate(case.start, Streams(0, replication))
    return Runs(label, excesses, spent - (time.process_time() - began) * case.budget / 100)


def optuna_search(case, rival, replications, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.filterwarnings("ignore", module="optuna")
    names = [f"v{i}" for i in range(len(case.kinds))]

    def suggest(trial, name, kind):
        if isinstance(kind, Choice):
            return trial.suggest_categorical(name, kind.options)
        ask = trial.suggest_int if isinstance(kind, Integer) else trial.suggest_float
        return ask(name, kind.low, kind.high, log=kind.log)

    def objective(trial):
        x = [suggest(trial, name, kind) for name, kind in zip(names, case.kinds, strict=True)]
        return np.mean([case.replicate(x, Streams(seed, r)) for r in range(replications)])

    sampler = optuna.samplers.TPESampler if rival == "TPE" else optuna.samplers.CmaEsSampler
    study = optuna.create_study(sampler=sampler(seed=seed))
    study.enqueue_trial(dict(zip(names, case.start, strict=True)))
    study.optimize(objective, n_trials=case.budget // replications)
    return [study.best_params[name] for name in names]


def theirs(case, rival, cache):
    """One rival's runs, with its best number of replications a trial."""
    tried = []
    for count in sorted({max(1, round(case.budget / trials)) for trials in TRIALS[rival]}):
        path = cache and cache / f"{case.name}-{rival}-{count}-{SEEDS}.json"
        if path and path.exists():
            tried.append(Runs(**read_json(path, "runs", 1)["runs"]))
            continue

        def search(seed, count=count):
            return optuna_search(case, rival, count, seed)

        tried.append(timed(f"{rival} × {count}", case, search))
        if path:
            write_json(path, "runs", 1, {"runs": asdict(tried[-1])})
    return min(tried, key=lambda runs: np.mean(runs.excesses))


def ours(case):
    def search(seed):
        return minimize(
            case.problem(), budget=case.budget, seed=seed, final_replications=2
        ).solution

    return timed("desim", case, search)


def verdict(own, rival):
    """Best or loses if Welch's test at 5% tells the two apart, and otherwise tied."""
    if own.mean == rival.mean:
        return "tied"
    with warnings.catch_warnings(action="ignore"):
        test = stats.ttest_ind(own.excesses, rival.excesses, equal_var=False)
    if not test.pvalue < 0.05:
        return "tied"
    return "best" if own.mean < rival.mean else "loses"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", choices=["tuning", "set-aside"])
    parser.add_argument("--cache", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    print("| Problem | Budget | desim | TPE | CMA-ES | Verdict | desim, s | TPE, s |")
    print("|---" * 8 + "|")
    ratios, held = [], 0
    for case in TUNING if arguments.half == "tuning" else SET_ASIDE:
        own, tpe, cma = ours(case), *(theirs(case, rival, arguments.cache) for rival in TRIALS)
        best = min(tpe, cma, key=lambda runs: runs.mean)
        ratios.append(own.mean / best.mean)
        held += verdict(own, best) != "loses"
        rivals = [f"{np.mean(r.excesses):.2%} (×{r.label.split()[-1]})" for r in (tpe, cma)]
        cells = [case.name, f"{case.budget:,}", f"{np.mean(own.excesses):.2%}", *rivals]
        cells += [verdict(own, best), f"{own.seconds:.2f}", f"{tpe.seconds:.2f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\nBest or tied on {held} of {len(ratios)}.")
    print(f"Excess over the better rival's, in geometric mean: {stats.gmean(ratios):.2f}")


if __name__ == "__main__":
    main()
