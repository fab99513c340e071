"""The searches on offer for a bike problem, and the curve of gain against moves."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim.errors import InfeasibleError, InputError
from desim.estimate import Estimate
from desim.experiments.estimates import compare
from desim.models.bikeshare.heuristics import RushHour, WholeDay
from desim.models.bikeshare.model import BikeModel
from desim.models.bikeshare.starts import STARTS
from desim.optimizers import (
    LocalSearch,
    Matches,
    Proposer,
    Result,
    Search,
    StockAllocation,
    Windows,
)
from desim.problem import Problem
from desim.running.workers import Workers

BUDGET = 2000  # Simulated days. New York's plan gains under 0.2% from twice as many.
METHODS: dict[str, Callable[[], Proposer]] = {
    "windows": Windows,
    "matches": Matches,
    "rush-hour": RushHour,
    "whole-day": WholeDay,
}


def bike_search(problem: Problem, method: str = "windows", start: str = "markov") -> LocalSearch:
    """The local search with one of four proposers, from one of four plans.

    Args:
        method: ``windows``; or, with the settings of Jian (2017), ``matches`` (Heuristic 9),
            ``rush-hour`` (4 and 6) or ``whole-day`` (5 and 7).
        start: ``markov``, ``fluid``, ``proportional`` or ``present``.

    Returns:
        The optimiser, to be given to ``minimize`` with the same problem.
    """
    if method not in METHODS:
        raise InputError(f"no method is called {method!r}; there are {', '.join(METHODS)}")
    if start not in (*STARTS, "present"):
        raise InputError(f"no start is called {start!r}; there are {', '.join(STARTS)}, present")
    if not isinstance(problem.model, BikeModel):
        raise InputError("bike_search needs a problem made by bike_problem")
    initial = STARTS[start](problem.model.system, problem.space) if start in STARTS else None
    if method == "windows":
        return LocalSearch(Windows(), initial=initial, replications=15, growth=6)
    return LocalSearch(METHODS[method](), initial=initial, growth=1)


@dataclass(frozen=True)
class CurvePoint:
    """What a plan with this many moves gains over the start."""

    bikes_moved: int
    docks_moved: int
    gain: Estimate

    def to_dict(self) -> dict[str, Any]:
        """Return the fields by name."""
        return dict(vars(self))


def gain_curve(
    problem: Problem,
    result: Result,
    scales: Sequence[float] | None = None,
    *,
    budget: int = 200,
    workers: Workers = 1,
) -> list[CurvePoint]:
    """The gain of ``result``, and of short searches with its limits on moves times each scale.

    Where the problem has no limit, the scales apply to the moves that ``result`` makes. All
    points are scored on the same fresh days.

    Returns:
        The points, fewest moves first.
    """
    space = problem.space
    if not isinstance(space, StockAllocation):
        raise InputError("gain_curve needs a problem made by bike_problem")
    limited = np.isfinite(space.limits).any()
    limits = space.limits if limited else space.moved(result.solution)
    if scales is None:
        scales = (0.25, 0.5, 2, 4) if limited else (0.06, 0.125, 0.25, 0.5)
    options: dict[str, Any] = {"seed": result.seed, "workers": workers}
    points = {tuple(space.moved(result.solution).tolist()): result.gain}
    for scale in scales:
        other = copy.copy(space)
        other.limits = np.floor(limits * scale)
        try:
            variant = _with_space(problem, other)
        except InfeasibleError:
            continue  # The bounds alone need more moves than this.
        with Search(variant, bike_search(variant), budget=budget, **options) as search:
            plan = list(search)[-1].x
        days = len(result.best_sample)
        gain = compare(variant, result.start_solution, plan, replications=days, **options)
        points.setdefault(tuple(space.moved(plan).tolist()), gain.difference)
    return [CurvePoint(b, d, points[b, d]) for b, d in sorted(points, key=sum)]


def _with_space(problem: Problem, space: StockAllocation) -> Problem:
    settings: dict[str, Any] = {"gradient": problem.gradient, "engine": problem.engine}
    return Problem(problem.model, problem.objective, space, start=space.center(), **settings)
