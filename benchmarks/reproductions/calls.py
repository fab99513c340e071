"""Jian (2017), section 4.5: scheduling the small and the large call centre, over five seeds."""

import time

import numpy as np

import desim
from desim.analysis.figures import BLUE, ORANGE
from desim.models.callcenter import example, headcount_bounds, staffing_problem
from desim.optimizers import LagrangianSearch, MarginalSearch, Search
from reproductions.shared import cached, panels, picture, table

SEEDS = range(5)
BUDGETS = {"small": 3000, "large": 2000}
FRESH_DAYS = {"small": 400, "large": 100}
DAYS_A_TRIAL = 10  # Jian (2017) takes 30, on a larger budget.
PAPER = {
    "small": ["37.33", "0.81, 0.78", "3,320", "3,242"],
    "large": ["89.58", "0.80, 0.78", "9,870", "32,129"],
}
METHODS = {"small": ["lagrangian", "marginal-search"], "large": ["lagrangian"]}
COLOURS = {"lagrangian": ORANGE, "marginal-search": BLUE}


@cached
def search(name, method, budget, seed):
    center = example(name)
    problem = staffing_problem(center)
    optimizer = MarginalSearch()
    if method == "lagrangian":
        trials = budget // DAYS_A_TRIAL
        optimizer = LagrangianSearch(headcount=headcount_bounds(center), trials=trials)
    began = time.process_time()
    with Search(problem, optimizer, budget=budget, seed=seed) as running:
        steps = list(running)
    seconds = time.process_time() - began
    seen = desim.evaluate(problem, steps[-1].x, replications=FRESH_DAYS[name], seed=seed).measures
    return {
        "days": [0, *(step.replications for step in steps)],
        "costs": [problem.costs @ x for x in (problem.start, *(step.x for step in steps))],
        "level": seen["on_time"].sum() / seen["calls"].sum(),
        "seconds": seconds,
    }


def summary(runs):
    costs = [run["costs"][-1] for run in runs]
    levels = [run["level"] for run in runs]
    return [
        f"{np.mean(costs):.2f} ({min(costs):.2f} to {max(costs):.2f})",
        f"{np.mean(levels):.2f}, {min(levels):.2f}",
        f"{np.mean([run['days'][-1] for run in runs]):,.0f}",
        f"{np.median([run['seconds'] for run in runs]):.0f}",
    ]


def section():
    figure, axes = panels(1, 2, 3.4)
    rows = []
    for ax, (name, budget) in zip(axes, BUDGETS.items(), strict=True):
        rows.append([f"`{name}`", "Jian (2017)", *PAPER[name]])
        for method in METHODS[name]:
            colour = COLOURS[method]
            runs = [search(name, method, budget, seed) for seed in SEEDS]
            for run in runs:
                [line] = ax.step(
                    run["days"], run["costs"], where="post", color=colour, linewidth=0.8
                )
                ax.plot(run["days"][-1], run["costs"][-1], "o", color=colour, markersize=4)
            line.set_label(method)
            rows.append(["", f"`{method}`", *summary(runs)])
        ax.set(title=name, xlabel="simulated days", ylabel="cost")
    axes[0].legend(frameon=False)
    header = ["Centre", "Search", "Mean cost (range)", "Level: mean, least", "Days", "Seconds"]
    return f"""\
## Scheduling call centres: Jian (2017), chapter 4

The cheapest agents, by skill group and shift, that answer 80% of calls within 20 seconds. `small`
has 570 variables and `large` 9,975. Jian's search is `lagrangian`; on `small` we add desim's
default, [`marginal-search`](staffing.md). Each runs with {len(SEEDS)} seeds from the plan of the
Erlang formula, and its level is measured again on {FRESH_DAYS["small"]} or {FRESH_DAYS["large"]}
fresh days.

{picture(figure, "calls", "Cost against simulated days, for two centres and five seeds")}

{table(header, rows)}

**The same:** the Lagrangian search reaches a level a little above 0.80 within a few thousand days,
even with thousands of variables, and its cost varies by several percent with the seed.

**Different:** Jian's 285 shifts and the large centre's skills are not available, so ours are built
to the same description, and the costs cannot be compared with Jian's. Jian's times are of Matlab on
an older machine. Our budgets are {BUDGETS["small"]:,} and {BUDGETS["large"]:,} days, with
{DAYS_A_TRIAL} days for a Lagrangian trial and not 30. Our searches end with a feasibility check,
which can add agents; Jian's have none, and some of them miss the target. The default method and
budgets give [lower costs](../figures/call-centres.md) on both.
"""
