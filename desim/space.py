"""What every feasible set offers. The sets themselves are in ``desim.optimizers``."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.types import Array


class Space(ABC):
    """The decisions that are allowed: vectors between ``lower`` and ``upper``, and maybe more."""

    lower: Array
    upper: Array
    integer: bool = False

    @property
    def size(self) -> int:
        """The number of decision variables."""
        return len(self.lower)

    @abstractmethod
    def project(self, x: ArrayLike) -> Array:
        """A feasible point near ``x``: the nearest, unless a subclass says otherwise."""

    def violation(self, x: Array) -> str | None:
        """Why ``x`` is not feasible, or None. A subclass adds its own rules."""
        if x.shape != self.lower.shape:
            return f"it has {x.size} values where {self.size} are needed"
        margin = 1e-9 * (1 + np.abs(x))
        inside = np.isfinite(x) & (x >= self.lower - margin) & (x <= self.upper + margin)
        if not inside.all():
            i = int(np.argmin(inside))
            return f"x[{i}] = {x[i]:g} is not between {self.lower[i]:g} and {self.upper[i]:g}"
        if self.integer and (x % 1).any():
            i = int(np.argmax(x % 1 != 0))
            return f"x[{i}] = {x[i]:g} is not a whole number"
        return None

    def check(self, x: ArrayLike, what: str = "the decision") -> Array:
        """``x`` as an array of this set's number type, or an error that says why it is outside."""
        x = np.atleast_1d(np.asarray(x, dtype=float))
        if reason := self.violation(x):
            raise InputError(f"{what} is not feasible: {reason}")
        return x.astype(np.int64) if self.integer else x

    def __contains__(self, x: ArrayLike) -> bool:
        return self.violation(np.atleast_1d(np.asarray(x, dtype=float))) is None

    def center(self) -> Array:
        """A feasible point in the middle, where a search starts unless told otherwise."""
        bounded = np.isfinite(self.lower) & np.isfinite(self.upper)
        middle = np.zeros(self.size)
        middle[bounded] = (self.lower[bounded] + self.upper[bounded]) / 2
        return self.project(middle)

    def random(self, rng: np.random.Generator) -> Array:
        """A random feasible point."""
        if not np.isfinite([self.lower, self.upper]).all():
            raise InputError("random points need finite bounds on every variable")
        margin = 0.5 if self.integer else 0.0
        return self.project(rng.uniform(self.lower - margin, self.upper + margin))
