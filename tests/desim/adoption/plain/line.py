"""A model class with its own generators, and subclasses of SimPy's classes."""

import numpy as np
import simpy as sp


class Factory(sp.Environment):
    def __init__(self, label):
        self.parameters = label
        super().__init__()
        self.timeouts = 0

    def timeout(self, delay=0, value=None):
        self.timeouts += 1
        return super().timeout(delay, value)


class CountedResource(sp.Resource):
    def __init__(self, env, capacity):
        super().__init__(env, capacity)
        self.lengths = []

    def request(self):
        self.lengths.append(len(self.queue))
        return super().request()


class Station:
    def __init__(self, env, machines, mean, seed):
        self.machine = CountedResource(env, machines)
        self.mean = mean
        self.rng = np.random.default_rng(seed)


class Line:
    def __init__(self, machines, cutting, seed):
        seeds = np.random.SeedSequence(seed).spawn(3)
        self.env = Factory("line")
        self.rng = np.random.default_rng(seeds[0])
        self.stations = {
            "cut": Station(self.env, machines, cutting, seeds[1]),
            "weld": Station(self.env, 1, 0.5, seeds[2]),
        }
        self.times = []

    def source(self, parts):
        for _ in range(parts):
            yield self.env.timeout(self.rng.exponential(1.0))
            self.env.process(self.part())

    def part(self):
        released = self.env.now
        for station in self.stations.values():
            request = station.machine.request()
            yield request
            yield self.env.timeout(station.rng.exponential(station.mean))
            station.machine.release(request)
        self.times.append(self.env.now - released)


def run(machines=1, cutting=0.6, parts=200, run_number=0):
    line = Line(machines, cutting, run_number)
    line.env.process(line.source(parts))
    line.env.run()
    assert line.env.parameters == "line"
    return {"time": np.mean(line.times), "timeouts": line.env.timeouts, "end": line.env.now}
