"""The centres of section 4.5.5 of Jian (2017)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from desim.errors import InputError
from desim.models.callcenter import _rates
from desim.models.callcenter.shifts import shifts_with_breaks
from desim.models.callcenter.system import AgentGroup, CallCenter, CallType
from desim.server_pool import Shift
from desim.types import Array

_OPENS = 480


def example(name: str) -> CallCenter:
    """``three-skill-1`` to ``three-skill-5``, ``small`` or ``large``.

    Returns:
        That centre of Jian (2017), section 4.5.5.
    """
    if name not in EXAMPLES:
        raise InputError(f"no example is called {name!r}; there are {', '.join(EXAMPLES)}")
    return EXAMPLES[name]()


def _three_skill(case: int) -> CallCenter:
    """A steady state, as one shift of 100 hours after two of warm-up."""
    arrivals = {"1": 2.0 if case >= 4 else 1.0, "2": 1.5, "3": 2.0}
    # Calls a minute that a specialist handles; each further skill takes 0.01 off.
    speed = {
        "1": 0.15 if case in (2, 4) else 0.20,
        "2": 0.15 if case in (3, 5) else 0.18,
        "3": 0.17,
    }
    routing: list[dict[str, float]] = [
        {"1": 1},
        {"2": 1},
        {"1": 2, "2": 2},
        {"1": 3, "3": 1},
        {"2": 3, "3": 2},
        {"1": 4, "2": 4, "3": 3},
    ]
    groups = []
    for number, ranks in enumerate(routing, 1):
        further = len(ranks) - 1
        seconds = {name: 60 / (speed[name] - 0.01 * further) for name in ranks}
        groups.append(AgentGroup(str(number), ranks, 1 + further / 10, handle_seconds=seconds))
    return CallCenter(
        [CallType(name, [60 * rate], 60 / speed[name]) for name, rate in arrivals.items()],
        groups,
        [Shift(0, 6125, name="1")],
        period_minutes=6120,
        warmup_minutes=120,
        paid_hours=[1],
        name=f"three-skill-{case}",
    )


def _small() -> CallCenter:
    """SimOpt's small centre, with its 74 shifts."""
    families = [
        (450, (0, 60), (120, 135), (240, 300), (375, 390)),
        (480, (0, 30, 60), (150, 180), (270, 300), (390, 420)),
        (510, (0, 30), (135, 165), (240, 300), (390, 405)),
        (540, (0,), (150, 180), (270, 300, 330), (420, 435, 450)),
    ]
    shifts = [
        shift
        for length, starts, *windows in families
        for start in starts
        for shift in _with_breaks(_OPENS + start, length, _OPENS, windows)
    ]
    groups = [
        AgentGroup("1", ["1"], _hourly(1, 0.2)),
        AgentGroup("2", ["1", "2"], _hourly(2, 0.2), prefers=["2"]),
    ]
    return _simopt("small", np.array(_rates.SMALL.split(), float).reshape(2, -1), groups, shifts)


def _large() -> CallCenter:
    """SimOpt's 20 types, with skills and shifts of our own in the numbers of Jian (2017)."""
    # Round a ring of the types: so many groups, each with so many skills, so far apart.
    rings = [(10, 2, 1), (10, 3, 3), (8, 4, 7), (5, 6, 3), (2, 10, 1)]
    skills = [
        [str((20 * i // count + j * stride) % 20 + 1) for j in range(size)]
        for count, size, stride in rings
        for i in range(count)
    ]
    groups = [AgentGroup(str(n), each, _hourly(len(each), 0.1)) for n, each in enumerate(skills, 1)]
    windows = [(90, 105, 120), (210, 240, 270), (345, 360, 375)]
    shifts = [
        shift
        for length in (450, 480, 510, 540)
        for start in range(_OPENS, _OPENS + 541 - length, 30)
        for shift in _with_breaks(start, length, start, windows)
    ]
    for start in range(_OPENS, _OPENS + 241, 60):
        shifts += _with_breaks(start, 300, start, [(120, 150, 180)])
    return _simopt("large", np.array(_rates.LARGE.split(), float).reshape(36, -1).T, groups, shifts)


def _with_breaks(
    start: int, length: int, zero: int, windows: Sequence[Sequence[int]]
) -> list[Shift]:
    lengths = (15, 30, 15)
    times = [(lengths[i], [zero + t for t in window]) for i, window in enumerate(windows)]
    return list(shifts_with_breaks(start, start + length, times))


def _hourly(skills: int, premium: float) -> float:
    """A specialist costs 1 for seven and a half hours."""
    return (1 + (skills - 1) * premium) / 7.5


def _simopt(name: str, rates: Array, groups: list[AgentGroup], shifts: list[Shift]) -> CallCenter:
    types = [
        CallType(str(number), row.tolist(), 480, patience_seconds=600, balk=0.001)
        for number, row in enumerate(rates, 1)
    ]
    return CallCenter(types, groups, shifts, opens=_OPENS, period_minutes=15, name=name)


EXAMPLES: dict[str, Callable[[], CallCenter]] = {
    **{f"three-skill-{case}": partial(_three_skill, case) for case in range(1, 6)},
    "small": _small,
    "large": _large,
}
