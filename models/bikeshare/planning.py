"""From a system to a plan, and from a plan to its score. The commands call these."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.report import Backtest
from desim.analysis.report.page import method_remarks
from desim.errors import InputError
from desim.models.bikeshare.backtest import back_test, why_no_backtest, why_no_replay
from desim.models.bikeshare.breakdown import breakdown
from desim.models.bikeshare.files.plans import PlanTable, read_dock_bounds, read_plan
from desim.models.bikeshare.model import BikeModel, SteadyInSearch
from desim.models.bikeshare.problem import (
    ASSUMED_FILL,
    MAX_DOCKS,
    MIN_DOCKS,
    OBJECTIVE,
    bike_problem,
    present_plan,
)
from desim.models.bikeshare.report import BikeStudy
from desim.models.bikeshare.search import BUDGET, bike_search, gain_curve
from desim.models.bikeshare.system import BikeSystem
from desim.models.planning import no_backtest, notes_on, run_search
from desim.notes import Note
from desim.optimizers import Step
from desim.running.checkpoint import Checkpoint
from desim.running.workers import Workers
from desim.types import Array

REPLICATIONS = 100


def optimize(
    system: BikeSystem,
    *,
    bikes: int | None = None,
    move_docks: bool = False,
    min_docks: int = MIN_DOCKS,
    max_docks: int = MAX_DOCKS,
    dock_bounds: Mapping[str, tuple[int, int]] | str | PathLike[str] | None = None,
    dock_block: int = 1,
    max_bikes_moved: int | None = None,
    max_docks_moved: int | None = None,
    count_bad_ends: bool = False,
    method: str = "windows",
    start: str = "markov",
    backtest: bool = True,
    curve: bool | None = None,
    budget: int | None = BUDGET,
    replications: int = REPLICATIONS,
    seed: int = 0,
    workers: Workers = 1,
    callback: Callable[[Step], bool | None] | None = None,
    checkpoint: Checkpoint | None = None,
) -> BikeStudy:
    """Find the bikes, and perhaps the docks, for each station that make the fewest trips fail.

    The arguments from ``bikes`` to ``count_bad_ends`` are those of ``bike_problem``, ``method``
    and ``start`` those of ``bike_search``, and the last four those of ``minimize``. Ctrl-C gives
    the best plan so far.

    Args:
        dock_bounds: also the path of a table ``station_id,min_docks,max_docks``.
        backtest: plan again without some recorded days, replay those, and rotate.
        curve: find the gain at other numbers of moves; by default, if moves are limited.
        budget: the most days that the search may simulate.
        replications: fresh simulated days behind the final estimates.

    Returns:
        The study, which is what ``desim bikes optimize`` prints and saves.

    >>> from desim.models.bikeshare import synthetic_city
    >>> town = synthetic_city(stations=9, bikes=90, docks=200, trips=900)
    >>> study = optimize(town, budget=50, replications=10)
    >>> int(study.to_pandas().bikes.sum())
    90
    """
    _check(system)
    if isinstance(dock_bounds, str | PathLike):
        dock_bounds = read_dock_bounds(dock_bounds, system.stations)
    rules: dict[str, Any] = {
        "bikes": bikes,
        "move_docks": move_docks,
        "min_docks": min_docks,
        "max_docks": max_docks,
        "dock_bounds": dock_bounds,
        "dock_block": dock_block,
        "max_bikes_moved": max_bikes_moved,
        "max_docks_moved": max_docks_moved,
        "count_bad_ends": count_bad_ends,
    }
    problem = bike_problem(SteadyInSearch(system), **rules)
    result = run_search(
        problem,
        bike_search(problem, method, start),
        replications,
        budget=BUDGET if budget is None else budget,
        seed=seed,
        workers=workers,
        callback=callback,
        checkpoint=checkpoint,
    )
    result.method = f"{method} from the {start} plan"
    basis = (
        f"95% intervals from {len(result.best_sample):,} fresh simulated days. The search "
        f"({result.method}) simulated {result.replications:,}."
    )
    study = BikeStudy(
        system,
        problem.start,
        result.solution,
        result.start_sample,
        result.best_sample,
        seed,
        count_bad_ends,
        basis=[_describe_baseline(system, bikes, problem.start), *method_remarks(basis, result)],
        notes=result.notes,
        result=result,
    )
    limited = max_bikes_moved is not None or max_docks_moved is not None
    if result.interrupted:
        return study
    try:
        if not backtest:
            study.notes.append("The back-test is off, and the simulated gain may be too high.")
        elif reason := why_no_backtest(system):
            study.notes.append(no_backtest(reason))
        elif test := back_test(system, rules, method, start, result, workers):
            study.backtest = test
            study.notes += test.notes
            study.basis += method_remarks(
                f"The back-test made {test.folds} more plans by shorter searches, each without "
                "some of the recorded days, and replayed the days left out."
            )
        if curve or (limited and curve is None):
            study.curve = gain_curve(problem, result, workers=workers)
        elif curve is None and study.moved.any():
            study.notes.append("Most of the gain may take far fewer moves: see `curve=True`.")
    except KeyboardInterrupt:  # The plan is found, and must not be lost.
        result.interrupted = True
        text = "Interrupted after the search: the plan is final, its checks are not."
        study.notes.append(Note.warning("interrupted", text))
    return study


def evaluate(
    system: BikeSystem,
    plan: BikeStudy | PlanTable | str | PathLike[str] | ArrayLike,
    *,
    replay: bool = False,
    count_bad_ends: bool = False,
    replications: int = REPLICATIONS,
    seed: int = 0,
    workers: Workers = 1,
) -> BikeStudy:
    """Score a plan beside the baseline: the present docks, with the plan's fleet.

    Args:
        plan: a study, the path of a table ``station_id,bikes,docks``, or every station's bikes
            followed by every station's docks.
        replay: use the system's recorded days, once each, in place of simulated ones.
        count_bad_ends: count an abandoned bike as one more failure.
        replications: the simulated days.

    Returns:
        The study, which is what ``desim bikes evaluate`` prints and saves.

    >>> from desim.models.bikeshare import present_plan, synthetic_city
    >>> town = synthetic_city(stations=9, bikes=90, docks=200, trips=900)
    >>> evaluate(town, present_plan(town), replications=10).gain.mean
    0.0
    """
    _check(system)
    decision = _decision(system, plan)
    days = {}
    if replay:
        if reason := why_no_replay(system):
            raise InputError(f"`replay=True` is not possible: {reason}")
        assert system.history is not None
        days = system.history.days
    elif replications < 2:
        raise InputError(f"an interval needs 2 days at least, not `replications={replications}`")
    fleet = int(decision[: len(system.stations)].sum())
    fleet = min(fleet, int(system.stations.room(fleet).sum()))
    baseline = present_plan(system, fleet)
    model = BikeModel(system, days=list(days.values()))
    before, after = breakdown(
        model, [baseline, decision], replications, seed, workers, count_bad_ends
    )
    basis = f"95% intervals from {len(after):,} {'recorded' if replay else 'simulated'} days."
    if len(after) == 1:
        basis = "One recorded day gives no interval."
    study = BikeStudy(
        system,
        baseline,
        decision,
        before,
        after,
        seed,
        count_bad_ends,
        basis=[_describe_baseline(system, fleet, baseline), *method_remarks(basis)],
    )
    if replay:
        study.backtest = Backtest(OBJECTIVE, list(days), before.values, after.values, folds=0)
        study.notes += dict.fromkeys(before.notes + after.notes)
    else:
        study.notes += notes_on([before, after], {"the gain": study.gain})
    return study


def _check(system: object) -> None:
    if not isinstance(system, BikeSystem):
        raise InputError(
            f"expected a BikeSystem, from fit_system or load_system, not {type(system).__name__}"
        )


def _decision(system: BikeSystem, plan: Any) -> Array:
    if isinstance(plan, str | PathLike):
        plan = read_plan(plan)
    elif isinstance(plan, BikeStudy):
        plan = plan.table
    if isinstance(plan, PlanTable):
        plan = plan.decision(system.stations)
    try:
        decision = np.asarray(plan, float).ravel()
    except (TypeError, ValueError):
        raise InputError(
            f"a plan is a study, a path or numbers, not {type(plan).__name__}"
        ) from None
    count = len(system.stations)
    system.check_plan(decision[:count], decision[count:])
    return decision.astype(np.int64)


def _describe_baseline(system: BikeSystem, bikes: int | None, baseline: Array) -> str:
    levels, docks = baseline.reshape(2, -1)
    fleet = f"{levels.sum():,} bikes"
    how = "in proportion to docks"
    if system.bikes is not None:
        how = "where they are now"
        if system.bikes.sum() != levels.sum():
            how += f", scaled from {system.bikes.sum():,}"
    elif bikes is None:
        fleet = f"an assumed fleet of {fleet} ({ASSUMED_FILL:.0%} of the docks; see `bikes=N`)"
    if (docks != system.stations.room(levels.sum())).any():
        how += ", and docks brought within their bounds"
    return f"The baseline: {fleet}, {how}."
