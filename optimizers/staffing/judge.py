"""Comparing many decisions on few replications each."""

from __future__ import annotations

import numpy as np

from desim.constraints import slacks
from desim.optimizers.staffing.task import Task
from desim.types import Array


class Judge:
    """Simulates every decision on the first so many of the same ``size`` replications.

    Differences between decisions are far less noisy than their levels. So a few decisions meet all
    the replications, and show how much the first ones flatter; the others are corrected by that.
    """

    def __init__(self, task: Task, size: int) -> None:
        self.task, self.size = task, size
        self._numbers = task.runner.fresh(size)
        self._decisions: dict[bytes, Array] = {}
        self._slack: dict[bytes, Array] = {}
        self._surplus: dict[bytes, Array] = {}
        self._reference: Array | None = None

    def calibrate(self, x: Array) -> None:
        """Simulate ``x`` on all the replications, and judge the others by it from now on."""
        self.surplus(x, self.size)
        self._reference = self._slack[x.tobytes()]
        self._surplus = {key: self._estimate(slack) for key, slack in self._slack.items()}

    def surplus(self, x: Array, days: int) -> Array:
        """Its mean slack less what it needs, from at least that many replications."""
        key = x.tobytes()
        known = [self._slack[key]] if key in self._slack else []
        if numbers := self._numbers[sum(map(len, known)) : days]:
            more = slacks(self.task.problem.constraints, self.task.runner.evaluate(x, numbers))
            self._decisions[key], self._slack[key] = x, np.vstack([*known, more])
            self._surplus[key] = self._estimate(self._slack[key])
        return self._surplus[key]

    def failures(self, days: int) -> list[Array]:
        """The decisions that fell short on that many replications or more."""
        return [
            x
            for key, x in self._decisions.items()
            if len(self._slack[key]) >= min(days, self.size) and (self._surplus[key] < 0).any()
        ]

    def cheapest(self, days: int) -> Array | None:
        """The cheapest decision that holds on ``days`` replications, as far as the budget goes.

        Whichever looks best gets twice as many as it has had, so the lucky drop out cheaply.
        """
        days, costs = min(days, self.size), self.task.costs
        while hopeful := [key for key, surplus in self._surplus.items() if (surplus >= 0).all()]:
            key = min(hopeful, key=lambda each: round(costs @ self._decisions[each], 9))
            x, had = self._decisions[key], len(self._slack[key])
            if had >= days:
                return x
            if min(2 * had, days) - had > self.task.spare:
                return None
            self.surplus(x, min(2 * had, days))
        return None

    def _estimate(self, slack: Array) -> Array:
        mean, needed = slack.mean(axis=0), self.task.needed(slack)
        if (reference := self._reference) is not None:
            # In proportion to the spread: an element that no longer varies needs no correction.
            head = reference[: len(slack)]
            share = np.minimum(slack.std(axis=0) / (head.std(axis=0) + 1e-12), 1)
            mean = mean + share * (reference.mean(axis=0) - head.mean(axis=0))
            needed = np.where(share > 0.7, self.task.needed(reference), needed)
        return np.asarray(mean - needed)
