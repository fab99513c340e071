"""Jian and Henderson's linear programmes, one solver call each: the cone's oracle and baseline."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from desim.errors import DesimError
from desim.types import Array

_SOLVED, _INFEASIBLE, _UNBOUNDED = 0, 2, 3


def plain_contains(points: Array, values: Array, tolerance: float = 0.0) -> bool:
    """Whether each point has a plane through its value that passes below all the others."""
    return all(
        _solve(np.zeros(points.shape[1]), points - x, values - value + tolerance).status == _SOLVED
        for x, value in zip(points, values, strict=True)
    )


def plain_steps(
    points: Array, origin: Array, direction: Array, tolerance: float = 0.0
) -> tuple[float, float]:
    """The least and greatest step that stay convex, from two programmes a point, or (0, 0)."""
    reach = {-1: math.inf, 1: math.inf}
    for i, x in enumerate(points):
        rows = np.column_stack([points - x, direction[i] - direction])
        for sign in reach:
            costs = np.append(np.zeros(len(x)), -sign)
            found = _solve(costs, rows, origin - origin[i] + tolerance)
            if found.status == _INFEASIBLE:
                return 0.0, 0.0
            if found.status == _SOLVED:
                reach[sign] = min(reach[sign], -found.fun)
    return (-reach[-1], reach[1]) if -reach[-1] < reach[1] else (0.0, 0.0)


def _solve(costs: Array, rows: Array, limits: Array) -> Any:
    from scipy.optimize import linprog

    # Presolve can call an unbounded programme infeasible, so it is the last resort.
    for presolve in (False, True):
        found = linprog(costs, rows, limits, bounds=(None, None), options={"presolve": presolve})
        if found.status in (_SOLVED, _INFEASIBLE, _UNBOUNDED):
            return found
    raise DesimError(f"linprog failed: {found.message}")
