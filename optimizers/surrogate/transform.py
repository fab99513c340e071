"""Any feasible set in common coordinates, and many feasible points drawn from it at once."""

from __future__ import annotations

import numpy as np

from desim.optimizers.continuous.geometry import Geometry
from desim.optimizers.surrogate.limits import Limits
from desim.problem.space import Space
from desim.types import Array

# Models often blow up at a bound, as a queue does. So a real variable covers only this share of
# its distance to one in a round, until that distance is a negligible share of its range.
_TOWARDS_A_BOUND = 0.95
_AT_A_BOUND = 2e-3
# How far a variable without a bound may go in a round, in units of its size or its journey so far.
_OPEN_REACH = 2.0
_SWITCHES = 1.5  # About how many choices a step changes at most, since each is a leap.
_STRETCH = 0.01  # A stretched scale starts this share of the range below the lower bound.
_FEW_VALUES = 16  # A survey covers a whole variable with no more values than this.
# In a local transform, an amount grows or shrinks by at most this factor in a round.
_FACTOR = 2.5
# So that an amount at its bound can leave it, this share of the mean amount is added to each.
_HEAD_START, _LEAST_SHARE = 0.25, 1e-4


class Transform:
    """Coordinates in which each free variable's range is about 1, on a log scale if it has one.

    A choice keeps its position as its coordinate. Points are rows, in natural units unless they
    are called coordinates.

    Args:
        stretched: measure each variable that cannot be negative by the logarithm of its distance
            from just below its lower bound. That suits a response like 1/x, as many rates have.
        local: take the range of each of the ``amounts``, which are the variables that cannot be
            negative, from its size at ``start``, and let it change only by a factor in a round.
    """

    def __init__(
        self, space: Space, start: Array, *, stretched: bool = False, local: bool = False
    ) -> None:
        self.local = local
        self.space = space
        self.limits = Limits(space)
        self.free = np.flatnonzero(space.lower < space.upper)
        self.size = len(self.free)
        self.choices = space.categorical[self.free]
        self.whole = space.whole[self.free]
        self.options = np.where(self.choices, space.upper[self.free] + 1, 0).astype(int)
        self._start = start.astype(float)
        self._plain = Transform(space, start, local=local) if stretched else self
        lower, upper = space.lower[self.free], space.upper[self.free]
        ranges = Geometry(space, start).ranges[self.free]
        self._open = ~np.isfinite(upper - lower)

        declared = space.logarithmic[self.free]
        few = self.whole & (upper - lower < _FEW_VALUES)
        self.amounts = (lower >= 0) & ~(declared | self.choices | few)
        self._ranges = ranges
        if local:
            nearby = np.minimum(ranges, _FACTOR * self._sizes(start))
            ranges = np.where(self.amounts, nearby, ranges)
        bent = stretched & (lower >= 0) & ~(declared | self.choices)
        self.stretched = bool(bent.any())
        offsets = np.maximum(_STRETCH * ranges, self.whole)
        self._log = declared | bent
        self._origin = np.where(bent, lower - offsets, 0.0)
        self._span = np.where(self.choices, 1.0, ranges)
        self._span[declared] = np.log(upper[declared] / lower[declared])
        self._span[bent] = np.log1p(ranges / offsets)[bent]

    def coordinates(self, points: Array) -> Array:
        """Return the coordinates of points."""
        values = points[..., self.free] - self._origin
        # A probe of a slope may fall just outside the bounds.
        values[..., self._log] = np.log(np.maximum(values[..., self._log], 1e-300))
        return np.asarray(values / self._span)

    def points(self, coordinates: Array) -> Array:
        """Return the points at these coordinates, neither rounded nor made feasible."""
        values = coordinates * self._span
        values[..., self._log] = np.exp(values[..., self._log])
        points = np.tile(self._start, (*values.shape[:-1], 1))
        points[..., self.free] = values + self._origin
        return points

    def distances(self, points: Array, x: Array, weights: Array | float = 1.0) -> Array:
        """Return how far each point is from ``x``."""
        return np.sqrt(self.squared_gaps(self.coordinates(points), self.coordinates(x), weights))

    def squared_gaps(self, first: Array, second: Array, weights: Array | float = 1.0) -> Array:
        """Return squared distances of coordinates. A choice's options are half a range apart."""
        steps = np.where(self.choices, 0.5 * (first != second), first - second)
        return np.asarray(((steps * weights) ** 2).sum(axis=-1))

    def window(self, x: Array) -> Array:
        """Return the least and the greatest coordinates that a round around ``x`` may visit."""
        if self._plain is not self:
            return self.coordinates(self._plain.points(self._plain.window(x)))
        here = self.coordinates(x)
        bounds = self.coordinates(np.array([self.space.lower, self.space.upper]))
        gaps = np.abs(bounds - here)
        wary = ~self.whole & (gaps > _AT_A_BOUND)
        gaps = np.where(wary, _TOWARDS_A_BOUND * gaps, gaps)
        journey = np.abs(here - self.coordinates(self._start))
        gaps = np.where(self._open, np.minimum(gaps, _OPEN_REACH * np.maximum(1, journey)), gaps)
        if self.local:
            reach = np.outer([1 - 1 / _FACTOR, _FACTOR - 1], self._sizes(x) / self._span)
            gaps = np.where(self.amounts, np.minimum(gaps, reach), gaps)
        return np.array([here - gaps[0], here + gaps[1]])

    def shrunk(self, x: Array, shares: Array, rng: np.random.Generator) -> Array:
        """Return feasible points with the proportions of ``x``, at these mean shares of a range."""
        amounts, sizes = self.free[self.amounts], self._sizes(x)
        direction = sizes[self.amounts] / (sizes / self._ranges)[self.amounts].mean()
        points = np.tile(x, (len(shares), 1))
        points[:, amounts] = self.space.lower[amounts] + np.outer(shares, direction)
        lower, upper = self.points(self.window(x)).clip(self.space.lower, self.space.upper)
        lower[amounts] = self.space.lower[amounts]
        return self.limits.repair(points, lower, upper, rng)

    def anywhere(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        """Return up to ``count`` feasible points from a Latin hypercube on the window of ``x``."""
        low, high = self.window(x)
        strata = rng.permuted(np.tile(np.arange(count), (self.size, 1)), axis=1).T
        shares = (strata + rng.random(strata.shape)) / count
        coordinates = low + shares * (high - low)
        coordinates[:, self.choices] = np.floor(shares * self.options)[:, self.choices]
        return self.settle(coordinates, x, rng)

    def around(self, centers: Array, radii: Array, x: Array, rng: np.random.Generator) -> Array:
        """Return a feasible point near each of ``centers``, within the window of ``x``.

        Each point moves one variable, a few or all, by a normal step of its row of ``radii``.
        """
        count = len(centers)
        rates = self.size ** -rng.random((count, 1)) - 1 / self.size
        moved = rng.random((count, self.size)) < rates
        moved[np.arange(count), rng.integers(self.size, size=count)] = True
        here = self.coordinates(centers)
        # A whole variable that is to move must have a fair chance of reaching the next value.
        unit = self.coordinates(centers + 1) - here
        movers = moved.sum(axis=1, keepdims=True)
        radii = np.where(self.whole, np.maximum(radii, unit / np.sqrt(movers)), radii)
        there = here + moved * radii * rng.normal(size=here.shape)
        switched = moved & (rng.random(here.shape) < _SWITCHES / movers)
        others = np.where(switched, np.floor(rng.random(here.shape) * self.options), here)
        return self.settle(np.where(self.choices, others, there), x, rng)

    def settle(self, coordinates: Array, x: Array, rng: np.random.Generator) -> Array:
        """Return feasible points near these coordinates. One that cannot be mended is dropped."""
        window = self.window(x)
        lower, upper = self.points(window).clip(self.space.lower, self.space.upper)
        return self.limits.repair(self.points(coordinates.clip(*window)), lower, upper, rng)

    def _sizes(self, x: Array) -> Array:
        """How far each of the amounts is above its lower bound, with a head start."""
        above = np.where(self.amounts, (x - self.space.lower)[self.free], 0)
        share = max((above / self._ranges)[self.amounts].mean(), _LEAST_SHARE)
        return np.asarray(above + np.maximum(_HEAD_START * share * self._ranges, 2 * self.whole))


def distinct(points: Array) -> Array:
    """Return the points without repeats, in their order."""
    first: dict[bytes, int] = {}
    for i, point in enumerate(points + 0.0):
        first.setdefault(point.tobytes(), i)
    return points[list(first.values())]
