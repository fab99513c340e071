"""Running every scenario on the same replications, in one pool of workers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Self

import numpy as np

from desim.errors import InputError
from desim.experiments.cases import Case, Reading
from desim.inputs.resampling import Resample, in_force
from desim.inputs.spread import Design
from desim.model.seeding import held
from desim.problem.sample import Sample
from desim.randomness.streams import Streams
from desim.running.workers import Workers, open_pool

_FIRST = 2 * 10**9  # Where a runner's final replications start.
_TASKS_PER_WORKER = 4
# Resamples for each replication of one: the interval's ends need many, the noise only a few.
_RESAMPLES_PER_REPLICATION = 25


@dataclass
class Runs:
    """The replications of one scenario so far."""

    readings: list[Reading] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """Each measure that some replication has."""
        return list(dict.fromkeys(name for each in self.readings for name in each.measures))

    @property
    def main(self) -> set[str]:
        """The measures that are not merely built in."""
        return {name for each in self.readings for name in each.main}

    @property
    def notes(self) -> list[str]:
        """What the replications said of themselves."""
        return list(dict.fromkeys(note for each in self.readings for note in each.notes))

    @property
    def drew(self) -> bool:
        """Whether the model may have drawn a random number."""
        return any(each.drew is not False for each in self.readings)

    def sample(self) -> Sample:
        """Every measure, with NaN where a replication has no finite value of it."""
        measures = {}
        for name in self.names:
            found = [each.measures.get(name) for each in self.readings]
            shape = next(np.shape(each) for each in found if each is not None)
            missing = np.full(shape, np.nan)
            try:
                column = np.array([missing if each is None else each for each in found], float)
            except ValueError:
                raise InputError(f"the measure {name} changes size between replications") from None
            measures[name] = np.where(np.isfinite(column), column, np.nan)
        return Sample(np.zeros(len(self.readings)), measures)


@dataclass
class _Job:
    case: int
    replications: Sequence[int]
    resample: Resample
    readings: list[Reading] = field(default_factory=list)


class Bench:
    """Adds replications to ``runs``. They are those that ``evaluate`` takes for the same seed."""

    def __init__(self, cases: Sequence[Case], seed: int, workers: Workers) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"the seed must be a whole number from 0, not {seed!r}")
        self.has_fitted_inputs = False
        self.runs = [Runs() for _ in cases]
        self.count = 0
        self._seed = seed
        self._pool = open_pool(list(cases), workers)

    def extend(self, count: int) -> None:
        """Give each scenario this many more replications."""
        numbers = range(_FIRST + self.count, _FIRST + self.count + count)
        parts = min(count, math.ceil(self._task_count / len(self.runs)))
        pieces = [each.tolist() for each in np.array_split(numbers, parts)]
        pairs = product(pieces, range(len(self.runs)))
        jobs = [_Job(case, piece, Resample(self._seed)) for piece, case in pairs]
        for job in self._perform(jobs):
            self.runs[job.case].readings += job.readings
            self.has_fitted_inputs |= bool(job.resample.used)
        self.count += count

    def resample(self, budget: int) -> tuple[Design, list[Runs]]:
        """Run each scenario ``budget`` times on resampled inputs, and on earlier random numbers."""
        each = min(max(int(math.sqrt(budget / _RESAMPLES_PER_REPLICATION)), 2), self.count)
        rng = Streams(self._seed)["desim.experiments"]
        size = budget // each
        positions = np.array([rng.choice(self.count, each, replace=False) for _ in range(size)])
        # A resample's jobs follow one another, so that it is fitted once for all the scenarios.
        jobs = [
            _Job(case, (_FIRST + row).tolist(), Resample(self._seed, number))
            for number, row in enumerate(positions)
            for case in range(len(self.runs))
        ]
        resamples = [Resample(self._seed, number) for number in range(size)]
        runs = [Runs() for _ in self.runs]
        for i, job in enumerate(self._perform(jobs)):
            resamples[i // len(runs)].used |= job.resample.used
            runs[job.case].readings += job.readings
        return Design(positions, resamples), runs

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    @property
    def _task_count(self) -> int:
        return _TASKS_PER_WORKER * self._pool.size if self._pool.size > 1 else 1

    def _perform(self, jobs: list[_Job]) -> list[_Job]:
        size = math.ceil(len(jobs) / self._task_count)
        tasks = [jobs[i : i + size] for i in range(0, len(jobs), size)]
        return [job for done in self._pool.map(_perform, tasks) for job in done]


def _perform(cases: Sequence[Case], jobs: list[_Job]) -> list[_Job]:
    with held():
        for job in jobs:
            with in_force(job.resample):
                case, seed = cases[job.case], job.resample.seed
                job.readings = [case.read(seed, i) for i in job.replications]
    return jobs
