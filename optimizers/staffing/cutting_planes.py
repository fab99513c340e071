"""Cutting planes on the sample average problem (Atlason, Epelman and Henderson 2003)."""

from __future__ import annotations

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


@dataclass(kw_only=True)
class CuttingPlanes(StaffingOptimizer):
    """Solves an integer programme, simulates its answer, and cuts that off if it falls short.

    All the simulations use the same replications. A service level is concave only where it is
    fairly high, so there are three guards. The programme stays within a trust region. Where the
    slopes vanish no cut is made, and the search moves up instead. A cut that passes below any
    simulated point is invalid, and is raised until it does not; and since others may be invalid
    unseen, the programme is also solved without them before the search gives up.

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
        long_run = min(task.check_size, task.spare // 4)
        days = max(5, (task.spare - long_run) // (self.iterations * task.gradient_cost))
        numbers, cuts, each = runner.fresh(days), Cuts(), days * task.gradient_cost
        best, prices, flats = x, None, 0
        radius = longest = max(8, int(x.sum()) // 2)
        while task.spare >= each + long_run:
            sample = runner.evaluate(x, numbers, task.gradient)
            surplus, gains = task.surplus(sample), np.maximum(task.learn(x, sample).gains, 0)
            flat = is_flat(surplus, gains)
            if flat and prices is None:
                wider, flats = task.widen(x, 1.0, everywhere=flats % 3 == 2), flats + 1
                if flats > 8 or np.array_equal(wider, x):
                    return x
                best = x = wider
                radius = longest = max(8, int(x.sum()) // 2)
                continue
            # A rough price of each element's slack, to rank decisions that fall short.
            own = 1 / np.maximum((gains / task.costs).max(axis=1), 1e-9)
            prices = own if prices is None else prices
            cuts.record(x, surplus, None if flat else gains)
            best, merit = cuts.best(task.costs, prices)
            if best is x:
                prices, radius = own, min(longest, 2 * radius)
            elif flat or task.costs @ x - 3 * prices @ np.minimum(surplus, 0) > 1.03 * merit:
                radius = max(4, radius // 2)
            yield task.step(best)
            x = _next(task, cuts, best, radius)
            if long_run and (cuts.knows(x) or task.spare < long_run + each * self.iterations / 3):
                # The sample flatters or wrongs all nearby decisions alike. Find out which.
                cuts.correct(best, task.surplus(runner.evaluate(best, long_run)))
                best, long_run = cuts.best(task.costs, prices)[0], 0
                x = _next(task, cuts, best, radius)
            if cuts.knows(x):
                break
        if not cuts.points:
            return best
        assert task.margins is not None
        feasible = [y for y, _ in cuts.points if (cuts.at(y) >= 0).all()]
        mended = task.add(best, -cuts.at(best), task.margins.gains)
        return min([*feasible, mended], key=lambda y: float(task.costs @ y))


class Cuts:
    """Planes above the surplus of each element, as functions of the decision."""

    def __init__(self) -> None:
        self.points: list[tuple[Array, Array]] = []
        self._planes: list[tuple[Array, int, Array]] = []
        self._offset: Array | float = 0.0

    def record(self, x: Array, surplus: Array, slopes: Array | None) -> None:
        """Note a simulated decision, with planes for the elements that are tightest there."""
        self.points.append((x, surplus))
        if slopes is not None:
            units = (surplus + self._offset) / np.maximum(slopes.max(axis=1), 1e-12)
            near = (units <= max(units.min(), 2)) & slopes.any(axis=1)
            self._planes += [(x, e, slopes[e]) for e in np.flatnonzero(near).tolist()]

    def correct(self, x: Array, surplus: Array) -> None:
        """Shift every surplus to agree with a better estimate at ``x``."""
        self._offset = self._offset + surplus - self.at(x)

    def rows(self, only: Array | None = None) -> tuple[Array, Array]:
        """``slopes @ x >= needed``, each plane as low as it can lie with no point above it.

        With ``only``, the planes that were made at that decision.
        """
        planes = [p for p in self._planes if only is None or np.array_equal(p[0], only)]
        decisions, surpluses = (np.array(each) for each in zip(*self.points, strict=True))
        slopes = np.array([slope for *_, slope in planes]).reshape(-1, decisions.shape[1])
        heights = (surpluses + self._offset)[:, [element for _, element, _ in planes]]
        return slopes, (decisions @ slopes.T - heights).min(axis=0)

    def best(self, costs: Array, prices: Array) -> tuple[Array, float]:
        """The decision whose cost, plus three times the price of its shortfall, is least."""
        merits = [costs @ x - 3 * prices @ np.minimum(s + self._offset, 0) for x, s in self.points]
        return self.points[int(np.argmin(merits))][0], float(min(merits))

    def knows(self, x: Array) -> bool:
        """Whether ``x`` was simulated."""
        return any(np.array_equal(x, y) for y, _ in self.points)

    def at(self, x: Array) -> Array:
        """The surplus at a decision that was simulated."""
        return next(s + self._offset for y, s in self.points if np.array_equal(x, y))


def _next(task: Task, cuts: Cuts, best: Array, radius: int) -> Array:
    """The decision to simulate next; a known one if the cuts point to nothing new."""
    holds = (cuts.at(best) >= 0).all()
    for only in (None, best):
        reach = radius
        while reach and (found := _solve(task, *cuts.rows(only), best, reach)) is not None:
            if holds and task.costs @ found >= task.costs @ best - 1e-9:
                break
            if not cuts.knows(found):
                return found
            # A plane that was raised may no longer cut off its own point.
            reach = min(reach, int(np.abs(found - best).sum())) // 2
    assert task.margins is not None
    return task.add(best, -cuts.at(best), task.margins.gains)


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
