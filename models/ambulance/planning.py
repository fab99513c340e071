"""From a service to a plan for its bases, and from a plan to its score."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.io.sources import Location
from desim.models.ambulance import service
from desim.models.ambulance.assumptions import Assumptions
from desim.models.ambulance.backtest import FOLDS, Replay, why_no_backtest
from desim.models.ambulance.files import read_plan
from desim.models.ambulance.fit import Fitted, require_near
from desim.models.ambulance.plan import Plan
from desim.models.ambulance.problem import AmbulanceProblem
from desim.models.ambulance.report import AmbulanceStudy
from desim.models.ambulance.request import Request
from desim.models.ambulance.system import AmbulanceSystem, Base
from desim.models.planning import no_backtest, notes_on, run_search
from desim.notes import Note
from desim.optimizers import Optimizer, Step
from desim.problem.sample import Sample
from desim.randomness.streams import Streams
from desim.running import Runner
from desim.running.checkpoint import Checkpoint
from desim.running.workers import Workers

Service: TypeAlias = AmbulanceSystem | Fitted | AmbulanceProblem

_CALLS_TO_SCORE = 100_000
_FOLDS_SHARE = 1 / 3  # Of the search's replications, for the searches of all the folds together.
_REPLAY_SHARE = 0.1  # Of the search's calls, for each side of the replay.
_MOST_REPLAYED = 500_000
_ON_TIME = Note.remark(
    "method",
    "The on-time share moves in jumps, so its IPA gradient is zero: the search uses differences "
    "between runs (SPSA) where it needs a gradient.",
)


def optimize(
    system: Service,
    *,
    move: int | None = None,
    add: int | None = None,
    keep: Collection[str] = (),
    sites: Location | Sequence[Base] | None = None,
    max_loss: float | None = None,
    objective: str | None = None,
    limit: float | None = None,
    start: ArrayLike | None = None,
    method: str | Optimizer | None = None,
    budget: int | None = None,
    replications: int | None = None,
    backtest: bool = True,
    seed: int = 0,
    workers: Workers = 1,
    callback: Callable[[Step], bool | None] | None = None,
    checkpoint: Checkpoint | None = None,
) -> AmbulanceStudy:
    """Find better places for bases, and back-test the gain on recorded days.

    Args:
        system: a service, what ``fit_service`` returns, or an ``example``.
        move: how many bases move; the search chooses which. With neither this nor ``add``, those
            marked ``movable`` do or, if none is, all may.
        add: how many bases to add.
        keep: the ids of bases that must stay.
        sites: a file or list of the only places that a base may go to.
        max_loss: the most minutes by which the place of any call may end up farther from its
            nearest staffed base.
        objective: "mean" (the default) or "total" response time, or "on-time".
        limit: the minutes within which a call is on time; 9 by default.
        start: x1, y1, x2, y2, ... at which the movable bases start.
        method: an optimiser or its name; ``Relocation`` unless the bases are marked ``movable``.
        budget: the most replications for the search. The back-test comes on top, and costs less.
        replications: fresh ones behind each estimate; by default 100,000 calls' worth.
        backtest: whether to plan again without some days, and replay those as recorded.

    The others are those of ``minimize``.

    Returns:
        A study: print it, or use its ``plan``, ``backtest``, ``to_dict()`` or ``save(folder)``.

    >>> from desim.models.ambulance import example
    >>> study = optimize(example("two-bases"), budget=20, replications=5)
    >>> study.comparison.significant
    True
    """
    given = _posed(system, objective, limit)
    present = given.system
    listed = None if sites is None else _bases_of(present, sites, "`sites=`")
    kept = [keep] if isinstance(keep, str) else [str(each) for each in keep]
    request = Request(given, move, add, kept, listed, max_loss, start)
    optimizer = request.method(method)
    posed = request.problem(present.demand)
    problem = request.started(posed)
    result = run_search(
        problem,
        optimizer,
        _enough(present) if replications is None else replications,
        budget=budget,
        seed=seed,
        workers=workers,
        callback=callback,
        checkpoint=checkpoint,
    )
    result.solution = problem.settled(result.solution)
    samples = {"start": result.start_sample, "best": result.best_sample}
    # A real base moves from where it stands, wherever the search began.
    today = posed if present.geographic else problem
    layout = Plan(today.system, result.solution, result.best_sample, listed or ())
    study = AmbulanceStudy(
        system=present,
        problem=today,
        layout=layout,
        samples=samples,
        seed=seed,
        result=result,
        notes=result.notes,
    )
    baseline = problem.system
    if request.from_scratch:
        study.notes.append("With no present bases, all start amid the calls, or at `start=`.")
    elif present.geographic or not request.as_marked:
        baseline = present
        if add or start is not None:
            alone = _scored(given, len(result.best_sample), seed, workers)
            study.samples = {"present": alone, **samples}
            study.notes += alone.notes
        if add and start is None:
            study.notes.append("The start houses the new ambulances at the best present bases.")
        study.access = service.Access.of(present, layout.after)
        study.notes += study.access.sentences(limited=max_loss is not None)
    if backtest:
        _add_backtest(study, request, baseline, optimizer, workers)
    else:
        study.notes.append("There is no back-test, since `backtest=False` was given.")
    if problem.goal == "on-time":
        study.notes.append(_ON_TIME)
    study.notes += service.cautions(layout.after, result.best_sample, present)
    return study


def evaluate(
    system: Service,
    plan: Location | AmbulanceStudy | Sequence[Base] | ArrayLike | None = None,
    *,
    objective: str | None = None,
    limit: float | None = None,
    replay: bool = False,
    replications: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
) -> AmbulanceStudy:
    """Score the present bases, or a plan against them on the same simulated calls.

    Args:
        plan: a file or list of bases, the study that ``optimize`` returned, or x1, y1, x2, y2, ...
            for the ``movable`` bases.
        replay: whether to compare the two on the recorded days as well.

    The others are those of ``optimize``.

    Returns:
        A study, whose ``comparison`` holds the gain, and whose ``backtest`` the replay.

    >>> from desim.models.ambulance import example
    >>> evaluate(example("two-bases"), [9.5, 9.5], replications=5).comparison.significant
    True
    """
    given = _posed(system, objective, limit)
    present = given.system
    problems = {}
    if not (present.provenance and present.bases[0].new):
        problems["present" if present.geographic else "start"] = given
    if plan is not None:
        problems["plan"] = AmbulanceProblem(_planned(given, plan), given.goal, limit=given.limit)
    if not problems:
        raise InputError("give the bases to score, with `bases=FILE` or `plan=FILE`")
    if replay and len(problems) < 2:
        raise InputError("`replay=True` compares a plan with the present bases: give both")
    if replay and (reason := why_no_backtest(present.demand, fewest=1)):
        raise InputError(f"`replay=True` needs recorded days, but {reason}")
    count = _enough(present) if replications is None else replications
    samples = {name: _scored(problem, count, seed, workers) for name, problem in problems.items()}
    problem, sample = [*problems.values()][-1], [*samples.values()][-1]
    layout = Plan(problem.system, problem.start, sample)
    study = AmbulanceStudy(
        system=present, problem=problem, layout=layout, samples=samples, seed=seed
    )
    if len(problems) > 1 and present.geographic:
        study.access = service.Access.of(present, problem.system)
        study.notes += study.access.sentences(limited=False)
    if replay:
        days = Replay(given, seed, _MOST_REPLAYED)
        study.backtest = days.of_plan(present, problem.system)
        study.notes += days.notes(study.backtest)
    headline = study.comparison.difference if study.comparison else sample.estimate
    study.notes += notes_on([*samples.values()], {"the result": headline})
    study.notes += service.cautions(problem.system, sample, present)
    return study


def _add_backtest(
    study: AmbulanceStudy,
    request: Request,
    baseline: AmbulanceSystem,
    method: Optimizer | None,
    workers: Workers,
) -> None:
    result, demand = study.result, study.system.demand
    assert result is not None
    reason = why_no_backtest(demand)
    if result.interrupted:
        reason = "the search was interrupted"
    if reason:
        study.notes.append(no_backtest(reason))
        return
    budget = max(1, int(_FOLDS_SHARE * result.replications / FOLDS))
    plan_from = partial(
        request.plan, method=method, budget=budget, seed=study.seed, workers=workers
    )
    simulated = result.replications * _calls_a_run(study.system)
    days = Replay(request.given, study.seed, _REPLAY_SHARE * simulated)
    try:
        study.backtest = days.rotated(baseline, plan_from)
    except KeyboardInterrupt:
        result.interrupted = True
        text = "Interrupted during the back-test. The search itself had ended."
        study.notes.append(Note.warning("interrupted", text))
    except InputError as error:
        study.notes.append(no_backtest(f"for its shorter searches, {error}"))
    else:
        study.notes += days.notes(study.backtest)


def _scored(problem: AmbulanceProblem, count: int, seed: int, workers: Workers) -> Sample:
    """As ``desim.evaluate``, which would give as a warning what a study has in its notes."""
    with Runner(problem, seed=seed, workers=workers) as runner:
        return runner.evaluate(problem.start, runner.fresh(count, "final"))


def _posed(system: Service, objective: str | None, limit: float | None) -> AmbulanceProblem:
    """The service as it stands, with the objective."""
    goal, minutes = "mean", 9.0
    if isinstance(system, AmbulanceProblem):
        if system.rules:
            raise InputError("give the system itself, with its rules as `sites=` and `max_loss=`")
        goal, minutes = system.goal, system.limit
    if isinstance(system, AmbulanceProblem | Fitted):
        system = system.system
    if not isinstance(system, AmbulanceSystem):
        raise InputError(f"expected an AmbulanceSystem, or what fit_service gives, not {system!r}")
    if limit is not None and system.priorities:
        raise InputError("`limit=` has no use beside `priorities=`, which gives each its own")
    return AmbulanceProblem(system, objective or goal, limit=minutes if limit is None else limit)


def _planned(given: AmbulanceProblem, plan: Any) -> AmbulanceSystem:
    """The service under a plan in any of the forms that ``evaluate`` takes."""
    system = given.system
    if isinstance(plan, AmbulanceStudy):
        plan = plan.plan
    if isinstance(plan, str | PathLike) or any(isinstance(b, Base) for b in np.ravel(plan)):
        bases = _bases_of(system, plan, "the plan", system.shifts)
        return replace(system, bases=[replace(base, movable=False, new=False) for base in bases])
    return system.moved_to(given.check(plan, "the plan"))


def _bases_of(
    system: AmbulanceSystem,
    given: Location | Sequence[Base],
    label: str,
    shifts: Collection[str] = (),
) -> list[Base]:
    known = system.provenance
    assumed = known.assumptions if known else Assumptions()
    if isinstance(given, str | PathLike):
        label = str(given)
        given = read_plan(given, known.options if known else None, assumed.ambulances, shifts)
    if not len(given) or not all(isinstance(base, Base) for base in given):
        raise InputError(f"{label} must be a file, or a list of one Base or more")
    if system.geographic:
        named = {f"base {base.id}": (base.x, base.y) for base in given}
        require_near(system, named, label, assumed.snap_km)
    return list(given)


def _calls_a_run(system: AmbulanceSystem) -> int:
    return len(system.demand.draw(Streams())[0])


def _enough(system: AmbulanceSystem) -> int:
    return 50 * math.ceil(_CALLS_TO_SCORE / max(_calls_a_run(system), 100) / 50)
