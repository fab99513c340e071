"""The one place where replications are run, counted, heard, spread over workers and journalled."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from desim.dual.agreement import Agreement
from desim.errors import BudgetExhaustedError, InputError
from desim.problem import Problem
from desim.problem.gradient import Gradient
from desim.problem.sample import Sample
from desim.running.checkpoint import Checkpoint
from desim.running.failures import FAILED, BadCandidates
from desim.running.ranges import FIRST_REPLICATION, Phase
from desim.running.readings import Job, Reading, Work, sample_of
from desim.running.repeats import check_problem
from desim.running.tasks import FINISHED, Evaluations, Place, Run, evaluate_all, read_all
from desim.running.workers import Parcel, Workers, open_pool
from desim.types import Array

Listener: TypeAlias = Callable[[Array, Any, Sample], None]

_T = TypeVar("_T")
_TASKS_PER_WORKER = 2
_RUNS_OF_THE_START = 3  # To tell a jam from the way in which a model always ends.


@dataclass
class _Account:
    """What a runner has in common with those that it shares its budget with."""

    budget: int | None
    problems: list[Problem]
    used: int = 0
    listeners: list[Listener] = field(default_factory=list)
    checkpoint: Checkpoint | None = None
    notes: dict[str, None] = field(default_factory=dict)
    places: dict[int, Place] = field(default_factory=dict)
    has_run: bool = False
    bad: BadCandidates | None = None
    checked: set[int] = field(default_factory=set)


class _InAccount(Generic[_T]):
    """An attribute of a runner that its account keeps."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, runner: Runner | None, owner: type) -> _T:
        found: Any = self if runner is None else vars(runner._account)[self._name]
        return found  # type: ignore[no-any-return]

    def __set__(self, runner: Runner, value: _T) -> None:
        vars(runner._account)[self._name] = value


class Runner:
    """Runs the replications of a problem. Use it in a ``with`` block, which ends its workers.

    ``used`` counts every replication, and a request that would pass ``budget`` is refused whole.
    Each of ``listeners`` hears of all that is counted: the decision, the replications, the sample.
    The values are NaN in a sample of work that has no objective, such as recording for a replay.

    >>> problem = Problem.from_function(lambda x, streams: streams["wait"].gamma(9))
    >>> with Runner(problem, budget=50) as runner:
    ...     sample = runner.evaluate([], 20)
    >>> runner
    <Runner: seed 0, 20 of 50 replications used>
    """

    budget = _InAccount[int | None]()
    used = _InAccount[int]()
    listeners = _InAccount[list[Listener]]()
    checkpoint = _InAccount[Checkpoint | None]()
    bad = _InAccount[BadCandidates | None]()
    """If there is one, failed replications of any decision but the start go to it."""

    def __init__(
        self, problem: Problem, *, seed: int = 0, workers: Workers = 1, budget: int | None = None
    ) -> None:
        check_run(problem, seed)
        self.problem = problem
        self.seed = seed
        self._account = _Account(budget, [problem], places={id(problem): 0})
        self._pool = open_pool(self._account.problems, workers)
        self._agreement = Agreement()
        self._next = dict(FIRST_REPLICATION)

    @property
    def remaining(self) -> int:
        """The replications that the budget has left."""
        account = self._account
        return 2**62 if account.budget is None else account.budget - account.used

    @property
    def notes(self) -> list[str]:
        """What the replications so far have said of themselves."""
        return list(self._account.notes)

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
        self._require(cost)
        if not decisions:
            return []
        account = self._account
        samples = None
        if account.checkpoint:
            simulate = partial(self._simulate, gradient=gradient)
            samples = account.checkpoint.recall(decisions, numbers, simulate, gradient)
        if samples is None:
            samples = self._simulate(decisions, numbers, gradient)
            if gradient and gradient.uses_duals:
                self._check_values(decisions, numbers, samples)
            if account.checkpoint:
                account.checkpoint.record(decisions, numbers, samples)
        account.used += cost
        if gradient:
            samples = [gradient.finish(sample) for sample in samples]
        samples = self.judged(decisions, samples)
        for x, sample in zip(decisions, samples, strict=True):
            account.notes.update(dict.fromkeys(sample.notes))
            for listener in account.listeners:
                listener(x, numbers, sample)
        return samples

    def excuse_failures(self, errors: bool = False) -> BadCandidates:
        """Make bad candidates of those that fail within the budget, and return their record."""
        self.bad = bad = BadCandidates(self.problem.start, errors)
        return bad

    def judged(self, decisions: Sequence[Array], samples: list[Sample]) -> list[Sample]:
        """Return the samples with bad outcomes in the place of their failed replications."""
        bad = self.bad
        if bad is None:
            return samples
        for sample in samples:
            bad.observe(sample)
        if not any(FAILED in sample.measures for sample in samples):
            return samples
        if bad.start is None:
            bad.start = self._simulate([bad.excuses.start], range(_RUNS_OF_THE_START), None)[0]
        return [
            bad.judged(self.problem, x, each) if FAILED in each.measures else each
            for x, each in zip(decisions, samples, strict=True)
        ]

    def map(self, name: str, work: Work, x: Array, numbers: range) -> list[Reading]:
        """Call ``work(problem, x, seed, replication)`` for each of these replications.

        Args:
            name: tells this work from any other in a checkpoint.

        Returns:
            A reading for each.
        """
        return self.map_many([Job(name, work, x, numbers)])[0]

    def map_many(self, jobs: Sequence[Job]) -> list[list[Reading]]:
        """Do several jobs at once, which keeps more workers busy.

        Returns:
            The readings of each job.
        """
        account = self._account
        runs: list[Run] = []
        for job in jobs:
            place = self._place(job.problem or self.problem)
            run = partial(Run, job.name, job.variant, job.work, place, job.x, self.seed)
            runs += map(run, job.numbers)
        self._require(len(runs))
        if len(runs) > 1 or account.has_run:  # A single run has nothing to leak into.
            cases = [(job.problem or self.problem, job.x) for job in jobs]
            self._check(cases, runs[0].replication if runs else 0)
        if account.checkpoint:
            readings = account.checkpoint.readings.complete(runs, self._read)
        else:
            readings = list(self._read(runs))
        account.used += len(runs)
        in_order = iter(readings)
        by_job = [list(islice(in_order, len(job.numbers))) for job in jobs]
        account.notes.update({note: None for each in readings for note in each.notes})
        for listener in account.listeners:
            for job, found in zip(jobs, by_job, strict=True):
                if found:
                    listener(job.x, job.numbers, sample_of(found))
        return by_job

    def sharing(self, problem: Problem) -> Self:
        """Return a runner of another problem, with the same budget, workers and checkpoint."""
        check_run(problem, self.seed)
        other = copy.copy(self)
        other.problem = problem
        return other

    def keep_in(self, checkpoint: Checkpoint, settings: Mapping[str, Any]) -> None:
        """Journal from now on. ``settings`` identify the work, so that no other is taken up."""
        built_in = type(self.problem.model).__module__.startswith("desim.models.")
        checkpoint.open(settings, built_in=built_in)
        self.checkpoint = checkpoint

    @contextmanager
    def allowance(self, replications: int, *, extra: bool = False) -> Iterator[None]:
        """In this block only so many replications remain.

        Args:
            extra: they come on top of the budget, and are journalled but not counted or heard.
        """
        account = self._account
        budget, used, listeners = account.budget, account.used, account.listeners
        if extra:
            account.listeners = []
        else:
            replications = min(replications, self.remaining)
        account.budget = used + replications
        try:
            yield
        finally:
            account.budget = budget
            if extra:
                account.used = used
                account.listeners = listeners

    @contextmanager
    def outside_budget(self) -> Iterator[None]:
        """Evaluations in this block are not limited, counted, checkpointed or listened to."""
        checkpoint, bad = self.checkpoint, self.bad
        with self.allowance(0, extra=True):
            self.budget = self.checkpoint = self.bad = None
            try:
                yield
            finally:
                self.checkpoint, self.bad = checkpoint, bad

    def close(self) -> None:
        """End the workers."""
        self._pool.close()

    def __repr__(self) -> str:
        budget = "" if self.budget is None else f" of {self.budget:,}"
        return f"<Runner: seed {self.seed}, {self.used:,}{budget} replications used>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None = None, *_: object) -> None:
        self.close()
        if kind is not None and self.checkpoint:
            self.checkpoint.flush()

    def _require(self, cost: int) -> None:
        if cost > self.remaining:
            raise BudgetExhaustedError(f"{cost} replications are needed, {self.remaining} are left")

    def _place(self, problem: Problem) -> Place:
        """Workers get the problems as they start. One that comes later goes with its tasks."""
        account = self._account
        if id(problem) not in account.places:
            if account.has_run:
                account.places[id(problem)] = Parcel(problem)
            else:
                account.places[id(problem)] = len(account.problems)
                account.problems.append(problem)
        return account.places[id(problem)]

    def _check(self, cases: Sequence[tuple[Problem, Array]], replication: int) -> None:
        """Prove once for each model that a replication repeats, or else have it isolated."""
        for problem, x in cases:
            problem.prepare(x)
        for first, (problem, _) in enumerate(cases):
            if id(problem.model) not in self._account.checked:
                self._account.checked.add(id(problem.model))
                check_problem(cases[first:], self.seed, replication)
            problem.settle_periods()

    def _check_values(self, decisions: list[Array], numbers: range, samples: list[Sample]) -> None:
        def plain(x: Array, replication: int) -> float:
            return self._simulate([x], range(replication, replication + 1), None)[0].mean

        for x, sample in zip(decisions, samples, strict=True):
            self._agreement.check(x, numbers, sample.values, partial(plain, x))

    def _task_count(self) -> int:
        self._account.has_run = True
        size = self._pool.size
        return _TASKS_PER_WORKER * size if size > 1 else 1

    def _simulate(
        self, decisions: list[Array], numbers: range, gradient: Gradient | None
    ) -> list[Sample]:
        self._check([(self.problem, x) for x in decisions], numbers.start)
        place = self._place(self.problem)
        wanted = self._task_count()
        pieces = _split(numbers, math.ceil(wanted / len(decisions)))
        excused = self.bad.excuses if self.bad and not gradient else None
        pairs = [(x, piece) for x in decisions for piece in pieces]
        tasks = [
            Evaluations(place, part, self.seed, gradient, excused) for part in _split(pairs, wanted)
        ]
        parts = chain.from_iterable(self._pool.map(evaluate_all, tasks))
        if len(pieces) == 1:
            return list(parts)
        return [Sample.join(list(islice(parts, len(pieces)))) for _ in decisions]

    def _read(self, runs: Sequence[Run]) -> Iterator[Reading]:
        """Yield each reading as soon as it is to be had, so that a failure loses few."""
        if not runs:
            return
        wanted = self._task_count()
        if wanted == 1 and self.checkpoint:
            wanted = len(runs)
        tasks = [Parcel(part) for part in _split(runs, wanted)]
        try:
            yield from chain.from_iterable(self._pool.map(read_all, tasks))
        except Exception as error:
            yield from vars(error).pop(FINISHED, ())
            raise


def check_run(problem: Problem, seed: int) -> None:
    """Refuse what is no problem, or no seed."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a desim.Problem, not {type(problem).__name__}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0, not {seed!r}")


def _split(items: Any, parts: int) -> list[Any]:
    parts = min(parts, len(items))
    return [items[a:b] for a, b in pairwise(len(items) * i // parts for i in range(parts + 1))]
