"""Costs of the built-in centres by each method, beside the Erlang baseline.

    python benchmarks/calls_staffing.py [EXAMPLE...] [--methods M...] [--seeds N...]

Every method starts from the untuned Erlang plan and has the same budget, and so the same
feasibility check. The level is measured again on days that none of them saw.
"""

import argparse
import resource
import time

import desim
from desim.models.callcenter import (
    ErlangCover,
    example,
    headcount_bounds,
    staffing_problem,
    suggested_budget,
)
from desim.optimizers import CuttingPlanes, LagrangianSearch, MarginalSearch, Search

METHODS = {
    "erlang": ErlangCover,
    "marginal-search": lambda center: MarginalSearch(),
    "cutting-planes": lambda center: CuttingPlanes(),
    "lagrangian": lambda center: LagrangianSearch(headcount=headcount_bounds(center)),
}

parser = argparse.ArgumentParser()
parser.add_argument("examples", nargs="*", default=[f"three-skill-{i}" for i in range(1, 6)])
parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
parser.add_argument("--seeds", nargs="+", type=int, default=[0])
arguments = parser.parse_args()

print(
    f"{'centre':<15}{'method':<17}seed{'cost':>8}  {'level':<18}{'days':>8}{'seconds':>9}{'MB':>6}"
)
for name in arguments.examples:
    center = example(name)
    problem, budget = staffing_problem(center), suggested_budget(center)
    for method in arguments.methods:
        for seed in arguments.seeds:
            began = time.process_time()
            with Search(problem, METHODS[method](center), budget=budget, seed=seed) as search:
                *_, last = search
            seconds, days = time.process_time() - began, round(8e6 / center.expected_calls)
            seen = desim.evaluate(problem, last.x, replications=days, seed=seed).measures
            level = desim.Estimate.ratio(seen["on_time"], seen["calls"])
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{name:<15}{method:<17}{seed:>4}{problem.costs @ last.x:>8.2f}  {level!s:<18}"
                f"{last.replications:>8,}{seconds:>9.0f}{megabytes:>6.0f}",
                flush=True,
            )
