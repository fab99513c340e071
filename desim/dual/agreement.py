"""Holding runs with gradients to the values of plain runs."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from desim.errors import ReplicationError
from desim.types import Array

_ROUNDING = 1e-9
_LATER = 4  # Each check comes so many times later than the last, so together they cost little.


class Agreement:
    """Runs a few replications again without gradients, and refuses a value that differs.

    A number with a gradient is not a float in every respect, and a model can tell them apart.
    """

    def __init__(self) -> None:
        self._samples = 0
        self._due = 1

    def check(self, x: Array, numbers: range, values: Array, plain: Callable[[int], float]) -> None:
        """Count a sample with gradients and, if it is due, try its first and extreme values."""
        self._samples += 1
        if self._samples < self._due:
            return
        self._due *= _LATER
        scale = _ROUNDING * float(np.abs(values).max()) + 1e-12
        for row in sorted({0, int(np.argmin(values)), int(np.argmax(values))}):
            expected = plain(numbers[row])
            if math.isclose(values[row], expected, abs_tol=scale):
                continue
            if plain(numbers[row]) != expected:
                return  # The model does not repeat itself, so gradients are not to blame.
            raise ReplicationError(
                f"replication {numbers[row]} at {x.tolist()} gives {values[row]:.10g} with "
                f"gradients and {expected:.10g} without, so the gradient is not this model's. Look "
                "for code that depends on a number's type: isinstance(), a bare except, or ~ and + "
                "on comparisons. Or use FiniteDifference(), which makes only plain runs."
            )
