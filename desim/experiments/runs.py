"""The replications of an experiment's scenarios, which a runner makes."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from desim.experiments.cases import Case
from desim.inputs.resampling import Resample, Use
from desim.inputs.spread import Design
from desim.randomness.streams import Streams
from desim.running import Runner
from desim.running.ranges import FIRST_REPLICATION
from desim.running.readings import Job, Reading

# Resamples for each replication of one: the interval's ends need many, the noise only a few.
_RESAMPLES_PER_REPLICATION = 25
_PIECES = 4
_FIRST = FIRST_REPLICATION["final"]


class ScenarioRuns:
    """The ``readings`` of each case, on the replications that ``evaluate`` takes for the seed.

    Attributes:
        main: the measures that are not merely built in.
        notes: what the replications said of themselves.
        has_fitted_inputs: whether any drew on an input that was fitted to data.
    """

    def __init__(self, cases: Sequence[Case], runner: Runner) -> None:
        self.cases = cases
        self.readings: list[list[Reading]] = [[] for _ in cases]
        self.main: set[str] = set()
        self.notes: dict[str, None] = {}
        self.has_fitted_inputs = False
        self._runner = runner
        self._names = {case: _identity(case) if runner.checkpoint else "" for case in cases}

    @property
    def count(self) -> int:
        """The replications of each scenario so far."""
        return len(self.readings[0])

    def extend(self, count: int) -> None:
        """Give each scenario this many more replications."""
        numbers = range(_FIRST + self.count, _FIRST + self.count + count)
        # In pieces, so that each worker's share has quick scenarios and slow ones.
        size = math.ceil(count / _PIECES)
        pieces = [numbers[first : first + size] for first in range(0, count, size)]
        found = self._runner.map_many(
            [self._job(case, each) for each in pieces for case in self.cases]
        )
        readings = [list(had) for had in self.readings]  # Ctrl-C must not leave them uneven.
        for had, more in zip(cycle(readings), found):
            had += more
            for reading in more:
                self.main.update(reading.details["main"])
                self.notes.update(dict.fromkeys(reading.notes))
                self.has_fitted_inputs |= bool(reading.details["inputs"])
        self.readings = readings

    def resample(self, budget: int) -> tuple[Design, list[list[Reading]]]:
        """Run each scenario ``budget`` times on resampled inputs, and on earlier random numbers."""
        seed = self._runner.seed
        each = min(max(int(math.sqrt(budget / _RESAMPLES_PER_REPLICATION)), 2), self.count)
        rng = Streams(seed)["desim.experiments"]
        resamples = [Resample(seed, number) for number in range(budget // each)]
        positions = np.array([rng.choice(self.count, each, replace=False) for _ in resamples])
        # A resample's jobs follow one another, so that it is fitted once for all the scenarios.
        jobs = [
            self._job(case, (_FIRST + row).tolist(), number)
            for number, row in enumerate(positions)
            for case in self.cases
        ]
        readings: list[list[Reading]] = [[] for _ in self.cases]
        for i, found in enumerate(self._runner.map_many(jobs)):
            number, case = divmod(i, len(self.cases))
            readings[case] += found
            for reading in found:
                uses = reading.details["inputs"].items()
                resamples[number].used |= {key: Use(**use) for key, use in uses}
        return Design(positions, resamples), readings

    def _job(self, case: Case, numbers: Sequence[int], resample: int | None = None) -> Job:
        name = self._names[case]
        if resample is None:
            return Job(name, case.reader, case.x, numbers, case.problem)
        reader = replace(case.reader, resample=resample)
        return Job(name, reader, case.x, numbers, case.problem, variant=resample)


def _identity(case: Case) -> str:
    """What tells a scenario's runs from any others in a checkpoint."""
    name = f"the scenario {case.reader.scenario}"
    given = ", ".join(f"{key}={value!r}" for key, value in case.problem.parameters.items())
    if given in name:
        return name
    return re.sub(r" at 0x\w+", "", f"{name} ({given})")
