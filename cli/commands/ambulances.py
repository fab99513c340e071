"""``desim ambulances``: where should the bases stand?"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import desim
from desim.analysis.report import Report
from desim.cli import options
from desim.cli.commands import _ambulance_account as account
from desim.cli.commands._ambulance_inputs import Inputs, coordinates, refuse
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.cli.searching import connected, searching
from desim.errors import InputError
from desim.estimate import Comparison
from desim.models.ambulance import (
    AmbulanceProblem,
    AmbulanceSystem,
    Fitted,
    Relocation,
    relocation_problem,
)
from desim.models.ambulance.files import read_bases
from desim.optimizers import Result, methods
from desim.workers import Workers

_CALLS_TO_SCORE = 100_000
_ON_TIME = (
    "The on-time share moves in jumps, so its IPA gradient is zero: the search uses differences "
    "between runs (SPSA) where it needs a gradient."
)

Replications = Annotated[
    int | None,
    typer.Option(
        min=2, help="Fresh replications behind each estimate.", show_default="100,000 calls' worth"
    ),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Ambulances: where should the bases stand?", no_args_is_help=True)
    group.command()(with_inputs(optimize))
    group.command()(with_inputs(evaluate))
    app.add_typer(group, name="ambulances")


def optimize(
    inputs: Inputs,
    move: Annotated[
        int | None,
        typer.Option(min=0, metavar="K", help="Move the best K bases; without --add, all of them."),
    ] = None,
    add: Annotated[
        int | None, typer.Option(min=0, max=500, metavar="K", help="Add K bases.")
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="ID,...", help="Bases that must stay.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="X1,Y1,...", help="Where the movable bases start; x is longitude."),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="relocation (the default for files) or a general one."),
    ] = None,
    budget: options.Budget = None,
    seed: options.Seed = 0,
    replications: Replications = None,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Find better places for bases, from your calls or for an example."""
    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        optimizer = _optimizer(method, real=inputs.example is None)
        present, goal, fitted = inputs.load()
        _introduce(output, fitted)
        problem = posed = _problem(inputs, present, goal, move, add, keep)
        if start is not None:
            moved = problem.system.moved_to(problem.check(coordinates(start, "--start"), "--start"))
            problem = AmbulanceProblem(moved, goal, limit=inputs.limit, guess=problem.guess)
        scoring: dict[str, Any] = {"seed": seed, "workers": pool}
        with searching(
            problem,
            optimizer,
            output,
            resume=resume,
            inputs=[*inputs.fingerprint, move, add, keep],
            budget=budget,
            final_replications=replications or _enough(present),
            **scoring,
        ) as result:
            result.solution = problem.settled(result.solution)
            today = None
            if inputs.bases and (add or start is not None):
                unchanged = AmbulanceProblem(present, goal, limit=inputs.limit)
                today = desim.evaluate(unchanged, replications=len(result.best_sample), **scoring)
            # A real base moves from where it stands, wherever the search began.
            _publish_search(
                output, posed if fitted else problem, result, present, today, fitted, pool
            )


def evaluate(
    inputs: Inputs,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Bases to score; beside --bases, to compare with them."),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="X1,Y1,...", help="Where an example's movable bases stand."),
    ] = None,
    seed: options.Seed = 0,
    replications: Replications = None,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Score the present bases, or a plan against them on the same simulated calls."""
    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        if inputs.calls and not (inputs.bases or plan):
            raise InputError("give the bases to score, with --bases or --plan")
        if plan or inputs.calls:
            refuse("is for an example without --plan", at=at)
        present, goal, fitted = inputs.load()
        systems = {} if fitted and not inputs.bases else {"present" if fitted else "start": present}
        if plan:
            bases = read_bases(plan, inputs.reading, inputs.ambulances or 1)
            planned = (
                fitted.with_bases(bases, str(plan)) if fitted else replace(present, bases=bases)
            )
            systems["plan"] = planned
        elif at is not None:
            x = AmbulanceProblem(present).check(coordinates(at, "--at"), "--at")
            systems["plan"] = present.moved_to(x)
        _introduce(output, fitted)
        count = replications or _enough(present)
        problems = [AmbulanceProblem(each, goal, limit=inputs.limit) for each in systems.values()]
        samples = {
            name: desim.evaluate(problem, replications=count, seed=seed, workers=pool)
            for name, problem in zip(systems, problems, strict=True)
        }
        _publish_scores(output, problems[-1], samples, present, fitted, seed)


def _optimizer(name: str | None, real: bool) -> str | None:
    if name is None:
        return Relocation.name if real else None
    if name not in methods():
        raise InputError(f"no method is called {name!r}; there are {', '.join(methods())}")
    return name


def _problem(
    inputs: Inputs,
    present: AmbulanceSystem,
    goal: str,
    move: int | None,
    add: int | None,
    keep: list[str] | None,
) -> AmbulanceProblem:
    if inputs.example:
        refuse("is for a file of calls, not for --example", move=move, add=add, keep=keep)
        return AmbulanceProblem(present, goal, limit=inputs.limit)
    if not inputs.bases and (move or not add):
        raise InputError(
            "give the present bases with --bases, or place K from scratch with --add K"
        )
    kept = {name.strip() for each in keep or () for name in each.split(",")}
    if move is None:
        move = 0 if add is not None else sum(base.id not in kept for base in present.bases)
    return relocation_problem(
        present,
        move=move,
        add=add or 0,
        keep=kept,
        ambulances=inputs.ambulances or 1,
        objective=goal,
        limit=inputs.limit,
    )


def _enough(system: AmbulanceSystem) -> int:
    calls = len(system.demand.draw(desim.Streams())[0])
    return 50 * math.ceil(_CALLS_TO_SCORE / max(calls, 100) / 50)


def _introduce(output: Output, fitted: Fitted | None) -> None:
    if fitted:
        assumed = [f"  {line}" for line in account.assumptions(fitted)]
        for line in [*account.findings(fitted), "Assuming:", *assumed, ""]:
            output.say(line)


def _publish_search(
    output: Output,
    problem: AmbulanceProblem,
    result: Result,
    present: AmbulanceSystem,
    today: desim.Sample | None,
    fitted: Fitted | None,
    workers: Workers,
) -> None:
    system, best = problem.system, result.best_sample
    plan = account.Plan(system, result.solution, best, real=fitted is not None)
    samples = {"start": result.start_sample, "best": best}
    comparison, extra = result.comparison, {}
    if today is not None:
        samples = {"present": today, **samples}
        comparison = Comparison.of(today.values, best.values)
        extra = {"present": comparison.first, "gain_on_present": comparison.difference}
        result.notes.append(f"The present bases alone give {comparison.first}.")
    if present.bases[0].new:
        result.notes.append("With no present bases, all start amid the calls, or at --start.")
    elif fitted:
        if system.bases[-1].new and (result.start_solution == system.start).all():
            result.notes.append("The start houses the new ambulances at the best present bases.")
        result.notes += account.losers(present, system.moved_to(result.solution))
    result.notes += [_ON_TIME] * (problem.goal == "on-time")
    result.notes += account.cautions(system, best, fitted)
    answer = _answer(plan.summary(), problem.name, comparison)
    service = account.service_table(samples, problem.limit)
    for line in [answer, *plan.changes(), "", *account.aligned(service).splitlines(), ""]:
        output.say(line)
    for line in repr(result).splitlines()[1:]:
        output.say(line)

    def report() -> Report:
        page = Report.of_search("Ambulance bases", answer, result)
        plan.add_to(page, service, fitted)
        if len(system.movable) == 1 and not result.interrupted:
            account.add_contour(page, problem, result, workers, real=fitted is not None)
        if result.method != Relocation.name:  # Its gain comes before its first step.
            page.add_progress(result)
        return page

    measures = {name: account.measures(sample) for name, sample in samples.items()}
    body = {**result.to_dict(), **extra, "bases": plan.rows, "measures": measures}
    output.publish(body | account.inputs_json(fitted), report, {"plan.csv": plan.csv()})


def _publish_scores(
    output: Output,
    problem: AmbulanceProblem,
    samples: dict[str, desim.Sample],
    present: AmbulanceSystem,
    fitted: Fitted | None,
    seed: int,
) -> None:
    *others, scored = samples.values()
    estimate = scored.estimate
    plan = account.Plan(problem.system, problem.start, scored, real=fitted is not None)
    figures: dict[str, Any] = {name: sample.estimate for name, sample in samples.items()}
    answer = f"The {problem.name} is {estimate}."
    notes = [f"95% intervals from {len(scored):,} replications, seed {seed}."]
    if others:
        comparison = Comparison.of(others[0].values, scored.values)
        answer, figures["gain"] = (
            _answer("The plan", problem.name, comparison),
            comparison.difference,
        )
        notes += account.losers(present, problem.system) if fitted else []
    notes += account.cautions(problem.system, scored, fitted)
    service = account.service_table(samples, problem.limit)
    for line in [answer, "", *account.aligned(service).splitlines(), "", *notes]:
        output.say(line)

    def report() -> Report:
        page = Report("Ambulance bases", answer, figures, notes)
        plan.add_to(page, service, fitted)
        return page

    body = {
        "objective": problem.name,
        "mean": estimate.mean,
        "half_width": estimate.half_width,
        **figures,
        "replications": len(scored),
        "seed": seed,
        "notes": notes,
        "bases": plan.rows,
        "measures": {name: account.measures(sample) for name, sample in samples.items()},
    }
    output.publish(body | account.inputs_json(fitted), report)


def _answer(change: str, objective: str, comparison: Comparison) -> str:
    before, after, gain = comparison.first, comparison.second, comparison.difference
    if not change:
        return f"No better place was found for any base: the {objective} stays at {after}."
    verb = "cuts" if gain.low > 0 else "raises" if gain.high < 0 else "takes"
    verdict = (
        f"a gain of {gain}" if gain.mean >= 0 else f"a loss of {replace(gain, mean=-gain.mean)}"
    )
    doubt = "" if comparison.significant else ", which is not significant"
    return f"{change} {verb} the {objective} from {before} to {after}: {verdict}{doubt}."
