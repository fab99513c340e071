"""Runs replications, and counts them against the budget."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from desim.dual.agreement import Agreement
from desim.errors import BudgetExhaustedError, InputError
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.running.ranges import FIRST_REPLICATION, Phase
from desim.running.tasks import Task, perform
from desim.running.workers import Workers, open_pool
from desim.types import Array

if TYPE_CHECKING:
    from desim.gradients.base import Gradient
    from desim.running.checkpoint import Checkpoint

_TASKS_PER_WORKER = 2


class Runner:
    """Evaluates decisions of one problem. Use it in a ``with`` block, which ends its workers.

    ``used`` counts every replication, and a request that would pass ``budget`` is refused whole.
    Each of ``listeners`` hears of every evaluation: the decision, the replications, the sample.
    """

    def __init__(
        self, problem: Problem, *, seed: int = 0, workers: Workers = 1, budget: int | None = None
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"expected a desim.Problem, not {type(problem).__name__}")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"the seed must be a whole number from 0, not {seed!r}")
        self.problem = problem
        self.seed = seed
        self.budget = budget
        self.used = 0
        self.listeners: list[Callable[[Array, range, Sample], None]] = []
        self.checkpoint: Checkpoint | None = None
        self._pool = open_pool(problem, workers)
        self._agreement = Agreement()
        self._next = dict(FIRST_REPLICATION)

    @property
    def remaining(self) -> int:
        """The replications that the budget has left."""
        return 2**62 if self.budget is None else self.budget - self.used

    def fresh(self, count: int, phase: Phase = "search") -> range:
        """Return ``count`` replication numbers that have not been handed out before."""
        first = self._next[phase]
        self._next[phase] += count
        return range(first, first + count)

    def evaluate(
        self, x: ArrayLike, replications: int | range, gradient: Gradient | None = None
    ) -> Sample:
        """Simulate ``x`` on these replication numbers, or on that many fresh ones.

        Returns:
            The sample, in the sign that is minimised.
        """
        return self.evaluate_many([x], replications, gradient)[0]

    def evaluate_many(
        self,
        points: Iterable[ArrayLike],
        replications: int | range,
        gradient: Gradient | None = None,
    ) -> list[Sample]:
        """Simulate each point on the same replications: common random numbers.

        Returns:
            A sample for each point.
        """
        decisions = [np.array(x, ndmin=1) for x in points]
        numbers = replications if isinstance(replications, range) else self.fresh(replications)
        if not numbers:
            raise InputError(f"at least one replication is needed, not {replications}")
        each = gradient.cost(self.problem) if gradient else 1
        cost = each * len(decisions) * len(numbers)
        if cost > self.remaining:
            raise BudgetExhaustedError(f"{cost} replications are needed, {self.remaining} are left")
        if not decisions:
            return []
        samples = None
        if self.checkpoint:
            simulate = partial(self._simulate, gradient=gradient)
            samples = self.checkpoint.recall(decisions, numbers, simulate, gradient)
        if samples is None:
            samples = self._simulate(decisions, numbers, gradient)
            if getattr(gradient, "uses_duals", False):
                self._check_values(decisions, numbers, samples)
            if self.checkpoint:
                self.checkpoint.record(decisions, numbers, samples)
        self.used += cost
        if gradient:
            samples = [gradient.finish(sample) for sample in samples]
        for listener in self.listeners:
            for x, sample in zip(decisions, samples, strict=True):
                listener(x, numbers, sample)
        return samples

    @contextmanager
    def outside_budget(self) -> Iterator[None]:
        """Evaluations in this block are not limited, counted, checkpointed or listened to."""
        kept = self.budget, self.used, self.checkpoint, self.listeners
        self.budget, self.checkpoint, self.listeners = None, None, []
        try:
            yield
        finally:
            self.budget, self.used, self.checkpoint, self.listeners = kept

    def close(self) -> None:
        """End the workers."""
        self._pool.close()

    def __repr__(self) -> str:
        budget = "" if self.budget is None else f" of {self.budget:,}"
        return f"<Runner: seed {self.seed}, {self.used:,}{budget} replications used>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_values(self, decisions: list[Array], numbers: range, samples: list[Sample]) -> None:
        def plain(x: Array, replication: int) -> float:
            return self._simulate([x], range(replication, replication + 1), None)[0].mean

        for x, sample in zip(decisions, samples, strict=True):
            self._agreement.check(x, numbers, sample.values, partial(plain, x))

    def _simulate(
        self, decisions: list[Array], numbers: range, gradient: Gradient | None
    ) -> list[Sample]:
        size = self._pool.size
        wanted = _TASKS_PER_WORKER * size if size > 1 else 1
        runs = _split(numbers, math.ceil(wanted / len(decisions)))
        jobs = [(x, run) for x in decisions for run in runs]
        tasks = [Task(jobs[i.start : i.stop], self.seed, gradient) for i in _split(jobs, wanted)]
        parts = chain.from_iterable(self._pool.map(perform, tasks))
        return [Sample.join(list(islice(parts, len(runs)))) for _ in decisions]


def _split(items: Sequence[object], parts: int) -> list[range]:
    whole = items if isinstance(items, range) else range(len(items))
    parts = min(parts, len(whole))
    return [whole[a:b] for a, b in pairwise(len(whole) * i // parts for i in range(parts + 1))]
