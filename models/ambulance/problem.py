"""Where should the movable bases stand?"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.gradients import IPA, SPSA, Gradient
from desim.models.ambulance.events import CallReceived, Dispatched, Freed
from desim.models.ambulance.gradient import ResponseRecursion
from desim.models.ambulance.processes import AmbulanceModel
from desim.models.ambulance.recorded import DAY
from desim.models.ambulance.rules import Rules
from desim.models.ambulance.system import AmbulanceSystem
from desim.models.ambulance.travel import Plane
from desim.optimizers.spaces import Box
from desim.problem import Problem
from desim.trace import Trace
from desim.types import Array

OBJECTIVES = ("mean", "total", "on-time")


class AmbulanceProblem(Problem):
    """Place the movable bases of ``system``: the decision is x1, y1, x2, y2, ...

    Args:
        objective: the ``"mean"`` or ``"total"`` response time, or ``"on-time"``, which minimises
            the share of calls that are not reached within ``limit`` minutes or, where the system
            has priorities, within their own limits.
        gradient: by default the cheapest that suits the system and the objective.
        guess: a promising decision, from which ``Relocation`` goes on.
        rules: where bases may stand, which only ``Relocation`` heeds.
    """

    def __init__(
        self,
        system: AmbulanceSystem,
        objective: str = "mean",
        *,
        limit: float = 9.0,
        gradient: Gradient | None = None,
        guess: ArrayLike | None = None,
        rules: Rules | None = None,
    ) -> None:
        require_objective(objective, limit)
        self.system, self.goal, self.limit = system, objective, limit
        self.rules = rules
        limits = limits_of(system, limit)
        late = "their priority's limit" if system.priorities else f"{limit:g} minutes"
        goals: dict[str, tuple[Callable[[Trace], Any], str]] = {
            "mean": (mean_response, "mean response time (minutes)"),
            "total": (total_response, "total response time (minutes)"),
            "on-time": (partial(late_share, limits=limits), f"share later than {late}"),
        }
        read, name = goals[objective]
        count = len(system.movable)
        lower, upper = (np.tile(corner, count) for corner in system.region)
        super().__init__(
            AmbulanceModel(system),
            read,
            Box(lower, upper) if count else None,
            start=system.start,
            gradient=gradient or _default_gradient(system, objective),
            measures={
                "mean_response": mean_response,
                "on_time": lambda trace: 1 - late_share(trace, limits),
                "p90_response": lambda trace: _percentile(trace[Dispatched].response, 0.9),
                "queued": lambda trace: _mean(trace[Dispatched].wait > 0),
                "calls_by_base": partial(_calls_by_base, system),
                "utilization_by_base": partial(_utilization_by_base, system),
                **_group_measures(system, limits),
            },
            name=name,
        )
        self.guess = None if guess is None else self.check(guess, "the guess")

    def settled(self, x: ArrayLike) -> Array:
        """Return the decision with each base on its road node, or at its start if it has stayed."""
        if self.rules and self.rules.sites is not None:
            return np.ravel(x)
        points, start = np.reshape(x, (-1, 2)), self.start.reshape(-1, 2)
        nodes, (lower, upper) = self.system.travel.snap(points), self.system.region
        inside = ((nodes >= lower) & (nodes <= upper)).all(axis=1, keepdims=True)
        stayed = (nodes == self.system.travel.snap(start)).all(axis=1, keepdims=True)
        return np.where(stayed, start, np.where(inside, nodes, points)).ravel()


def require_objective(objective: str, limit: float) -> None:
    """Refuse an objective or an on-time limit that makes no sense."""
    if objective not in OBJECTIVES:
        raise InputError(f"the objective is one of {', '.join(OBJECTIVES)}, not {objective!r}")
    if not 0 < limit < math.inf:
        raise InputError(f"the on-time limit must be a positive number of minutes, not {limit}")


def total_response(trace: Trace) -> Any:
    """The sum of the response times of the calls that were dispatched."""
    return trace[Dispatched].response.sum()


def mean_response(trace: Trace) -> Any:
    """Their mean; NaN if there was no call."""
    return _mean(trace[Dispatched].response)


def limits_of(system: AmbulanceSystem, limit: float) -> Array:
    """The on-time limit of each priority; just ``limit`` if the system has none."""
    return np.array(list(system.priorities.values()) or [limit], float)


def late_share(trace: Trace, limits: Array) -> Any:
    """The share above their priority's limit. It moves in jumps, so its IPA gradient is zero."""
    sent = trace[Dispatched]
    return _mean(sent.response > limits[sent.priority])


def _group_measures(system: AmbulanceSystem, limits: Array) -> dict[str, Callable[[Trace], Array]]:
    """Totals by priority and by shift. Their ratios hold even if some runs lack a group."""

    def totals(trace: Trace, by: str) -> Array:
        sent = trace[Dispatched]
        groups, count = sent.priority, len(system.priorities)
        if by == "shift":
            groups, count = system.shift_at(trace[CallReceived].time[sent.call]), len(system.shifts)
        columns = [np.ones(len(sent)), sent.response, sent.response <= limits[sent.priority]]
        return np.array([[each[groups == i].sum() for each in columns] for i in range(count)])

    kinds = {"priority": system.priorities, "shift": system.shifts}
    return {f"totals_by_{by}": partial(totals, by=by) for by, names in kinds.items() if names}


def _mean(values: Array) -> Any:
    return values.sum() / len(values) if len(values) else math.nan


def _percentile(values: Array, share: float) -> Any:
    return np.sort(values)[math.ceil(share * len(values)) - 1] if len(values) else math.nan


def _calls_by_base(system: AmbulanceSystem, trace: Trace) -> Array:
    return np.bincount(trace[Dispatched].base, minlength=len(system.bases))


def _utilization_by_base(system: AmbulanceSystem, trace: Trace) -> Array:
    freed = trace[Freed]
    busy = np.array([freed.busy[freed.base == base].sum() for base in range(len(system.bases))])
    crews = system.shift_lengths @ system.on_duty / DAY
    return np.asarray(busy / np.where(crews > 0, crews, 1) / (trace.end or 1))


def _default_gradient(system: AmbulanceSystem, objective: str) -> Gradient:
    if objective == "on-time":
        # A share moves in jumps: IPA would see nothing, and a small step only noise.
        return SPSA(central=True, relative_step=0.05)
    if system.redispatch and isinstance(system.travel, Plane):
        return IPA()
    return ResponseRecursion(system, total=objective == "total")
