"""A model or a problem at one decision, as the functions of this package take it."""

from __future__ import annotations

from collections.abc import Mapping

from desim.errors import InputError
from desim.model import Build, Model
from desim.problem import Problem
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
