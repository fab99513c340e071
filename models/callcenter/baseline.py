"""The usual way to staff: an Erlang formula for each period, then the cheapest shifts to cover."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np

from desim.models.callcenter.erlang import Erlang
from desim.models.callcenter.system import CallCenter, CallType
from desim.optimizers.base import Step
from desim.optimizers.staffing.base import StaffingOptimizer
from desim.optimizers.staffing.task import Task, apportion
from desim.types import Array

_BISECTIONS = 10
_ODDS = -5.0, 15.0  # The range of levels to ask of the formula, as logarithms of odds.
_USUAL_WAIT_SECONDS = 60.0  # Near a target, few callers wait longer.


def erlang_plan(center: CallCenter, level: float | None = None) -> Array:
    """The plan that the formula says reaches ``level``, by default the target's, in each period.

    Each type of call is planned for in the group that it tries first. Nothing is simulated.

    Returns:
        The agents in each group and shift, group by group.
    """
    return _Planner(center).plan(center.target.level if level is None else level)


def headcount_bounds(center: CallCenter) -> tuple[int, int]:
    """Erlang bounds on the number of agents in a good plan.

    The lower has one pool of the quickest agents at the day's mean rate. The upper staffs each type
    apart, at its peak and with the slowest agents, for as many shifts as it takes to cover the day.

    Returns:
        The lower and the upper bound.
    """
    level, routing = center.target.level, center.roster.routing
    within = list(center.within_minutes.values())
    handle = np.where(np.isfinite(routing.rank), routing.pace * center.handle_minutes, np.nan)
    patience = min(map(_exponential_patience, center.types))
    pooled = Erlang(center.rates.sum(axis=0).mean(), np.nanmin(handle), patience)
    apart = zip(center.rates.max(axis=1), np.nanmax(handle, axis=0), within, strict=True)
    peak = sum(Erlang(rate, slowest).agents(level, limit) for rate, slowest, limit in apart)
    cover = center.roster.cover(center.edges)
    relay = _cover(cover, np.ones(len(cover)), center.rates.any(axis=0) * cover.max(axis=0)).sum()
    return pooled.agents(level, max(within)), int(peak * relay)


def agents_needed(center: CallCenter) -> list[int]:
    """For each period by itself, the agents that the formula asks if all take every type."""
    everyone = np.ones(len(center.types))
    queues = _queues(center, everyone, everyone / (1 - center.shrinkage))
    return [queue.agents(center.target.level, limit) for queue, limit in queues]


def within_limits(center: CallCenter, x: Array) -> Array:
    """``x`` with each group cut down, in proportion, to its ``max_agents``."""
    counts = center.roster.counts(x).copy()
    for row, group in zip(counts, center.groups, strict=True):
        if group.max_agents is not None and row.sum() > group.max_agents:
            row[:] = apportion(row, int(group.max_agents))
    return counts.ravel()


@dataclass
class ErlangCover(StaffingOptimizer):
    """The baseline: ``erlang_plan`` at the lowest level for which simulation meets the target.

    It ends with the same feasibility check as every staffing method, so that costs compare fairly.
    """

    center: CallCenter = field(repr=False)

    def improve(self, task: Task, rng: np.random.Generator) -> Generator[Step, None, Array]:
        self._planner, (low, high) = _Planner(self.center), _ODDS
        numbers = task.runner.fresh(min(task.check_size, 4000, task.spare // _BISECTIONS))
        holds: dict[bytes, bool] = {}
        best = None
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            x = self._planner.plan(1 / (1 + math.exp(-middle)))
            if x.tobytes() not in holds:
                holds[x.tobytes()] = task.surplus(task.runner.evaluate(x, numbers)).min() >= 0
            low, high = (low, middle) if holds[x.tobytes()] else (middle, high)
            if holds[x.tobytes()] and (best is None or task.costs @ x < task.costs @ best):
                best = x
                yield task.step(x)
        return x if best is None else best

    def least_budget(self, task: Task) -> int:
        return 3 * _BISECTIONS


class _Planner:
    def __init__(self, center: CallCenter) -> None:
        self.center, self.cover = center, center.roster.cover(center.edges)
        routing = center.roster.routing
        wage = np.array([group.cost_per_hour for group in center.groups])
        absent = np.array([group.max_agents == 0 for group in center.groups])
        rank = routing.rank + 1e9 * absent[:, None]
        home = np.lexsort((wage[:, None] * routing.pace, rank), axis=0)[0]
        self.queues = {
            g: _queues(center, home == g, routing.pace[g]) for g in np.unique(home).tolist()
        }
        self._covered: dict[tuple[int, ...], Array] = {}

    def plan(self, level: float) -> Array:
        x = np.zeros(self.center.roster.shape, np.int64)
        for g, queues in self.queues.items():
            needed = tuple(queue.agents(level, limit) for queue, limit in queues)
            if needed not in self._covered:
                # Groups differ only in their hourly rate, so they share their covers.
                self._covered[needed] = _cover(self.cover, self.center.costs[0], np.array(needed))
            x[g] = self._covered[needed]
        return within_limits(self.center, x)


def _queues(center: CallCenter, taken: Array, pace: Array) -> list[tuple[Erlang, float]]:
    """Each period's queue of the types that are ``taken``, and the wait that is on time in it."""
    hazard = 1 / np.array([_exponential_patience(each) for each in center.types])
    within = np.array(list(center.within_minutes.values()))
    rates = center.rates * taken[:, None]
    shares = rates / np.maximum(rates.sum(axis=0), 1e-300)
    means = np.array([center.handle_minutes * pace, hazard, within]) @ shares
    return [
        (Erlang(rate, handle or 1.0, 1 / leaving if leaving else math.inf), limit)
        for rate, handle, leaving, limit in zip(rates.sum(axis=0), *means, strict=True)
    ]


def _exponential_patience(calls: CallType) -> float:
    """The mean, in minutes, of the exponential patience that loses as many in a usual wait."""
    scale = calls.patience_scale
    if calls.patience_shape == 1 or scale == math.inf:
        return scale / 60
    wait = min(_USUAL_WAIT_SECONDS, scale)
    hazard: float = (wait / scale) ** calls.patience_shape / wait
    return 1 / (60 * hazard) if hazard > 1e-9 else math.inf


def _cover(cover: Array, costs: Array, needed: Array) -> Array:
    """The cheapest numbers by shift that put ``needed`` on duty, on average, in each period."""
    from scipy.optimize import LinearConstraint, milp

    rule = LinearConstraint(cover.T, needed - 1e-7)
    limits = {"node_limit": 20, "mip_rel_gap": 0.002}
    found = milp(costs, constraints=rule, integrality=1, options=limits).x
    if found is None:
        found = np.ceil(milp(costs, constraints=rule).x - 1e-7)
    return np.asarray(np.rint(found), np.int64)
