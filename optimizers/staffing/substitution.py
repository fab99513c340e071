"""The cheapest exchange of several units at once, among those that serve the same limits."""

from __future__ import annotations

import numpy as np

from desim.optimizers.staffing.task import TINY, Task
from desim.types import Array


def substituted(task: Task, x: Array, slopes: Array, surplus: Array, cuts: int) -> Array | None:
    """Return the cheapest decision that keeps every limit by these slopes, or None if it is ``x``.

    Args:
        slopes: the slack from a unit of each variable, with a row for each element.
        surplus: the slack that each element can spare.
        cuts: the most units that may be taken away.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    def both_ways(rows: Array) -> Array:
        return np.hstack([rows, -rows])

    size = x.size
    scale = np.maximum(slopes.max(axis=1), TINY)
    room = np.minimum(np.append(task.upper - x, x - task.lower), cuts)
    rules = [
        LinearConstraint(both_ways(slopes / scale[:, None]), -np.maximum(surplus, 0) / scale),
        LinearConstraint(np.repeat([0.0, 1.0], size), ub=cuts),
    ]
    if task.limits.size:
        rules.append(LinearConstraint(both_ways(task.sums), ub=task.limits - task.sums @ x))
    # A move that saves nothing is not made.
    costs = both_ways(task.costs) + task.costs.min() / (100 * cuts)
    found = milp(costs, constraints=rules, integrality=1, bounds=Bounds(0, room))
    if found.x is None:
        return None
    more, fewer = np.rint(found.x).astype(x.dtype).reshape(2, size)
    moved = x + more - fewer
    return moved if task.cost(moved) < task.cost(x) else None
