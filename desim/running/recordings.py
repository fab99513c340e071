"""Recording replications for a replay, and checking it against real runs, through a runner."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from desim.measures.usage import Usage
from desim.problem import Problem
from desim.problem.capacities import CapacityMap, probe, record_at
from desim.replay.recording import (
    NotReplayableError,
    Recording,
    replayed_totals,
    share_process_names,
)
from desim.replay.validation import Validation
from desim.running.readings import Reading, sample_of
from desim.running.runner import Runner
from desim.trace import Trace
from desim.types import Array

_EXACT_RUNS = 6  # So many runs that match to the last digit leave no doubt.
_CHECK_RUNS = 24  # Otherwise means are compared, over so many.


class Recordings:
    """A model's recorded replications, numbered from 0. Each counts as one of the budget."""

    def __init__(self, runner: Runner, x: Array) -> None:
        self.runner = runner
        self.items: list[Recording] = []
        self._x = x
        self._process_names: list[str] = []

    def __len__(self) -> int:
        return len(self.items)

    def extend_to(self, count: int) -> None:
        """Record more replications, until there are so many."""
        for recording in _recorded(self.runner, self._x, range(len(self), count)):
            if self.items and recording.names != self.items[0].names:
                raise NotReplayableError("its resources differ from one replication to the next")
            if self.items and not np.array_equal(recording.capacities, self.items[0].capacities):
                raise NotReplayableError("its capacities are random")
            share_process_names(recording, self._process_names)
            self.items.append(recording)

    def measures(self, capacities: Array, count: int, names: list[str]) -> dict[str, Array]:
        """Return these measures of the first so many replays, a row for each."""
        warmup = self.runner.problem.warmup
        recordings = self.items[:count]
        together = Usage(replayed_totals(recordings, capacities, warmup), None)
        found = {name: together.read(name) for name in names}
        needs_rows = recordings[0].needs_rows
        if by_rows := [name for name in names if found[name] is None or needs_rows]:
            usages = [each.usage(capacities, warmup) for each in recordings]
            found |= {name: [usage.read(name) for usage in usages] for name in by_rows}
        return {name: np.array(values, float) for name, values in found.items()}

    def validate(
        self, capacities: Array, run: Callable[[range], list[Reading]]
    ) -> tuple[Validation, list[Reading]]:
        """Return how replays compare with real runs, and those runs.

        Args:
            run: makes real runs at these capacities, whose ``details`` hold ``usual_measures``.
        """
        real: list[Reading] = []
        for count in (_EXACT_RUNS, _CHECK_RUNS):
            self.extend_to(count)
            real += run(range(len(real), count))
            measures = stacked(real, "usual")
            found = Validation.of(measures, self.measures(capacities, count, list(measures)))
            if found.exact or found.fault:
                break
        return found, real


def probe_capacities(runner: Runner) -> CapacityMap:
    """Return what the problem's variables set, or raise ``NotReplayableError``."""
    return probe(runner.problem, lambda x: _recorded(runner, x, range(1))[0])


def usual_measures(trace: Trace) -> dict[str, Any]:
    """Return the details by which a real run is compared with its replay."""
    usage = Usage.of(trace)
    return {
        "usual": {name: usage.read(name) for name in usage.names(of_totals=True)} if usage else {}
    }


def stacked(readings: list[Reading], detail: str) -> dict[str, Array]:
    """Return the named numbers that each reading has under this detail, a row for each."""
    return sample_of([Reading(each.details[detail]) for each in readings]).measures


def _recorded(runner: Runner, x: Array, numbers: range) -> list[Recording]:
    recordings = []
    for reading in runner.map("a recording", _record, x, numbers):
        if "refusal" in reading.details:
            raise NotReplayableError(reading.details["refusal"])
        recordings.append(Recording(**reading.details))
    return recordings


def _record(problem: Problem, x: Array, seed: int, replication: int) -> Reading:
    try:
        return Reading(details=vars(record_at(problem, x, seed, replication)))
    except NotReplayableError as error:  # The run was made all the same, and must be counted.
        return Reading(details={"refusal": str(error)})
