"""The ambulance problems of the literature."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from desim.errors import InputError
from desim.models.ambulance.demand import PoissonCalls
from desim.models.ambulance.problem import AmbulanceProblem
from desim.models.ambulance.recorded import DAY
from desim.models.ambulance.system import AmbulanceSystem, Base
from desim.randomness.distributions import Exponential, Gamma
from desim.types import Array


def _two_bases() -> AmbulanceProblem:
    """Eckman and Henderson (2020), section 3."""
    bases = [Base(15, 15), Base(5, 5, movable=True)]
    calls = PoissonCalls(25, lambda rng, n: 20 * rng.random((n, 2)), minutes=7 * DAY)
    system = AmbulanceSystem(bases, calls, Exponential(10), ((0, 0), (20, 20)))
    return AmbulanceProblem(system, "total")


def _five_bases() -> AmbulanceProblem:
    """SimOpt's AMBULANCE-1."""
    bases = [Base(15, 15), Base(5, 15), Base(5, 5), *[Base(6, 6, movable=True)] * 2]
    calls = PoissonCalls(10, lambda rng, n: 20 * rng.beta(2, 1, (n, 2)), minutes=DAY)
    system = AmbulanceSystem(bases, calls, Exponential(10), ((0, 0), (20, 20)), until=DAY)
    return AmbulanceProblem(system)


def _unit_square(count: int) -> AmbulanceProblem:
    """Jian (2017), section 2.8.4. It names no start, so the bases begin along the diagonal."""
    starts = [(i + 1) / (count + 1) for i in range(count)]
    system = AmbulanceSystem(
        [Base(start, start, movable=True) for start in starts],
        PoissonCalls(120, _peaked, count=360),
        Gamma(shape=9, scale=5),
        ((0, 0), (1, 1)),
        redispatch=True,
        return_speed=40 / 60,
    )
    return AmbulanceProblem(system)


def _peaked(rng: np.random.Generator, count: int) -> Array:
    """Points of density in proportion to 1.6 − |x − 0.8| − |y − 0.8|, by rejection."""
    points = np.empty((0, 2))
    while len(points) < count:
        tried = rng.random((2 * count, 2))
        kept = 1.6 * rng.random(len(tried)) < 1.6 - np.abs(tried - 0.8).sum(axis=1)
        points = np.concatenate([points, tried[kept]])
    return points[:count]


_EXAMPLES: dict[str, Callable[[], AmbulanceProblem]] = {
    "two-bases": _two_bases,
    "five-bases": _five_bases,
    **{f"unit-square-{count}": partial(_unit_square, count) for count in (1, 2, 3)},
}
EXAMPLES = tuple(_EXAMPLES)


def example(name: str) -> AmbulanceProblem:
    """Return one of ``EXAMPLES``. Its ``system`` is a starting point for variations."""
    if name not in _EXAMPLES:
        raise InputError(f"no ambulance example is called {name!r}; try {', '.join(EXAMPLES)}")
    return _EXAMPLES[name]()
