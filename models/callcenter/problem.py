"""The question: the cheapest agents by group and shift that meet the target."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.gradients import PoolReplay
from desim.models.callcenter.baseline import erlang_plan, within_limits
from desim.models.callcenter.processes import CallCenterModel
from desim.models.callcenter.system import CallCenter, clock
from desim.optimizers.spaces import Box, Polytope
from desim.problem import Problem
from desim.problem.constraints import Constraint
from desim.server_pool import Offered, OnTime
from desim.trace import Trace
from desim.types import Array, Engine


def staffing_problem(
    center: CallCenter, start: ArrayLike | None = None, *, engine: Engine = "auto"
) -> Problem:
    """The problem, to be beaten from ``start`` or else from the plan of the Erlang formula.

    The service level is the measure ``on_time`` per ``calls``. Where the target asks for them,
    there are also ``on_time_by_period`` and ``on_time_by_type``, each with its ``calls``.

    Returns:
        A problem for ``minimize``, whose decision is the agents in each group and shift.
    """
    target = center.target
    bounds: dict[str, Any] = {
        "": target.level,
        "_by_period": target.each_period,
        "_by_type": center.type_levels,
    }
    asked = [by for by, bound in bounds.items() if np.any(bound)]
    limited = any(group.max_agents is not None for group in center.groups)
    return Problem(
        CallCenterModel(center),
        space=_Limited(center)
        if limited
        else Box(0, math.inf, size=center.costs.size, integer=True),
        start=np.ravel(erlang_plan(center) if start is None else start),
        gradient=PoolReplay(center.roster),
        costs=center.costs.ravel(),
        measures={name: read for by in asked for name, read in level_measures(center, by).items()},
        constraints=[
            Constraint(f"on_time{by}", per=f"calls{by}", at_least=bounds[by]) for by in asked
        ],
        engine=engine,
        name="cost",
    )


def suggested_budget(center: CallCenter) -> int:
    """The default budget of ``optimize``: more for many groups and shifts, less for many calls.

    Returns:
        A number of simulated days.
    """
    # A day's overhead is worth some 1,500 calls.
    size = center.roster.size
    effort = 1.3e8 * (1 + (size / 160) ** 0.6)
    days = min(effort, 2e9) / (center.expected_calls + 1500)
    if center.volume_cv:  # Such days differ so much that it takes many, however large they are.
        days = max(days, min(15_000, 5e8 / center.expected_calls))
    return int(round(np.clip(days, 1000, 20_000 + 500 * size), -2))


def level_measures(center: CallCenter, by: str) -> dict[str, Callable[[Trace], Any]]:
    """The two counts behind a service level. ``by`` is "", "_by_period" or "_by_type"."""
    edges, limits = center.counted_edges, center.within_minutes
    split: dict[str, Any] = {
        "periods": edges if by == "_by_period" else edges[[0, -1]],
        "by_kind": by == "_by_type",
    }
    excused = limits if center.target.short_abandons == "ignored" else None
    return {
        f"on_time{by}": _OnTime(center.roster, limits, **split),
        f"calls{by}": Offered(center.roster, excused=excused, **split),
    }


class _OnTime(OnTime):
    def label(self, element: int, clock: Callable[[float], str] = clock) -> str:
        return super().label(element, clock)


class _Limited(Polytope):
    """Plans that keep to each group's ``max_agents``."""

    def __init__(self, center: CallCenter) -> None:
        self._center = center
        most = {g: each.max_agents for g, each in enumerate(center.groups)}
        self._groups = [g for g in most if most[g] is not None]
        sums = np.eye(len(most))[self._groups].repeat(len(center.shifts), axis=1)
        limits = np.array([most[g] for g in self._groups], float)
        super().__init__(0, math.inf, A_ub=sums, b_ub=limits, integer=True)

    def project(self, x: ArrayLike) -> Array:
        return within_limits(self._center, Box.project(self, x))

    def violation(self, x: Array) -> str | None:
        if x.shape == self.lower.shape:
            for g, agents, most in zip(self._groups, self.A_ub @ x, self.b_ub, strict=True):
                if agents > most:
                    name = self._center.groups[g].name
                    return f"group {name!r} has {agents:g} agents, and its max_agents is {most:g}"
        return Box.violation(self, x)
