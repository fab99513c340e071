"""Simulating a few of a journal's entries again, since code and data cannot be compared."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from desim.problem.sample import Sample
from desim.types import Array

Simulate: TypeAlias = Callable[[list[Array], range], list[Sample]]

_FARTHER = 1.5  # Checks at distances that grow by this factor stay few, however long the search.
_ROUNDING = 1e-9  # Another processor or version of NumPy may differ in the last digits.


class SpotChecks:
    """Chooses the entries to check, as a search asks for them.

    They are the 1st, 2nd, 4th, 8th and so on, the last, each that is clearly farther from the first
    than any checked before, and each with a clearly more extreme value than any before.
    """

    def __init__(self, every: bool = False) -> None:
        self.every = every
        self._asked = 0
        self._origin: Array | None = None
        self._farthest = 0.0
        self._first_value = 0.0
        self._extremes = np.zeros(2)

    def due(self, x: Array, sample: Sample, last: bool) -> bool:
        """Return whether to check this entry."""
        self._asked += 1
        if self._origin is None:
            self._origin = np.asarray(x, float)
            self._first_value = sample.mean
        due = self.every or last or self._asked.bit_count() == 1
        distance = float(np.linalg.norm(x - self._origin))
        if distance > _FARTHER * self._farthest:
            self._farthest = distance
            due = True
        offsets = sample.values - self._first_value
        extremes = np.array([offsets.max(), -offsets.min()])
        if (beyond := extremes > 2 * self._extremes).any():
            self._extremes[beyond] = extremes[beyond]
            due = True
        return due


def repeats(x: Array, numbers: range, sample: Sample, simulate: Simulate) -> bool:
    """Return whether an entry's replications of least and greatest value come out the same now."""
    for row in sorted({int(np.argmin(sample.values)), int(np.argmax(sample.values))}):
        (again,) = simulate([x], numbers[row : row + 1])
        if not agree(again, sample, slice(row, row + 1)):
            return False
    return True


def agree(fresh: Sample, recorded: Sample, rows: slice = slice(None)) -> bool:
    """Return whether a fresh sample has the numbers of those ``rows`` of a recorded one."""
    pairs = [(fresh.values, recorded.values[rows])]
    for name, values in fresh.measures.items():
        if name not in recorded.measures:
            return False
        pairs.append((values, recorded.measures[name][rows]))
    if fresh.gradients is not None:
        if recorded.gradients is None:
            return False
        pairs.append((fresh.gradients, recorded.gradients[rows]))
    if fresh.gradient_sum is not None and len(fresh) == len(recorded):
        if recorded.gradient_sum is None:
            return False
        pairs.append((fresh.gradient_sum, recorded.gradient_sum))
    return all(are_close(now, then) for now, then in pairs)


def are_close(now: Array, then: Array) -> bool:
    """Return whether two arrays are the same but for rounding."""
    return now.shape == then.shape and np.allclose(now, then, _ROUNDING, 1e-12, equal_nan=True)
