"""Checking stochastic constraints sequentially (Andradóttir and Kim 2010; Batur and Kim 2010)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate, mean_bounds
from desim.estimate.interval import SAFE_WIDTHS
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
            notes.append(f"{names[i]} may not be feasible: {doubt}. Raise `first_stage`.")
            break
    parameters = decoded(problem, names, points)
    return Feasibility(feasible, infeasible, undecided, runner.used, notes, parameters)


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
    tolerance = [each.tolerance for each in _elements(constraints, gaps, samples[0])]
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
            elements = _elements(constraints, gaps, samples[alive[row]])
            for j in np.flatnonzero(found[row]).tolist():
                if not elements[j].confirms(found[row, j], first, triangle.error, strict):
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
class _Element:
    """One element of a constraint, in a sample of one decision."""

    name: str
    above: Array
    below: Array
    bound: float
    at_most: bool
    tolerance: float
    drew: bool | None

    def level(self, count: int | None = None) -> Estimate | None:
        above, below = self.above[:count], self.below[:count]
        return Estimate.ratio(above, below, drew=self.drew) if below.mean() else None

    def confirms(self, verdict: int, first: int, error: float, strict: bool) -> bool:
        """Whether a verdict of the boundary stands. That assumes the first stage's normal noise."""
        levels = [self.level(first), self.level()]
        if levels[1] is None or not any(level is None or level.lean for level in levels):
            return True
        unseen = self.at_most and not self.above.any() and (self.below == 1).all()
        if verdict == FEASIBLE and unseen and not strict and len(self.above) < _FEWEST_UNSEEN:
            return False  # Nothing says how large the event is, so at least make it unlikely.
        low, high = mean_bounds(self.above, error / _LOOKS, per=self.below)
        best, worst = low - self.bound, high - self.bound
        if not self.at_most:
            best, worst = -worst, -best
        if verdict == INFEASIBLE:
            return bool(best > -self.tolerance)
        # No sample can show a level that sits on its bound, such as "never", to be inside it.
        return bool(worst <= (0 if strict and levels[1].mean != self.bound else self.tolerance))


def _elements(
    constraints: Sequence[Constraint], gaps: Sequence[Array], sample: Sample
) -> list[_Element]:
    elements = []
    for constraint, gap in zip(constraints, gaps, strict=True):
        columns = constraint.columns(sample)
        each = np.broadcast_to(np.ravel(gap), columns.bound.shape)
        for j, bound in enumerate(columns.bound.tolist()):
            element = _Element(
                constraint.measure,
                columns.measure[:, j],
                columns.per[:, j],
                bound,
                at_most=constraint.at_least is None,
                tolerance=float(each[j]),
                drew=sample.measures_drew,
            )
            elements.append(element)
    return elements


def _scales(constraints: Sequence[Constraint], sample: Sample) -> Array:
    """A ratio's slack is in its numerator's units, so its tolerance scales with the denominator."""
    means = np.concatenate([np.abs(each.columns(sample).per.mean(axis=0)) for each in constraints])
    return np.where(means > 0, means, 1.0)


def _doubt(constraints: Sequence[Constraint], sample: Sample) -> str:
    """Why a measure that seems to meet its bound may not, as a clause; empty if none may."""
    for element in _elements(constraints, [np.zeros(1)] * len(constraints), sample):
        level = element.level()
        if not (level and level.doubt):
            continue
        if level.mean in (0, 1):
            # A limit below 1 is taken for one on a share, whose bounds are exact.
            unsure = element.at_most and level.mean == 0 and element.bound >= 1
        else:
            unsure = abs(level.mean - element.bound) < SAFE_WIDTHS * level.half_width
        if unsure:
            return f"for {element.name}, {level.doubt}"
    return ""
