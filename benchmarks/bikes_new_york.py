"""Plans for New York, from the trips in ../shared/data.

python benchmarks/bikes_new_york.py gains      the back-test and the simulated gain
python benchmarks/bikes_new_york.py left-out   each weekday replayed under a plan from the rest
python benchmarks/bikes_new_york.py methods    each method from each start; draws methods.png
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import desim
from desim.models import bikeshare
from desim.optimizers import Search

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "bikes" / "nyc"
WEEKDAYS = ["2017-04-18", "2017-06-05", "2017-06-09"]
BIKES = 7600


def steps_of(problem, budget, *choice):
    method = bikeshare.bike_search(problem, *choice)
    with Search(problem, method, budget=budget) as search:
        return list(search)


def fresh(problem, plans, days=100):
    with desim.Runner(problem) as runner:
        return [each.values for each in runner.evaluate_many(plans, runner.fresh(days, "final"))]


def gains(trips):
    system = bikeshare.fit_system(trips)
    for move_docks in (True, False):
        print(bikeshare.optimize(system, bikes=BIKES, move_docks=move_docks), end="\n\n")


def plan_for(system, budget, **rules):
    return steps_of(bikeshare.bike_problem(system, **rules), budget)[-1].x


def replayed(trips, system, dates, plans):
    """Each plan's failures on each of these recorded days."""
    days = list(bikeshare.recorded_days(trips, system, days=dates).values())
    model = bikeshare.BikeModel(system, days=days)
    traces = ([model.run(plan, replication=day) for day in range(len(days))] for plan in plans)
    return np.array([list(map(desim.stock_failures, each)) for each in traces])


def left_out(trips):
    for move_docks in (True, False):
        saved = []
        for date in WEEKDAYS:
            others = ",".join(each for each in WEEKDAYS if each != date)
            system = bikeshare.fit_system(trips, days=others)
            systems = replace(system, variation=None), system
            plans = [plan_for(each, 400, bikes=BIKES, move_docks=move_docks) for each in systems]
            plans.insert(0, bikeshare.present_plan(system, BIKES))
            before, *after = replayed(trips, system, date, plans).ravel()
            saved.append(1 - np.array(after) / before)
        for days, shares in zip(("steady", "varied"), np.transpose(saved), strict=True):
            each = ", ".join(f"{share:.1%}" for share in shares)
            print(f"move docks {move_docks}, {days} days: {each}; mean {shares.mean():.1%}")


def methods(trips, budget=3000):
    figure = Figure(figsize=(10, 6), layout="constrained")
    rows = figure.subplots(2, 3, sharex=True, sharey="row")
    cases = [("06:00-24:00", "whole-day"), ("06:00-10:00", "rush-hour")]
    for row, (hours, heuristic) in zip(rows, cases, strict=True):
        system = replace(bikeshare.fit_system(trips, hours=hours), variation=None)
        problem = bikeshare.bike_problem(system, BIKES, move_docks=True)
        for ax, start in zip(row, ("proportional", "fluid", "markov"), strict=True):
            for method in ("windows", "matches", heuristic):
                steps = steps_of(problem, budget, method, start)
                first, last = map(desim.Estimate.of, fresh(problem, [steps[0].x, steps[-1].x]))
                print(f"{hours}  {start:<13}{method:<10}{first!s:>14} to {last}", flush=True)
                # The searches' own estimates flatter each by a different amount.
                marks = budget * np.array([0, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1])
                latest = np.searchsorted([s.replications for s in steps[1:]], marks, "right")
                values = fresh(problem, [steps[i].x for i in latest], days=30)
                ax.plot(marks, np.mean(values, axis=1), marker=".", label=method)
            ax.set(title=f"{hours}, from {start}", xlabel="simulated days")
        row[0].set_ylabel("failed trips on fresh days")
        row[-1].legend(frameon=False)
    figure.savefig("methods.png", dpi=90)


if __name__ == "__main__":
    stations = bikeshare.read_stations(DATA / "station_information.json")
    trips = bikeshare.read_trips(sorted(DATA.glob("trips-*.csv")), stations)
    {"gains": gains, "left-out": left_out, "methods": methods}[sys.argv[1]](trips)
