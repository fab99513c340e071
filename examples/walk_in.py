"""A walk-in centre that opens for sixteen hours, in plain SimPy. It has no shifts of its own."""

import math
import random

import simpy


def walk_in(nurses=3, doctors=4, seed=None):
    """One day, in minutes from opening. Most come in the morning, and again after work."""
    rng = random.Random(seed)
    env = simpy.Environment()
    nurse = simpy.Resource(env, nurses)
    doctor = simpy.Resource(env, doctors)

    def patient(triage, treatment):
        for staff, minutes in ((nurse, triage), (doctor, treatment)):
            with staff.request() as turn:
                yield turn
                yield env.timeout(minutes)

    def door():
        while env.now < 900:
            if rng.random() < 0.6 + 0.4 * math.cos((env.now - 180) / 80):
                env.process(patient(rng.gammavariate(2, 4), rng.gammavariate(2, 6)))
            yield env.timeout(rng.expovariate(0.3))

    env.process(door())
    env.run(until=960)
