"""A search's memory of its samples, so that no replication is simulated twice."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from desim.problem.sample import Sample
from desim.running.runner import Runner
from desim.types import Array

Simulator: TypeAlias = Callable[[list[Array], range], list[Sample]]
"""Gives a sample of each decision, for these positions in its own list of replications."""

_T = TypeVar("_T")


def simulator_on(runner: Runner, numbers: range) -> Simulator:
    """Return the simulator that makes real runs of these replications."""

    def simulate(points: list[Array], rows: range) -> list[Sample]:
        first = numbers.start
        return runner.evaluate_many(points, range(first + rows.start, first + rows.stop))

    return simulate


class SampleCache(Generic[_T]):
    """Each decision has the first so many of the same replications, so any two can be paired.

    What it hands out is ``read(sample)``, which is worked out whenever a sample grows.
    """

    def __init__(self, simulate: Simulator, read: Callable[[Sample], _T]) -> None:
        self._simulate = simulate
        self._read = read
        self._entries: dict[bytes, tuple[Array, Sample, _T]] = {}

    def __iter__(self) -> Iterator[tuple[Array, _T]]:
        return ((x, summary) for x, _, summary in self._entries.values())

    def known(self, x: Array) -> _T | None:
        """Return what has been simulated of ``x``, if anything."""
        entry = self._entries.get(key_of(x))
        return None if entry is None else entry[2]

    def count(self, x: Array) -> int:
        """Return how many replications of ``x`` have been simulated."""
        entry = self._entries.get(key_of(x))
        return 0 if entry is None else len(entry[1])

    def get(self, x: Array, count: int) -> _T:
        """Return what at least ``count`` replications of ``x`` say."""
        if self.count(x) < count:
            self.extend([(x, count)])
        return self._entries[key_of(x)][2]

    def extend(self, wanted: Iterable[tuple[Array, int]]) -> None:
        """Bring each decision up to its count. Those that lack the same rows run together."""
        lacking: dict[range, list[Array]] = defaultdict(list)
        for x, count in wanted:
            if rows := range(self.count(x), count):
                lacking[rows].append(x)
        for rows, points in lacking.items():
            for x, sample in zip(points, self._simulate(points, rows), strict=True):
                key = key_of(x)
                if rows.start:
                    sample = Sample.join([self._entries[key][1], sample])
                self._entries[key] = (x, sample, self._read(sample))


def key_of(x: Array) -> bytes:
    """Return what identifies a decision, whatever its number type."""
    return bytes((np.asarray(x, float) + 0.0).tobytes())  # Adding zero turns −0 into 0.
