"""The small model behind the stored trace, result and checkpoint of each release."""

import desim
from desim.optimizers import Box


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
