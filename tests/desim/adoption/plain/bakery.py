"""Stores and containers."""

import random

import simpy


def bakery(shelf_size=4, seed=None):
    rng = random.Random(seed)
    env = simpy.Environment()
    flour = simpy.Container(env, capacity=50, init=20)
    shelf = simpy.Store(env, capacity=shelf_size)
    shelf.items = ["yesterday's"]
    seen = {"blocked": [], "hungry": [], "area": 0.0}

    def miller():
        while True:
            yield env.timeout(30)
            yield flour.put(20)

    def baker():
        while True:
            yield flour.get(2)
            yield env.timeout(rng.uniform(1, 4))
            ready = env.now
            yield shelf.put("loaf")
            seen["blocked"].append(env.now - ready)

    def buyer():
        while True:
            yield env.timeout(rng.expovariate(1 / 3))
            came = env.now
            yield shelf.get()
            seen["hungry"].append(env.now - came)

    for process in (miller, baker, buyer):
        env.process(process())
    shelved = 0.0
    while env.peek() < 500:
        step = env.peek() - env.now
        seen["area"] += flour.level * step
        shelved += len(shelf.items) * step
        env.step()
    return {
        "flour": seen["area"] / env.now,
        "loaves": shelved / env.now,
        "blocked": sum(seen["blocked"]) / len(seen["blocked"]),
        "hungry": sum(seen["hungry"]) / len(seen["hungry"]),
    }
