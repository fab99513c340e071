"""Jian (2017), section 3.3.1: Heuristics 4 and 5, which move bikes and leave the docks alone."""

from dataclasses import replace

import numpy as np

import desim
from desim.analysis.figures import BLUE, GREY, ORANGE
from desim.models import bikeshare
from desim.optimizers import Search
from reproductions.shared import cached, panels, picture, table

CITY = {"stations": 116, "bikes": 1518, "docks": 3944, "trips": 11_750}  # A quarter of Jian's.
BUDGET = 3000
DEFAULT_BUDGET = 600
FRESH_DAYS = 50
MORNING_PERIODS = 8
HEURISTICS = {
    "rush-hour": "Heuristic 4, 06:00 to 10:00",
    "whole-day": "Heuristic 5, 06:00 to 24:00",
}
STARTS = {"proportional": ORANGE, "markov": BLUE}
PAPER = {
    ("rush-hour", "proportional"): (4673, 2775),
    ("rush-hour", "markov"): (2276, 2236),
    ("whole-day", "proportional"): (12_249, 10_428),
    ("whole-day", "markov"): (9239, 9168),
}


def problem_for(heuristic):
    city = bikeshare.synthetic_city(**CITY)
    if heuristic == "rush-hour":
        early = city.flows.periods < MORNING_PERIODS
        flows = type(city.flows)(*(column[early] for column in vars(city.flows).values()))
        city = replace(city, flows=flows, closes=city.opens + 30 * MORNING_PERIODS)
    return bikeshare.bike_problem(city, count_bad_ends=True)


@cached
def search(heuristic, method, start, budget):
    """Days of search, and the failures on fresh days of the plan that it had by then."""
    problem = problem_for(heuristic)
    with Search(problem, bikeshare.bike_search(problem, method, start), budget=budget) as running:
        steps = list(running)
    marks = np.linspace(0, budget, 7)
    latest = np.searchsorted([step.replications for step in steps[1:]], marks, "right")
    plans = [steps[i].x for i in latest]
    return marks, np.array(
        [desim.evaluate(problem, x, replications=FRESH_DAYS).values for x in plans]
    )


def section():
    figure, axes = panels(1, 2, 3.4)
    rows = []
    for ax, (heuristic, title) in zip(axes, HEURISTICS.items(), strict=True):
        for start, colour in STARTS.items():
            marks, values = search(heuristic, heuristic, start, BUDGET)
            ax.plot(marks, values.mean(axis=1), ".-", color=colour, label=f"from {start}")
            ours = desim.Comparison.of(values[0], values[-1])
            before, after = PAPER[heuristic, start]
            paper = f"{before:,} to {after:,}: {1 - after / before:.0%}"
            gain = f"{ours.first.mean:,.0f} to {ours.second.mean:,.0f}: {ours.relative:.1%}"
            rows.append([title, start, paper, gain])
        best = search(heuristic, "windows", "proportional", DEFAULT_BUDGET)[1][-1].mean()
        ax.axhline(best, color=GREY, linestyle="--", label="desim's default")
        ax.set(title=title, xlabel="simulated days", ylabel="failed trips on fresh days")
    axes[0].legend(frameon=False)
    return f"""\
## Moving bikes: Jian (2017), chapter 3

Heuristics 4 and 5 move a few bikes at a time from stations that run full to stations that run
empty, and keep a move if 30 simulated days improve. They start from bikes in proportion to docks,
or from the plan of a Markov chain for each station. Abandoned bikes count as failures, as in that
chapter.

{picture(figure, "bikes", "Failed trips against simulated days, for two heuristics and two starts")}

{table(["Search", "Start", "Jian (2017): failures and gain", "desim"], rows)}

**The same:** the heuristics gain much from the proportional plan and little from the Markov plan,
and gain more in the morning than over the day.

**Different:** Jian's New York data of December 2015 are not available, so ours is a synthetic city
a quarter of the size, with {CITY["stations"]} stations. Compare the shares, not the counts.
Heuristic 5 gains a third as much as Jian's from the proportional plan, but both are still improving
there: each search stops after {BUDGET:,} days, where Jian's go on until 200 trials in a row fail.
Plans are scored on {FRESH_DAYS} fresh days. The dashed line is [desim's default](bikes.md) after
{DEFAULT_BUDGET} days from the proportional plan.
"""
