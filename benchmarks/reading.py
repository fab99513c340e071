"""Reading trip files: time and memory against rows, beside pandas on the same file.

    python benchmarks/reading.py [ROWS]

The trips are generated in Citi Bike's present layout. Each reading runs in a process of its own,
so that its peak memory is its own.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from desim.models.bikeshare.files import read_stations, read_trips

STATIONS = 2200
BATCH = 100_000


def write_files(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    names = pa.array([f"W {j} St & {j % 12} Ave" for j in range(STATIONS)])
    short_names = pa.array([f"{4000 + j}.{j % 20:02}" for j in range(STATIONS)])
    lat, lon = rng.uniform(40.6, 40.9, STATIONS).round(8), rng.uniform(-74, -73, STATIONS).round(8)
    stations = [
        {"station_id": f"s{j}", "name": str(names[j]), "short_name": str(short_names[j])}
        | {"lat": lat[j], "lon": lon[j], "capacity": 30}
        for j in range(STATIONS)
    ]
    (folder / "stations.json").write_text(json.dumps({"data": {"stations": stations}}))
    with (folder / "trips.csv").open("wb") as file:
        for done in range(0, rows, BATCH):
            n = min(BATCH, rows - done)
            starts = np.datetime64("2024-09-01", "ms") + rng.integers(30 * 86_400_000, size=n)
            a, b = rng.integers(STATIONS, size=(2, n))
            columns = {
                "ride_id": [f"{each:016X}" for each in rng.integers(2**63, size=n).tolist()],
                "rideable_type": pa.repeat("electric_bike", n),
                "started_at": pa.array(starts).cast(pa.string()),
                "ended_at": pa.array(starts + rng.integers(60_000, 2e6, n)).cast(pa.string()),
                "start_station_name": names.take(a),
                "start_station_id": short_names.take(a),
                "end_station_name": names.take(b),
                "end_station_id": short_names.take(b),
                "start_lat": lat[a],
                "start_lng": lon[a],
                "end_lat": lat[b],
                "end_lng": lon[b],
                "member_casual": pa.repeat("member", n),
            }
            csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=done == 0))


def measure(reader: str, folder: Path) -> None:
    began = time.process_time()
    if reader == "desim":
        rows = len(read_trips(folder / "trips.csv", read_stations(folder / "stations.json")))
    else:  # Only the loading: pandas joins and checks nothing here.
        times, ids = ["started_at", "ended_at"], ["start_station_id", "end_station_id"]
        text = dict.fromkeys([*ids, "start_station_name", "end_station_name"], str)
        path = folder / "trips.csv"
        rows = len(pd.read_csv(path, usecols=[*times, *text], dtype=text, parse_dates=times))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(rows, time.process_time() - began, peak / (1e9 if sys.platform == "darwin" else 1e6))


def main(most: int) -> None:
    print(f"{'rows':>10} {'reader':>7} {'CPU s':>7} {'s per million':>14} {'peak GB':>8}")
    for rows in (most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            write_files(Path(folder), rows)
            for reader in ("desim", "pandas"):
                said = subprocess.check_output([sys.executable, __file__, reader, folder])
                read, seconds, peak = map(float, said.split())
                assert read == rows
                rate = 1e6 * seconds / rows
                print(f"{rows:>10,} {reader:>7} {seconds:>7.1f} {rate:>14.2f} {peak:>8.2f}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(sys.argv[1], Path(sys.argv[2]))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 5_000_000)
