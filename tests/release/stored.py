"""The small models behind the stored traces, results and checkpoints of each release."""

import random

import desim
from desim.optimizers import Box, Integer, Parameters


class Sold(desim.Event):
    units: float
    label: str


def stand(sim, x):
    for day in range(3):
        yield sim.timeout(1)
        sim.emit(Sold(min(x[0], sim.streams["demand"].uniform(0, 100)), f"day {day}"))


def problem():
    return desim.Problem(
        stand,
        lambda trace: -5 * trace[Sold].units.mean(),
        Box(0, 100),
        costs=[1],
        start=[10],
        measures={"sold": lambda trace: trace[Sold].units.sum()},
    )


def counter(clerks, streams):
    return {"value": clerks + streams["pay"].normal(), "wait": streams["day"].gamma(9) / clerks}


def limited_problem():
    space = Parameters(clerks=Integer(1, 9))
    limit = desim.Constraint("wait", at_most=2.5)
    return desim.Problem.from_function(counter, space, constraints=[limit])


def same_every_time(x, streams):
    random.seed(42)
    return (x[0] - 3) ** 2 + random.random()


def fixed_seed_problem():
    return desim.Problem.from_function(same_every_time, Box(0, 10))
