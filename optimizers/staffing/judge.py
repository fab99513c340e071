"""Comparing many decisions on few replications each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.optimizers.staffing.task import TINY, Task
from desim.problem.constraints import slacks
from desim.types import Array

_ALIKE = 0.7  # An element with this share of the reference's spread takes the reference's margin.


@dataclass
class _Record:
    x: Array
    slack: Array
    surplus: Array

    @property
    def holds(self) -> bool:
        return bool((self.surplus >= 0).all())


class Judge:
    """Simulates every decision on the first so many of the same ``size`` replications.

    Differences between decisions are far less noisy than their levels. So a few decisions meet all
    the replications, and show how much the first ones flatter; the others are corrected by that.
    """

    def __init__(self, task: Task, size: int) -> None:
        self.task = task
        self.size = size
        self._numbers = task.runner.fresh(size)
        self._records: dict[bytes, _Record] = {}
        self._reference: Array | None = None

    def calibrate(self, x: Array) -> None:
        """Simulate ``x`` on all the replications, and judge the others by it from now on."""
        self.surplus(x, self.size)
        self._reference = self._records[x.tobytes()].slack
        for record in self._records.values():
            record.surplus = self._estimate(record.slack)

    def surplus(self, x: Array, days: int) -> Array:
        """Return its mean slack less what it needs, from at least that many replications."""
        key = x.tobytes()
        known = [self._records[key].slack] if key in self._records else []
        if numbers := self._numbers[sum(map(len, known)) : days]:
            more = slacks(self.task.problem.constraints, self.task.runner.evaluate(x, numbers))
            slack = np.vstack([*known, more])
            self._records[key] = _Record(x, slack, self._estimate(slack))
        return self._records[key].surplus

    def failures(self, days: int) -> list[Array]:
        """Return the decisions that fell short on that many replications or more."""
        days = min(days, self.size)
        records = self._records.values()
        return [each.x for each in records if len(each.slack) >= days and not each.holds]

    def cheapest(self, days: int) -> Array | None:
        """Return the cheapest decision that holds on ``days`` replications, if the budget allows.

        Whichever looks best gets twice as many as it has had, so the lucky drop out cheaply.
        """
        days = min(days, self.size)
        while hopeful := [each for each in self._records.values() if each.holds]:
            best = min(hopeful, key=lambda each: self.task.cost(each.x))
            had = len(best.slack)
            if had >= days:
                return best.x
            if min(2 * had, days) - had > self.task.spare:
                return None
            self.surplus(best.x, min(2 * had, days))
        return None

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
