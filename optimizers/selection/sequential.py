"""The triangular boundary that the sequential procedures share (Kim and Nelson 2001)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.types import Array

BUDGET = 100_000


@dataclass(frozen=True)
class Triangle:
    """Tells a mean of ``+gap`` from one of ``−gap``, and errs with probability ``error`` at most.

    The variance is that of the ``first`` observations.
    """

    error: float
    first: int

    def width(self, variance: Array, gap: Array | float, count: int) -> Array:
        """How far from zero the mean of ``count`` observations must be to settle its sign."""
        degrees = self.first - 1
        h_squared = degrees * ((2 * self.error) ** (-2 / degrees) - 1)
        return np.asarray(np.maximum(h_squared * variance / (2 * gap * count) - gap / 2, 0))


def next_stage(count: int) -> int:
    """The observations to add to ``count``. Looking less often does not raise the error."""
    return max(1, count // 20)


def check_first_stage(first: int, scenarios: int, budget: int) -> None:
    """Refuse a first stage that gives no variance, or that the budget cannot pay for."""
    if first < 2:
        raise InputError(f"the first stage needs at least 2 replications, not {first}")
    if first * scenarios > budget:
        raise InputError(
            f"a budget of {budget:,} is too small: the first stage alone takes {first} "
            f"replications of each of {scenarios:,} decisions"
        )
