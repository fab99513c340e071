"""The cone of value vectors that some convex function passes through."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.convexity._chords import Chords
from desim.analysis.convexity._faces import EPSILON, Geometry, as_points
from desim.errors import InputError
from desim.types import Array

_NEAR = 3e-3


class ConvexCone:
    """The values at ``points`` that are convex. Build it once for a design.

    Values are convex when no point lies above a chord: a weighted mean of other points' values,
    with weights that average those points to it. ``tolerance`` is the excess that is forgiven.

    Attributes:
        vertices: the points that no chord passes over, and which so need no test.
        near_misses: the vertices that only just miss lying between others, as after rounding.

    >>> bool(ConvexCone([0, 1, 2]).contains([1, 0, 1]))
    True
    """

    def __init__(self, points: ArrayLike) -> None:
        self.points = as_points(points)
        geometry, size = Geometry(self.points), len(self.points)
        self._rounding = geometry.rounding
        self._chords: list[Chords] = []
        self.vertices: list[int] = []
        self.near_misses: list[int] = []
        for i in range(size):
            face = geometry.face(i)
            if len(face.members):
                self._chords.append(Chords(i, face, size))
            else:
                self.vertices.append(i)
                self.near_misses += [i] if 0 < face.gap < _NEAR else []
        self._searched = [chords for chords in self._chords if not chords.complete]

    def __repr__(self) -> str:
        return f"<ConvexCone: {len(self.points)} points, {len(self.vertices)} of them vertices>"

    @property
    def blind(self) -> bool:
        """Whether every point is a vertex, so that any values at all are convex."""
        return not self._chords

    @property
    def most_inequalities(self) -> int:
        """An upper bound on the number of inequalities that define the cone."""
        return sum(chords.at_most for chords in self._chords)

    def inequalities(self, values: ArrayLike) -> Array:
        """Return a row for each point but the vertices: 1, less its lowest chord's weights.

        Their product with ``values`` is each point's excess.
        """
        row = self._rows(values)[:1]
        return np.array([chords.lowest(row)[0] for chords in self._chords]).reshape(-1, row.size)

    def rounding(self, values: Array) -> Array:
        """Return the excess that rounding alone can give each row. It is always forgiven."""
        spread, size = np.ptp(values, axis=-1), np.abs(values).max(axis=-1)
        return np.asarray((1e-12 + self._rounding) * spread + 16 * EPSILON * size)

    def contains(self, values: ArrayLike, tolerance: float = 0.0) -> Array:
        """Return whether the values are convex; for rows of values, an answer each."""
        rows = self._rows(values)
        limit = tolerance + self.rounding(rows)
        rows = rows - rows[:, :1]
        inside = np.ones(len(rows), bool)
        for chords in self._chords:
            inside &= (rows @ chords.kept.T).max(axis=1) <= limit
        for chords in self._searched:
            left = rows[inside]
            inside[inside] = np.vecdot(chords.lowest(left), left) <= limit[inside]
        return inside if np.ndim(values) > 1 else inside[0]

    def steps(
        self, origin: ArrayLike, directions: ArrayLike, tolerance: float = 0.0
    ) -> tuple[Array, Array]:
        """Find, for each direction, the t that keep ``origin + t * direction`` convex.

        Returns:
            The least and the greatest. An end may be infinite. A line that misses the cone, or
            only touches it, gives (0, 0).
        """
        start, rows = self._rows(origin)[0], self._rows(directions)
        limit = tolerance + float(self.rounding(start))
        lines = _Lines(start - start[0], rows - rows[:, :1], limit, self.rounding(rows))
        for chords in self._chords:
            lines.cut_all(chords.kept)
        for chords in self._searched:
            # A line with no end has only its origin to be tested at.
            lines.cut_all(chords.lowest(lines.origin[None]))
        for chords in self._searched:
            lines.settle(chords)
        least, greatest = -lines.reach[len(rows) :], lines.reach[: len(rows)]
        return np.where(least < greatest, least, 0), np.where(least < greatest, greatest, 0)

    def _rows(self, values: ArrayLike) -> Array:
        rows = np.array(values, dtype=float, ndmin=2)
        if rows.ndim != 2 or rows.shape[1] != len(self.points) or not np.isfinite(rows).all():
            raise InputError(f"expected a finite value for each of the {len(self.points)} points")
        return rows


class _Lines:
    """Lines through one origin, as rays forward and then back, and how far each may reach."""

    def __init__(self, origin: Array, directions: Array, limit: float, rounding: Array) -> None:
        self.origin = origin
        self.limit = limit
        self.rays = np.vstack([directions, -directions])
        self.rounding = np.tile(rounding, 2)
        self.reach = np.full(len(self.rays), np.inf)

    def cut_all(self, inequalities: Array) -> None:
        """Shorten every ray by every inequality."""
        room = self.limit - inequalities @ self.origin
        allowed = _allowed(room[:, None], inequalities @ self.rays.T, self.rounding)
        self.reach = np.minimum(self.reach, allowed.min(axis=0))

    def settle(self, chords: Chords) -> None:
        """Pull each end back to the chord that it breaks most, until it breaks none."""
        live, half = np.arange(len(self.rays)), len(self.rays) // 2
        while (live := live[self.reach[live] > -self.reach[live - half]]).size:
            rays, reach = self.rays[live], self.reach[live]
            # Far along an endless ray, the origin no longer matters.
            endless = np.isinf(reach)[:, None]
            ends = np.where(
                endless, rays, self.origin + np.where(endless, 0, reach[:, None]) * rays
            )
            found = chords.lowest(ends)
            room, slope = self.limit - found @ self.origin, np.vecdot(found, rays)
            allowed = _allowed(room, slope, self.rounding[live])
            # The chord binds the opposite ray too, which is how a line is found to miss.
            back = live - half
            behind = _allowed(room, -slope, self.rounding[live])
            self.reach[live] = np.minimum(reach, allowed)
            self.reach[back] = np.minimum(self.reach[back], behind)
            live = live[self.reach[live] < reach]


def _allowed(room: Array, slope: Array, rounding: Array) -> Array:
    """The greatest t with ``slope * t <= room``. A falling slope limits the opposite ray."""
    rises, level = slope > rounding, np.abs(slope) <= rounding
    otherwise = np.where(level & (room < 0), -np.inf, np.inf)
    return np.asarray(np.divide(room, slope, out=otherwise, where=rises))
