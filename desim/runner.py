"""Runs replications, and counts them against the budget."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from desim.dual.agreement import Agreement
from desim.errors import BudgetExhaustedError, InputError, ReplicationError
from desim.estimate import Comparison, IntervalWarning
from desim.experiments.uncertainty import widened_comparison, widened_sample
from desim.measures import every_measure
from desim.problem import Problem
from desim.randomness import held
from desim.sample import Outcome, Sample, any_drew, cautions, exactness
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
_FIRST_FINAL, MOST_FINAL = 100, 1000  # The cap bounds what a skewed output can add to the wait.
_ADVICE = "Raise `replications`."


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
    input_uncertainty: bool | int = False,
) -> Sample:
    """Simulate one decision, by default the start, on replications that no search uses.

    It always runs just ``replications``, so that samples with one seed pair up. An
    ``IntervalWarning`` says if they were too few for a rare or skewed output. With
    ``input_uncertainty`` the intervals cover the error of fitted inputs too.

    Returns:
        The sample, in the problem's own sign, with every named measure.

    >>> problem = Problem.from_function(lambda x, streams: streams["wait"].gamma(9))
    >>> round(evaluate(problem, replications=400).mean)
    9
    """
    with Runner(problem, seed=seed, workers=workers) as runner:
        x = problem.start if x is None else problem.decision(x)
        sample = runner.evaluate(x, runner.fresh(replications, "final"), gradient)
    sample = problem.signed(sample)
    notes = cautions([sample], {"the mean": sample.estimate}, _ADVICE)
    sample = replace(sample, notes=tuple(notes))
    if input_uncertainty:
        sample = widened_sample(sample, problem, x, input_uncertainty, seed, workers)
    _warn([note for note in notes if note in sample.notes])
    return sample


def compare(
    problem: Problem,
    first: Decision,
    second: Decision,
    *,
    replications: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    input_uncertainty: bool | int = False,
) -> Comparison:
    """Simulate two decisions on the same random numbers and estimate their difference.

    Args:
        replications: of each decision. By default 100, which doubles up to 1,000 while the
            difference is rare or skewed. An ``IntervalWarning`` says if doubt remains.
        input_uncertainty: whether the intervals cover the error of fitted inputs too.

    Returns:
        Both estimates and the difference, first minus second, in the problem's own sign.

    >>> problem = Problem.from_function(lambda x, streams: x[0] * streams["wait"].gamma(9))
    >>> compare(problem, [2], [1]).significant
    True
    """
    with Runner(problem, seed=seed, workers=workers) as runner:
        points = [problem.decision(first), problem.decision(second)]
        pair = FinalPair(runner, points[0], points[1], replications)
        while pair.unsettled and pair.room:
            pair.add(pair.room)
    samples = [problem.signed(pair.first), problem.signed(pair.second)]
    found = samples[0].compare(samples[1], same_decision=pair.same_decision)
    named = {"the difference": found.difference, "the first": found.first}
    notes = cautions(samples, named | {"the second": found.second}, _ADVICE)
    if input_uncertainty:
        found = replace(found, notes=tuple(notes))
        found = widened_comparison(found, problem, points, input_uncertainty, seed, workers)
    else:
        found = replace(
            found, notes=(*notes, *exactness(samples[0], samples[1], pair.same_decision))
        )
    _warn([note for note in notes if note in found.notes])
    return found


class FinalPair:
    """Samples of two decisions, ``first`` and ``second``, on the same final replications.

    Without a number of ``replications`` it starts with 100, and has ``room`` to grow.
    """

    def __init__(self, runner: Runner, one: Array, other: Array, replications: int | None) -> None:
        self.same_decision = np.array_equal(one, other)
        self._runner = runner
        self._points = [one] if self.same_decision else [one, other]
        self._most = MOST_FINAL if replications is None else replications
        count = _FIRST_FINAL if replications is None else replications
        self.first, self.second = self.simulate(runner.fresh(count, "final"))

    @property
    def comparison(self) -> Comparison:
        """The first against the second, in the runner's sign."""
        return self.first.compare(self.second, same_decision=self.same_decision)

    @property
    def unsettled(self) -> bool:
        """Whether a rare or skewed output calls for more replications."""
        if self.first.seed_is_fixed:
            return False  # More of the same would mend nothing.
        found = self.comparison
        return bool(found.difference.lean or found.difference.doubt or found.second.doubt)

    @property
    def room(self) -> int:
        """The replications that would double the samples, or bring them to their cap."""
        return max(0, min(len(self.first), self._most - len(self.first)))

    def add(self, replications: int) -> None:
        """Extend both samples."""
        first, second = self.simulate(self._runner.fresh(replications, "final"))
        self.first = Sample.join([self.first, first])
        self.second = Sample.join([self.second, second])

    def simulate(self, numbers: range) -> list[Sample]:
        """Return a sample of each decision on these replications."""
        samples = self._runner.evaluate_many(self._points, numbers)
        return [samples[0], samples[-1]]


def _warn(notes: Sequence[str]) -> None:
    if notes:
        warnings.warn(" ".join(notes), IntervalWarning, stacklevel=3)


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
    with nullcontext() if problem.model.streams_only else held():
        return [_sample(problem, x, numbers, task.seed, task.gradient) for x, numbers in task.jobs]


def _sample(
    problem: Problem, x: Array, numbers: range, seed: int, gradient: Gradient | None
) -> Sample:
    outcomes, total = [], None
    notes: dict[str, None] = {}
    drew = set()
    for replication in numbers:
        outcome = _replicate(problem, x, seed, replication, gradient)
        if gradient and gradient.pooled and outcome.gradient is not None:
            # On a binary grid sums are exact, so they do not depend on how the work was split.
            rounded = np.rint(outcome.gradient * _GRID).astype(float) / _GRID
            total = rounded if total is None else total + rounded
            outcome.gradient = None
        drew.add(getattr(outcome.trace, "drew", None))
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
        any_drew(drew),
        costs_only=problem.objective is None,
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
