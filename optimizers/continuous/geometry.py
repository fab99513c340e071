"""What a search needs to know of a feasible set: its scale, and where its walls are."""

from __future__ import annotations

import numpy as np

from desim.optimizers.spaces import Box, Polytope
from desim.problem.space import Space
from desim.types import Array

_PROBE = 1e-4


def is_box(space: Space) -> bool:
    """Return whether bounds are all that limits the variables."""
    if isinstance(space, Polytope) and type(space).project is Polytope.project:
        return not (space.b_ub.size or space.b_eq.size)
    return type(space).project is Box.project


class Geometry:
    """``scale`` is each variable's range or, if it has none, a guess that grows with the search."""

    def __init__(self, space: Space, start: Array) -> None:
        self.space = space
        self.start = start
        self.is_box = is_box(space)
        widths = space.upper - space.lower
        self._open = ~np.isfinite(widths)
        self._movable = widths > 0
        sizes = np.abs(start)
        usual = sizes[sizes > 0].mean() if sizes.any() else 1.0
        self.ranges = np.where(self._open, np.where(sizes > 1e-3 * usual, sizes, usual), widths)
        self.scale = self.ranges
        self.visit(start)

    def visit(self, x: Array) -> None:
        """Widen the scale of variables without bounds to the distance they have come."""
        travelled = np.where(self._open, np.abs(x - self.start), 0)
        self.scale = self.ranges = np.maximum(self.ranges, travelled)
        if not self.is_box and self._movable.any():
            # Unequal scales and a Euclidean projection would come to rest at the wrong point.
            typical = np.exp(np.log(self.ranges[self._movable]).mean())
            self.scale = np.where(self._movable, typical, 0.0)

    def extent(self, x: Array) -> Array:
        """The widest span worth a look: a variable's range, or a few times its size if none."""
        guessed = 3 * np.maximum(self.scale, np.abs(x))
        return np.where(self._open & self.is_box, guessed, self.scale)

    def gaps(self, x: Array) -> Array:
        """Two rows: the distances to the lower bounds and to the upper ones."""
        return np.array([x - self.space.lower, self.space.upper - x])

    def room(self, x: Array, share: float, close: Array) -> Array:
        """How far to step down and up: a ``share`` of each gap, or freely once it is ``close``.

        Objectives often blow up at a bound, as a queue does, so one is approached in stages.
        """
        gaps = self.gaps(x)
        return np.where(gaps > close, share * gaps, np.inf)

    def free_part(self, x: Array, gradient: Array) -> Array:
        """The gradient without the part that only pushes against the walls at ``x``."""
        if self.is_box:
            blocked = np.where(gradient > 0, x <= self.space.lower, x >= self.space.upper)
            return np.where(blocked, 0.0, gradient)
        if not (gradient.any() and self._movable.any()):
            return np.zeros_like(gradient)
        reach = _PROBE * self.scale.max() / np.linalg.norm(gradient)
        free = (x - self.space.project(x - reach * gradient)) / reach
        return np.where(np.abs(free) > 1e-8 * np.abs(gradient).max(), free, 0.0)

    def random(self, rng: np.random.Generator) -> Array:
        """A random feasible point, within one scale of the start where there are no bounds."""
        if not self._open.any():
            return self.space.random(rng)
        reach = np.where(self._open, self.ranges, np.inf)
        lower = np.maximum(self.space.lower, self.start - reach)
        upper = np.minimum(self.space.upper, self.start + reach)
        return self.space.project(rng.uniform(lower, upper))
