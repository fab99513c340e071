"""How often the intervals of ``bottlenecks`` cover the real effects, on models with feedback.

python benchmarks/bottleneck_coverage.py [SEEDS]
"""

import random
import sys

import numpy as np
import simpy

import desim
from desim.analysis.capacity import bottlenecks


def serve(env, resource, time):
    with resource.request() as turn:
        yield turn
        yield env.timeout(time)


def run(env, customer):
    def door():
        while True:
            yield env.timeout(random.expovariate(1))
            env.process(customer())

    env.process(door())
    env.run(80)


def balking(firsts=2, seconds=2):
    """Those who see a long queue skip the first stage, and so reach the second sooner."""
    env = simpy.Environment()
    first, second = simpy.Resource(env, firsts), simpy.Resource(env, seconds)

    def customer():
        if len(first.queue) < 3:
            yield from serve(env, first, random.expovariate(1 / 1.9))
        yield from serve(env, second, random.expovariate(1 / 1.6))

    run(env, customer)


def rework(makers=3, checkers=2):
    """Makers hurry when there is a queue, and hurried work comes back more often."""
    env = simpy.Environment()
    maker, checker = simpy.Resource(env, makers), simpy.Resource(env, checkers)

    def customer():
        while True:
            hurried = len(maker.queue) > 1
            yield from serve(env, maker, random.expovariate(1 / (1.5 if hurried else 2.2)))
            yield from serve(env, checker, random.expovariate(1 / 1.2))
            if random.random() > (0.3 if hurried else 0.1):
                return

    run(env, customer)


def effects(model, replications, seed):
    options = {"measures": ["customer.time"], "replications": replications, "seed": seed}
    return [side for e in bottlenecks(model, **options).effects for side in (e.more, e.fewer)]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 60
    for function in (balking, rework):
        model = desim.adopt(function)
        truth = [each.mean for each in effects(model, 2000, seed=999)]
        covered = [
            found.low <= real <= found.high
            for seed in range(seeds)
            for found, real in zip(effects(model, 30, seed), truth, strict=True)
        ]
        print(f"{function.__name__}: {np.mean(covered):.1%} of {len(covered)} intervals cover")
