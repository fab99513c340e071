"""What every feasible set offers. The sets themselves are in ``desim.optimizers``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError, unknown_name
from desim.types import Array, Decision


class Space(ABC):
    """The decisions that are allowed: vectors between ``lower`` and ``upper``, and maybe more."""

    lower: Array
    upper: Array
    integer: bool = False
    """Whether every variable is a whole number. ``whole`` says which are."""
    named: bool = False
    """Whether the variables have names of the user's, and reach the model as keywords."""

    @property
    def size(self) -> int:
        """The number of decision variables."""
        return len(self.lower)

    @property
    def names(self) -> tuple[str, ...]:
        """What each variable is called in results and messages."""
        return tuple(f"x[{i}]" for i in range(self.size))

    @property
    def keywords(self) -> dict[str, list[int]]:
        """The variables behind each name that ``decode`` gives. A rota has one for each shift."""
        return {name: [place] for place, name in enumerate(self.names)}

    def weights(self, by_name: Mapping[str, Any]) -> Array:
        """Return a number for each variable, and 0 if it has none. A rota may have one for all."""
        places = {name: [place] for place, name in enumerate(self.names)} | self.keywords
        weights = np.zeros(self.size)
        for name, given in by_name.items():
            if name not in places:
                raise unknown_name("parameter", name, self.keywords)
            try:
                weights[places[name]] = given
            except (TypeError, ValueError):
                count = len(places[name])
                either = f", or one for each of its {count} shifts" if count > 1 else ""
                raise InputError(f"{name} needs a number{either}, not {given!r}") from None
        return weights

    @property
    def whole(self) -> Array:
        """A mask of the variables that are whole numbers, choices included."""
        return np.full(self.size, self.integer)

    @property
    def logarithmic(self) -> Array:
        """A mask of the variables that a search should move by ratios."""
        return np.zeros(self.size, bool)

    @property
    def categorical(self) -> Array:
        """A mask of the variables whose values are positions in a list, and have no order."""
        return np.zeros(self.size, bool)

    def decode(self, x: Array) -> dict[str, Any]:
        """Return the decision by name, in Python's own types."""
        values = {}
        for name, whole, value in zip(self.names, self.whole, x.tolist(), strict=True):
            values[name] = int(value) if whole and not value % 1 else value
        return values

    def encode(self, values: Mapping[str, Any]) -> Array:
        """Return the vector of a decision that is given by name."""
        for name in values:
            if name not in self.names:
                raise unknown_name("parameter", name, self.names)
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"the decision has no value for {', '.join(missing)}")
        try:
            return np.array([values[name] for name in self.names], float)
        except (TypeError, ValueError):
            raise InputError(f"the decision must be made of numbers: {dict(values)}") from None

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
            bounds = f"{self.lower[i]:g} and {self.upper[i]:g}"
            return f"{self.names[i]} = {x[i]:g} is not between {bounds}"
        if (broken := self.whole & (x % 1 != 0)).any():
            i = int(np.argmax(broken))
            return f"{self.names[i]} = {x[i]:g} is not a whole number"
        return None

    def check(self, x: Decision, what: str = "the decision") -> Array:
        """``x`` as an array of this set's number type, or an error that says why it is outside."""
        x = self._vector(x)
        if reason := self.violation(x):
            raise InputError(f"{what} is not feasible: {reason}")
        return x.astype(np.int64) if self.integer else x

    def __contains__(self, x: Decision) -> bool:
        return self.violation(self._vector(x)) is None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size} variables, {self.whole.sum()} of them whole)"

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
        margin = 0.5 * self.whole
        return self.project(rng.uniform(self.lower - margin, self.upper + margin))

    def _vector(self, x: Decision) -> Array:
        return self.encode(x) if isinstance(x, Mapping) else np.atleast_1d(np.asarray(x, float))
