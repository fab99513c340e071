"""The method and the start of ``desim calls optimize``."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from desim.cli.progress import Progress
from desim.errors import InfeasibleError, InputError
from desim.models.callcenter import (
    CallCenter,
    ErlangCover,
    erlang_plan,
    headcount_bounds,
    staffing_problem,
)
from desim.models.callcenter.gradient import gradient_named
from desim.optimizers import CuttingPlanes, LagrangianSearch, MarginalSearch, Optimizer, Search
from desim.types import Array
from desim.workers import Workers

_FEWEST_TUNING, _MOST_TUNING = 60, 30_000


@dataclass(frozen=True, eq=False)
class Start:
    """The plan to beat, what to call it, and the part of the budget that it took."""

    plan: Array
    label: str
    replications: int = 0


def optimizer_named(center: CallCenter, method: str, gradient: str | None) -> Optimizer:
    """The optimiser for ``--method`` and ``--gradient``."""
    slopes = None if gradient is None else gradient_named(center, gradient)
    known: dict[str, Callable[[], Optimizer]] = {
        MarginalSearch.name: lambda: MarginalSearch(gradient=slopes),
        CuttingPlanes.name: lambda: CuttingPlanes(gradient=slopes),
        LagrangianSearch.name: lambda: LagrangianSearch(
            gradient=slopes, headcount=headcount_bounds(center)
        ),
        "erlang": lambda: ErlangCover(center, gradient=slopes),
    }
    if method not in known:
        raise InputError(f"no method for calls is called {method!r}; there are {', '.join(known)}")
    return known[method]()


def start_of(
    center: CallCenter,
    present: Array | None,
    optimizer: Optimizer,
    budget: int,
    seed: int,
    workers: Workers,
) -> Start:
    """The user's schedule, or else Erlang's, tuned to the target on a sixth of the budget."""
    if present is not None:
        return Start(present, "present plan")
    share, used = min(budget // 6, _MOST_TUNING), 0
    if share >= _FEWEST_TUNING and not isinstance(optimizer, ErlangCover):
        # Another seed, so that the days which tune the start do not also check the answer.
        problem, method = staffing_problem(center), ErlangCover(center)
        tuning = Search(problem, method, budget=share, seed=seed + 1, workers=workers)
        # Limits on a group can defeat the formula's plans, and yet leave other plans that work.
        with tuning, Progress() as show, suppress(InfeasibleError):
            for step in tuning:
                show(step)
            return Start(step.x, "tuned Erlang", tuning.runner.used)
        used = tuning.runner.used
    return Start(erlang_plan(center), "Erlang", used)
