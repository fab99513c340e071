"""Output series: observations one after another, or levels that hold for a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.types import Array

_LARGEST = 1e140  # Sums of squares must not overflow.
_MOST_INTERVALS = 100_000


class TimeWeighted:
    """A level, such as a queue's length, that is ``values[i]`` from ``times[i]`` to the next time.

    The last value holds until ``end``, which is by default the last time.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, end: float | None = None) -> None:
        self.times, self.values = observations(times, "time"), observations(values)
        if len(self.times) != len(self.values):
            raise InputError(f"there are {len(self.times)} times for {len(self.values)} values")
        if (back := np.flatnonzero(np.diff(self.times) < 0)).size:
            raise InputError(f"time {back[0] + 1} (counting from 0) is before the one before it")
        self.start = float(self.times[0])
        self.end = float(self.times[-1] if end is None else end)
        if not (self.start < self.end < np.inf and self.end >= self.times[-1]):
            raise InputError(
                f"a level from time {self.start:g} to {self.times[-1]:g} needs a finite end "
                f"after its start and not before its last change, not {self.end:g}"
            )

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<TimeWeighted: {len(self):,} levels from {self.start:g} to {self.end:g}>"

    def averages(self, edges: ArrayLike) -> Array:
        """Return the mean level between each of these rising times and the next."""
        edges, times = np.asarray(edges, dtype=float), np.append(self.times, self.end)
        shift = self.values[-1]
        areas = np.append(0, np.cumsum((self.values - shift) * np.diff(times)))
        return np.asarray(shift + np.diff(np.interp(edges, times, areas)) / np.diff(edges))


Series: TypeAlias = ArrayLike | TimeWeighted


@dataclass
class Runs:
    """Replications as the rows of a table. Column ``i`` begins at ``start + i * step``."""

    table: Array
    start: float = 0.0
    step: float = 1.0
    time_weighted: bool = False
    share_used: float = 1.0

    @classmethod
    def of(cls, series: Series | Sequence[Series]) -> Runs:
        """One series or several, cut to the stretch that all of them cover."""
        runs = _listed(series)
        if levels := [run for run in runs if isinstance(run, TimeWeighted)]:
            if len(levels) < len(runs):
                raise InputError("either every replication is TimeWeighted, or none is")
            return cls._of_levels(levels)
        names = [f" of replication {j}" if len(runs) > 1 else "" for j in range(len(runs))]
        rows = [observations(run, of=name) for run, name in zip(runs, names, strict=True)]
        length = min(map(len, rows))
        table = np.array([row[:length] for row in rows]) if len(rows) > 1 else rows[0][None]
        return cls(table, share_used=table.size / sum(map(len, rows)))

    @classmethod
    def _of_levels(cls, runs: list[TimeWeighted]) -> Runs:
        start, end = max(run.start for run in runs), min(run.end for run in runs)
        if start >= end:
            raise InputError("the replications have no stretch of time in common")
        count = min(*map(len, runs), _MOST_INTERVALS)
        edges = np.linspace(start, end, count + 1)
        used = len(runs) * (end - start) / sum(run.end - run.start for run in runs)
        table = np.array([run.averages(edges) for run in runs])
        return cls(table, start, (end - start) / count, True, used)

    @property
    def curve(self) -> Array:
        """The mean across the replications."""
        return self.table[0] if len(self.table) == 1 else np.asarray(self.table.mean(axis=0))


def observations(values: Any, what: str = "observation", of: str = "") -> Array:
    """``values`` as a flat array of finite numbers."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the {what}s{of} are not a list of numbers") from None
    if array.ndim != 1 or not array.size:
        raise InputError(f"the {what}s{of} must be a list of numbers, not of shape {array.shape}")
    if not -_LARGEST < array.min() <= array.max() < _LARGEST:
        i = int(np.argmin(np.abs(array) < _LARGEST))
        raise InputError(f"{what} {i} (counting from 0){of} is {array[i]}")
    return array


def _listed(series: Any) -> list[Any]:
    if isinstance(series, list | tuple):
        several = series and (isinstance(series[0], TimeWeighted) or np.ndim(series[0]))
        return list(series) if several else [series]
    if isinstance(series, TimeWeighted) or np.ndim(series) != 2 or not len(series):
        return [series]
    table = np.asarray(series).T if hasattr(series, "columns") else np.asarray(series)
    return [table[:, 0]] if table.shape[1] == 1 else list(table)
