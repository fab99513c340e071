"""Checking stochastic constraints sequentially (Andradóttir and Kim 2010; Batur and Kim 2010)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from desim.errors import InputError
from desim.estimate import mean_bounds
from desim.notes import Note, arranged
from desim.optimizers.selection.scenarios import (
    Scenarios,
    check_confidence,
    decoded,
    read_decisions,
    simulate,
)
from desim.optimizers.selection.sequential import BUDGET, Triangle, check_first_stage, next_stage
from desim.optimizers.selection.verdicts import Feasibility
from desim.problem import Problem
from desim.problem.constraints import Constraint, slacks
from desim.problem.levels import VERDICT, doubtful_pass
from desim.problem.limits import LimitSample, elements_of
from desim.problem.sample import Sample
from desim.running import Runner
from desim.running.workers import Workers
from desim.types import Array

Tolerance: TypeAlias = float | Mapping[str, float]
"""In the units of the bound: one number for all constraints, or one for each by its measure."""

FEASIBLE, UNDECIDED, INFEASIBLE = 1, 0, -1

_LOOKS = (
    5  # Looking after every 5% more replications errs about as often as so many separate looks.
)
_FEWEST_UNSEEN = 300  # An event that so many replications miss has a chance under 1%.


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
    The boundary is that of Andradóttir and Kim (2010). A rare or skewed measure must also satisfy
    the bounds of ``mean_bounds``, so a limit of 1% takes hundreds of replications.

    Returns:
        The decisions by verdict, with a note on any that rests on a measure in doubt.

    >>> def day(x, streams):
    ...     return {"value": x[0], "short": streams["demand"].poisson(20) > x[0]}
    >>> problem = Problem.from_function(day, constraints=[Constraint("short", at_most=0.05)])
    >>> check_feasibility(problem, {"few": [24], "many": [34]}, tolerance=0.02).feasible
    ['many']
    """
    check_confidence(confidence)
    if not problem.constraints:
        raise InputError("this problem has no constraints to check")
    gaps = tolerances(problem.constraints, tolerance)
    names, points = read_decisions(problem, decisions)
    check_first_stage(first_stage, len(names), budget)
    with Runner(problem, seed=seed, workers=workers, budget=budget) as runner:
        check = judge(runner, points, gaps, 1 - confidence, first_stage)
    feasible, infeasible, undecided = (
        [names[i] for i in np.flatnonzero(check.verdicts == verdict)]
        for verdict in (FEASIBLE, INFEASIBLE, UNDECIDED)
    )
    notes = list(dict.fromkeys(note for sample in check.samples for note in sample.notes))
    for i in np.flatnonzero(check.verdicts == FEASIBLE).tolist():
        if doubt := _doubt(problem.constraints, check.samples[i]):
            text = f"{names[i]} may not be feasible: {doubt}. Raise `first_stage`."
            notes.append(Note.warning(VERDICT, text))
            break
    parameters = decoded(problem, names, points)
    return Feasibility(feasible, infeasible, undecided, runner.used, arranged(notes), parameters)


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


@dataclass
class Check:
    """A verdict for each point, and the sample on which it rests."""

    verdicts: Array
    samples: list[Sample]


def judge(
    runner: Runner,
    points: Sequence[Array],
    gaps: Sequence[Array],
    error: float,
    first: int,
    *,
    strict: bool = False,
) -> Check:
    """Return a verdict for each point. ``strict`` moves the zone of doubt inside the bounds."""
    constraints = runner.problem.constraints
    samples = simulate(runner, points, first)
    table = np.array([slacks(constraints, sample) for sample in samples])
    tolerance = _by_element(constraints, gaps, samples[0])
    gap = np.array([_scales(constraints, sample) for sample in samples]) * tolerance
    centre = np.zeros(gap.shape)
    variances = (table - table[:, :1]).var(1, ddof=1)
    if strict:
        gap /= 2
        centre = np.where(variances == 0, 0, gap)  # What does not vary needs no margin for doubt.
    triangle = Triangle(error / gap.size, first)
    sums = np.zeros(gap.shape)
    signs = np.full(gap.shape, UNDECIDED)
    alive = np.arange(len(points))
    count = 0
    while True:
        count += table.shape[1]
        sums[alive] += table.sum(axis=1)
        means = sums[alive] / count - centre[alive]
        settled = np.abs(means) >= triangle.width(variances[alive], gap[alive], count)
        found = np.where(means >= 0, FEASIBLE, INFEASIBLE) * settled * (signs[alive] == UNDECIDED)
        for row in np.flatnonzero(found.any(axis=1)).tolist():
            limits = LimitSample(constraints, samples[alive[row]])
            for j in np.flatnonzero(found[row]).tolist():
                test = _Confirmation(limits, j, float(tolerance[j]), triangle)
                if not test.confirms(found[row, j], strict):
                    found[row, j] = UNDECIDED
        signs[alive] += found
        verdicts: Array = signs.min(axis=1)
        alive = np.flatnonzero(verdicts == UNDECIDED)
        rest = [points[i] for i in alive.tolist()]
        if not rest or not (more := simulate(runner, rest, next_stage(count))):
            return Check(verdicts, samples)
        for i, sample in zip(alive.tolist(), more, strict=True):
            samples[i] = Sample.join([samples[i], sample])
        table = np.array([slacks(constraints, sample) for sample in more])


@dataclass(frozen=True)
class _Confirmation:
    """The boundary assumes the first stage's normal noise. Other noise must pass this test too."""

    limits: LimitSample
    column: int
    tolerance: float
    triangle: Triangle

    def confirms(self, verdict: int, strict: bool) -> bool:
        """Whether a verdict of the boundary stands."""
        element = self.limits.elements[self.column]
        drew = self.limits.sample.measures_drew
        first = element.level(0.95, drew, self.triangle.first).best
        level = element.level(0.95, drew)
        if level.best is None or not (first is None or first.lean or level.best.lean):
            return True
        at_most = level.sense == "at_most"
        unseen = at_most and not element.measure.any() and (element.per == 1).all()
        if verdict == FEASIBLE and unseen and not strict and len(self.limits) < _FEWEST_UNSEEN:
            return False  # Nothing says how large the event is, so at least make it unlikely.
        bounds = mean_bounds(element.measure, self.triangle.error / _LOOKS, per=element.per)
        if not np.isfinite(bounds).all():
            return False
        bounded = replace(level, best=level.best.between(*bounds))
        outwards = self.tolerance if at_most else -self.tolerance
        if verdict == INFEASIBLE:
            return replace(bounded, bound=level.bound - outwards).verdict == "does not hold"
        # No sample can show a level that sits on its bound, such as "never", to be inside it.
        if strict and level.best.mean != level.bound:
            return bounded.verdict == "holds"
        return replace(bounded, bound=level.bound + outwards).verdict == "holds"


def _by_element(constraints: Sequence[Constraint], gaps: Sequence[Array], sample: Sample) -> Array:
    shapes = [constraint.columns(sample).bound.shape for constraint in constraints]
    return np.concatenate(list(map(np.broadcast_to, map(np.ravel, gaps), shapes)))


def _scales(constraints: Sequence[Constraint], sample: Sample) -> Array:
    """A ratio's slack is in its numerator's units, so its tolerance scales with the denominator."""
    means = np.concatenate([np.abs(each.columns(sample).per.mean(axis=0)) for each in constraints])
    return np.where(means > 0, means, 1.0)


def _doubt(constraints: Sequence[Constraint], sample: Sample) -> str:
    """Why a measure that seems to meet its bound may not, as a clause; empty if none may."""
    for element in elements_of(constraints, sample):
        level = element.level(0.95, sample.measures_drew)
        doubt = doubtful_pass(level)
        # A limit below 1 is taken for one on a share, whose bounds are exact.
        if level.best and level.best.mean == 0 and level.sense == "at_most" and level.bound >= 1:
            doubt = level.best.doubt
        if doubt:
            return f"for {element.constraint.measure}, {doubt}"
    return ""
