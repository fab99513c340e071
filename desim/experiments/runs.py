"""The replications of an experiment's scenarios, which a runner makes."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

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
_FIRST = FIRST_REPLICATION["final"]


class ScenarioRuns:
    """The ``readings`` of each case, on the replications that ``evaluate`` takes for the seed."""

    def __init__(self, cases: Sequence[Case], runner: Runner) -> None:
        self.cases = cases
        self.readings: list[list[Reading]] = [[] for _ in cases]
        self._runner = runner
        self._names = {case: _identity(case) if runner.checkpoint else "" for case in cases}

    @property
    def count(self) -> int:
        """The replications of each scenario so far."""
        return len(self.readings[0])

    @property
    def main(self) -> set[str]:
        """The measures that are not merely built in."""
        return {name for each in self._all() for name in each.details["main"]}

    @property
    def notes(self) -> list[str]:
        """What the replications said of themselves."""
        return list(dict.fromkeys(note for each in self._all() for note in each.notes))

    @property
    def has_fitted_inputs(self) -> bool:
        """Whether any replication drew on an input that was fitted to data."""
        return any(each.details["inputs"] for each in self._all())

    def extend(self, count: int) -> None:
        """Give each scenario this many more replications."""
        numbers = range(_FIRST + self.count, _FIRST + self.count + count)
        # Replication by replication, so that each worker's share has quick and slow scenarios.
        jobs = [self._job(case, [number]) for number in numbers for case in self.cases]
        found = self._runner.map_many(jobs)
        size = len(self.cases)
        self.readings = [
            had + [reading for (reading,) in found[i::size]] for i, had in enumerate(self.readings)
        ]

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

    def _all(self) -> list[Reading]:
        return [reading for readings in self.readings for reading in readings]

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
