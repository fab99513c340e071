"""The ambulance model against reference values, and its plans for real places.

    python benchmarks/ambulances.py [DATA [PART ...]]

DATA is a folder with the Virginia Beach and Montgomery files. The parts are named at the end.
With CALLS BASES [COLUMN=VALUE] in their place, it tests the fit to a log's recorded responses.
"""

import sys
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from timing import best_times

import desim
from desim.gradients import IPA
from desim.io import ReadOptions
from desim.models import ambulance
from desim.models.ambulance.backtest import Replay
from desim.optimizers import minimize

FIVE_BASES_BEST = (15.6, 11.3, 15.0, 17.1)


def show(case, target, measured):
    print(f"{case:<58} {target:<22} {measured}", flush=True)


def references():
    two, five = ambulance.example("two-bases"), ambulance.example("five-bases")
    values = {(9.5, 9.5): "9,515 ± 44", (5, 5): "12,041 ± 68", (0, 20): "25,230 ± 222"}
    slopes = {(5, 5): "(−576, −579) ± 7", (4, 14): "(−695, 508) ± 8"}
    for x in values | slopes:
        sample = desim.evaluate(two, x, replications=1000, gradient=two.gradient)
        if x in values:
            show(f"two-bases at {x}", values[x], sample.estimate)
        if x in slopes:
            measured = ", ".join(str(desim.Estimate.of(each)) for each in sample.gradients.T)
            show(f"two-bases, IPA gradient at {x}", slopes[x], measured)
    for x, target in [((6, 6, 6, 6), "16.2"), (FIVE_BASES_BEST, "8.43")]:
        show(f"five-bases at {x}", target, desim.evaluate(five, x, replications=3000).estimate)
    one = minimize(ambulance.example("unit-square-1"), budget=100, final_replications=2)
    show("unit-square-1, minimiser", "near (0.60, 0.60)", one.solution.round(3))


def gradient_cost():
    problem = ambulance.example("two-bases")
    calculators = {"recursion": problem.gradient, "automatic IPA": IPA()}
    runs = {k: partial(c.replicate, problem, problem.start, 0, 0) for k, c in calculators.items()}
    times = best_times({"plain": partial(problem.replicate, problem.start), **runs}, rounds=30)
    for name in calculators:
        show(f"two-bases, {name} over a plain run", "", f"{times[name] / times['plain']:.2f}")


def plan(case, system, **request):
    """Search, and time the back-test apart from the rest."""
    marks, rotated = [time.process_time()], Replay.rotated

    def timed(*arguments):
        marks.append(time.process_time())
        return rotated(*arguments)

    with patch.object(Replay, "rotated", timed):
        study = ambulance.optimize(system, **request)
    search, rest = np.diff([*marks, time.process_time()])
    pair = study.comparison
    show(case, "simulated", f"{pair.first} to {pair.second}, gain {pair.difference}")
    if study.backtest:
        show("", "back-test", study.backtest)
    if study.access:
        show("", "largest loss", f"{study.access.to_dict()['minutes']:.1f} minutes")
    show("", "time", f"search and final estimates {search:.0f} s; back-test {rest / search:.0%}")
    return study


def virginia_beach(data):
    calls, bases, roads = (
        data / f"virginia_beach_{part}.csv" for part in ("calls", "stations", "road_edges")
    )
    system = ambulance.fit_service(calls, bases, roads=roads).system
    plan("Virginia Beach on roads, moving 3 of 16", system, move=3)
    plan("  losing at most 2 minutes anywhere", system, move=3, max_loss=2)


def montgomery(data):
    """Does a search on days that vary do better on recorded days? The folds are the same."""
    tests = []
    for case, spread in [("Montgomery, placing 20", None), ("  with days all alike", 0)]:
        assumed = ambulance.Assumptions(day_spread=spread)
        fitted = ambulance.fit_service(data / "montgomery_calls.csv", assumptions=assumed)
        tests.append(plan(case, fitted, add=20).backtest)
        demand = fitted.system.demand
        runs = (demand.draw(desim.Streams(0, i))[0] // 1440 for i in range(500))
        counts = np.concatenate([np.bincount(days.astype(int)) for days in runs])
        recorded = tests[-1].weights[1:-1].std(ddof=1)  # The first and last days are partial.
        show("", "sd of calls a day", f"{counts.std():.1f}; recorded {recorded:.1f}")
    varied, alike = tests
    gain = desim.Estimate.ratio((alike.after - varied.after) * alike.weights, alike.weights)
    show("  minutes gained by varying the days", "", gain)


def responses(calls, bases, *where):
    """On days dealt at random, and on the later half of the calls when fitted to the earlier."""
    options = ReadOptions(where=dict(each.split("=") for each in where))
    whole = ambulance.fit_service(calls, bases, options=options)
    show("fitted", "", {name: round(value, 2) for name, value in whole.calibrated.items()})
    for label, observed, simulated in whole.system.provenance.hindcast.table():
        show(label, observed, simulated)
    middle = np.datetime64(int(np.median(whole.system.demand.dates)), "D")
    early = ambulance.fit_service(calls, bases, until=str(middle), options=options)
    late = ambulance.fit_service(calls, bases, since=str(middle + 1), options=options)
    replay = Replay(ambulance.AmbulanceProblem(late.system), 0, 10_000)
    days = replay.responses(early.system, np.arange(len(replay.days)))
    sides = late.calls.responses.response[late.calls.rows], np.concatenate([m for _, m in days])
    show("later half, mean", *(f"{np.nanmean(each):.2f}" for each in sides))
    show("later half, 90th percentile", *(f"{np.nanquantile(each, 0.9):.2f}" for each in sides))


PARTS = {"references": references, "gradient": gradient_cost}
PLACES = {"virginia-beach": virginia_beach, "montgomery": montgomery}

if __name__ == "__main__":
    if len(sys.argv) > 2 and Path(sys.argv[1]).is_file():
        sys.exit(responses(*sys.argv[1:]))
    if len(sys.argv) > 1:
        PARTS |= {name: partial(place, Path(sys.argv[1])) for name, place in PLACES.items()}
    for name in sys.argv[2:] or PARTS:
        PARTS[name]()
