"""Capacity questions on the urgent-care example, timed in plain runs of the model.

The true optimum comes from replays of 1,000 other replications, by trying every allocation that
costs less than the best found and is not plainly overloaded.
"""

import itertools
import runpy
import time
from pathlib import Path

import numpy as np

import desim
from desim.optimizers import Integer, Parameters, Search, frontier
from desim.optimizers.capacity.replays import Replays

EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "urgent_care.py"))
ROOMS = [name for name, *_ in EXAMPLE["STOPS"]]
LOADS = np.array([chance * mean / 5 for _, chance, mean in EXAMPLE["STOPS"]])


def plain_run() -> float:
    began = time.process_time()
    for seed in range(20):
        EXAMPLE["urgent_care"](2, 3, 2, 4, 4, 2, seed=seed)
    return (time.process_time() - began) / 20


def in_plain_runs(work):
    before = plain_run()
    began = time.process_time()
    answer = work()
    seconds = time.process_time() - began
    return answer, 2 * seconds / (before + plain_run())


def staffing(limit):
    return desim.Problem(
        desim.adopt(EXAMPLE["urgent_care"]),
        space=Parameters({room: Integer(1, 15) for room in ROOMS}),
        start=[10] * 6,
        costs=[1] * 6,
        constraints=[desim.Constraint(f"{room}.wait", at_most=limit) for room in ROOMS],
    )


def true_optima(limits):
    problem = staffing(1)
    replays = Replays(desim.Runner(problem, seed=999))
    replays.recordings.extend_to(1000)

    def longest_wait(x, count):
        return max(each.mean() for each in replays.simulate([x], range(count))[0].measures.values())

    plans = np.array(list(itertools.product(*(range(int(a) + 1, int(a) + 4) for a in LOADS))))
    plans = plans[np.argsort(plans.sum(axis=1), kind="stable")]
    for limit in limits:
        near = (x for x in plans if longest_wait(x, 20) < 1.5 * limit)
        best = next(x for x in near if longest_wait(x, 1000) <= limit)
        yield best, longest_wait(best, 1000)


def searched(problem, seed):
    with Search(problem, seed=seed) as search:
        return list(search)[-1].x


if __name__ == "__main__":
    limits = [2, 3, 5, 10]
    for limit, (best, longest) in zip(limits, true_optima(limits), strict=True):
        runs = [in_plain_runs(lambda: searched(staffing(limit), seed)) for seed in range(10)]  # noqa: B023
        right = sum(np.array_equal(x, best) for x, _ in runs)
        times = [cost for _, cost in runs]
        print(f"waits of {limit}: the optimum is {best}, with a longest wait of {longest:.2f}")
        print(f"  found in {right} of 10 seeds, in {np.median(times):.0f} plain runs", end=" ")
        print(f"(at most {max(times):.0f})", flush=True)
    found, cost = in_plain_runs(
        lambda: frontier(staffing(5), range(12, 32), objective="patient.time")
    )
    print(f"a frontier of {len(found.points)} budgets: {cost:.0f} plain runs")
