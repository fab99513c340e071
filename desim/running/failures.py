"""Letting a search go on past candidates that jam, leave a measure undefined, or raise an error."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from desim.display import keywords
from desim.errors import ReplicationError, StalledError
from desim.notes import Note
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.types import Array

FAILED = " (failed)"
"""The measure that holds a replication's ``Failure``, if it had one."""


class UndefinedError(ReplicationError):
    """A replication ran, and left its objective or a measure NaN or infinite."""


class Failure(IntEnum):
    """Why a replication has no usable outcome."""

    UNDEFINED = 1
    JAMMED = 2
    ERROR = 3


_WORDS = {
    Failure.UNDEFINED: "left a measure undefined",
    Failure.JAMMED: "jammed",
    Failure.ERROR: "raised an error",
}


def failure_of(error: ReplicationError) -> Failure:
    """Return the kind of failure that an error reports."""
    if isinstance(error.__cause__, StalledError):
        return Failure.JAMMED
    return Failure.UNDEFINED if isinstance(error, UndefinedError) else Failure.ERROR


@dataclass(frozen=True, eq=False)
class Excuses:
    """The failures that raise no error. The start is the user's own, so it has no excuse."""

    start: Array
    errors: bool

    def cover(self, x: Array, failure: Failure) -> bool:
        """Return whether this failure of this decision is excused."""
        return (self.errors or failure != Failure.ERROR) and not np.array_equal(x, self.start)


class BadCandidates:
    """Gives each failed replication an objective worse than any seen, and a miss of every limit.

    Args:
        errors: whether an exception makes a bad candidate too.

    Attributes:
        start: a sample of the start. It must be there before anything is judged.
    """

    def __init__(self, start: Array, errors: bool) -> None:
        self.excuses = Excuses(start, errors)
        self.start: Sample | None = None
        self._lowest, self._highest = math.inf, -math.inf
        self._failures: dict[bytes, Failure] = {}
        self._first = ""

    def has_failed(self, x: Array) -> bool:
        """Return whether any replication of this decision has."""
        return _key(x) in self._failures

    def observe(self, sample: Sample) -> None:
        """Take note of the range of the objective."""
        if (values := sample.values[np.isfinite(sample.values)]).size:
            self._lowest = min(self._lowest, values.min())
            self._highest = max(self._highest, values.max())

    def judged(self, problem: Problem, x: Array, sample: Sample) -> Sample:
        """Return a sample that has failures with bad outcomes in their place."""
        assert self.start is not None
        self.observe(self.start)
        causes = np.nan_to_num(sample.measures[FAILED])
        if FAILED in self.start.measures:  # Then what looks like a jam is how this model ends.
            causes[(causes == Failure.JAMMED) & np.isfinite(sample.values)] = 0
        failed = causes > 0
        measures = {}
        for name, usual in self.start.measures.items():
            if name != FAILED:
                measures[name] = sample.measures.get(
                    name, np.zeros((len(sample), *usual.shape[1:]))
                ).copy()
                measures[name][failed] = usual[0]
        values = sample.values.copy()
        if failed.any():
            self._failures.setdefault(_key(x), Failure(causes.max()))
            self._first = self._first or _described(problem, x)
            values[failed] = self._bad_value(problem, x)
            _miss_limits(problem, measures, failed)
        return replace(sample, values=values, measures=measures)

    def notes(self) -> list[str]:
        """Return a note on how many candidates were bad, if any were."""
        counts = Counter(self._failures.values())
        if not counts:
            return []
        causes = ", ".join(f"{counts[each]:,} {_WORDS[each]}" for each in Failure if counts[each])
        text = f"Of the candidates, {causes}, and so counted as bad. The first was {self._first}."
        return [Note(text, "bad candidates")]

    def _bad_value(self, problem: Problem, x: Array) -> float:
        if problem.objective is None:
            return float(problem.costs @ x)
        return self._highest + (self._highest - self._lowest or abs(self._highest) or 1)


def _miss_limits(problem: Problem, measures: dict[str, Array], failed: Array) -> None:
    """Each is missed by the size of its bound: a share that is to be high becomes 0."""
    for constraint in problem.constraints:
        bound, per = constraint.bound, 1.0
        if constraint.per:
            per = max(float(measures[constraint.per].max()), 1.0)
            measures[constraint.per][failed] = per
        size = np.abs(bound).max() or 1.0
        missed = bound.max() + size if constraint.at_least is None else bound.min() - size
        measures[constraint.measure][failed] = missed * per


def _described(problem: Problem, x: Array) -> str:
    if problem.space.named:
        return keywords(problem.space.decode(x))
    return np.array2string(x, precision=4, separator=", ", threshold=12)


def _key(x: Array) -> bytes:
    return bytes(np.asarray(x, float).tobytes())
