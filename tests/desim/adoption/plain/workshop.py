"""Preemption, and a capacity that changes with the shift."""

import pandas as pd
from numpy.random import default_rng
from simpy.core import Environment as World
from simpy.exceptions import Interrupt
from simpy.resources.resource import PreemptiveResource as Staff


def workshop(fitters=1, seed=1):
    rng = default_rng(seed)
    env = World()
    fitter = Staff(env, fitters)
    sums = {"busy": 0.0, "preempted": 0}

    def job(priority, length):
        while length > 0:
            with fitter.request(priority) as turn:
                began = None
                try:
                    yield turn
                    began = env.now
                    yield env.timeout(length)
                    length = 0
                except Interrupt:
                    sums["preempted"] += 1
                    length -= 0 if began is None else env.now - began
                sums["busy"] += 0 if began is None else env.now - began

    def source():
        for _ in range(150):
            yield env.timeout(rng.exponential(3))
            env.process(job(int(rng.integers(2)), rng.gamma(2, 1)))

    def second_shift():
        yield env.timeout(100)
        fitter._capacity += 1

    env.process(source())
    env.process(second_shift())
    env.run()
    present = fitters * env.now + env.now - 100
    return pd.DataFrame([{"load": sums["busy"] / present, "preempted": sums["preempted"]}])
