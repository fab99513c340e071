"""Plan the built-in city from Python, and draw the README's picture as city.png."""

import numpy as np
from matplotlib.figure import Figure

import desim
from desim.models import bikeshare

city = bikeshare.synthetic_city()
model = bikeshare.BikeModel(city)
hours = np.arange(6, 25)


def failures_by_hour(plan, days=30):
    traces = (model.run(plan, seed=1, replication=day) for day in range(days))
    return np.array([np.histogram(t[desim.StockFailure].time, 60 * hours)[0] for t in traces])


if __name__ == "__main__":
    study = bikeshare.optimize(city, move_docks=True, budget=600, workers=-1)
    bikes, _ = (study.plan - study.baseline).reshape(2, -1)
    plans = {"bikes in proportion to docks": study.baseline, "desim's plan": study.plan}

    figure = Figure(figsize=(9, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[1, 2.4])
    bikeshare.plot_map(city.stations, bikes, "Change in bikes", left, largest=1.5 * bikes.max())
    days = {label: failures_by_hour(plan) for label, plan in plans.items()}
    bikeshare.plot_failures_by_hour(days, hours[:-1], right)
    before, after = study.before.estimate, study.after.estimate
    right.set_title(f"Synthetic city: {before} to {after} failed trips a day")
    right.spines[["top", "right"]].set_visible(False)
    figure.savefig("city.png", dpi=100)
