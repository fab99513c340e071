"""Work other than evaluating a problem: what is asked of a replication, and what it gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from desim.errors import InputError
from desim.problem import Problem
from desim.problem.sample import Sample, any_drew, is_part
from desim.types import Array


@dataclass
class Reading:
    """What was read from one replication. A checkpoint can keep all of it.

    Args:
        measures: numbers or arrays by name. One that the run does not define is NaN, or is absent.
        details: whatever else, made of arrays, numbers, texts, lists and dicts.
        value: the objective in the sign that is minimised, if the work has one.
    """

    measures: dict[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    drew: bool | None = None
    details: dict[str, Any] = field(default_factory=dict)
    value: float = math.nan


Work: TypeAlias = Callable[[Problem, Array, int, int], Reading]
"""Runs one replication, given the problem, the decision, the seed and the replication's number."""


@dataclass(frozen=True, eq=False)
class Job:
    """Some work at one decision, on these replications.

    Args:
        name: tells this work from any other in a checkpoint.
        problem: if not the runner's own.
        variant: tells apart jobs that do the same work under other conditions.
    """

    name: str
    work: Work
    x: Array
    numbers: range | Sequence[int]
    problem: Problem | None = None
    variant: int | None = None


def sample_of(readings: Sequence[Reading]) -> Sample:
    """Return the readings as a sample, with NaN where one has no finite value of a measure."""
    measures = {}
    for name in dict.fromkeys(name for each in readings for name in each.measures):
        found = [each.measures.get(name) for each in readings]
        shape = next(np.shape(each) for each in found if each is not None)
        missing = np.full(shape, np.nan)
        if is_part(name) and shape:  # A run that ends early has nothing in the later periods.
            rows = [np.zeros(0) if each is None else each for each in found]
            most = max(map(len, rows))
            found = [np.pad(each, (0, most - len(each))) for each in rows]
        try:
            column = np.array([missing if each is None else each for each in found], float)
        except ValueError:
            raise InputError(f"the measure {name} changes size between replications") from None
        measures[name] = np.where(np.isfinite(column), column, np.nan)
    return Sample(
        np.array([each.value for each in readings]),
        measures,
        notes=tuple(dict.fromkeys(note for each in readings for note in each.notes)),
        drew=any_drew(each.drew for each in readings),
    )
