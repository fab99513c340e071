"""Constraints on expected values, which only simulation can check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.sample import Sample
from desim.types import Array


@dataclass(frozen=True, eq=False)
class Constraint:
    """A bound on the mean of one of a problem's measures, or of each of its elements.

    With ``per``, the bound is on the ratio of two means, as a service level is:
    ``Constraint("on_time", per="calls", at_least=0.8)``.
    """

    measure: str
    _: KW_ONLY
    at_least: ArrayLike | None = None
    at_most: ArrayLike | None = None
    per: str | None = None

    def __post_init__(self) -> None:
        if (self.at_least is None) == (self.at_most is None):
            raise InputError(f"the constraint on {self.measure} needs one of at_least and at_most")

    @property
    def bound(self) -> Array:
        """``at_least`` or ``at_most``, whichever is given."""
        return np.asarray(self.at_most if self.at_least is None else self.at_least, dtype=float)

    def slack(self, sample: Sample) -> Array:
        """A row a replication and a column an element; it holds where the mean is not negative."""
        scale = sample.measures[self.per] if self.per else 1.0
        excess = sample.measures[self.measure] - self.bound * scale
        return np.asarray(-excess if self.at_least is None else excess).reshape(len(sample), -1)


def slacks(constraints: Sequence[Constraint], sample: Sample) -> Array:
    """A row a replication and a column for each element of each constraint."""
    return np.hstack([constraint.slack(sample) for constraint in constraints])
