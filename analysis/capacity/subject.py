"""A model or a problem at one decision, as the functions of this package take it."""

from __future__ import annotations

from collections.abc import Mapping

from desim.errors import InputError
from desim.model import Build, Model
from desim.problem import Problem
from desim.running import Runner
from desim.running.readings import Reading
from desim.trace import Table, Trace
from desim.types import Array, Decision


def problem_and_decision(
    subject: Problem | Model | Build, x: Decision | None, until: float | None, warmup: float | None
) -> tuple[Problem, Array]:
    """For a bare model, ``x`` is its parameters by name."""
    if isinstance(subject, Problem):
        if until is not None or warmup is not None:
            raise InputError("a problem has its own until and warmup")
        return subject, subject.start if x is None else subject.decision(x)
    named = x if isinstance(x, Mapping) else {}
    problem = Problem(subject, lambda trace: 0.0, until=until, warmup=warmup, parameters=named)
    return problem, problem.start if x is None or named is x else problem.decision(x)


def first_trace(runner: Runner, x: Array) -> Trace:
    """Return the whole trace of the first replication, which shows what the model has."""
    (reading,) = runner.map("the first run", _tables, x, range(1))
    details = reading.details
    tables = {name: Table(columns) for name, columns in details["tables"].items()}
    return Trace(tables, details["start"], details["end"])


def _tables(problem: Problem, x: Array, seed: int, replication: int) -> Reading:
    trace = problem.run(x, seed, replication)
    whole = trace.whole
    tables = {name: table.to_dict() for name, table in whole.tables.items()}
    details = {"tables": tables, "start": whole.start, "end": whole.end}
    return Reading(notes=trace.notes, drew=trace.drew, details=details)
