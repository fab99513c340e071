"""Comparing many decisions on few replications each."""

from __future__ import annotations

from functools import partial

import numpy as np

from desim.optimizers.staffing.task import TINY, Task
from desim.problem.constraints import slacks
from desim.running.cache import SampleCache, simulator_on
from desim.types import Array

_ALIKE = 0.7  # An element with this share of the reference's spread takes the reference's margin.


class Calibration:
    """Simulates every decision on the first so many of the same ``size`` replications.

    Differences between decisions are far less noisy than their levels. So a few decisions meet all
    the replications, and show how much the first ones flatter; the others are corrected by that.
    """

    def __init__(self, task: Task, size: int) -> None:
        self.task = task
        self.size = size
        simulate = simulator_on(task.runner, task.runner.fresh(size))
        self._slacks = SampleCache(simulate, partial(slacks, task.problem.constraints))
        self._surpluses: dict[tuple[bytes, int], Array] = {}
        self._reference: Array | None = None

    def calibrate(self, x: Array) -> None:
        """Simulate ``x`` on all the replications, and correct the others by it from now on."""
        self._reference = self._slacks.get(x, self.size)
        self._surpluses.clear()

    def surplus(self, x: Array, days: int) -> Array:
        """Return its mean slack less what it needs, from at least that many replications."""
        slack = self._slacks.get(x, min(days, self.size))
        key = (x.tobytes(), len(slack))
        if key not in self._surpluses:
            self._surpluses[key] = self._estimate(slack)
        return self._surpluses[key]

    def failures(self, days: int) -> list[Array]:
        """Return the decisions that fell short on that many replications or more."""
        days = min(days, self.size)
        return [x for x, slack in self._slacks if len(slack) >= days and self._falls_short(x)]

    def cheapest(self, days: int) -> Array | None:
        """Return the cheapest decision that holds on ``days`` replications, if the budget allows.

        Whichever looks best gets twice as many as it has had, so the lucky drop out cheaply.
        """
        days = min(days, self.size)
        while hopeful := [x for x, _ in self._slacks if not self._falls_short(x)]:
            best = min(hopeful, key=self.task.cost)
            had = self._slacks.count(best)
            if had >= days:
                return best
            if min(2 * had, days) - had > self.task.spare:
                return None
            self.surplus(best, min(2 * had, days))
        return None

    def _falls_short(self, x: Array) -> bool:
        return bool((self.surplus(x, 0) < 0).any())

    def _estimate(self, slack: Array) -> Array:
        mean = slack.mean(axis=0)
        needed = self.task.needed(slack)
        if (reference := self._reference) is not None:
            # In proportion to the spread: an element that no longer varies needs no correction.
            head = reference[: len(slack)]
            share = np.minimum(slack.std(axis=0) / (head.std(axis=0) + TINY), 1)
            mean = mean + share * (reference.mean(axis=0) - head.mean(axis=0))
            needed = np.where(share > _ALIKE, self.task.needed(reference), needed)
        return np.asarray(mean - needed)
