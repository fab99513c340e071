"""Cutting planes on the sample average problem (Atlason, Epelman and Henderson 2003)."""

from __future__ import annotations

import warnings
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from desim.errors import InputError
from desim.optimizers.base import Step
from desim.optimizers.staffing.base import StaffingOptimizer
from desim.optimizers.staffing.task import TINY, Escape, Task, is_flat
from desim.types import Array

_FEWEST_DAYS = 5
_LONG_RUN_PARTS = 4  # The one long run takes this part of the budget at most.
_LATE_PARTS = 3  # It is made once a third of the iterations are left, if not before.

# Trust regions, in unit changes. A large staff starts with a wider one: half its number.
_WIDE = 8
_NARROW = 4
_MUCH_WORSE = 1.03  # A trial that ranks this far behind the best halves the region.

_PENALTY = 3  # A shortfall costs this many times its price, as the price holds only nearby.
_TIGHT_UNITS = 2  # An element gets a cut if so many units fewer would break it.

_MOST_COLUMNS = 150  # With more, the relaxation picks those for the integer programme.
_SOLVER_LIMITS = {"mip_max_nodes": 30, "mip_rel_gap": 0.002}  # Cuts are too rough to merit more.
_IN_USE = 1e-6
_SOLVER_TOLERANCE = 1e-4


@dataclass(kw_only=True)
class CuttingPlanes(StaffingOptimizer):
    """Solves an integer programme, simulates its answer, and cuts that off if it falls short.

    All the simulations use the same replications. A service level is concave only where it is
    fairly high, so there are three guards. The programme stays within a trust region. Where the
    slopes vanish no cut is made, and the search moves up instead. A cut that passes below any
    simulated point is invalid, and is raised until it does not; and since others may be invalid
    unseen, the programme is also solved without them before the search gives up.

    Source: Atlason, Epelman and Henderson (2003).

    Args:
        iterations: the most decisions to simulate; the budget is shared among them.
    """

    name = "cutting-planes"

    iterations: int = 30

    def __post_init__(self) -> None:
        if self.iterations < 1:
            raise InputError(f"CuttingPlanes needs at least 1 iteration, not {self.iterations}")

    def improve(self, task: Task, rng: np.random.Generator) -> Generator[Step, None, Array]:
        runner = task.runner
        long_run = min(task.check_size, task.spare // _LONG_RUN_PARTS)
        days = max(_FEWEST_DAYS, (task.spare - long_run) // (self.iterations * task.gradient_cost))
        numbers = runner.fresh(days)
        each = days * task.gradient_cost
        escape = Escape(task)
        cuts = Cuts()
        x = best = task.problem.start
        radius = widest = max(_WIDE, int(x.sum()) // 2)
        prices = None
        while task.spare >= each + long_run:
            sample = runner.evaluate(x, numbers, task.gradient)
            surplus = task.surplus(sample)
            gains = np.maximum(task.learn(x, sample).gains, 0)
            flat = is_flat(surplus, gains)
            if flat and prices is None:
                if (wider := escape.widen(x)) is None:
                    return x
                x = best = wider
                radius = widest = max(_WIDE, int(x.sum()) // 2)
                continue
            # A rough price of each element's slack, to rank decisions that fall short.
            prices_here = 1 / np.maximum((gains / task.costs).max(axis=1), TINY)
            if prices is None:
                prices = prices_here
            cuts.record(x, surplus, None if flat else gains)
            best = cuts.best(task.costs, prices)
            least = _merit(task.costs, best, cuts.at(best), prices)
            if best is x:
                prices = prices_here
                radius = min(widest, 2 * radius)
            elif flat or _merit(task.costs, x, surplus, prices) > _MUCH_WORSE * least:
                radius = max(_NARROW, radius // 2)
            yield task.step(best)
            x = _next(task, cuts, best, radius)
            late = task.spare < long_run + each * self.iterations / _LATE_PARTS
            if long_run and (late or cuts.knows(x)):
                # The sample flatters or wrongs all nearby decisions alike. Find out which.
                cuts.correct(best, task.surplus(runner.evaluate(best, long_run)))
                long_run = 0
                best = cuts.best(task.costs, prices)
                x = _next(task, cuts, best, radius)
            if cuts.knows(x):
                break
        if not cuts.points:
            return best
        feasible = [point.x for point in cuts.points if (cuts.at(point.x) >= 0).all()]
        return min([*feasible, _repaired(task, cuts, best)], key=task.cost)


@dataclass(frozen=True, eq=False)
class _Point:
    x: Array
    surplus: Array


@dataclass(frozen=True, eq=False)
class _Plane:
    made_at: Array
    element: int
    slopes: Array


class Rows(NamedTuple):
    """The cuts ``slopes @ x >= needed``."""

    slopes: Array
    needed: Array


class Cuts:
    """Planes above the surplus of each element, as functions of the decision."""

    def __init__(self) -> None:
        self.points: list[_Point] = []
        self._planes: list[_Plane] = []
        self._offset: Array | float = 0.0

    def record(self, x: Array, surplus: Array, slopes: Array | None) -> None:
        """Note a simulated decision, with planes for the elements that are tightest there."""
        self.points.append(_Point(x, surplus))
        if slopes is not None:
            units = (surplus + self._offset) / np.maximum(slopes.max(axis=1), TINY)
            tight = (units <= max(units.min(), _TIGHT_UNITS)) & slopes.any(axis=1)
            self._planes += [_Plane(x, e, slopes[e]) for e in np.flatnonzero(tight).tolist()]

    def correct(self, x: Array, surplus: Array) -> None:
        """Shift every surplus to agree with a better estimate at ``x``."""
        self._offset = self._offset + surplus - self.at(x)

    def rows(self, only: Array | None = None) -> Rows:
        """Return each plane as low as it can lie with no point above it.

        With ``only``, the planes that were made at that decision.
        """
        planes = [p for p in self._planes if only is None or np.array_equal(p.made_at, only)]
        decisions = np.array([point.x for point in self.points])
        surpluses = np.array([point.surplus for point in self.points]) + self._offset
        slopes = np.array([plane.slopes for plane in planes]).reshape(-1, decisions.shape[1])
        heights = surpluses[:, [plane.element for plane in planes]]
        return Rows(slopes, (decisions @ slopes.T - heights).min(axis=0))

    def best(self, costs: Array, prices: Array) -> Array:
        """Return the decision whose cost, with a penalty on its shortfall, is least."""
        merits = [_merit(costs, p.x, p.surplus + self._offset, prices) for p in self.points]
        return self.points[int(np.argmin(merits))].x

    def knows(self, x: Array) -> bool:
        """Whether ``x`` was simulated."""
        return any(np.array_equal(x, point.x) for point in self.points)

    def at(self, x: Array) -> Array:
        """Return the surplus at a decision that was simulated."""
        return next(p.surplus + self._offset for p in self.points if np.array_equal(x, p.x))


def _merit(costs: Array, x: Array, surplus: Array, prices: Array) -> float:
    return float(costs @ x - _PENALTY * prices @ np.minimum(surplus, 0))


def _repaired(task: Task, cuts: Cuts, x: Array) -> Array:
    assert task.margins is not None
    return task.add(x, -cuts.at(x), task.margins.gains)


def _next(task: Task, cuts: Cuts, best: Array, radius: int) -> Array:
    """The decision to simulate next; a known one if the cuts point to nothing new."""
    holds = (cuts.at(best) >= 0).all()
    for only in (None, best):
        reach = radius
        while reach and (found := _solve(task, cuts.rows(only), best, reach)) is not None:
            if holds and task.cost(found) >= task.cost(best):
                break
            if not cuts.knows(found):
                return found
            # A plane that was raised may no longer cut off its own point.
            reach = min(reach, int(np.abs(found - best).sum())) // 2
    return _repaired(task, cuts, best)


def _solve(task: Task, rows: Rows, centre: Array, radius: int) -> Array | None:
    """The cheapest decision that the cuts allow near ``centre``, or None if none is found."""
    columns = np.arange(centre.size)
    if centre.size > _MOST_COLUMNS:
        relaxed = _programme(task, rows, centre, radius, columns, integer=False)
        if relaxed is None:
            return None
        promising = np.argsort(relaxed.reduced_costs, kind="stable")[:_MOST_COLUMNS]
        columns = np.union1d(promising, np.flatnonzero(centre + relaxed.x > _IN_USE))
    found = _programme(task, rows, centre, radius, columns, integer=True)
    if found is None:
        return None
    x = np.zeros_like(centre)
    x[columns] = np.rint(found.x)
    if x in task.problem.space and (rows.slopes @ x >= rows.needed - _SOLVER_TOLERANCE).all():
        return x
    return None


class _Solution(NamedTuple):
    x: Array
    reduced_costs: Any  # Only a relaxation has them.


def _programme(
    task: Task, rows: Rows, centre: Array, radius: int, columns: Array, integer: bool
) -> _Solution | None:
    import cvxpy as cp

    x = cp.Variable(columns.size, integer=integer)
    now = centre[columns]
    distance = cp.sum(x - now)
    if (used := np.flatnonzero(now)).size:  # Only what is in use can fall.
        distance += 2 * cp.sum(cp.pos(now[used] - x[used]))
    floor = x >= task.lower[columns]
    rules = [floor, x <= np.minimum(task.upper[columns], now + radius), distance <= radius]
    if rows.needed.size:
        rules.append(rows.slopes[:, columns] @ x >= rows.needed)
    if task.limits.size:
        rules.append(task.sums[:, columns] @ x <= task.limits)
    options = _SOLVER_LIMITS if integer else {}
    with warnings.catch_warnings(action="ignore"):  # Stopping at the node limit is meant.
        cp.Problem(cp.Minimize(task.costs[columns] @ x), rules).solve(cp.HIGHS, **options)
    return None if x.value is None else _Solution(x.value, floor.dual_value)
