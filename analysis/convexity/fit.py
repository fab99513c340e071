"""The convex function nearest to given values."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.convexity._faces import Geometry
from desim.analysis.convexity.cone import ConvexCone
from desim.errors import DesimError, InputError
from desim.types import Array

_ACCURACY = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class ConvexFit:
    """A piecewise linear function through ``values`` at ``points``. Call it to interpolate.

    ``distance`` is the root mean square of the changes that made the values convex, or concave.
    """

    points: Array
    values: Array
    distance: float
    concave: bool = False

    @property
    def minimizer(self) -> Array:
        """Where the fit is least within the design's hull, which is always a design point."""
        return np.asarray(self.points[self.values.argmin()])

    @property
    def maximizer(self) -> Array:
        """Where the fit is greatest within the design's hull."""
        return np.asarray(self.points[self.values.argmax()])

    def __call__(self, x: ArrayLike) -> float:
        """Return the fit at ``x``, or NaN outside the design's hull."""
        from scipy.optimize import linprog

        x = np.atleast_1d(np.asarray(x, dtype=float))
        if x.shape != self.points.shape[1:] or not np.isfinite(x).all():
            raise InputError(f"expected {self.points.shape[1]} finite coordinates, not {x}")
        scaled = Geometry(np.vstack([self.points, x])).scaled
        system = np.column_stack([scaled, np.ones(len(scaled))])
        costs = (self.values - self.values.min()) / (np.ptp(self.values) or 1)
        found = linprog(-costs if self.concave else costs, A_eq=system[:-1].T, b_eq=system[-1])
        return float(found.x @ self.values) if found.success else math.nan

    def __repr__(self) -> str:
        return f"<ConvexFit: {len(self.points)} points, at a distance of {self.distance:.3g}>"

    def to_dict(self) -> dict[str, Any]:
        """Return the values, their distance, and the minimiser or, if concave, the maximiser."""
        best = {"maximizer": self.maximizer} if self.concave else {"minimizer": self.minimizer}
        return {"values": self.values, "distance": self.distance, **best}


def nearest_fit(cone: ConvexCone, values: Array, concave: bool) -> ConvexFit:
    """Least squares over the cone, adding the inequalities that each solution breaks."""
    sign = -1 if concave else 1
    target = sign * (values - values.mean())
    change = np.zeros(len(values))
    if not cone.contains(sign * values):
        # The change is of the size of the worst excess, whatever the level and tilt of the values.
        rows = cone.inequalities(target)
        unit = (rows @ target).max()
        accuracy = _ACCURACY * unit + cone.rounding(values)
        while True:
            change = unit * _least_change(rows, -rows @ target / unit)
            lowest = cone.inequalities(target + change)
            allowed = accuracy + max((rows @ (target + change)).max(), 0)
            if not (broken := lowest @ (target + change) > allowed).any():
                break
            rows = np.vstack([rows, lowest[broken]])
    distance = math.sqrt(np.mean(change**2))
    return ConvexFit(cone.points, values + sign * change, distance, concave)


def _least_change(rows: Array, room: Array) -> Array:
    import cvxpy as cp
    from scipy.sparse import csr_array

    change = cp.Variable(rows.shape[1])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(change)), [csr_array(rows) @ change <= room])
    try:
        problem.solve(cp.CLARABEL)
    except cp.SolverError as error:
        raise DesimError(f"the convex fit failed: {error}") from None
    if change.value is None:
        raise DesimError(f"the convex fit failed: the solver ended as {problem.status}")
    return np.asarray(change.value)
