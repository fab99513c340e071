"""A number of people on each of some shifts, as the capacity of one resource."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from desim.display import aligned
from desim.errors import InputError
from desim.resources.schedules import Schedule
from desim.server_pool.roster import Shift
from desim.types import Array

SHIFT_COLUMNS = ["resource", "shift", "from", "to", "start", "staff"]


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


def rotas_in(values: Mapping[str, Any]) -> dict[str, Rota]:
    """Return the rotas among some parameters."""
    return {name: each for name, each in values.items() if isinstance(each, Rota)}


def shift_rows(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[list[Any]]:
    """Return the ``SHIFT_COLUMNS`` of each shift in the rotas among two sets of parameters."""
    rows = []
    for name, rota in rotas_in(after).items():
        for shift, *staff in zip(rota.shifts, before[name].staff, rota.staff, strict=True):
            rows.append([staff_name(name), shift_label(shift), shift.start, shift.end, *staff])
    return rows


def shift_table(values: Mapping[str, Any]) -> list[str]:
    """Return the lines of a table for each set of shifts, each after an empty one."""
    alike: dict[tuple[str, ...], dict[str, list[int]]] = {}
    for name, rota in rotas_in(values).items():
        alike.setdefault(tuple(map(shift_label, rota.shifts)), {})[staff_name(name)] = rota.staff
    lines = []
    for labels, staff in alike.items():
        rows = zip(labels, *staff.values(), strict=True)
        lines += ["", *aligned([["shift", *staff], *rows, ["in all", *map(sum, staff.values())]])]
    return lines


def staff_name(parameter: str) -> str:
    """Return what tables call the people of a rota."""
    return parameter.removesuffix(".capacity")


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
