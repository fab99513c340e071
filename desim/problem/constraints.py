"""Constraints on expected values, which only simulation can check."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.problem.levels import Sense
from desim.problem.readers import Reader, by_name, label_of
from desim.problem.sample import CASES, SUM, Sample
from desim.types import Array


@dataclass(frozen=True, eq=False)
class Columns:
    """A constraint's numbers in a sample: a row a replication and a column an element.

    ``per`` is all ones for a plain mean, and ``bound`` has one number for each column.
    """

    measure: Array
    per: Array
    bound: Array


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """A bound on the mean of one of a problem's measures, or of each of its elements.

    The measure is a name, a ``Measure`` or an observer. With ``per``, the bound is on the ratio
    of two means, as a service level is. The measure, ``per`` and the bound may each be one number
    or an array, and broadcast as in NumPy.

    >>> Constraint("on_time", per="calls", at_least=0.8)
    Constraint('on_time', per='calls', at_least=0.8)
    """

    measure: str
    _: KW_ONLY
    at_least: ArrayLike | None = None
    at_most: ArrayLike | None = None
    per: str | None = None

    readers: dict[str, Reader] = field(default_factory=dict, init=False)
    """What was given in place of a name, by the name that it has here."""

    def __post_init__(self) -> None:
        for part in ("measure", "per"):
            given = vars(self)[part]
            if not isinstance(given, str | None):
                self.readers.update(by_name([given]))
                vars(self)[part] = label_of(given)
        if (self.at_least is None) == (self.at_most is None):
            raise InputError(f"the constraint on {self.measure} needs one of at_least and at_most")
        try:
            usable = bool(self.bound.size) and not np.isnan(self.bound).any()
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(f"the bound on {self.measure} must be one or more numbers")

    @property
    def name(self) -> str:
        """What results call it."""
        if self.measure.endswith(SUM):
            return self.measure.removesuffix(SUM)
        return f"{self.measure} per {self.per}" if self.per else self.measure

    def pooled(self) -> Constraint:
        """Return the same bound on the measure's sum over its cases."""
        other = copy.copy(self)
        vars(other).update(measure=self.measure + SUM, per=self.measure + CASES)
        return other

    @property
    def bound(self) -> Array:
        """``at_least`` or ``at_most``, whichever is given."""
        return np.asarray(self.at_most if self.at_least is None else self.at_least, dtype=float)

    @property
    def sense(self) -> Sense:
        """Which of the two is given."""
        return "at_most" if self.at_least is None else "at_least"

    def columns(self, sample: Sample) -> Columns:
        """Line up the measure, its denominator and the bound, element by element.

        Returns:
            The three, broadcast within each replication and flattened.
        """
        measure = sample.measures[self.measure]
        per = sample.measures[self.per] if self.per else np.ones(len(sample))
        try:
            shape = np.broadcast_shapes(measure.shape[1:], per.shape[1:], self.bound.shape)
        except ValueError:
            below = f", {self.per} {per.shape[1:]}" if self.per else ""
            raise InputError(
                f"the shapes in the constraint on {self.measure} do not fit: the measure has "
                f"{measure.shape[1:]}{below} and the bound {self.bound.shape}"
            ) from None
        bound = np.broadcast_to(self.bound, shape).ravel()
        return Columns(_spread(measure, shape), _spread(per, shape), bound)

    def slack(self, sample: Sample) -> Array:
        """Find how far inside the bound each replication is, in the units of the measure.

        Returns:
            A row a replication and a column an element. It holds where the mean is not negative.
        """
        columns = self.columns(sample)
        excess = columns.measure - columns.bound * columns.per
        return np.asarray(-excess if self.at_least is None else excess)

    def __repr__(self) -> str:
        measure = self.measure.removesuffix(SUM)
        per = f", per={self.per!r}" if self.per and measure == self.measure else ""
        given = self.readers.get(measure, measure)
        return f"Constraint({given!r}{per}, {self.sense}={vars(self)[self.sense]})"


def slacks(constraints: Sequence[Constraint], sample: Sample) -> Array:
    """A row a replication and a column for each element of each constraint."""
    return np.hstack([constraint.slack(sample) for constraint in constraints])


def _spread(rows: Array, shape: tuple[int, ...]) -> Array:
    # NumPy aligns the last axes, and so would pair replications with elements.
    padding = (1,) * (len(shape) + 1 - rows.ndim)
    aligned = rows.reshape(len(rows), *padding, *rows.shape[1:])
    return np.broadcast_to(aligned, (len(rows), *shape)).reshape(len(rows), -1)
