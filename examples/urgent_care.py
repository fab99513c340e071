"""An urgent-care centre with six kinds of room, in plain SimPy. It knows nothing of desim."""

import random

import simpy

# Each stop is a room, the chance of needing it, and its mean length in minutes.
STOPS = [
    ("reception", 1.0, 4),
    ("triage", 1.0, 8),
    ("x_ray", 0.4, 14),
    ("doctor", 0.9, 16),
    ("treatment", 0.5, 22),
    ("discharge", 1.0, 5),
]


def urgent_care(reception=6, triage=6, x_ray=6, doctor=9, treatment=8, discharge=6, seed=None):
    """One day and night, with a patient every five minutes on average."""
    rng = random.Random(seed)
    env = simpy.Environment()
    sizes = [reception, triage, x_ray, doctor, treatment, discharge]
    rooms = {name: simpy.Resource(env, n) for (name, *_), n in zip(STOPS, sizes, strict=True)}

    def patient(needs):
        for name, minutes in needs:
            with rooms[name].request() as turn:
                yield turn
                yield env.timeout(minutes)

    def door():
        while True:
            yield env.timeout(rng.expovariate(1 / 5))
            stops = [(name, mean) for name, chance, mean in STOPS if rng.random() < chance]
            env.process(patient([(name, rng.gammavariate(2, mean / 2)) for name, mean in stops]))

    env.process(door())
    env.run(until=24 * 60)
