"""What one more and one fewer of each resource does, read from a single recorded run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from desim.errors import InputError
from desim.gradients.margins import UnitDifferences
from desim.problem import Problem
from desim.problem.capacities import CapacityMap, probe, record_at
from desim.problem.constraints import slacks
from desim.problem.sample import Outcome, Sample
from desim.types import Array


@dataclass(frozen=True)
class CapacityReplay(UnitDifferences):
    """``UnitDifferences`` for variables that set capacities, in two runs however many they are.

    One real run gives the replication's value and measures. A second is recorded with nobody
    waiting, and replayed with one more and one fewer of each variable. The differences are those
    of the replays, so they are a pseudo-gradient where processes act on what they see of a queue.
    ``desim.analysis.capacity.bottlenecks`` shows them for every measure.
    """

    def cost(self, problem: Problem) -> int:
        return 2

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        if not problem.constraints:
            raise InputError("this gradient is of a problem's constraints, and there are none")
        capacities = _probed(problem)
        recording = record_at(problem, x, seed, replication)

        def slack(y: Array) -> Array:
            trace = recording.trace(capacities(y), problem.warmup)
            trace.x = y
            measures = {name: np.array([read(trace)]) for name, read in problem.measures.items()}
            return np.asarray(slacks(problem.constraints, Sample(np.zeros(1), measures))[0])

        outcome, here = problem.replicate(x, seed, replication), slack(x)
        outcome.gradient = np.zeros((2, x.size, here.size))
        for side, variable in np.argwhere(self._possible(problem, x)):
            step = 1 - 2 * side
            moved = x.copy()
            moved[variable] += step
            outcome.gradient[side, variable] = step * (slack(moved) - here)
        return outcome


@lru_cache(maxsize=4)
def _probed(problem: Problem) -> CapacityMap:
    return probe(problem, lambda x: record_at(problem, x, 0, 0))
