"""Capacities that follow the clock, and units that fail."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any

from desim.errors import InputError
from desim.randomness.distributions import as_distribution


class Schedule:
    """A capacity for each time, counted from time 0 on the model's clock.

    When it falls, work in hand is finished first. When it rises, those waiting start at once.

    Args:
        capacities: each may be 0.
        period: how long each lasts. After the last they repeat.
        times: or else when each begins. Before the first the capacity is 0, and the last stays.
        cycle: with ``times``, the time after which they repeat.

    >>> nights = Schedule([1, 4, 4, 2], period=360)
    >>> nights.at(400), nights.at(1440)
    (4, 1)
    """

    def __init__(
        self,
        capacities: Sequence[float],
        period: float | None = None,
        *,
        times: Sequence[float] | None = None,
        cycle: float | None = None,
    ) -> None:
        self.capacities = tuple(map(checked_capacity, _numbers(capacities, "capacities")))
        self.period = period
        if (period is None) == (times is None) or (period is not None and cycle is not None):
            raise InputError("a Schedule takes `period=`, or else `times=` and perhaps `cycle=`")
        if period is not None:
            if not 0 < period < math.inf:
                raise InputError(f"a Schedule's period must be a positive time, not {period!r}")
            times = [period * place for place in range(len(self.capacities))]
            cycle = period * len(self.capacities)
        self.times = tuple(_numbers(times, "times"))
        self.cycle = cycle
        if len(self.times) != len(self.capacities) or not all(
            a < b for a, b in pairwise(self.times)
        ):
            raise InputError("a Schedule needs a time for each capacity, and the times must rise")
        if cycle is not None and not 0 <= self.times[0] <= self.times[-1] < cycle < math.inf:
            raise InputError(f"the times of a Schedule must lie within its cycle of {cycle!r}")

    def at(self, time: float) -> float:
        """Return the capacity at this time."""
        if self.cycle is not None:
            return self.capacities[bisect_right(self.times, time % self.cycle) - 1]
        return (0, *self.capacities)[bisect_right(self.times, time)]

    def steps_after(self, time: float) -> Iterator[tuple[float, float]]:
        """Yield each later time at which a capacity begins, and that capacity."""
        origins: Any = [0]
        if (cycle := self.cycle) is not None:
            origins = (cycle * turn for turn in count(math.floor(time / cycle)))
        for origin in origins:
            for begins, capacity in zip(self.times, self.capacities, strict=True):
                if origin + begins > time:
                    yield origin + begins, capacity

    def most_from(self, time: float) -> float:
        """Return the greatest capacity from this time on."""
        if self.cycle is not None:
            return max(self.capacities)
        return max([self.at(time), *(capacity for _, capacity in self.steps_after(time))])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        if self.period is not None:
            return f"Schedule({list(self.capacities)}, period={self.period:g})"
        cycle = "" if self.cycle is None else f", cycle={self.cycle:g}"
        return f"Schedule({list(self.capacities)}, times={list(self.times)}{cycle})"

    @property
    def _key(self) -> tuple[Any, ...]:
        return self.capacities, self.times, self.cycle


@dataclass(frozen=True)
class Breakdowns:
    """Each unit of a resource fails by itself, busy or not. Work in hand is finished first.

    Args:
        between: the time from a unit's repair to its next failure: a distribution or a number.
        lasting: the same of a repair, which begins when a unit is free.

    >>> from desim import Exponential
    >>> Breakdowns(between=Exponential(600), lasting=45).lasting
    45
    """

    between: Any
    lasting: Any

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            if not isinstance(given, int | float):
                as_distribution(given)
            elif not 0 < given < math.inf:
                raise InputError(f"`{name}=` of Breakdowns must be a positive time, not {given!r}")


def checked_capacity(value: Any) -> float:
    """Return a capacity in Python's own type, or refuse what is none."""
    try:
        is_valid = not isinstance(value, bool | str) and float(value) >= 0
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise InputError(f"a capacity is a number from 0 up, or a Schedule, not {value!r}")
    return int(value) if float(value).is_integer() else float(value)


def _numbers(given: Any, name: str) -> list[float]:
    try:
        numbers = [float(each) for each in given]
    except (TypeError, ValueError):
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"the {name} of a Schedule are a list of numbers, not {given!r}")
    return [int(each) if each.is_integer() else each for each in numbers]
