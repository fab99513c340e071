"""A script with globals, which runs as it is read."""

import random

import simpy

SEED = 42
BARRIERS = 1
MEAN_GAP = 2.0
HOURS = 8
CLOSING = HOURS * 60

waits = []
cars = 0


def car(env, barrier):
    arrived = env.now
    with barrier.request() as turn:
        yield turn
        waits.append(env.now - arrived)
        yield env.timeout(random.expovariate(1 / 1.5))


def road(env, barrier):
    global cars
    while True:
        yield env.timeout(random.expovariate(1 / MEAN_GAP))
        cars += 1
        env.process(car(env, barrier))


random.seed(SEED)
env = simpy.Environment()
barrier = simpy.Resource(env, capacity=BARRIERS)
env.process(road(env, barrier))
env.run(until=CLOSING)
print(f"{cars} cars")
