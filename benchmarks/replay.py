"""Tracing and replay against plain SimPy and cimba, on lines of 3 to 20 resources.

Each customer visits every resource, of 3 servers at load 0.8. cimba is left out if it is absent.
"""

import random
import tracemalloc
from functools import partial

import numpy as np
import simpy
from timing import best_times

import desim
from desim.replay.recorder import record

SERVERS, MEAN, HORIZON = 3, 2.4, 2000


def line(env, size, horizon, library):
    rng = random.Random(random.random())
    stage = [library.Resource(env, SERVERS) for _ in range(size)]

    def customer(needs):
        for resource, need in zip(stage, needs, strict=True):
            with resource.request() as turn:
                yield turn
                yield env.timeout(need)

    def source():
        while True:
            yield env.timeout(rng.expovariate(1))
            env.process(customer([rng.expovariate(1 / MEAN) for _ in stage]))

    env.process(source())
    env.run(horizon)


def plain(size, horizon=HORIZON):
    line(simpy.Environment(), size, horizon, simpy)


def native(sim, size):
    line(sim, size, HORIZON, desim)


def in_cimba(size):
    """A function that makes one run, compiled beforehand."""
    import cimba as cb

    class Stage(cb.Model):
        servers: cb.Resource
        in_use: cb.Output[float]

        def __init__(self):
            self.servers = cb.Resource(capacity=SERVERS)

        @cb.on_end
        def measure(self):
            self.in_use = self.servers.mean_in_use()

    class Customer(cb.Model):
        line: cb.Ref["Line"]

        @cb.process
        def visit(self):
            for index in range(len(self.line.stages)):
                servers = self.line.stages[index].servers
                servers.acquire(1)
                cb.hold(self.line.need.next())
                servers.release(1)
            cb.release(self)

    class Line(cb.Model):
        gap: cb.Input[float] = cb.inputs.dist.exponential(mean=1)
        need: cb.Input[float] = cb.inputs.dist.exponential(mean=MEAN)
        stages: list[Stage]

        def __init__(self):
            self.stages = [Stage() for _ in range(size)]

        @cb.process
        def source(self):
            while True:
                cb.hold(self.gap.next())
                cb.spawn(Customer, line=self)

    globals().update(Line=Line, Stage=Stage, Customer=Customer)  # cimba looks annotations up here.
    model, runs = Line(), 10  # Several in one call, so that its setting up hardly counts.
    experiment = cb.Experiment(model, replications=runs, window=cb.Window(duration=HORIZON), seed=1)
    in_use = np.mean(experiment.run(workers=1)[model.stages[0]].in_use.values)
    assert abs(in_use - MEAN) < 0.1, in_use
    return partial(experiment.run, workers=1), runs


def measured(usage, size):
    names = [f"stage[{i}].{each}" for i in range(size) for each in ("wait", "queue", "utilization")]
    return [usage(name) for name in [*names, "customer.time"]]


def speeds(size):
    adopted, given = desim.adopt(plain), {"size": size}
    recording = record(adopted, np.empty(0), given, 0, 0)
    capacities = np.full(size, SERVERS)
    rivals = {
        "SimPy": partial(plain, size),
        "adopted": lambda: measured(adopted.run(parameters=given).measure, size),
        "native": lambda: measured(desim.simulate(native, given).measure, size),
        "recording": partial(record, adopted, np.empty(0), given, 0, 0),
        "replay": lambda: measured(recording.usage(capacities).read, size),
        "replay with tables": partial(recording.trace, capacities),
    }
    try:
        rivals["cimba"], runs = in_cimba(size)
    except ImportError:
        runs = 1
    times = best_times(rivals)
    times["cimba"] = times.get("cimba", np.nan) / runs
    ratios = (f"{name} {times['SimPy'] / time:.2f}" for name, time in times.items())
    print(f"{size} resources, speed over SimPy's: {', '.join(ratios)}")


def queue():
    """An M/M/3 queue as each would write it, giving the mean wait."""

    def serve(env, desks, gap, need, waits=None):
        def customer():
            came = env.now if waits is not None else 0
            with desks.request() as turn:
                yield turn
                if waits is not None:
                    waits.append(env.now - came)
                yield env.timeout(need())

        while True:
            yield env.timeout(gap())
            env.process(customer())

    def in_simpy():
        env, waits = simpy.Environment(), []
        draws = partial(random.expovariate, 1), partial(random.expovariate, 1 / MEAN)
        env.process(serve(env, simpy.Resource(env, SERVERS), *draws, waits))
        env.run(5 * HORIZON)
        return sum(waits) / len(waits)

    def bank(sim):
        desks = desim.Resource(sim, SERVERS)
        gap = sim.sampler("gaps", desim.Exponential(1))
        return serve(sim, desks, gap, sim.sampler("needs", desim.Exponential(MEAN)))

    def in_desim():
        return desim.simulate(bank, until=5 * HORIZON).measure("desks.wait")

    times = best_times({"SimPy": in_simpy, "desim": in_desim}, rounds=30)
    print(f"a native queue, traced: {times['SimPy'] / times['desim']:.2f} times as fast")


def growth():
    adopted = desim.adopt(plain)

    def replayed(horizon):
        recording = record(adopted, np.empty(0), {"size": 3, "horizon": horizon}, 0, 0)
        return partial(recording.usage, np.full(3, SERVERS))

    def traced(horizon):
        return lambda: adopted.run(parameters={"size": 3, "horizon": horizon}).measures()

    for name, make in [("traced run", traced), ("replay", replayed)]:
        runs = {horizon: make(horizon) for horizon in (HORIZON, 10 * HORIZON)}
        short, long = best_times(runs, rounds=3).values()
        peaks = []
        for horizon in runs:
            tracemalloc.start()
            make(horizon)()
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        print(f"ten times the processes, {name}: time {long / short:.1f}", end=", ")
        print(f"memory {peaks[1] / peaks[0]:.1f}")


if __name__ == "__main__":
    for size in (1, 3, 6, 20):
        speeds(size)
    queue()
    growth()
