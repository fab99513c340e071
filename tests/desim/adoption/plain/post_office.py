"""Functions that keep their settings and results in globals, and customers who give up."""

from random import expovariate, uniform

from simpy import Environment, Resource

WINDOWS = 2
waits = []
tally = {"left": 0}
arrivals = 0


def customer(env, window):
    arrived = env.now
    with window.request() as turn:
        outcome = yield turn | env.timeout(uniform(1, 6))
        if turn in outcome:
            waits.append(env.now - arrived)
            yield env.timeout(expovariate(1 / 4))
        else:
            tally["left"] += 1


def door(env, window):
    global arrivals
    while env.now < 400:
        yield env.timeout(expovariate(1 / 2))
        arrivals += 1
        env.process(customer(env, window))


def main():
    env = Environment()
    window = Resource(env, WINDOWS)
    env.process(door(env, window))
    env.run()
    within = sum(wait <= 2 for wait in waits) / arrivals
    return {"wait": sum(waits) / len(waits), "left": tally["left"] / arrivals, "within": within}
