"""How often a search's answer is worse than its start, or is said to meet a limit that it misses.

python benchmarks/verdicts.py [SEEDS] [NAME ...]
"""

import sys
import warnings
from functools import cache

import numpy as np
from scipy.stats import poisson

import desim
from desim import Constraint, Problem
from desim.optimizers import Box, Integer, Parameters, minimize


def common_loss(x, streams):
    return x[0] + 10 * (streams["loss"].random() < 0.4 * (1 - x[0]))


def loss_in_noise(x, streams):
    rng = streams["loss"]
    return x[0] * rng.gamma(25, 1 / 25) + 50 * (rng.random() < 0.04 * (1 - x[0]))


def rare_loss(x, streams):
    return x[0] + 400 * (streams["loss"].random() < 0.005 * (1 - x[0]))


def stock_out(x, streams):
    return x[0] + 60 * (streams["demand"].poisson(10) > x[0])


def rounded(x, streams):
    return np.floor(3 * np.abs(x - 0.3).sum() + 4 * streams["noise"].random())


def stock_out_mean(x):
    return x[0] + 60 * poisson.sf(x[0], 10)


# For each: the problem, and its true mean.
GAINS = {
    "common loss": (common_loss, Box(0, 1), [0.2], lambda x: 4 - 3 * x[0]),
    "loss in noise": (loss_in_noise, Box(0, 1), [0.3], lambda x: 2 - x[0]),
    "rare loss": (rare_loss, Box(0, 1), [0.5], lambda x: 2 - x[0]),
    "stock-out": (stock_out, Box(0, 40, integer=True), [17], stock_out_mean),
    "rounded": (rounded, Box(0, 1, size=2), [0.31, 0.31], lambda x: np.abs(x - 0.3).sum()),
}


def worse_than_start(name, seeds):
    function, space, start, mean = GAINS[name]
    problem = Problem.from_function(function, space, start=start)
    answers = [minimize(problem, budget=400, seed=seed).solution for seed in seeds]
    changes = np.array([mean(x) - mean(problem.start) for x in answers])
    return f"worse {np.mean(changes > 1e-9):.1%}, better {np.mean(changes < -1e-9):.1%}"


CUSTOMERS = 40
HAIR = 0.995  # Each limit is this share of the truth at a tempting decision, which so misses it.


def desk(sim, clerks):
    rng = sim.streams["customers"]
    arrivals, services = rng.exponential(1, CUSTOMERS).cumsum(), rng.exponential(2, CUSTOMERS)
    counter = desim.Resource(sim, clerks, "counter")

    def customer(arrival, service):
        yield sim.timeout(arrival)
        with counter.request() as turn:
            yield turn
            yield sim.timeout(service)

    for times in zip(arrivals.tolist(), services.tolist(), strict=True):
        sim.process(customer(*times))


@cache
def desk_wait(clerks, days=400_000):
    """The same queue by the recursion of Kiefer and Wolfowitz."""
    rng = np.random.default_rng(0)
    free, now, waits = np.zeros((days, clerks)), np.zeros(days), np.zeros(days)
    for _ in range(CUSTOMERS):
        now += rng.exponential(1, days)
        free.sort(axis=1)
        begins = np.maximum(free[:, 0], now)
        waits += begins - now
        free[:, 0] = begins + rng.exponential(2, days)
    return waits.mean() / CUSTOMERS


def queue():
    limit = Constraint("counter.wait", at_most=HAIR * desk_wait(3))
    space = Parameters(clerks=Integer(1, 8))
    problem = Problem(desk, space=space, start=[8], costs=[1], constraints=[limit])
    return problem, lambda x: x[0] <= 3


def skewed_wait(x, streams):
    return {"wait": 12 / x.sum() * streams["day"].lognormal(-0.5, 1)}


def staff():
    limit = Constraint("wait", at_most=HAIR * 2)
    space = Box(1, 20, integer=True)
    options = {"start": [15], "costs": [1], "constraints": [limit], "objective": None}
    return Problem.from_function(skewed_wait, space, **options), lambda x: x[0] <= 6


def priced_wait(x, streams):
    return skewed_wait(x, streams) | {"value": x.sum() * streams["price"].gamma(9, 1 / 9)}


def priced(integer, size=1):
    limit = Constraint("wait", at_most=HAIR * 2)
    space = Box(1 / size, 20 / size, size=size, integer=integer)
    problem = Problem.from_function(priced_wait, space, constraints=[limit])
    return problem, lambda x: 12 / x.sum() > HAIR * 2


# For each: what makes the problem and its test of a miss, the method and the budget.
LIMITS = {
    "capacity-replay": (queue, None, 1000),
    "marginal-search": (staff, None, 1000),
    "surrogate": (lambda: priced(integer=False, size=2), None, 400),
    "hyperbox": (lambda: priced(integer=True), "hyperbox", 400),
    "sample-average": (lambda: priced(integer=False), "sample-average", 1000),
}


def wrongly_held(name, seeds):
    make, method, budget = LIMITS[name]
    problem, misses = make()
    results = [minimize(problem, method, budget=budget, seed=seed) for seed in seeds]
    assert {each.method for each in results} == {name}
    missed = np.array([misses(each.solution) for each in results])
    held = np.array([each.constraints[0].verdict == "holds" for each in results])
    both = np.mean(missed & held)
    return f"misses {missed.mean():.1%}, said to hold {held.mean():.1%}, both {both:.1%}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 200)
    for name in sys.argv[2:] or [*GAINS, *LIMITS]:
        measure = worse_than_start if name in GAINS else wrongly_held
        print(f"{name:<16} {measure(name, seeds)}", flush=True)
