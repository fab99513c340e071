"""Bringing many points into a feasible set at once, which is quicker than projecting each."""

from __future__ import annotations

import numpy as np

from desim.optimizers.spaces import Box, FixedSum, Polytope
from desim.problem.space import Space
from desim.types import Array

_PROJECTIONS = 8
_REPAIRS = 30
_ROUNDING = 1e-11


class Limits:
    """A feasible set's linear rules, as ``rows @ x <= ends``, or ``==`` where ``equal``.

    A set with rules of another kind gets each point through its own ``project``.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.rows, self.ends = np.empty((0, space.size)), np.empty(0)
        self.equal = np.empty(0, bool)
        if isinstance(space, FixedSum):
            self._add(np.ones((1, space.size)), np.array([space.total]), equal=True)
        elif isinstance(space, Polytope):
            self._add(space.A_ub, space.b_ub, equal=False)
            self._add(space.A_eq, space.b_eq, equal=True)
        rules = type(space).violation, type(space).project
        self._foreign = not isinstance(space, Box) or not all(
            rule.__module__.startswith("desim.") for rule in rules
        )

    def repair(self, points: Array, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
        """Return feasible points near these and between the bounds, without those that fail."""
        points = points.clip(lower, upper)
        if self._foreign:
            return np.array([self.space.project(point) for point in points], float)
        whole = self.space.whole
        lower, upper = (np.where(whole, np.rint(bound), bound) for bound in (lower, upper))
        for _ in range(_PROJECTIONS if len(self.ends) else 0):
            points = self._towards_the_rows(points, lower, upper)
        points = np.where(whole, np.rint(points), points)
        for _ in range(_REPAIRS):
            broken = self._excess(points).any(axis=1)
            if not broken.any():
                return points
            points[broken] = self._repaired(points[broken], lower, upper, rng)
        return points[~self._excess(points).any(axis=1)]

    def _add(self, rows: Array, ends: Array, equal: bool) -> None:
        used = rows.any(axis=1)
        self.rows = np.vstack([self.rows, rows[used]])
        self.ends = np.append(self.ends, ends[used])
        self.equal = np.append(self.equal, np.full(used.sum(), equal))

    def _excess(self, points: Array) -> Array:
        excess = points @ self.rows.T - self.ends
        excess = np.where(self.equal, excess, np.maximum(excess, 0))
        return np.where(
            np.abs(excess) > _ROUNDING * np.abs(points) @ np.abs(self.rows.T), excess, 0
        )

    def _towards_the_rows(self, points: Array, lower: Array, upper: Array) -> Array:
        """Project on each broken row in turn, moving only the variables that have room."""
        for i, row in enumerate(self.rows):
            excess = self._excess(points)[:, [i]]
            room = np.where(excess * row > 0, points > lower, points < upper)
            direction = room * row * (upper - lower) ** 2
            effect = (direction @ row)[:, None]
            points = (points - excess * direction / np.where(effect, effect, 1)).clip(lower, upper)
        return points

    def _repaired(
        self, points: Array, lower: Array, upper: Array, rng: np.random.Generator
    ) -> Array:
        """In each point, one variable takes up what it can of the excess of one row."""
        each, excess = np.arange(len(points)), self._excess(points)
        worst = np.argmax((excess != 0) * rng.random(excess.shape), axis=1)
        rows, excess = self.rows[worst], excess[each, worst][:, None]
        steps = -excess / np.where(rows, rows, np.inf)
        whole_steps = np.sign(steps) * np.maximum(1, np.rint(np.abs(steps)))
        moved = (points + np.where(self.space.whole, whole_steps, steps)).clip(lower, upper)
        chosen = np.argmax((moved != points) * rng.random(points.shape), axis=1)
        points[each, chosen] = moved[each, chosen]
        return points
