"""The ambulance model against reference values, and its searches on examples and real places.

    python benchmarks/ambulances.py [DATA]

DATA is a folder with the Virginia Beach, Montgomery and Piedmont files; it is optional.
"""

import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times

import desim
from desim.gradients import IPA
from desim.models import ambulance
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


def searches():
    two, five = ambulance.example("two-bases"), ambulance.example("five-bases")
    gaps = []
    for corner in [(0, 0), (0, 20), (20, 0), (20, 20)]:
        problem = ambulance.AmbulanceProblem(two.system.moved_to(corner), "total")
        found = minimize(problem, budget=60, final_replications=2).solution
        gaps.append(-desim.compare(two, (9.5, 9.5), found, replications=100).relative.mean)
    show("two-bases, 60 replications: worst corner over the best", "2%", f"{max(gaps):.1%}")
    results = [minimize(five, budget=200, seed=s, final_replications=2) for s in range(10)]
    values = [
        desim.evaluate(five, each.solution, replications=1000, seed=each.seed).mean
        for each in results
    ]
    show("five-bases, 200 replications, mean of 10 seeds", "8.5", desim.Estimate.of(values))


def gradient_cost():
    problem = ambulance.example("two-bases")
    calculators = {"recursion": problem.gradient, "automatic IPA": IPA()}
    runs = {k: partial(c.replicate, problem, problem.start, 0, 0) for k, c in calculators.items()}
    times = best_times({"plain": partial(problem.replicate, problem.start), **runs}, rounds=30)
    for name in calculators:
        show(f"two-bases, {name} over a plain run", "", f"{times[name] / times['plain']:.2f}")


def relocate(case, read, **counts):
    began = time.process_time()
    problem = ambulance.relocation_problem(read(), **counts)
    result = minimize(problem, ambulance.Relocation(), final_replications=200)
    measured = f"{result.start} to {result.best}, gain {result.describe_gain()}"
    show(case, "a significant gain", f"{measured}, {time.process_time() - began:.0f} s")
    return problem, result


def virginia_beach(data):
    def read():
        calls, bases, roads = (
            data / f"virginia_beach_{part}.csv" for part in ("calls", "stations", "road_edges")
        )
        return ambulance.fit_service(calls, bases, roads=roads).system

    def with_calls(system, part):
        demand = system.demand
        return replace(system, demand=ambulance.ResampledCalls(part, demand.per_day, demand.days))

    problem, _ = relocate("Virginia Beach on roads, moving 3 of 16", read, move=3)
    early, late = np.array_split(problem.system.demand.points, 2)
    half = partial(with_calls, problem.system, early)
    problem, result = relocate("  fitted to the earlier half of the calls", half, move=3)
    unseen = ambulance.AmbulanceProblem(with_calls(problem.system, late))
    show("  and scored on the later half", "", desim.compare(unseen, unseen.start, result.solution))


def other_places(data):
    def piedmont():
        # The graph comes with no calls, so there is one at each node.
        roads = ambulance.read_roads(data / "piedmont_ca.graphml")
        bases = [ambulance.Base(*point) for point in roads.points[[0, -1]].tolist()]
        region = roads.points.min(axis=0), roads.points.max(axis=0)
        calls = ambulance.ResampledCalls(roads.points, per_day=5, days=100)
        return ambulance.AmbulanceSystem(bases, calls, desim.Gamma(4, 7.5), region, travel=roads)

    def montgomery():
        return ambulance.fit_service(data / "montgomery_calls.csv").system

    relocate("Piedmont on roads, moving 1 of 2 made-up bases", piedmont, move=1)
    relocate("Montgomery, placing 20 from the middle", montgomery, add=20)


if __name__ == "__main__":
    show("case", "target", "measured")
    references()
    searches()
    gradient_cost()
    if len(sys.argv) > 1:
        virginia_beach(Path(sys.argv[1]))
        other_places(Path(sys.argv[1]))
