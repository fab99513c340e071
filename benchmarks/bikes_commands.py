"""Whole commands: wall time, and the peak memory of the command and its workers together.

python benchmarks/bikes_commands.py plan   New York's plan, from ../shared/data
python benchmarks/bikes_commands.py fit    fitting generated trips among 2,200 stations
"""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

import psutil
from bikes_new_york import BIKES, DATA
from reading import write_files


def measure(label: str, *arguments: object) -> None:
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "desim.cli", "bikes", *map(str, arguments)]
    run = psutil.Popen(command, stdout=DEVNULL)
    while run.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(each.memory_info().rss for each in [run, *run.children()]))
        time.sleep(0.1)
    assert run.returncode == 0
    print(f"{label:<24}{time.perf_counter() - began:>7.1f} s{peak / 1e9:>7.2f} GB", flush=True)


def plan(folder: Path) -> None:
    inputs = *DATA.glob("trips-*.csv"), "--stations", DATA / "station_information.json"
    options = "--bikes", BIKES, "--move-docks", "--out", folder
    measure("warming up", "optimize", *inputs, *options, "--budget", 20, "--replications", 2)
    measure("New York, moving docks", "optimize", *inputs, *options)


def fit(folder: Path) -> None:
    for rows in (500_000, 5_000_000):
        write_files(folder, rows)
        inputs = folder / "trips.csv", "--stations", folder / "stations.json"
        measure(f"{rows:,} rows", "fit", *inputs, "--out", folder / "fitted")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"plan": plan, "fit": fit}[sys.argv[1]](Path(scratch))
