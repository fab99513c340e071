"""What the replications of one decision say about a problem's constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from desim.estimate import Bounds, Estimate, mean_bounds
from desim.notes import Note
from desim.problem.constraints import Constraint
from desim.problem.levels import ROUNDING, UNDEFINED, VERDICT, ConstraintLevel
from desim.problem.sample import Sample
from desim.types import Array

_SELDOM = 0.03  # A denominator that is there in fewer replications than this is hardly seen.


@dataclass(frozen=True, eq=False)
class Element:
    """One element of a constraint, with a value of its measure for each replication.

    ``position`` is None if the constraint has no other element.
    """

    constraint: Constraint
    position: int | None
    measure: Array
    per: Array
    bound: float

    @property
    def stem(self) -> str:
        """What the constraint is called."""
        return self.constraint.name

    @property
    def name(self) -> str:
        """What the element is called."""
        return self.stem if self.position is None else f"{self.stem} [{self.position}]"

    @property
    def defined(self) -> Array:
        """A mask of the replications that have a value."""
        return np.asarray(np.isfinite(self.measure + self.per))

    def level(
        self, confidence: float, drew: bool | None, count: int | None = None
    ) -> ConstraintLevel:
        """Return the level, from all the replications that define it or the first so many."""
        measure = self.measure[self.defined][:count]
        per = self.per[self.defined][:count]
        estimate = None
        if per.sum():
            estimate = Estimate.ratio(measure, per, confidence, drew=drew)
        elif measure.any() or not measure.size:
            estimate = UNDEFINED
        return ConstraintLevel(self.name, self.constraint.sense, self.bound, estimate, None)


def elements_of(constraints: Sequence[Constraint], sample: Sample) -> list[Element]:
    """Return every element of every constraint."""
    elements = []
    for constraint in constraints:
        columns = constraint.columns(sample)
        for i, bound in enumerate(columns.bound.tolist()):
            position = i if columns.bound.size > 1 else None
            measure, per = columns.measure[:, i], columns.per[:, i]
            elements.append(Element(constraint, position, measure, per, bound))
    return elements


class LimitSample:
    """A sample as the constraints see it. Arrays have a row a replication and a column an element.

    Every element is turned into an upper limit on some *violation*: a wait is its own, and that of
    a service level is the calls that are late.

    Args:
        event_sizes: the largest violation that each element has shown where it was rare. A rare
            one is taken to be that large, even if this sample has none.
    """

    def __init__(
        self, constraints: Sequence[Constraint], sample: Sample, event_sizes: Array | float = 0.0
    ) -> None:
        self.constraints = constraints
        self.sample = sample
        violations, pers, limits, ratios = [], [], [], []
        for constraint in constraints:
            columns = constraint.columns(sample)
            violation = columns.measure
            limit = columns.bound
            if constraint.at_least is not None:
                outside = (violation < 0) | (violation > columns.per)
                is_share = ~outside.any(axis=0) & (limit <= 1)
                violation = is_share * columns.per - violation
                limit = is_share - limit
            violations.append(violation)
            pers.append(columns.per)
            limits.append(limit)
            ratios.append(np.full(limit.size, bool(constraint.per)))
        self.violation = np.hstack(violations)
        self.per = np.hstack(pers)
        self.limit = np.concatenate(limits)
        self.slack = self.limit * self.per - self.violation
        self.slack[np.abs(self.slack) <= ROUNDING * np.abs(self.violation)] = 0
        self.mean = self.slack.mean(axis=0)
        self.rare = 2 * np.count_nonzero(self.violation, axis=0) < len(self)
        # A common violation says little of its size when rare, except that its unit may be small.
        largest = np.minimum(self.violation.max(axis=0), np.where(self.rare, np.inf, 1.0))
        self.event_sizes = np.fmax(event_sizes, largest)
        # Jobs that come once a replication at most are taken to fail one at a time.
        single = np.concatenate(ratios) & (self.per.mean(axis=0) <= 1)
        self.event = np.where(single | (self.event_sizes == 0), 1.0, self.event_sizes)

    def __len__(self) -> int:
        return len(self.sample)

    @cached_property
    def elements(self) -> list[Element]:
        """The columns, by constraint and name."""
        return elements_of(self.constraints, self.sample)

    @cached_property
    def uncheckable(self) -> Array:
        """A mask of the elements that never missed, but that no sample could show to hold.

        They allow no violation at all, or are periods that seldom have a job.
        """
        seldom = np.count_nonzero(self.per, axis=0) < _SELDOM * len(self)
        return np.asarray((self.slack >= 0).all(axis=0) & (seldom | (self.mean == 0)))

    def levels(self, confidence: float = 0.95) -> list[ConstraintLevel]:
        """Return each element's level, with its verdict."""
        return [self.level(column, confidence) for column in range(self.mean.size)]

    def holds(self, risk: float) -> bool:
        """Whether every element that can be checked holds. Each may be wrong at this risk."""
        checkable = np.flatnonzero(~self.uncheckable).tolist()
        return all(self.level(i, 1 - 2 * risk).verdict == "holds" for i in checkable)

    def fails(self, risk: float) -> bool:
        """Whether some element does not hold, at this risk for all together."""
        confidence = 1 - 2 * risk / self.mean.size
        short = np.flatnonzero(self.mean < 0).tolist()
        return any(self.level(i, confidence).verdict == "does not hold" for i in short)

    def violation_bounds(self, column: int, violation: Array, risk: float, size: int) -> Bounds:
        """Return the bounds that ``size`` replications with such violations would give."""
        defined = np.isfinite(violation)
        per = self.per[defined, column]
        event = float(self.event[column])
        return mean_bounds(violation[defined], risk, per=per, count=size, event_size=event)

    def level(self, column: int, confidence: float) -> ConstraintLevel:
        """Return one element's level.

        Its interval is the usual one, unless bounds that allow for skewness and for unseen events
        give another verdict.
        """
        level = self.elements[column].level(confidence, self.sample.measures_drew)
        usual = level.best
        exact = self.sample.drew is False or self.uncheckable[column]
        if usual is None or exact or level.verdict == "may not hold":
            return level
        violation = self.violation[:, column]
        low, high = self.violation_bounds(column, violation, (1 - confidence) / 2, usual.count)
        if level.sense == "at_least":
            ceiling = level.bound + self.limit[column]
            low, high = ceiling - high, ceiling - low
        if not math.isfinite(high - low):
            return level
        careful = replace(level, best=usual.between(min(low, usual.low), max(high, usual.high)))
        return level if careful.verdict == level.verdict else careful


@dataclass(frozen=True, eq=False)
class Certificate:
    """The fresh replications on which a decision passed a check of its limits."""

    limits: LimitSample
    confidence: float

    @property
    def note(self) -> Note:
        """What the check has shown."""
        is_random = self.limits.sample.drew is not False
        return self.note_on(self.limits, self.limits.uncheckable & is_random)

    def note_on(self, limits: LimitSample, unshown: Array) -> Note:
        """Return the same of these replications, where a mask of the limits cannot be shown."""
        ground = f"{self.confidence:.0%} confidence, on {len(limits):,} fresh replications"
        if not unshown.any():
            return Note.remark(VERDICT, f"The constraints hold with {ground}.")
        text = (
            "Limits that never missed, but have too few cases or no room for error, cannot be "
            f"shown to hold: {unshown.sum()} of {unshown.size}."
        )
        if not unshown.all():
            text += f" The rest are met, with {ground}."
        return Note(text, VERDICT)
