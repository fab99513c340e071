"""``desim ambulances``: where should the bases stand?"""

import re
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from desim.cli import options, searching
from desim.cli.commands._ambulance_inputs import Inputs, file, refuse
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.errors import InputError
from desim.models import ambulance
from desim.models.ambulance.road_files import with_partner

Objective = Annotated[str | None, Option(help="mean or total response time, or on-time share.")]
Limit = Annotated[float | None, Option(metavar="MINUTES", help="What counts as on time (9).")]
Replications = Annotated[int | None, Option(min=2, help="Fresh ones behind each estimate.")]
Places = Annotated[str | None, Option(metavar="X1,Y1,...", help="Of movable bases; x is east.")]


def register(app: Typer) -> None:
    group = Typer(help="Ambulances: where should the bases stand?", no_args_is_help=True)
    group.command()(with_inputs(optimize))
    group.command()(with_inputs(evaluate))
    app.add_typer(group, name="ambulances")


def optimize(
    inputs: Inputs,
    move: Annotated[int | None, Option(min=0, help="Move this many; without --add, all.")] = None,
    add: Annotated[int | None, Option(min=0, max=500, help="Add this many bases.")] = None,
    keep: Annotated[list[str] | None, Option(metavar="ID,...", help="Bases that stay.")] = None,
    sites: Annotated[Path | None, file("The only places that a base may go to.")] = None,
    max_loss: Annotated[float | None, Option(help="Most minutes that any place may lose.")] = None,
    objective: Objective = None,
    limit: Limit = None,
    start: Places = None,
    method: Annotated[str | None, Option(help="relocation, or a general one.")] = None,
    backtest: Annotated[bool, Option(help="Test on recorded days left out.")] = True,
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
    with Output(out, as_json) as output, searching.connected(workers, scheduler) as pool:
        if inputs.example:
            refuse("is for a file of calls, not for --example", move=move, add=add, keep=keep)
        search = partial(
            ambulance.optimize,
            inputs.load(),
            move=move,
            add=add,
            keep=[name.strip() for each in keep or () for name in each.split(",")],
            sites=sites,
            max_loss=max_loss,
            objective=objective,
            limit=limit,
            start=_coordinates(start, "--start"),
            method=method,
            backtest=backtest,
            budget=budget,
            seed=seed,
            replications=replications,
            workers=pool,
        )
        files = [inputs.calls, inputs.bases, inputs.hospitals, *with_partner(inputs.roads or ())]
        rules = [move, add, keep, sites, max_loss, objective, limit]
        searching.plan(search, output, resume=resume, inputs=[*files, *inputs.settings, *rules])


def evaluate(
    inputs: Inputs,
    plan: Annotated[Path | None, file("Bases to score, against any in --bases.")] = None,
    at: Places = None,
    objective: Objective = None,
    limit: Limit = None,
    replay: Annotated[bool, Option(help="Compare on the recorded days too.")] = False,
    seed: options.Seed = 0,
    replications: Replications = None,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Score the present bases, or a plan against them on the same simulated calls."""
    with Output(out, as_json) as output, searching.connected(workers, scheduler) as pool:
        if plan or inputs.calls:
            refuse("is for an example without --plan", at=at)
        study = ambulance.evaluate(
            inputs.load(),
            plan or _coordinates(at, "--at"),
            objective=objective,
            limit=limit,
            replay=replay,
            replications=replications,
            seed=seed,
            workers=pool,
        )
        output.show(study)


def _coordinates(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [*map(float, re.findall(r"[^\s,;()\[\]]+", text))]
    except ValueError:
        raise InputError(f"{flag} takes numbers x1,y1,x2,y2,..., not {text!r}") from None
