"""``desim calls``: fit a call centre, staff it, and score a plan."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from desim.cli import options
from desim.cli.commands._volume import DemandScale, Since, Until
from desim.cli.inputs import with_inputs
from desim.cli.output import Output, remark
from desim.errors import InputError

if TYPE_CHECKING:
    from desim.io import ReadOptions
    from desim.models.callcenter import CallCenter

Center = Annotated[Path | None, Argument(metavar="CENTER.toml", help="The centre.")]
Example = Annotated[
    str | None, Option("--example", metavar="NAME", help="three-skill-1 to -5, small or large.")
]
Week = Annotated[bool, Option("--week", help="Each day of the centre's week, not a typical day.")]
Replications = Annotated[
    int | None, Option("--replications", min=2, help="Fresh days behind each final estimate.")
]
Days = Annotated[
    str | None, Option("--days", help="weekdays, weekends, all, or names and dates with commas.")
]


def register(app: typer.Typer) -> None:
    calls = typer.Typer(help="Call centres: agents by group and shift.", no_args_is_help=True)
    for command in (optimize, evaluate, fit):
        calls.command()(with_inputs(command))
    app.add_typer(calls, name="calls")


def optimize(
    reading: options.Reading,
    file: Center = None,
    example: Example = None,
    plan: Annotated[
        Path | None,
        Option("--plan", metavar="FILE", help="The present schedule, to beat; else Erlang's."),
    ] = None,
    week: Week = False,
    demand_scale: DemandScale = 1.0,
    method: Annotated[
        str, Option("--method", help="marginal-search, cutting-planes, lagrangian or erlang.")
    ] = "marginal-search",
    gradient: Annotated[
        str | None,
        Option("--gradient", metavar="NAME", help="replay, late-and-last or differences."),
    ] = None,
    seed: options.Seed = 0,
    budget: options.Budget = None,
    replications: Replications = None,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Find the cheapest schedule that meets the service level."""
    from desim.cli import searching
    from desim.models import callcenter
    from desim.models.callcenter.plans import PLAN_ROLES

    read = reading.options(PLAN_ROLES)
    with Output(out, as_json) as output, searching.connected(workers, scheduler) as pool:
        search = partial(
            callcenter.optimize,
            _center(file, example, read),
            plan=plan,
            week=week,
            demand_scale=demand_scale,
            method=method,
            gradient=gradient,
            budget=budget,
            replications=replications,
            seed=seed,
            workers=pool,
            options=read,
        )
        scaled = [demand_scale] * (demand_scale != 1)  # Checkpoints without a factor still resume.
        searching.plan(search, output, resume=resume, inputs=[file or example, *scaled])


def evaluate(
    reading: options.Reading,
    file: Center = None,
    example: Example = None,
    plan: Annotated[
        Path | None, Option("--plan", metavar="FILE", help="A table of group, shift and agents.")
    ] = None,
    week: Week = False,
    replay: Annotated[
        list[Path] | None,
        Option("--replay", metavar="LOG", help="Serve these recorded calls again, and compare."),
    ] = None,
    days: Days = None,
    since: Since = None,
    until: Until = None,
    demand_scale: DemandScale = 1.0,
    seed: options.Seed = 0,
    replications: Replications = None,
    workers: options.Workers = 1,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Score a schedule, or check the centre against recorded days."""
    from desim.models import callcenter
    from desim.models.callcenter.files import ROLES
    from desim.models.callcenter.plans import PLAN_ROLES

    read = reading.options(ROLES if replay else PLAN_ROLES)
    with Output(out, as_json) as output:
        study = callcenter.evaluate(
            _center(file, example, None if replay else read),
            plan,
            week=week,
            replay=replay or None,
            days=days,
            since=since,
            until=until,
            demand_scale=demand_scale,
            replications=replications,
            seed=seed,
            workers=workers,
            options=read,
        )
        output.show(study)


def fit(
    reading: options.Reading,
    logs: Annotated[
        list[Path], Argument(metavar="LOG...", help="A row a call, or a row an interval.")
    ],
    aht: Annotated[
        float | None, Option("--aht", metavar="SECONDS", min=0.1, help="Mean handle time.")
    ] = None,
    patience: Annotated[
        float | None, Option("--patience", metavar="SECONDS", min=0.1, help="Mean patience.")
    ] = None,
    shrinkage: Annotated[
        float | None,
        Option("--shrinkage", metavar="SHARE", help="Duty not spent on calls; else fitted."),
    ] = None,
    level: Annotated[float, Option("--level", help="The share to answer in time.")] = 0.8,
    within: Annotated[float, Option("--within", metavar="SECONDS", help="What is in time.")] = 20,
    each_period: Annotated[
        float | None,
        Option("--each-period", help="The share in every period; by default 0.5 at most."),
    ] = None,
    period: Annotated[
        int | None, Option("--period", metavar="MINUTES", min=1, help="30 by default.")
    ] = None,
    days: Days = None,
    since: Since = None,
    until: Until = None,
    opens: Annotated[str | None, Option("--opens", metavar="HH:MM", help="Start of day.")] = None,
    closes: Annotated[str | None, Option("--closes", metavar="HH:MM", help="End of day.")] = None,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None,
        Option("--out", metavar="DIR", help="Write center.toml, result.json and report.html here."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write a CENTER.toml from a call log or an interval report. Without --out, print it."""
    from desim.models.callcenter import Target, fit_center
    from desim.models.callcenter.files import ROLES

    # Under a target for the day alone, it is cheapest to leave the quiet hours unstaffed.
    floor = min(level, 0.5) if each_period is None else each_period
    with Output(out, as_json) as output:
        fitted = fit_center(
            logs,
            reading.options(ROLES),
            target=Target(level, within, each_period=floor),
            period_minutes=period,
            aht=aht,
            patience=patience,
            shrinkage=shrinkage,
            days=days,
            since=since,
            until=until,
            opens=_time("--opens", opens),
            closes=_time("--closes", closes),
            seed=seed,
        )
        if out or as_json:
            output.show(fitted)
        else:  # The file alone goes to standard output, so that it can be redirected.
            remark(str(fitted))
            output.say(fitted.text.rstrip())


def _center(file: Path | None, example: str | None, read: "ReadOptions | None") -> "CallCenter":
    from desim.models import callcenter

    if file is not None and example is None:
        return callcenter.load_center(file, read)
    if file is None and example is not None:
        return callcenter.example(example)
    raise InputError("give a CENTER.toml or --example NAME, such as small, but not both")


def _time(flag: str, text: str | None) -> float | None:
    from desim.io.quantities import spelt_seconds

    if text is None:
        return None
    if not 0 <= (seconds := spelt_seconds(text)) <= 86400:
        raise InputError(f"{flag} takes a time of day such as 08:30, not {text!r}")
    return seconds / 60
