"""What a worker does: run replications, and reduce each to its few numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from desim.errors import ReplicationError, UnknownNameError
from desim.measures.reading import every_measure
from desim.measures.work import is_deadlocked, summed, work_of
from desim.model.model import isolated
from desim.model.seeding import held
from desim.problem import Problem
from desim.problem.gradient import Gradient
from desim.problem.sample import SUM, Outcome, Sample, any_drew
from desim.running.failures import FAILED, Excuses, Failure, UndefinedError, failure_of
from desim.running.ranges import FIRST_REPLICATION
from desim.running.readings import Reading, Work
from desim.running.workers import Parcel
from desim.types import Array

_GRID = 2.0**20


FINISHED = "finished_readings"
"""The attribute in which an error carries back the readings that its task had finished."""

Place: TypeAlias = int | Parcel[Problem]
"""Where a worker finds a problem: at a position among those that it started with, or enclosed."""


@dataclass
class Evaluations:
    """Decisions of one problem, each with its replications."""

    place: Place
    decisions: list[tuple[Array, range]]
    seed: int
    gradient: Gradient | None
    excuses: Excuses | None = None


@dataclass(eq=False)
class Run:
    """One replication of a job."""

    name: str
    variant: int | None
    work: Work
    place: Place
    x: Array
    seed: int
    replication: int


def evaluate_all(problems: Sequence[Problem], task: Evaluations) -> list[Sample]:
    """Return a sample for each decision."""
    problem = _problem_at(task.place, problems)
    with nullcontext() if problem.model.streams_only else held():
        return [_sample(problem, x, each, task) for x, each in task.decisions]


def read_all(problems: Sequence[Problem], runs: Parcel[Sequence[Run]]) -> list[Reading]:
    """Return a reading for each run."""
    readings: list[Reading] = []
    try:
        with held():
            for run in runs.content:
                problem = _problem_at(run.place, problems)
                work = partial(run.work, problem, run.x.copy(), run.seed, run.replication)
                readings.append(isolated(problem.model, work))
    except Exception as error:
        vars(error)[FINISHED] = readings
        raise
    return readings


def _problem_at(place: Place, problems: Sequence[Problem]) -> Problem:
    return problems[place] if isinstance(place, int) else place.content


def _sample(problem: Problem, x: Array, numbers: range, task: Evaluations) -> Sample:
    gradient = task.gradient
    outcomes, total = [], None
    notes: dict[str, None] = {}
    drew = set()
    works = []
    for replication in numbers:
        outcome = _excusing(problem, x, replication, task)
        if gradient and gradient.pooled and outcome.gradient is not None:
            # On a binary grid sums are exact, so they do not depend on how the work was split.
            rounded = np.rint(outcome.gradient * _GRID).astype(float) / _GRID
            total = rounded if total is None else total + rounded
            outcome.gradient = None
        drew.add(None if outcome.trace is None else outcome.trace.drew)
        if outcome.trace is not None:
            notes.update(dict.fromkeys(outcome.trace.notes))
            if replication >= FIRST_REPLICATION["selection"]:
                works.append(work_of(outcome.trace))
            if replication >= FIRST_REPLICATION["final"]:
                named = {k: np.array(v) for k, v in every_measure(outcome.trace).items()}
                named.pop("value", None)  # A bare number that a model returns is its objective.
                outcome.measures = outcome.measures | named | outcome.measures
            outcome.trace = None
        outcomes.append(outcome)
    shapes = {
        name: np.shape(each) for outcome in outcomes for name, each in outcome.measures.items()
    }
    missing = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    return Sample(
        np.array([outcome.value for outcome in outcomes]),
        {
            name: np.stack([o.measures.get(name, each) for o in outcomes])
            for name, each in missing.items()
        },
        np.array([o.gradient for o in outcomes]) if gradient and not gradient.pooled else None,
        total,
        tuple(notes),
        any_drew(drew),
        costs_only=problem.objective is None,
        work=summed(works),
    )


def _excusing(problem: Problem, x: Array, replication: int, task: Evaluations) -> Outcome:
    """The outcome, with any failure that is excused as one of its measures."""
    try:
        outcome = _replicate(problem, x, task.seed, replication, task.gradient)
    except ReplicationError as error:
        cause = failure_of(error)
        if not (task.excuses and task.excuses.cover(x, cause)):
            raise
        return Outcome(math.nan, {FAILED: np.array(float(cause))})
    if task.excuses and outcome.trace and is_deadlocked(outcome.trace):
        outcome.measures[FAILED] = np.array(float(Failure.JAMMED))
    return outcome


def _replicate(
    problem: Problem, x: Array, seed: int, replication: int, gradient: Gradient | None
) -> Outcome:
    which = (seed, replication)
    try:
        # A copy, so that a model which changes its x cannot change the search's.
        if gradient is None:
            outcome = isolated(problem.model, partial(problem.replicate, x.copy(), *which))
        elif gradient.uses_duals:
            outcome = isolated(
                problem.model, partial(gradient.replicate, problem, x.copy(), *which)
            )
        else:  # It may make several runs, each of which the problem isolates.
            outcome = gradient.replicate(problem, x.copy(), *which)
    except UnknownNameError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ReplicationError(_account(cause, x, seed, replication)) from error
    if not math.isfinite(outcome.value):
        raise UndefinedError(_account(f"the objective is {outcome.value}", x, seed, replication))
    for name, numbers in [*outcome.measures.items(), ("the gradient", outcome.gradient)]:
        is_pooled = name + SUM in outcome.measures  # Then a run may well have no cases.
        if numbers is not None and not is_pooled and not np.isfinite(numbers).all():
            raise UndefinedError(_account(f"{name} is NaN or infinite", x, seed, replication))
    return outcome


def _account(cause: str, x: Array, seed: int, replication: int) -> str:
    return (
        f"replication {replication} of seed {seed} failed: {cause}\n"
        f"To run it again: problem.replicate({x.tolist()}, seed={seed}, replication={replication})"
    )
