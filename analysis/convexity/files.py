"""Observations from any simulator, and designs, in users' files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np

from desim.analysis.convexity._faces import MOST_POINTS, Geometry
from desim.errors import InputError
from desim.io import ReadOptions, Sheet, read_sheet
from desim.io.runs import (
    REPLICATIONS,
    is_netlogo,
    netlogo_outcome,
    netlogo_settings,
    reading_notes,
)
from desim.types import Array

_REPLICATION = (*REPLICATIONS, "seed")
_VALUE = ("value", "objective", "response", "output", "result")
# Row numbers and labels of points would pass for coordinates, and bend the design.
_LABEL = re.compile(r"column \d+|unnamed.*|(point|scenario)([ _]?id)?|id|index|row|seed", re.I)


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """``values`` has a row for each replication and a column for each of ``points``.

    ``coordinates`` are the columns that gave the points, and ``notes`` say what was left out.
    """

    points: Array
    values: Array
    coordinates: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Observations: {len(self.values):,} replications at {len(self.points):,} points>"


def read_observations(
    path: str | PathLike[str], options: ReadOptions | None = None, coordinates: Sequence[str] = ()
) -> Observations:
    """Read columns ``replication``, ``value`` and ``coordinates``, by default all the others.

    The rows may come in any order, and the points are sorted. Of a NetLogo experiment, the
    coordinates are the parameters that it varies.

    Returns:
        The points, and a value for each replication at each.
    """
    sheet = read_sheet(path, options)
    replication = sheet.find("replication", _REPLICATION)
    value = netlogo_outcome(sheet) if is_netlogo(sheet) else sheet.find("value", _VALUE)
    if is_netlogo(sheet):
        coordinates = coordinates or netlogo_settings(sheet)
    names, places = _coordinates(sheet, coordinates, roles=(replication, value))
    numbers = sheet.numbers(value)
    runs, labels = sheet.categories(replication)
    sheet.refuse(labels[runs] == "", replication, "names no replication")
    if is_netlogo(sheet) and len(labels) == len(sheet):
        runs, labels = _in_order(places)
    taken = _taken(names)
    points, at = np.unique(places, axis=0, return_inverse=True)
    if len(points) > MOST_POINTS:
        raise InputError(
            f"{sheet.label} has {len(points):,} points, past the limit of {MOST_POINTS:,}. {taken}"
        )
    distinct, same = np.unique(Geometry(points).first_copies(), return_inverse=True)
    points, at = points[distinct], same[at]

    def cell(run: int, point: int) -> str:
        where = ", ".join(f"{n} = {x:.12g}" for n, x in zip(names, points[point], strict=True))
        return f"replication {labels[run]} at {where}"

    cells, counts = np.unique(runs.astype(np.int64) * len(points) + at, return_counts=True)
    if missing := len(labels) * len(points) - len(cells):
        first = int(np.argmax(np.append(cells, -1) != np.arange(len(cells) + 1)))
        more = f" (and {missing - 1:,} more)" if missing > 1 else ""
        raise InputError(
            f"{sheet.label} has no value for {cell(*divmod(first, len(points)))}{more}. Each "
            f"replication needs a value at each of the {len(points):,} points. {taken}"
        )
    counts = counts.reshape(len(labels), len(points))
    if (extra := np.argwhere(counts > counts.min(axis=0))).size:
        run, point = extra[0]
        row = np.flatnonzero((runs == run) & (at == point))[-1]
        raise InputError(
            f"{sheet.where(row)} repeats {cell(run, point)}. Remove it, or repeat that point in "
            "every replication."
        )
    if counts.max() > 1 and not coordinates and len(names) + 2 < len(sheet.names):
        # A column that was passed over, such as a policy's name, may be what tells them apart.
        raise InputError(
            f"{sheet.label} has several values for {cell(0, counts[0].argmax())}. To average them "
            f"whatever the other columns say, give `coordinates={list(names)}`"
        )
    values = numbers[np.lexsort((at, runs))].reshape(len(labels), -1)
    notes = tuple(reading_notes(sheet))
    return Observations(np.repeat(points, counts[0], axis=0), values, names, notes)


def read_points(
    path: str | PathLike[str], options: ReadOptions | None = None, coordinates: Sequence[str] = ()
) -> Observations:
    """Read a design, a row for each point. Nothing has been observed at it yet."""
    sheet = read_sheet(path, options)
    names, points = _coordinates(sheet, coordinates, roles=())
    return Observations(points, np.empty((0, len(points))), names, tuple(reading_notes(sheet)))


def _coordinates(
    sheet: Sheet, given: Sequence[str], roles: Sequence[str]
) -> tuple[tuple[str, ...], Array]:
    others = [name for name in sheet.names if name not in roles]
    numeric = [name for name in others if not given and _has_numbers(sheet, name)]
    names = list(given) or [n for n in numeric if not _LABEL.fullmatch(n)] or numeric or others
    if not names:
        raise InputError(f"{sheet.label} needs a column for each coordinate, and has none")
    if not len(sheet):
        raise InputError(f"{sheet.label} has no rows below its header")
    if not given and (left := [name for name in others if name not in names]):
        sheet.notes.append(f"Not taken as coordinates: {', '.join(left)}. See `coordinates=`.")
    try:
        return tuple(names), np.column_stack([sheet.numbers(name) for name in names])
    except InputError as error:
        advice = "" if given else f". {_taken(names)}"
        raise InputError(f"{str(error).rstrip('. ')}{advice}") from None


def _in_order(places: Array) -> tuple[Array, Array]:
    """Where every run has its own number, a point's first run is its first replication."""
    import pandas as pd

    runs = pd.DataFrame(places).groupby(list(range(places.shape[1]))).cumcount().to_numpy()
    return runs, np.arange(1, runs.max() + 2).astype(str)


def _has_numbers(sheet: Sheet, name: str) -> bool:
    return not np.isnan(sheet.numbers(name, strict=False)).all()


def _taken(names: Sequence[str]) -> str:
    return f"The coordinates were taken to be {', '.join(names)}; `coordinates=` names others."
