"""How a plan performs, on days that no search saw."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.estimate import Estimate
from desim.experiments.estimates import evaluate
from desim.models.callcenter.events import JobAbandoned, JobArrived, JobStarted
from desim.models.callcenter.problem import level_measures
from desim.models.callcenter.processes import CallCenterModel
from desim.models.callcenter.system import CallCenter, clock
from desim.notes import Note
from desim.problem import Problem
from desim.problem.levels import ConstraintLevel
from desim.running.workers import Workers
from desim.server_pool.measures import busy_and_present
from desim.trace import Trace
from desim.types import Array


@dataclass(frozen=True, eq=False)
class Assessment:
    """A plan's cost and service, with 95% intervals. A ratio with nothing to count is None.

    ``abandoned`` and ``unanswered`` are shares of all calls; the second are still waiting when the
    last agent goes home. ``wait_seconds`` is the mean over answered calls. ``notes`` are the runs'.
    """

    center: CallCenter
    plan: Array
    cost: float
    service_level: Estimate | None
    by_period: list[Estimate | None]
    by_type: dict[str, Estimate | None]
    abandoned: Estimate | None
    unanswered: Estimate | None
    wait_seconds: Estimate | None
    utilization: dict[str, Estimate | None]
    days: int
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Assessment: cost {self.cost:,.2f}, service level {self.service_level}>"

    def misses(self) -> list[str]:
        """The targets that are shown to be missed, in words."""
        center, target = self.center, self.center.target
        levels = [("the day", self.service_level, target.level)]
        for start, level in zip(center.counted_edges, self.by_period, strict=False):
            levels.append((f"the period from {clock(start)}", level, target.each_period))
        for (name, level), bound in zip(self.by_type.items(), center.type_levels, strict=True):
            levels.append((f"type {name!r}", level, bound))
        missed: list[str] = []
        for what, level, bound in levels:
            if ConstraintLevel(what, "at_least", bound, level, None).verdict == "does not hold":
                below = f"{level:.1%}, below its target of {bound:.1%}"
                missed.append(Note.warning("missed", f"The service level of {what} is {below}."))
        return missed

    def to_dict(self) -> dict[str, Any]:
        """Everything but the centre, the plan and the notes."""
        body = dict(vars(self))
        del body["center"], body["plan"], body["notes"]
        starts = map(clock, self.center.counted_edges)
        body["by_period"] = dict(zip(starts, self.by_period, strict=False))
        return {**body, "agents": int(self.plan.sum()), "misses": self.misses()}


def assess(
    center: CallCenter,
    plan: ArrayLike,
    *,
    replications: int = 1000,
    seed: int = 0,
    workers: Workers = 1,
) -> Assessment:
    """Simulate a plan for that many days. ``evaluate`` makes a study of the same figures.

    Returns:
        Its cost, its service levels by day, period and type, hang-ups, waits and utilisation.
    """
    x, groups = center.roster.counts(plan).ravel(), len(center.groups)
    measures = {
        **level_measures(center, "_by_period"),
        **level_measures(center, "_by_type"),
        "fates": lambda trace: _fates(trace, center.counted_edges[0]),
        "time": lambda trace: busy_and_present(trace, groups=groups),
    }
    problem = Problem(CallCenterModel(center), costs=center.costs.ravel(), measures=measures)
    sample = evaluate(problem, x, replications=replications, seed=seed, workers=workers)
    seen = sample.measures
    calls, answered, abandoned, waited = seen["fates"].T
    prompt, counted = seen["on_time_by_type"], seen["calls_by_type"]
    busy, present = seen["time"].swapaxes(0, 1)
    utilization = ratios((1 - center.shrinkage) * busy, present)
    return Assessment(
        center,
        x,
        float(center.costs.ravel() @ x),
        ratios(prompt.sum(axis=1), counted.sum(axis=1))[0],
        ratios(seen["on_time_by_period"], seen["calls_by_period"]),
        dict(zip(center.roster.kinds, ratios(prompt, counted), strict=True)),
        ratios(abandoned, calls)[0],
        ratios(calls - answered - abandoned, calls)[0],
        ratios(60 * waited, answered)[0],
        dict(zip((group.name for group in center.groups), utilization, strict=True)),
        replications,
        sample.notes,
    )


def _fates(trace: Trace, since: float) -> list[float]:
    waits = trace[JobStarted].wait[trace[JobStarted].arrived >= since]
    calls, left = trace[JobArrived].time >= since, trace[JobAbandoned].arrived >= since
    return [int(calls.sum()), waits.size, int(left.sum()), waits.sum()]


def ratios(above: Array, below: Array) -> list[Estimate | None]:
    """A ratio for each column, from a row a day; None where there is nothing to count."""
    pairs = zip(*(np.reshape(each, (len(each), -1)).T for each in (above, below)), strict=True)
    return [Estimate.ratio(a, b) if b.any() else None for a, b in pairs]
