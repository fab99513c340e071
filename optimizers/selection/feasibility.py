"""Checking stochastic constraints sequentially (Andradóttir and Kim 2010; Batur and Kim 2010)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from desim.constraints import Constraint, slacks
from desim.errors import InputError
from desim.optimizers.selection.scenarios import (
    Scenarios,
    check_confidence,
    read_decisions,
    simulate,
)
from desim.optimizers.selection.sequential import BUDGET, Triangle, check_first_stage, next_stage
from desim.problem import Problem
from desim.runner import Runner
from desim.sample import Sample
from desim.types import Array
from desim.workers import Workers

Tolerance: TypeAlias = float | Mapping[str, float]
"""In the units of the bound: one number for all constraints, or one for each by its measure."""

FEASIBLE, UNDECIDED, INFEASIBLE = 1, 0, -1


@dataclass(frozen=True)
class Feasibility:
    """The decisions by verdict, as names or positions. ``undecided`` is where the budget ended."""

    feasible: list[Any]
    infeasible: list[Any]
    undecided: list[Any]
    replications: int


def check_feasibility(
    problem: Problem,
    decisions: Scenarios,
    *,
    tolerance: Tolerance,
    confidence: float = 0.95,
    first_stage: int = 20,
    budget: int = BUDGET,
    seed: int = 0,
    workers: Workers = 1,
) -> Feasibility:
    """Sort decisions into those that meet the problem's constraints and those that do not.

    With probability ``confidence``, every decision that clears all bounds by ``tolerance`` is
    called feasible and none that misses one by ``tolerance`` is. Between, either may be said.
    """
    check_confidence(confidence)
    if not problem.constraints:
        raise InputError("this problem has no constraints to check")
    gaps = tolerances(problem.constraints, tolerance)
    names, points = read_decisions(problem, decisions)
    check_first_stage(first_stage, len(names), budget)
    with Runner(problem, seed=seed, workers=workers, budget=budget) as runner:
        verdicts = judge(runner, points, gaps, 1 - confidence, first_stage)
    feasible, infeasible, undecided = (
        [names[i] for i in np.flatnonzero(verdicts == verdict)]
        for verdict in (FEASIBLE, INFEASIBLE, UNDECIDED)
    )
    return Feasibility(feasible, infeasible, undecided, runner.used)


def tolerances(constraints: Sequence[Constraint], tolerance: Tolerance) -> list[Array]:
    """The tolerance of each constraint."""
    gaps = []
    for constraint in constraints:
        name = constraint.measure
        gap = tolerance.get(name) if isinstance(tolerance, Mapping) else tolerance
        if gap is None or not 0 < gap < np.inf:
            raise InputError(f"the constraint on {name} needs a tolerance above 0, not {gap}")
        gaps.append(np.asarray(gap, dtype=float))
    return gaps


def judge(
    runner: Runner,
    points: Sequence[Array],
    gaps: Sequence[Array],
    error: float,
    first: int,
    *,
    strict: bool = False,
) -> Array:
    """A verdict for each point. ``strict`` moves the zone of doubt wholly inside the bounds."""
    constraints = runner.problem.constraints
    samples = simulate(runner, points, first)
    table = np.array([slacks(constraints, sample) for sample in samples])
    gap = np.array([_in_slack_units(constraints, gaps, sample) for sample in samples])
    centre, gap = (gap / 2, gap / 2) if strict else (0 * gap, gap)
    triangle, variances = Triangle(error / gap.size, first), (table - table[:, :1]).var(1, ddof=1)
    # What does not vary needs no margin for doubt.
    centre[variances == 0] = 0
    sums, count, signs = np.zeros(gap.shape), 0, np.full(gap.shape, UNDECIDED)
    alive = np.arange(len(points))
    while True:
        count += table.shape[1]
        sums[alive] += table.sum(axis=1)
        means = sums[alive] / count - centre[alive]
        settled = np.abs(means) >= triangle.width(variances[alive], gap[alive], count)
        found = np.where(means >= 0, FEASIBLE, INFEASIBLE) * settled
        signs[alive] = np.where(signs[alive] == UNDECIDED, found, signs[alive])
        verdicts: Array = signs.min(axis=1)
        alive = np.flatnonzero(verdicts == UNDECIDED)
        rest = [points[i] for i in alive.tolist()]
        if not rest:
            return verdicts
        if not (samples := simulate(runner, rest, next_stage(count))):
            return verdicts
        table = np.array([slacks(constraints, sample) for sample in samples])


def _in_slack_units(
    constraints: Sequence[Constraint], gaps: Sequence[Array], sample: Sample
) -> Array:
    # A ratio's slack is in its numerator's units, so its tolerance scales with the denominator.
    parts = []
    for constraint, gap in zip(constraints, gaps, strict=True):
        scale = np.abs(sample.measures[constraint.per].mean(axis=0)) if constraint.per else 1.0
        scaled = gap * np.where(scale > 0, scale, 1.0)
        parts.append(np.broadcast_to(scaled.ravel(), constraint.slack(sample).shape[1]))
    return np.concatenate(parts)
