"""Whole commands: processor time and peak memory, with one worker.

python benchmarks/bikes_commands.py plan [PYTHON]   New York's plan, from ../shared/data
python benchmarks/bikes_commands.py fit [PYTHON]    fitting generated trips among 2,200 stations

PYTHON has another version of desim. It runs each command at the same time, so that a busy machine
slows both alike.
"""

import os
import sys
import tempfile
from pathlib import Path
from subprocess import DEVNULL, Popen

from bikes_new_york import BIKES, DATA
from reading import write_files

from desim.models import bikeshare
from desim.models.bikeshare.files import read_plan

PYTHONS = dict(zip(("this", "other"), [sys.executable, *sys.argv[2:3]], strict=False))


def measure(label: str, folder: Path, *arguments: object) -> None:
    runs = {}
    for name, python in PYTHONS.items():
        command = [python, "-m", "desim.cli", "bikes", *map(str, arguments), "--out", name]
        runs[name] = Popen(command, stdout=DEVNULL, cwd=folder)
    for name, run in runs.items():
        _, status, used = os.wait4(run.pid, 0)
        assert status == 0
        seconds, memory = used.ru_utime + used.ru_stime, used.ru_maxrss / 1e6
        print(f"{label:<24}{name:<6}{seconds:>7.1f} s{memory:>7.2f} GB", flush=True)


def plan(folder: Path) -> None:
    trips, stations = sorted(DATA.glob("trips-*.csv")), DATA / "station_information.json"
    inputs = *trips, "--stations", stations, "--bikes", BIKES, "--move-docks", "--workers", 1
    measure("warming up", folder, "optimize", *inputs, "--budget", 20, "--replications", 2)
    measure("New York, moving docks", folder, "optimize", *inputs)
    system = bikeshare.fit_system(bikeshare.read_trips(trips, bikeshare.read_stations(stations)))
    plans = (read_plan(folder / name / "plan.csv") for name in PYTHONS)
    ours, *others = (bikeshare.evaluate(system, each, seed=1).after for each in plans)
    for other in others:
        print(f"failed trips a day: {ours.compare(other)}")


def fit(folder: Path) -> None:
    for rows in (500_000, 5_000_000):
        write_files(folder, rows)
        measure(f"{rows:,} rows", folder, "fit", "trips.csv", "--stations", "stations.json")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"plan": plan, "fit": fit}[sys.argv[1]](Path(scratch))
