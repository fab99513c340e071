"""A number of people on each of some shifts, as the capacity of one resource."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.resources.schedules import Schedule
from desim.server_pool.roster import Shift
from desim.types import Array


class Rota(Schedule):
    """The ``Schedule`` that so many ``staff`` on each of these ``shifts`` make."""

    def __init__(self, shifts: Sequence[Shift], staff: Sequence[int], cycle: float | None) -> None:
        self.shifts = tuple(shifts)
        self.staff = [int(each) for each in staff]
        times, cover = cover_of(self.shifts, cycle)
        super().__init__((cover @ self.staff).tolist(), times=times.tolist(), cycle=cycle)

    def to_dict(self) -> dict[str, Any]:
        """Return it in JSON's own types."""
        shifts = [
            {"start": each.start, "end": each.end if each.end < math.inf else None}
            | {"breaks": [list(pause) for pause in each.breaks], "name": each.name}
            for each in self.shifts
        ]
        return {"shifts": shifts, "staff": self.staff, "cycle": self.cycle}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Rota:
        """Undo ``to_dict``."""
        shifts = []
        for each in stored["shifts"]:
            end = math.inf if each["end"] is None else each["end"]
            shifts.append(
                Shift(each["start"], end, tuple(map(tuple, each["breaks"])), each["name"])
            )
        return cls(shifts, stored["staff"], stored["cycle"])

    def __repr__(self) -> str:
        return repr(self.staff)


def shift_label(shift: Shift) -> str:
    """Return what tables call a shift."""
    return shift.name or f"{shift.start:g} to {shift.end:g}"


def cover_of(shifts: Sequence[Shift], cycle: float | None) -> tuple[Array, Array]:
    """Return the times at which someone may come or go, and who is on duty from each.

    The second has a row for each time, and a column for each shift.
    """
    return _cover(tuple(shift.spells for shift in shifts), cycle)


@lru_cache(maxsize=32)
def _cover(
    spells: tuple[tuple[tuple[float, float], ...], ...], cycle: float | None
) -> tuple[Array, Array]:
    edges = np.array([time for own in spells for spell in own for time in spell])
    if cycle is None:
        times = np.unique(edges[np.isfinite(edges)])
        inside = times + np.diff(times, append=times[-1] + 1) / 2
    else:
        if not 0 < cycle < math.inf or any(own[-1][1] - own[0][0] > cycle for own in spells):
            raise InputError(f"a cycle of {cycle!r} must be at least as long as each shift")
        times = np.unique(np.append(edges % cycle, 0))
        inside = times + np.diff(times, append=cycle) / 2
    cover = np.zeros((len(times), len(spells)), int)
    for shift, own in enumerate(spells):
        for start, end in own:
            since = inside - start if cycle is None else (inside - start) % cycle
            cover[:, shift] += (since >= 0) & (since < end - start)
    return times, cover
