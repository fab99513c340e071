"""Rotas of 27 to 42 numbers: cost, feasibility and time, with replays and without.

python benchmarks/rotas.py [SEEDS] [BUDGET] [replay|plain] [NAME ...]
"""

import sys
import time

import numpy as np
from rota_problems import problems

import desim
from desim.optimizers import Search
from desim.optimizers.choice import choose_by_runs
from desim.problem.limits import LimitSample

JUDGING = (200, 800)  # Replications, for as long as a limit is within three errors.


def least_score(problem, x):
    """The tightest limit, in standard errors of a long sample that no search sees."""
    parts = []
    with desim.Runner(problem, seed=999) as runner:
        for count in JUDGING:
            parts.append(runner.evaluate(x, count - sum(map(len, parts))))
            slack = LimitSample(problem.constraints, desim.Sample.join(parts)).slack
            slack = slack[:, slack.any(axis=0)]
            score = (slack.mean(axis=0) / (slack.std(axis=0) + 1e-12)).min() * count**0.5
            if abs(score) > 3:
                break
    return score


def search(problem, method, budget, seed):
    """Return the answer, the runs used, and the search's own time as a share of its runs'."""
    running = [0.0]

    def timed(work):
        def run(*arguments):
            began = time.process_time()
            found = work(*arguments)
            running[0] += time.process_time() - began
            return found

        return run

    began = time.process_time()
    with Search(problem, method, budget=budget, seed=seed) as steps:
        steps.runner.map = timed(steps.runner.map)
        steps.runner.evaluate_many = timed(steps.runner.evaluate_many)
        *_, last = steps
    own = time.process_time() - began - running[0]
    return last.x, steps.runner.used, own, running[0]


def main(seeds=20, budget=400, kind="replay", *names):
    for name, problem in problems().items():
        if names and name not in names:
            continue
        method = "capacity-replay" if kind == "replay" else choose_by_runs(problem)[0]
        scores, rows = {}, []
        for seed in range(int(seeds)):
            x, used, own, running = search(problem, method, int(budget), seed)
            key = x.tobytes()
            if key not in scores:
                scores[key] = least_score(problem, x)
            rows.append([problem.costs @ x, scores[key], own / running, 1000 * running / used])
            print(
                f"  {name}, seed {seed}: {np.round(rows[-1], 2).tolist()}, {used} runs", flush=True
            )
        costs, score, own, run = np.transpose(rows)
        print(
            f"{name}: cost {costs.mean():.1f} ({costs.min():g} to {costs.max():g}), feasible in "
            f"{np.sum(score >= 0)} of {len(rows)}; own time {np.median(own):.2f} of the runs', "
            f"which take {np.median(run):.0f} ms"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
