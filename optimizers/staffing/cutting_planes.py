"""Cutting planes on the sample average problem (Atlason, Epelman and Henderson 2003)."""

from __future__ import annotations

import math
import warnings
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.optimizers.base import Step
from desim.optimizers.staffing.base import StaffingOptimizer
from desim.optimizers.staffing.task import Task, is_flat
from desim.types import Array

_MOST_COLUMNS = 150
_NODES = 30
_RESTARTS = 5


@dataclass(kw_only=True)
class CuttingPlanes(StaffingOptimizer):
    """Solves an integer programme, simulates its answer, and cuts that off if it falls short.

    All the simulations use the same replications. A service level is concave only where it is
    fairly high, so there are three guards. The programme stays within a trust region. Where the
    slopes vanish no cut is made, and the search moves up instead. A cut that passes below any
    simulated point is invalid, and is raised until it does not; and since others may be invalid
    unseen, the search starts again without them when it has converged.

    Args:
        iterations: the most decisions to simulate; the budget is shared among them.
    """

    name = "cutting-planes"

    iterations: int = 30

    def __post_init__(self) -> None:
        if self.iterations < 1:
            raise InputError(f"CuttingPlanes needs at least 1 iteration, not {self.iterations}")

    def improve(self, task: Task, rng: np.random.Generator) -> Generator[Step, None, Array]:
        runner, x = task.runner, task.problem.start
        days = max(5, task.spare // (self.iterations * task.gradient_cost))
        numbers, cuts = runner.fresh(days), Cuts()
        best, best_merit, prices = x, math.inf, None
        radius, flats, restarts = max(8, int(x.sum()) // 2), 0, 0
        while task.spare >= days * task.gradient_cost:
            sample = runner.evaluate(x, numbers, task.gradient)
            surplus, gains = task.surplus(sample), np.maximum(task.learn(x, sample).gains, 0)
            flat = is_flat(surplus, gains)
            if flat and prices is None:
                wider, flats = task.widen(x, 1.0, everywhere=flats % 3 == 2), flats + 1
                if flats > 8 or np.array_equal(wider, x):
                    return x
                best = x = wider
                radius = max(8, int(x.sum()) // 2)
                continue
            # A rough price of each element's slack, to rank decisions that fall short.
            if prices is None or ((surplus < 0).any() and not flat):
                prices = 1 / np.maximum((gains / task.costs).max(axis=1), 1e-9)
            cuts.record(x, surplus, None if flat else gains)
            merits = [task.costs @ y - 3 * prices @ np.minimum(s, 0) for y, s in cuts.points]
            if flat or merits[-1] > min(merits) + task.costs.mean():
                radius = max(4, radius // 2)
            best, best_merit = cuts.points[int(np.argmin(merits))][0], min(merits)
            yield task.step(best)
            x = _next(task, cuts, best, best_merit, radius, gains)
            if cuts.knows(x) and restarts < _RESTARTS:
                cuts.forget_all_but(best)
                restarts, radius = restarts + 1, max(4, radius // 2)
                x = _next(task, cuts, best, best_merit, radius, gains)
            if cuts.knows(x):
                break
        feasible = [y for y, surplus in cuts.points if (surplus >= 0).all()]
        mended = task.add(best, -cuts.at(best), gains) if cuts.points else best
        return min([*feasible, mended], key=lambda y: float(task.costs @ y))


class Cuts:
    """Planes above the surplus of each element, as functions of the decision."""

    def __init__(self) -> None:
        self.points: list[tuple[Array, Array]] = []
        self._planes: list[tuple[Array, int, Array]] = []

    def record(self, x: Array, surplus: Array, slopes: Array | None) -> None:
        """Note a simulated decision, with planes for the elements that it binds or breaks."""
        self.points.append((x, surplus))
        if slopes is not None:
            near = (surplus < 2 * slopes.max(axis=1)) & slopes.any(axis=1)
            self._planes += [(x, e, slopes[e]) for e in np.flatnonzero(near).tolist()]

    def rows(self) -> tuple[Array, Array]:
        """``slopes @ x >= needed``, each plane as low as it can lie with no point above it."""
        decisions, surpluses = (np.array(each) for each in zip(*self.points, strict=True))
        slopes = np.array([slope for *_, slope in self._planes]).reshape(-1, decisions.shape[1])
        heights = surpluses[:, [element for _, element, _ in self._planes]]
        return slopes, (decisions @ slopes.T - heights).min(axis=0)

    def forget_all_but(self, x: Array) -> None:
        """Drop the planes that were made elsewhere."""
        self._planes = [plane for plane in self._planes if np.array_equal(plane[0], x)]

    def knows(self, x: Array) -> bool:
        """Whether ``x`` was simulated."""
        return any(np.array_equal(x, y) for y, _ in self.points)

    def at(self, x: Array) -> Array:
        """The surplus at a decision that was simulated."""
        return next(surplus for y, surplus in self.points if np.array_equal(x, y))


def _next(task: Task, cuts: Cuts, best: Array, merit: float, radius: int, gains: Array) -> Array:
    """The decision to simulate next; a known one if the cuts allow nothing better."""
    found = _solve(task, *cuts.rows(), best, radius)
    if found is None:
        return task.add(best, -cuts.at(best), gains)
    return best if task.costs @ found >= merit and (cuts.at(best) >= 0).all() else found


def _solve(task: Task, slopes: Array, needed: Array, centre: Array, radius: int) -> Array | None:
    """The cheapest decision that the cuts allow near ``centre``, or None if none is found."""
    import cvxpy as cp

    def programme(columns: Array, integer: bool) -> tuple[Any, list[Any]]:
        x, now = cp.Variable(columns.size, integer=integer), centre[columns]
        used = np.flatnonzero(now)
        # The distance from the centre; only what is in use can fall.
        distance = cp.sum(x - now) + (2 * cp.sum(cp.pos(now[used] - x[used])) if used.size else 0)
        rules = [x >= task.lower[columns], x <= np.minimum(task.upper[columns], now + radius)]
        rules += [distance <= radius]
        rules += [slopes[:, columns] @ x >= needed] if needed.size else []
        rules += [task.sums[:, columns] @ x <= task.limits] if task.limits.size else []
        options = {"mip_max_nodes": _NODES, "mip_rel_gap": 0.002} if integer else {}
        with warnings.catch_warnings(action="ignore"):  # Stopping at the node limit is meant.
            cp.Problem(cp.Minimize(task.costs[columns] @ x), rules).solve(cp.HIGHS, **options)
        return x.value, rules

    columns = np.arange(centre.size)
    if centre.size > _MOST_COLUMNS:
        relaxed, rules = programme(columns, integer=False)
        if relaxed is None:
            return None
        promising = np.argsort(rules[0].dual_value, kind="stable")[:_MOST_COLUMNS]
        columns = np.union1d(promising, np.flatnonzero(centre + relaxed > 1e-6))
    found, _ = programme(columns, integer=True)
    if found is None:
        return None
    x = np.zeros_like(centre)
    x[columns] = np.rint(found)
    return x if x in task.problem.space and (slopes @ x >= needed - 1e-4).all() else None
