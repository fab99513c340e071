"""Back-tests against later replays, on the Bay Area's weekdays of 2014 in ../shared/data.

python benchmarks/bikes_bay_area.py halves      each month's days split at random
python benchmarks/bikes_bay_area.py months      one month fitted, and the next replayed
python benchmarks/bikes_bay_area.py variation   how days vary, and whether a search should know
"""

import math
import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from bikes_new_york import plan_for, replayed

import desim
from desim.models import bikeshare

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "bikes" / "bay_area"
BUDGET = 600  # For comparing steady and varied days.


def fitted(trips, dates, **options):
    return bikeshare.fit_system(trips, days=",".join(dates), **options)


def agreement(trips, splits):
    for move_docks in (False, True):
        overlaps = close = simulated = 0
        for seen, unseen in splits:
            system = fitted(trips, seen)
            study = bikeshare.optimize(system, move_docks=move_docks)
            later = fitted(trips, unseen, station_ids=system.stations.ids.tolist())
            said, met = study.backtest.gain, bikeshare.evaluate(later, study, replay=True).gain
            overlaps += said.low <= met.high and met.low <= said.high
            close += abs(said.mean - met.mean) <= math.hypot(said.half_width, met.half_width)
            simulated += study.gain.low <= met.high and met.low <= study.gain.high
            print(
                f"{seen[0][:7]}  back-test {said!s:<18} replay {met!s:<18} simulated {study.gain}"
            )
        print(
            f"move docks {move_docks}: of {len(splits)}, the intervals overlap in {overlaps}, and "
            f"the difference is not significant in {close}; the simulated gain overlaps in "
            f"{simulated}",
            flush=True,
        )


def halves(trips, months):
    rng = np.random.default_rng(0)
    agreement(trips, [[sorted(h) for h in np.array_split(rng.permutation(m), 2)] for m in months])


def next_months(trips, months):
    agreement(trips, list(pairwise(months)))


def variation(trips, months):
    spreads = []
    for dates in months:
        system = fitted(trips, dates)
        plan, steady = bikeshare.present_plan(system), replace(system, variation=None)
        studies = [bikeshare.evaluate(each, plan) for each in (steady, system)]
        studies.append(bikeshare.evaluate(system, plan, replay=True))
        spreads.append([study.before.values.var(ddof=1) for study in studies])
    steady, varied, recorded = np.sqrt(np.mean(spreads, axis=0))
    print(f"sd within a month: steady {steady:.0f}, varied {varied:.0f}, recorded {recorded:.0f}")
    for move_docks in (False, True):
        saved = []
        for seen, unseen in pairwise(months):
            system = fitted(trips, seen)
            systems = replace(system, variation=None), system
            plans = [plan_for(each, BUDGET, move_docks=move_docks) for each in systems]
            steady, varied = replayed(trips, system, ",".join(unseen), plans)
            saved += list(steady - varied)
        print(f"move docks {move_docks}: varied days save {desim.Estimate.of(saved)} more a day")


if __name__ == "__main__":
    stations = bikeshare.read_stations(DATA / "stations.csv")
    trips = bikeshare.read_trips(DATA / "trips.csv.gz", stations)
    dates = bikeshare.fit_system(trips).history.days
    months = [[date for date in dates if int(date[5:7]) == month] for month in range(1, 13)]
    {"halves": halves, "months": next_months, "variation": variation}[sys.argv[1]](trips, months)
