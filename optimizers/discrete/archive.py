"""A random search's memory: every decision it has simulated, on common random numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from desim.problem.constraints import slacks
from desim.running import Runner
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
        self._numbers = runner.fresh(min(runner.remaining, _MOST_REPLICATIONS))
        self._points = np.empty((16, runner.problem.space.size))

    @property
    def points(self) -> Array:
        """The decisions so far, a row each."""
        return self._points[: len(self.records)]

    def record(self, x: Array) -> Record:
        """The record of ``x``, which has no rows if it is new."""
        if (key := x.astype(float).tobytes()) not in self.records:
            if len(self.records) == len(self._points):
                self._points = np.concatenate([self._points, self._points])
            self._points[len(self.records)] = x
            self.records[key] = Record(x, np.empty(0))
        return self.records[key]

    def extend(self, wanted: Iterable[tuple[Record, int]]) -> None:
        """Bring each record up to its number of replications."""
        groups, constraints = defaultdict(list), self.runner.problem.constraints
        for record, count in wanted:
            if len(record) < count:
                groups[len(record), count].append(record)
        for (have, count), records in groups.items():
            numbers = range(self._numbers.start + have, self._numbers.start + count)
            samples = self.runner.evaluate_many([record.x for record in records], numbers)
            for record, sample in zip(records, samples, strict=True):
                rows = sample.values[:, None]
                if constraints:
                    rows = np.hstack([rows, slacks(constraints, sample)])
                record.rows = np.concatenate([record.rows, rows]) if have else rows
