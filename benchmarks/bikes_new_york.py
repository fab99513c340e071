"""Plans for New York, from the trips in ../shared/data.

python benchmarks/bikes_new_york.py gains      fresh days, and days to come within 1%
python benchmarks/bikes_new_york.py left-out   each weekday replayed under a plan from the rest
python benchmarks/bikes_new_york.py methods    each method from each start; draws methods.png
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import desim
from desim.models import bikeshare
from desim.models.bikeshare.search import BUDGET
from desim.optimizers import Search

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "bikes" / "nyc"
WEEKDAYS = ["2017-04-18", "2017-06-05", "2017-06-09"]
BIKES = 7600


def steps_of(problem, budget, *choice):
    method = bikeshare.bike_search(problem, *choice)
    with Search(problem, method, budget=budget, workers=-1) as search:
        return list(search)


def fresh(problem, plans, days=100):
    with desim.Runner(problem, workers=-1) as runner:
        return [each.values for each in runner.evaluate_many(plans, runner.fresh(days, "final"))]


def gains(trips):
    system = bikeshare.fit_system(trips)
    for move_docks in (True, False):
        problem = bikeshare.bike_problem(system, BIKES, move_docks=move_docks)
        steps = steps_of(problem, BUDGET)
        before, final = fresh(problem, [problem.start, steps[-1].x])
        pair = desim.Comparison.of(before, final)
        print(f"move docks {move_docks}: {pair.first} to {pair.second}, {pair.relative:.1%} fewer")
        for start in ("markov", "proportional"):
            early = [s for s in steps_of(problem, 600, "windows", start) if s.replications <= 300]
            for step, values in zip(
                early[-4:], fresh(problem, [s.x for s in early[-4:]]), strict=True
            ):
                excess = desim.Estimate.ratio(values - final, final)
                print(f"  from {start}, after {step.replications} days: {excess:.2%} above final")


def left_out(trips):
    for move_docks in (True, False):
        for smoothing in (0, 0.25):
            saved = []
            for date in WEEKDAYS:
                others = ",".join(each for each in WEEKDAYS if each != date)
                system = bikeshare.fit_system(trips, days=others, smoothing=smoothing)
                problem = bikeshare.bike_problem(system, BIKES, move_docks=move_docks)
                days = bikeshare.recorded_days(trips, system, days=date)
                replay = bikeshare.BikeModel(system, days=list(days.values()))
                plans = problem.start, steps_of(problem, 400)[-1].x
                before, after = (desim.stock_failures(replay.run(plan)) for plan in plans)
                saved.append(1 - after / before)
            each = ", ".join(f"{share:.1%}" for share in saved)
            print(
                f"move docks {move_docks}, smoothing {smoothing}: {each}; mean {np.mean(saved):.1%}"
            )


def methods(trips, budget=3000):
    figure = Figure(figsize=(10, 6), layout="constrained")
    rows = figure.subplots(2, 3, sharex=True, sharey="row")
    cases = [("06:00-24:00", "whole-day"), ("06:00-10:00", "rush-hour")]
    for row, (hours, heuristic) in zip(rows, cases, strict=True):
        system = bikeshare.fit_system(trips, hours=hours)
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
