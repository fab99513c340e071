"""The core: import time, local workers, memory against replications, and the costs of a cluster."""

import compileall
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np
from distributed import Client, LocalCluster

import desim
from desim.gradients import TraceGradient
from desim.models.bikeshare import bike_problem, synthetic_city


def wall_time(run, rounds=5) -> float:
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        run()
        times.append(time.perf_counter() - began)
    return min(times)


def in_turns(*runs, rounds):
    """The least wall time of each. They take turns, so that a slow spell hits them alike."""
    return np.min([[wall_time(run, 1) for run in runs] for _ in range(rounds)], axis=0)


def imports() -> None:
    # An install compiles the modules; a checkout may never have been.
    compileall.compile_dir(Path(desim.__file__).parent, quiet=1)
    codes = "import desim", "import numpy, simpy"
    runs = (partial(subprocess.check_call, [sys.executable, "-c", code]) for code in codes)
    ours, theirs = in_turns(*runs, rounds=15)
    print(f"import desim: {ours / theirs:.2f} times import numpy, simpy ({1000 * ours:.0f} ms)")


def seconds_for(problem, workers, replications, gradient=None) -> float:
    with desim.Runner(problem, workers=workers) as runner:
        x = problem.start
        runner.evaluate(x, 8, gradient)  # Starts the workers.
        return wall_time(lambda: runner.evaluate(x, replications, gradient), 3)


def local_workers(town) -> None:
    problem = bike_problem(town, engine="simpy")
    with desim.Runner(problem) as alone, desim.Runner(problem, workers=2) as pair:
        runs = (partial(runner.evaluate, problem.start, 120) for runner in (alone, pair))
        one, two = in_turns(*runs, rounds=5)
    print(f"two workers on a SimPy model: {one / two:.2f} times one")


def memory(town) -> None:
    problem = bike_problem(town)
    for replications in (2, 100, 1000):
        tracemalloc.start()
        desim.evaluate(problem, replications=replications, gradient=problem.gradient)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if replications > 2:  # The first run loads the kernels.
            print(f"peak memory over {replications:,} replications: {peak / 1e6:.1f} MB")


class Payload(TraceGradient):
    """Costs nothing to compute, and is as large as a replay table of ``stations``."""

    pooled = True

    def __init__(self, stations: int) -> None:
        self.size = stations * 17 * 17

    def from_trace(self, trace):
        return np.ones(self.size)


def cluster() -> None:
    idle = desim.Problem.from_function(lambda x, streams: 0.0)
    city = bike_problem(synthetic_city())
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as local, Client(local) as client:
        round_trip = seconds_for(idle, client, 1)
        per_task = wall_time(lambda: client.gather(client.map(abs, range(1000), pure=False))) / 1000
        per_table = (seconds_for(idle, client, 4, Payload(466)) - seconds_for(idle, client, 4)) / 4
    print(f"cluster: {1000 * round_trip:.1f} ms a round trip, {1000 * per_task:.2f} ms a task,")
    size = len(cloudpickle.dumps(city)) / 1e6
    print(f"  {1000 * per_table:.1f} ms a replay table; the city is {size:.0f} MB")
    print(f"  one of its days: {1000 * seconds_for(city, 1, 20, city.gradient) / 20:.1f} ms")


if __name__ == "__main__":
    town = synthetic_city(stations=40, bikes=500, docks=1300, trips=4000)
    imports()
    local_workers(town)
    memory(town)
    cluster()
