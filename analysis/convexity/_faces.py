"""The geometry of a design: which points can a chord over a given point rest on?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.types import Array

EPSILON = float(np.finfo(float).eps)
MOST_POINTS = 2000


def as_points(points: ArrayLike) -> Array:
    """A row for each point. A flat list is points on a line."""
    try:
        rows = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the points must be rows of numbers, all of one length") from None
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or not rows.size:
        raise InputError(f"the points need a row each, but have shape {rows.shape}")
    if len(rows) > MOST_POINTS:
        raise InputError(f"a design may have {MOST_POINTS:,} points, and this has {len(rows):,}")
    if not (finite := np.isfinite(rows).all(axis=1)).all():
        raise InputError(f"point {finite.argmin()} (counting from 0) is NaN or infinite")
    return rows


@dataclass(frozen=True)
class Face:
    """The smallest face of the other points' hull that holds a point."""

    members: Array
    """The other points on it; none if the point is a vertex."""
    columns: Array
    """For each, its coordinates within the face with the point at the origin, and then a 1."""
    basis: Array
    """Which of them are the corners of one simplex that spans the face and holds the point."""
    weights: Array
    """The weights that average those corners to the point."""
    gap: float
    """A vertex's distance to the others' hull, over its distance to the nearest of them."""


class Geometry:
    """A design with each coordinate scaled to [0, 1], so that units have no effect."""

    def __init__(self, points: Array) -> None:
        spread, size = np.ptp(points, axis=0), np.abs(points).max(axis=0)
        varies = spread > 16 * EPSILON * size
        self.scaled = (points - points.min(axis=0)) / np.where(varies, spread, np.inf)
        # Coordinates far from zero lose digits, and points on a line then miss it by more.
        self.rounding = 16 * EPSILON * float((size[varies] / spread[varies]).max(initial=1))
        self.flatness = max(1e-9, 16 * self.rounding)

    def first_copies(self) -> Array:
        """For each point, the first of the design's points that is the same."""
        first = np.arange(len(self.scaled))
        for i, point in enumerate(self.scaled):
            same = np.abs(self.scaled[: i + 1] - point).max(axis=1) <= 10 * self.flatness
            first[i] = first[same.argmax()]
        return first

    def face(self, point: int) -> Face:
        """Grow the face: find points that surround this one, project their span away, repeat."""
        others = np.delete(np.arange(len(self.scaled)), point)
        rest = offsets = self.scaled[others] - self.scaled[point]
        gap = 0.0
        while (outside := np.linalg.norm(rest, axis=1) > self.flatness).any():
            used, weights = self._surround(rest[outside])
            shares = weights[:, None] * rest[outside][used]
            gap = float(np.linalg.norm(shares.sum(axis=0)))
            around = np.linalg.norm(shares, axis=1) > self.flatness
            if gap > self.flatness or around.sum() < 2:
                break
            # The shares sum to zero, so they span one dimension fewer than their number.
            span = np.linalg.svd(shares[around], full_matrices=False)[2][: around.sum() - 1]
            rest = rest - rest @ span.T @ span
            rest[np.flatnonzero(outside)[used[around]]] = 0
        if outside.all():
            gap /= np.linalg.norm(offsets, axis=1).min(initial=np.inf)
            return Face(others[:0], offsets[:0], others[:0], np.empty(0), gap)
        return Face(others[~outside], *self._frame(offsets[~outside]), 0.0)

    def _frame(self, offsets: Array) -> tuple[Array, Array, Array]:
        from scipy.linalg import null_space, qr

        _, sizes, axes = np.linalg.svd(offsets - offsets.mean(axis=0), full_matrices=False)
        offsets = offsets @ axes[sizes > self.flatness * np.sqrt(len(offsets))].T
        used, weights = self._surround(offsets)
        columns = _with_ones(offsets - weights @ offsets[used])
        if missing := columns.shape[1] - len(used):
            beyond = columns @ null_space(columns[used], rcond=0)
            used = np.append(used, qr(beyond.T, mode="r", pivoting=True)[1][:missing])
        return columns, used, np.append(weights, np.zeros(missing))

    def _surround(self, offsets: Array) -> tuple[Array, Array]:
        """Rows that form a simplex, and weights that average them as near to zero as can be."""
        from scipy.optimize import nnls

        system = _with_ones(offsets).T
        weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * sum(system.shape))[0]
        while True:
            used = np.flatnonzero(weights > 0)
            _, sizes, axes = np.linalg.svd(system[:, used])
            if sizes[-1] > self.flatness:
                return used, weights[used] / weights.sum()
            # Only rounding kept this simplex from being flat, so one corner can go (Carathéodory).
            rates = axes[-1] / weights[used]
            first = np.abs(rates).argmax()
            weights[used] *= 1 - rates / rates[first]


def _with_ones(offsets: Array) -> Array:
    return np.column_stack([offsets, np.ones(len(offsets))])
