"""``desim experiment``: a user's model under several scenarios."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

import desim
from desim.analysis.experiments import ExperimentStudy
from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.cli.searching import checkpoint_in, connected, finish, resumable
from desim.cli.user_code import Adopting, ModelFile, Warmup, name_and_value, named_values, split_all
from desim.errors import InputError
from desim.estimate import IntervalWarning
from desim.experiments.files import load_scenarios, parse_values, split_commas
from desim.experiments.scenarios import crossed
from desim.optimizers import select_best


def register(app: Typer) -> None:
    app.command()(experiment)


@with_inputs
def experiment(
    source: ModelFile,
    adopting: Adopting,
    reading: options.Reading,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=1,2,3", help="Values to try, or 1..4, or 0..1:0.25. Repeat for a grid."
        ),
    ] = None,
    scenarios: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table with a row for each scenario, or JSON or TOML."),
    ] = None,
    parameters: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE,...", help="Values for every scenario.")
    ] = None,
    baseline: Annotated[
        str | None,
        Option(metavar="SCENARIO", help="Compare the others with this: a name, or NAME=VALUE,..."),
    ] = None,
    measures: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="Those to show. By default, all.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Show them by class: process, priority or an attribute."),
    ] = None,
    every: Annotated[
        float | None, Option(metavar="TIME", help="Show them for each period of this length.")
    ] = None,
    cycle: Annotated[
        float | None, Option(metavar="TIME", help="The time after which those periods repeat.")
    ] = None,
    warmup: Warmup = None,
    replications: Annotated[int, Option(min=2, help="For each scenario.")] = 50,
    precision: Annotated[
        str | None,
        Option(metavar="0.5|2%|NAME=0.5,...", help="Add replications until this half-width."),
    ] = None,
    max_replications: Annotated[int, Option(help="The most that --precision may take.")] = 2000,
    input_uncertainty: Annotated[
        bool,
        Option("--input-uncertainty", help="Let intervals cover the error of fitted inputs too."),
    ] = False,
    delta: Annotated[
        float | None,
        Option(help="Select the best scenario; this is the least difference that matters."),
    ] = None,
    measure: Annotated[
        str | None, Option(metavar="NAME", help="What --delta selects on, if not the objective.")
    ] = None,
    maximize: Annotated[
        bool | None, Option(help="Whether more of that measure is better.", show_default=False)
    ] = None,
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Simulate scenarios on common random numbers, and tabulate every measure."""
    if delta is None and (measure or maximize is not None):
        raise InputError("--measure and --maximize go with --delta; to choose columns, --measures")
    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        model = adopting.load(source)
        listed = None if scenarios is None else load_scenarios(scenarios, reading.options(roles=[]))
        checkpoint = checkpoint_in(output, resume)
        with _progress() as show, resumable(checkpoint), warnings.catch_warnings():
            warnings.simplefilter("ignore", IntervalWarning)  # The table has them as notes.
            table = desim.experiment(
                model,
                crossed(listed, _grid(vary)),
                parameters=named_values("--parameters", parameters),
                baseline=baseline and _name_or_named("--baseline", baseline),
                measures=split_all(measures) or None,
                by=split_all(by),
                every=every,
                cycle=cycle,
                warmup=warmup,
                replications=replications,
                precision=precision and _name_or_named("--precision", precision),
                max_replications=max_replications,
                input_uncertainty=input_uncertainty,
                seed=seed,
                workers=pool,
                callback=show,
                checkpoint=checkpoint,
            )
        study = ExperimentStudy(table)
        try:
            if delta is not None and not table.interrupted:
                study.selection = select_best(
                    table, delta=delta, measure=measure, maximize=maximize, seed=seed, workers=pool
                )
        finally:  # A selection that fails must not cost the table.
            output.show(study)
        finish(checkpoint, table.interrupted)


def _grid(vary: list[str] | None) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for text in vary or ():
        name, values = name_and_value("--vary", text)
        if any("=" in part and part[0] not in "'\"" for part in split_commas(values)):
            raise InputError(f"--vary takes one parameter, so repeat it for each: {text!r}")
        grid.setdefault(name, []).extend(parse_values(values))
    return grid


def _name_or_named(flag: str, text: str) -> Any:
    return named_values(flag, [text]) if "=" in text else text


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    # The model's own printing stays where it is, and a pipe gets no bar.
    settings = {"transient": True, "redirect_stdout": False, "disable": not sys.stderr.isatty()}
    with Progress(console=Console(stderr=True), **settings) as bar:  # type: ignore[arg-type]
        task = bar.add_task("Replications", total=None)
        yield lambda done, planned: bar.update(task, completed=done, total=planned)
