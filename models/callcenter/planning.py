"""A planner's two questions: which schedule is cheapest, and how does this one do?"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InfeasibleError, InputError, unknown_name
from desim.io import ReadOptions
from desim.models.callcenter.assessment import assess
from desim.models.callcenter.attendance import Attendance
from desim.models.callcenter.baseline import ErlangCover, erlang_plan, headcount_bounds
from desim.models.callcenter.durations import describe_drift
from desim.models.callcenter.fit_report import ReplayStudy
from desim.models.callcenter.gradient import gradient_named
from desim.models.callcenter.hindcast import Replay, as_calls_of, shows_service
from desim.models.callcenter.logs import Log, Paths
from desim.models.callcenter.plans import EVERY_DAY, one_plan, read_plans
from desim.models.callcenter.problem import staffing_problem, suggested_budget
from desim.models.callcenter.report import PlanStudy, SearchStudy
from desim.models.callcenter.system import CallCenter
from desim.models.callcenter.tuning import PRESENT, UNTUNED, Baseline, Keep, tuned_erlang
from desim.models.callcenter.week import WeekStudy, budget_for_week
from desim.models.planning import run_search
from desim.notes import Note
from desim.optimizers import (
    CuttingPlanes,
    LagrangianSearch,
    MarginalSearch,
    Optimizer,
    Result,
    Step,
)
from desim.optimizers.budgets import BUDGET
from desim.problem import Problem
from desim.running.checkpoint import Checkpoint
from desim.running.workers import Workers
from desim.types import Array

Plan: TypeAlias = ArrayLike | PathLike[str] | Mapping[str, ArrayLike] | PlanStudy | WeekStudy

_FINAL_SHARE = 12  # The final estimates get as many days as a feasibility check does.
_FINAL_DAYS = 100, 10_000
_DETAIL_CALLS = 5e6  # Simulated for the figures by period and type: about a second's work.
_DETAIL_DAYS = 30, 2000
_SEEDS_A_DAY = 2  # A day's search and the tuning of its baseline take one each.


def optimize(
    center: CallCenter,
    *,
    plan: Plan | None = None,
    week: bool = False,
    demand_scale: float = 1.0,
    method: str | Optimizer | None = None,
    gradient: str | None = None,
    budget: int | None = None,
    replications: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    callback: Callable[[Step], bool | None] | None = None,
    checkpoint: Checkpoint | None = None,
    options: ReadOptions | None = None,
) -> SearchStudy | WeekStudy:
    """Find the cheapest schedule that meets the centre's target, as ``desim calls optimize`` does.

    The answer has passed a feasibility check, and is then scored beside its start on fresh days.

    Args:
        center: from ``load_center``, ``fit_center`` or ``example``.
        plan: the present schedule, to start from, in any form that ``evaluate`` takes. By default
            the start is the Erlang plan, tuned by simulation. The saving is given against both.
        week: plan each day of ``center.week``, in place of the typical day.
        demand_scale: a factor on all calls.
        method: ``marginal-search`` (the default), ``cutting-planes``, ``lagrangian``, ``erlang``
            for the baseline alone, or an optimiser.
        gradient: ``replay``, ``late-and-last`` or ``differences``; by default the method's own.
        budget: simulated days for the search, which a week's days share equally. Tuning the
            Erlang plan comes on top. By default the two share each day's ``suggested_budget``.
        replications: fresh days behind each final estimate.
        seed: fixes every random number. The result does not depend on ``workers``.
        workers: a number of local processes, −1 for one a core, or a Dask ``Client``.
        callback: called with each step; returning True ends that search.
        checkpoint: where to keep progress, so that a search that was killed can be resumed.
        options: for reading ``plan``, if it is a file.

    Returns:
        A study with the ``plan``, its ``service_level`` and the search's ``result``. For a week,
        ``days`` holds one such study for each day.

    Examples:
        >>> from desim.models.callcenter import example
        >>> study = optimize(example("small"), method="erlang", budget=300)
        >>> list(study.to_pandas().columns)
        ['group', 'shift', 'agents']
    """
    center = center.scaled(demand_scale)
    plans = {} if plan is None else _plans(center, plan, options)

    def search(
        day: CallCenter,
        present: Array | None,
        given: int | None,
        seed: int,
        kept: Checkpoint | None,
    ) -> SearchStudy:
        optimizer = _optimizer(day, method, gradient)
        erlang = Baseline(erlang_plan(day), UNTUNED)
        if not isinstance(optimizer, ErlangCover):
            erlang = tuned_erlang(day, seed, workers, callback)
        start = erlang if present is None else Baseline(present, PRESENT)
        days = suggested_budget(day) if given is None else given
        final = replications or int(np.clip(days // _FINAL_SHARE, *_FINAL_DAYS))
        if given is None:
            days -= start.replications
        problem = staffing_problem(day, start.plan)
        run = partial(run_search, problem, replications=final, seed=seed, workers=workers)
        result = run(optimizer, budget=days, callback=callback, checkpoint=kept)
        # A short search may fail to show even what the tuning has shown already.
        if erlang.passed and not result.interrupted and not _rivals(result, problem, erlang):
            spent = {key: getattr(result, key) for key in ("method", "replications", "history")}
            result = replace(run(Keep(erlang.passed), budget=days), **spent)
            if given is not None and given < (usual := suggested_budget(day)):
                advice = f"A longer search may beat the Erlang plan: try `budget={usual}`."
                result.notes.append(Note(advice, BUDGET))
        if not (result.feasible or result.interrupted) and (result.solution == start.plan).all():
            lines = ["no plan was found to meet the target.", *result.notes]
            if week:
                lines += budget_for_week(result.notes, center)
            raise InfeasibleError(" ".join(lines))
        detailed = min(len(result.best_sample), _days_for_details(day))
        score = partial(assess, day, replications=detailed, seed=seed, workers=workers)
        tuned = score(erlang.plan) if erlang.passed and present is not None else None
        return SearchStudy(score(result.solution), seed, result, start, tuned)

    if not week:
        return search(center, one_plan(plans) if plans else None, budget, seed, checkpoint)
    studies: dict[str, PlanStudy] = {}
    kept = {name: _checkpoint_of(name, checkpoint) for name in _week(center, plans)}
    for position, name in enumerate(center.week):
        day = center.on(name)
        days = budget and budget // len(center.week)
        present = plans.get(name, plans.get(EVERY_DAY))
        try:
            studies[name] = search(day, present, days, seed + _SEEDS_A_DAY * position, kept[name])
        except InfeasibleError as error:
            raise InfeasibleError(f"on {name.title()}, {error}") from None
        if journal := kept[name]:
            journal.flush()
        if studies[name].interrupted:
            break
    else:
        for each in filter(None, kept.values()):
            each.remove()
    return WeekStudy(center, studies, seed)


def evaluate(
    center: CallCenter,
    plan: Plan | None = None,
    *,
    week: bool = False,
    replay: Paths | None = None,
    days: str | None = None,
    since: str | None = None,
    until: str | None = None,
    demand_scale: float = 1.0,
    replications: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    options: ReadOptions | None = None,
) -> PlanStudy | WeekStudy | ReplayStudy:
    """Score a schedule, or check a centre against recorded days, as ``desim calls evaluate`` does.

    Args:
        center: from ``load_center``, ``fit_center`` or ``example``.
        plan: a table of group, shift and agents; the study that ``optimize`` returned; the agents
            in each group and shift; or a mapping from weekdays to those.
        week: score each day of ``center.week``, in place of the typical day.
        replay: call logs or interval reports. Their arrivals are served again, by the agents of
            ``plan`` or, without one, by those who were there.
        days: which to replay: ``weekdays``, ``weekends``, or names and dates between commas.
        since: the first date to replay, such as "2024-06-03".
        until: the last.
        demand_scale: a factor on all calls. A replay takes them as they came.
        replications: simulated days or, in a replay, runs of each recorded day.
        seed: fixes every random number.
        workers: a number of local processes, −1 for one a core, or a Dask ``Client``.
        options: for reading ``replay`` or, without it, ``plan``.

    Returns:
        A study with the ``service_level`` and other ``details``. That of a replay has a
        ``hindcast``, with the ``observed`` and ``simulated`` levels.

    Examples:
        >>> from desim.models.callcenter import example
        >>> study = evaluate(example("three-skill-1"), [3, 7, 1, 13, 8, 0], replications=10)
        >>> round(study.details.cost, 1), round(study.service_level.mean, 1)
        (34.2, 0.8)
    """
    if replay is not None:
        if demand_scale != 1:
            raise InputError(
                "`replay=LOG` serves the calls that came, so it has no `demand_scale=`"
            )
        # A replay gives each recorded day its weekday's plan, with or without ``week``.
        plans = None if plan is None else _plans(center, plan, None)
        log = Log.read(replay, options, center.target.within_seconds).dated(since, until)
        return _replay(center, log.on(days) if days else log, plans, replications, seed)
    for name, value in {"days": days, "since": since, "until": until}.items():
        if value is not None:
            raise InputError(f"`{name}=` chooses among recorded days, so it needs `replay=LOG`")
    if plan is None:
        raise InputError("give a schedule with `plan=FILE`, or recorded days with `replay=LOG`")
    center = center.scaled(demand_scale)
    plans = _plans(center, plan, options)

    def score(day: CallCenter, x: Array, seed: int) -> PlanStudy:
        count = replications or _days_for_details(day)
        return PlanStudy(assess(day, x, replications=count, seed=seed, workers=workers), seed)

    if not week:
        return score(center, one_plan(plans), seed)
    studies = {}
    nobody = np.zeros(center.roster.size, np.int64)
    for position, name in enumerate(_week(center, plans)):
        x = plans.get(name, plans.get(EVERY_DAY, nobody))
        studies[name] = score(center.on(name), x, seed + _SEEDS_A_DAY * position)
    return WeekStudy(center, studies, seed)


def _rivals(result: Result, problem: Problem, baseline: Baseline) -> bool:
    if not result.feasible or np.array_equal(result.solution, baseline.plan):
        return False
    return bool(result.best.mean <= (1 + 1e-9) * (problem.costs @ baseline.plan))


def _replay(
    center: CallCenter, log: Log, plans: dict[str, Array] | None, repeats: int | None, seed: int
) -> ReplayStudy:
    log = as_calls_of(center, log)
    if not shows_service(log.records):
        role = "wait" if log.records.is_log else "on_time"
        raise InputError(
            "the files do not show which calls were answered in time: name the column that does "
            f'with `columns={{"{role}": "NAME"}}`'
        )
    staff = Attendance.planned(center, log, plans) if plans else Attendance.recorded(center, log)
    replay = Replay(center, log, staff, seed, repeats)
    found = replay.hindcast(center.shrinkage)
    notes = staff.notes
    if found.simulated is None:
        notes.append("The files do not show who was on duty: give the schedule with `plan=FILE`.")
    if plans is None:
        notes += found.warnings()
    notes += describe_drift(center, log)
    method = f"95% intervals over the days; each was simulated {replay.repeats} times."
    notes.append(Note.remark("method", method))
    rows = log.records.day.size
    return ReplayStudy(center, found, rows, +log.dropped, log.reading, notes, replay.repeats, seed)


def _optimizer(
    center: CallCenter, method: str | Optimizer | None, gradient: str | None
) -> Optimizer:
    if isinstance(method, Optimizer):
        if gradient is not None:
            raise InputError("an optimiser that is given as an object has its own gradient")
        return method
    slopes = None if gradient is None else gradient_named(center, gradient)
    known: dict[str, Callable[[], Optimizer]] = {
        "marginal-search": lambda: MarginalSearch(gradient=slopes),
        "cutting-planes": lambda: CuttingPlanes(gradient=slopes),
        "lagrangian": lambda: LagrangianSearch(gradient=slopes, headcount=headcount_bounds(center)),
        "erlang": lambda: ErlangCover(center, gradient=slopes),
    }
    if (method := method or "marginal-search") not in known:
        raise unknown_name("method for calls", method, known)
    return known[method]()


def _plans(center: CallCenter, plan: Any, options: ReadOptions | None) -> dict[str, Array]:
    """A plan in any form, by weekday or under ``EVERY_DAY``."""
    if isinstance(plan, PlanStudy | WeekStudy):
        plan = plan.plan
    if isinstance(plan, str | PathLike):
        plan = read_plans(plan, center, options)
    if not isinstance(plan, Mapping):
        plan = {EVERY_DAY: plan}
    return {day: center.roster.counts(x).ravel() for day, x in plan.items()}


def _week(center: CallCenter, plans: dict[str, Array]) -> list[str]:
    if not center.week:
        raise InputError(
            "the centre has no week: fit it to files of several weekdays, or give it a table for "
            "each day, such as [week.monday] with volume = 1.2"
        )
    for day in plans:
        if day != EVERY_DAY and day not in center.week:
            raise unknown_name("day in this centre's week", day, center.week)
    return list(center.week)


def _checkpoint_of(day: str, week: Checkpoint | None) -> Checkpoint | None:
    if week is None:
        return None
    folder = week.folder / day
    return Checkpoint(folder, resume=week.resume, label=week.label, interval=week.interval)


def _days_for_details(center: CallCenter) -> int:
    return int(np.clip(round(_DETAIL_CALLS / center.expected_calls), *_DETAIL_DAYS))
