"""Runs replications, and counts them against the budget."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import BudgetExhaustedError, InputError, ReplicationError
from desim.estimate import Comparison
from desim.measures import every_measure
from desim.problem import Problem
from desim.sample import Outcome, Sample
from desim.types import Array, Decision
from desim.workers import Workers, open_pool

if TYPE_CHECKING:
    from desim.checkpoint import Checkpoint
    from desim.gradients.base import Gradient

Phase: TypeAlias = Literal["search", "selection", "final"]

# Each phase has its own replication numbers, and so its own random numbers.
_FIRST_REPLICATION: dict[Phase, int] = {"search": 0, "selection": 10**9, "final": 2 * 10**9}
_TASKS_PER_WORKER = 2
_GRID = 2.0**20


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
        self._next = dict(_FIRST_REPLICATION)

    @property
    def remaining(self) -> int:
        """The replications that the budget has left."""
        return 2**62 if self.budget is None else self.budget - self.used

    def fresh(self, count: int, phase: Phase = "search") -> range:
        """``count`` replication numbers that have not been handed out before."""
        first = self._next[phase]
        self._next[phase] += count
        return range(first, first + count)

    def evaluate(
        self, x: ArrayLike, replications: int | range, gradient: Gradient | None = None
    ) -> Sample:
        """Simulate ``x`` on these replication numbers, or on that many fresh ones."""
        return self.evaluate_many([x], replications, gradient)[0]

    def evaluate_many(
        self,
        points: Iterable[ArrayLike],
        replications: int | range,
        gradient: Gradient | None = None,
    ) -> list[Sample]:
        """Simulate each point on the same replications: common random numbers."""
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
        samples = self.checkpoint.recall(decisions, numbers) if self.checkpoint else None
        if samples is None:
            samples = self._simulate(decisions, numbers, gradient)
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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _simulate(
        self, decisions: list[Array], numbers: range, gradient: Gradient | None
    ) -> list[Sample]:
        wanted = _TASKS_PER_WORKER * self._pool.size if self._pool.size > 1 else 1
        runs = _split(numbers, math.ceil(wanted / len(decisions)))
        jobs = [(x, run) for x in decisions for run in runs]
        tasks = [_Task(jobs[i.start : i.stop], self.seed, gradient) for i in _split(jobs, wanted)]
        parts = chain.from_iterable(self._pool.map(_perform, tasks))
        return [Sample.join(list(islice(parts, len(runs)))) for _ in decisions]


def evaluate(
    problem: Problem,
    x: Decision | None = None,
    *,
    replications: int = 100,
    seed: int = 0,
    workers: Workers = 1,
    gradient: Gradient | None = None,
) -> Sample:
    """Simulate one decision, by default the start, on replications that no search uses."""
    with Runner(problem, seed=seed, workers=workers) as runner:
        x = problem.start if x is None else problem.decision(x)
        return problem.signed(runner.evaluate(x, runner.fresh(replications, "final"), gradient))


def compare(
    problem: Problem,
    first: Decision,
    second: Decision,
    *,
    replications: int = 100,
    seed: int = 0,
    workers: Workers = 1,
) -> Comparison:
    """Simulate two decisions on the same random numbers and estimate their difference."""
    with Runner(problem, seed=seed, workers=workers) as runner:
        points = [problem.decision(first), problem.decision(second)]
        one, other = runner.evaluate_many(points, runner.fresh(replications, "final"))
    return Comparison.of(problem.signed(one).values, problem.signed(other).values)


@dataclass
class _Task:
    jobs: list[tuple[Array, range]]
    seed: int
    gradient: Gradient | None


def _split(items: Sequence[object], parts: int) -> list[range]:
    whole = items if isinstance(items, range) else range(len(items))
    parts = min(parts, len(whole))
    return [whole[a:b] for a, b in pairwise(len(whole) * i // parts for i in range(parts + 1))]


def _perform(problem: Problem, task: _Task) -> list[Sample]:
    return [_sample(problem, x, numbers, task.seed, task.gradient) for x, numbers in task.jobs]


def _sample(
    problem: Problem, x: Array, numbers: range, seed: int, gradient: Gradient | None
) -> Sample:
    outcomes, total = [], None
    notes: dict[str, None] = {}
    for replication in numbers:
        outcome = _replicate(problem, x, seed, replication, gradient)
        if gradient and gradient.pooled and outcome.gradient is not None:
            # On a binary grid sums are exact, so they do not depend on how the work was split.
            rounded = np.rint(outcome.gradient * _GRID).astype(float) / _GRID
            total = rounded if total is None else total + rounded
            outcome.gradient = None
        if outcome.trace is not None:
            notes.update(dict.fromkeys(outcome.trace.notes))
            if replication >= _FIRST_REPLICATION["final"]:
                named = {k: np.array(v) for k, v in every_measure(outcome.trace).items()}
                named.pop("value", None)  # A bare number that a model returns is its objective.
                outcome.measures = outcome.measures | named | outcome.measures
            outcome.trace = None
        outcomes.append(outcome)
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.measures)
    return Sample(
        np.array([outcome.value for outcome in outcomes]),
        {name: np.stack([o.measures.get(name, np.nan) for o in outcomes]) for name in names},
        np.array([o.gradient for o in outcomes]) if gradient and not gradient.pooled else None,
        total,
        tuple(notes),
    )


def _replicate(
    problem: Problem, x: Array, seed: int, replication: int, gradient: Gradient | None
) -> Outcome:
    try:
        # A copy, so that a model which changes its x cannot change the search's.
        if gradient:
            outcome = gradient.replicate(problem, x.copy(), seed, replication)
        else:
            outcome = problem.replicate(x.copy(), seed, replication)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ReplicationError(_account(cause, x, seed, replication)) from error
    if not math.isfinite(outcome.value):
        raise ReplicationError(_account(f"the objective is {outcome.value}", x, seed, replication))
    for name, numbers in [*outcome.measures.items(), ("the gradient", outcome.gradient)]:
        if numbers is not None and not np.isfinite(numbers).all():
            raise ReplicationError(_account(f"{name} is NaN or infinite", x, seed, replication))
    return outcome


def _account(cause: str, x: Array, seed: int, replication: int) -> str:
    return (
        f"replication {replication} of seed {seed} failed: {cause}\n"
        f"To run it again: problem.replicate({x.tolist()}, seed={seed}, replication={replication})"
    )
