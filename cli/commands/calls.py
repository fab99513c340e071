"""``desim calls``: fit a call centre, staff it, and score a plan."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from desim.cli import options
from desim.cli.output import Output
from desim.errors import InputError

if TYPE_CHECKING:
    from desim.io import ReadOptions
    from desim.models.callcenter import CallCenter

Center = Annotated[Path | None, Argument(metavar="CENTER.toml", help="The centre.")]
Example = Annotated[
    str | None, Option("--example", metavar="NAME", help="three-skill-1 to -5, small or large.")
]
Days = Annotated[
    int | None, Option("--replications", min=2, help="Fresh days behind each final estimate.")
]


def register(app: typer.Typer) -> None:
    calls = typer.Typer(help="Call centres: agents by group and shift.", no_args_is_help=True)
    for command in (optimize, evaluate, fit):
        calls.command()(command)
    app.add_typer(calls, name="calls")


def optimize(
    file: Center = None,
    example: Example = None,
    plan: Annotated[
        Path | None,
        Option("--plan", metavar="FILE", help="The present schedule, to beat; else Erlang's."),
    ] = None,
    method: Annotated[
        str,
        Option("--method", help="marginal-search, cutting-planes, lagrangian or erlang."),
    ] = "marginal-search",
    gradient: Annotated[
        str | None,
        Option("--gradient", metavar="NAME", help="replay, late-and-last or differences."),
    ] = None,
    seed: options.Seed = 0,
    budget: options.Budget = None,
    replications: Days = None,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    as_json: options.Json = False,
    columns: options.Columns = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    worksheet: options.Worksheet = None,
) -> None:
    """Find the cheapest schedule that meets the service level."""
    from desim.cli.commands import _calls_search as search
    from desim.cli.commands._calls_output import publish_search
    from desim.cli.searching import connected, searching
    from desim.models.callcenter import assess, read_plan, staffing_problem, suggested_budget

    reading = _plan_options(columns, decimal, encoding, worksheet)
    with Output(out, as_json) as output:
        center = _center(file, example, reading)
        optimizer = search.optimizer_named(center, method, gradient)
        present = None if plan is None else read_plan(plan, center, reading)
        budget = budget or suggested_budget(center)
        with connected(workers, scheduler) as pool:
            start = search.start_of(center, present, optimizer, budget, seed, pool)
            with searching(
                staffing_problem(center, start.plan),
                optimizer,
                output,
                workers=pool,
                resume=resume,
                inputs=[file or example],
                budget=budget - start.replications,
                seed=seed,
                final_replications=replications or min(max(budget // 12, 100), 10_000),
            ) as result:
                days = min(len(result.best_sample), _days_for_details(center))
                publish_search(
                    output,
                    result,
                    start,
                    lambda x: assess(center, x, replications=days, seed=seed, workers=pool),
                )


def evaluate(
    plan: Annotated[
        Path, Option("--plan", metavar="FILE", help="A table of group, shift and agents.")
    ],
    file: Center = None,
    example: Example = None,
    seed: options.Seed = 0,
    replications: Days = None,
    workers: options.Workers = 1,
    out: options.Out = None,
    as_json: options.Json = False,
    columns: options.Columns = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    worksheet: options.Worksheet = None,
) -> None:
    """Score a schedule on simulated days."""
    from desim.cli.commands._calls_output import publish_assessment
    from desim.models.callcenter import assess, read_plan

    reading = _plan_options(columns, decimal, encoding, worksheet)
    with Output(out, as_json) as output:
        center = _center(file, example, reading)
        x, days = read_plan(plan, center, reading), replications or _days_for_details(center)
        found = assess(center, x, replications=days, seed=seed, workers=workers)
        publish_assessment(output, found, seed)


def fit(
    logs: Annotated[
        list[Path], Argument(metavar="LOG...", help="A row a call, or a row an interval.")
    ],
    aht: Annotated[
        float | None, Option("--aht", metavar="SECONDS", min=0.1, help="Mean handle time.")
    ] = None,
    patience: Annotated[
        float | None, Option("--patience", metavar="SECONDS", min=0.1, help="Mean patience.")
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
    days: Annotated[
        str | None,
        Option("--days", help="weekdays, weekends, all, or names and dates; else the busy days."),
    ] = None,
    opens: Annotated[str | None, Option("--opens", metavar="HH:MM", help="Start of day.")] = None,
    closes: Annotated[str | None, Option("--closes", metavar="HH:MM", help="End of day.")] = None,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None,
        Option("--out", metavar="DIR", help="Write center.toml, result.json and report.html here."),
    ] = None,
    as_json: options.Json = False,
    columns: options.Columns = None,
    date_order: options.DateOrder = None,
    timezone: options.Timezone = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    duration_unit: options.DurationUnit = None,
    worksheet: options.Worksheet = None,
) -> None:
    """Write a CENTER.toml from a call log or an interval report. Without --out, print it."""
    from desim.cli.commands._calls_output import publish_fit
    from desim.models.callcenter import Target, fit_center
    from desim.models.callcenter.records import ROLES

    # Under a target for the day alone, it is cheapest to leave the quiet hours unstaffed.
    floor = min(level, 0.5) if each_period is None else each_period
    settings = date_order, timezone, decimal, encoding, duration_unit, worksheet
    with Output(out, as_json) as output:
        fitted = fit_center(
            logs,
            options.read_options(columns, *settings, roles=ROLES),
            target=Target(level, within, each_period=floor),
            period_minutes=period,
            handle_seconds=aht,
            patience_seconds=patience,
            days=days,
            opens=_time("--opens", opens),
            closes=_time("--closes", closes),
            seed=seed,
        )
        publish_fit(output, fitted)


def _center(file: Path | None, example: str | None, reading: "ReadOptions") -> "CallCenter":
    from desim.models import callcenter

    if file is not None and example is None:
        return callcenter.load_center(file, reading)
    if file is None and example is not None:
        return callcenter.example(example)
    raise InputError("give a CENTER.toml or --example NAME, such as small, but not both")


def _plan_options(
    columns: list[str] | None, decimal: str | None, encoding: str | None, worksheet: str | None
) -> "ReadOptions":
    from desim.models.callcenter.plans import PLAN_COLUMNS

    return options.read_options(
        columns, decimal=decimal, encoding=encoding, worksheet=worksheet, roles=PLAN_COLUMNS
    )


def _days_for_details(center: "CallCenter") -> int:
    return min(max(round(5e6 / center.expected_calls), 30), 2000)


def _time(flag: str, text: str | None) -> float | None:
    from desim.io.quantities import spelt_seconds

    if text is None:
        return None
    if not 0 <= (seconds := spelt_seconds(text)) <= 86400:
        raise InputError(f"{flag} takes a time of day such as 08:30, not {text!r}")
    return seconds / 60
