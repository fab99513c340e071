"""A random search's memory: every decision it has simulated, on common random numbers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from desim.problem.constraints import slacks
from desim.problem.sample import Sample
from desim.running import Runner
from desim.running.cache import SampleCache, key_of, simulator_on
from desim.types import Array

_MOST_REPLICATIONS = 10**8


@dataclass(eq=False)
class Record:
    """A decision, with a row for each of its replications: the objective, then the slacks."""

    x: Array
    rows: Array

    def __len__(self) -> int:
        return len(self.rows)


class Archive:
    """The j-th row of every record comes from the same replication, so any two can be paired."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.records: dict[bytes, Record] = {}
        numbers = runner.fresh(min(runner.remaining, _MOST_REPLICATIONS))
        self._rows = SampleCache(simulator_on(runner, numbers), self._rows_of)
        self._points = np.empty((16, runner.problem.space.size))

    @property
    def points(self) -> Array:
        """The decisions so far, a row each."""
        return self._points[: len(self.records)]

    def record(self, x: Array) -> Record:
        """The record of ``x``, which has no rows if it is new."""
        if (key := key_of(x)) not in self.records:
            if len(self.records) == len(self._points):
                self._points = np.concatenate([self._points, self._points])
            self._points[len(self.records)] = x
            self.records[key] = Record(x, np.empty(0))
        return self.records[key]

    def extend(self, wanted: Iterable[tuple[Record, int]]) -> None:
        """Bring each record up to its number of replications."""
        growing = [(record, count) for record, count in wanted if len(record) < count]
        self._rows.extend((record.x, count) for record, count in growing)
        for record, count in growing:
            record.rows = self._rows.get(record.x, count)

    def _rows_of(self, sample: Sample) -> Array:
        rows = sample.values[:, None]
        if constraints := self.runner.problem.constraints:
            return np.hstack([rows, slacks(constraints, sample)])
        return rows
