"""Drawing feasible points: near one, or anywhere in a box, under linear constraints."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from desim.optimizers.spaces import Box, FixedSum, Polytope
from desim.problem.space import Space
from desim.types import Array

_ROUNDING = 1e-9
_FINEST = 1e-3
_REJECTION_DRAWS = 16


class Moves:
    """The directions in which a point can move and keep its equalities, and how far it may go.

    A feasible set of another kind than ours gets every proposal through its ``project``.
    """

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self.space, self.rng = space, rng
        self._rows, self._limits = np.empty((0, space.size)), np.empty(0)
        equalities = np.ones((1, space.size)) if isinstance(space, FixedSum) else self._rows
        if isinstance(space, Polytope):
            self._rows, self._limits, equalities = space.A_ub, space.b_ub, space.A_eq
        free = space.lower < space.upper
        kernel = _kernel(equalities[:, free], space.integer)
        self._basis = np.zeros((len(kernel), space.size))
        self._basis[:, free] = kernel
        self._flat = bool(len(equalities))
        self._coupled = self._flat or bool(len(self._rows)) or type(space) is not Box

    def bounds(self, x: Array) -> tuple[Array, Array]:
        """The feasible set's bounds, or some way from ``x`` where it has none."""
        lower, upper, reach = self.space.lower, self.space.upper, np.maximum(10, np.abs(x))
        lower = np.where(np.isfinite(lower), lower, x - reach)
        return lower, np.where(np.isfinite(upper), upper, x + reach)

    def within(self, x: Array, lower: Array, upper: Array) -> Array:
        """A feasible point between the bounds, close to uniform. ``x`` is one such point."""
        if not self._flat:
            shape = (_REJECTION_DRAWS if len(self._rows) else 1, len(x))
            points = lower + self.rng.random(shape) * (upper - lower + self.space.integer)
            points = np.floor(points) if self.space.integer else points
            if (inside := (points @ self._rows.T <= self._limits).all(axis=1)).any():
                return self._settle(points[np.argmax(inside)])
        # Hit and run: a uniform point on a random line, again and again.
        for _ in range(3 * len(self._basis)):
            direction = self._direction()
            back, ahead = self._reach(x, direction, lower, upper)
            length = self.rng.uniform(-back, ahead + self.space.integer)
            x = x + direction * (math.floor(length) if self.space.integer else length)
        return self._settle(x)

    def near(self, x: Array) -> Array:
        """A point on a random line through ``x``. Short steps are the likeliest."""
        for _ in range(min(2 * len(self._basis), 20)):
            direction = self._direction()
            back, ahead = self._reach(x, direction, *self.bounds(x))
            if back and (not ahead or self.rng.random() < 0.5):
                direction, ahead = -direction, back
            if ahead and self.space.integer:
                return self._settle(x + direction * int((ahead + 1) ** (self.rng.random() ** 2)))
            if ahead:
                return self._settle(x + direction * ahead * _FINEST ** self.rng.random())
        return x

    def _direction(self) -> Array:
        # Against a shared limit, or a constraint, the only way on is to trade one for another.
        first, second, kind = self.rng.random(3)
        one, other = (self._basis[int(u * len(self._basis))] for u in (first, second))
        alone = 2 / (len(self._basis) + 1) if self._flat else 0.5 if self._coupled else 0.7
        if kind < alone or (one == other).all():
            return np.asarray(one)
        weight = 1.0 if self.space.integer else math.exp(self.rng.normal())
        return np.asarray(one + weight * (other if self.rng.random() < 1 / 3 else -other))

    def _reach(self, x: Array, direction: Array, lower: Array, upper: Array) -> tuple[float, float]:
        """How many times ``direction`` fits, backwards and forwards."""
        rates = np.concatenate([direction, -direction, self._rows @ direction])
        room = np.maximum(np.concatenate([upper - x, x - lower, self._limits - self._rows @ x]), 0)
        back, ahead = (
            (room[rate > _ROUNDING] / rate[rate > _ROUNDING]).min() for rate in (-rates, rates)
        )
        if self.space.integer:
            return math.floor(back + _ROUNDING), math.floor(ahead + _ROUNDING)
        return back, ahead

    def _settle(self, x: Array) -> Array:
        if self.space.integer and type(self.space) in (Box, Polytope):
            return x.astype(np.int64)
        return self.space.project(x)


def _kernel(equalities: Array, integer: bool) -> Array:
    """Rows that span the moves which keep the equalities; for integers, every whole move."""
    size = equalities.shape[1]
    if not (len(equalities) and size):
        return np.eye(size)
    if not integer:
        from scipy.linalg import null_space

        return np.asarray(null_space(equalities).T)
    # Euclid's algorithm on the basis, until only one vector changes the row. That one goes.
    basis = list(np.eye(size, dtype=int).astype(object))
    for row in equalities:
        exact = np.array([Fraction(each).limit_denominator(10**6) for each in row])
        effects = [exact @ vector for vector in basis]
        while len(moving := [i for i, effect in enumerate(effects) if effect]) > 1:
            pivot = min(moving, key=lambda i: abs(effects[i]))
            for i in set(moving) - {pivot}:
                times = round(effects[i] / effects[pivot])
                basis[i] = basis[i] - times * basis[pivot]
                effects[i] -= times * effects[pivot]
        basis = [vector for vector, effect in zip(basis, effects, strict=True) if not effect]
    return np.array(basis, dtype=float).reshape(-1, size)
