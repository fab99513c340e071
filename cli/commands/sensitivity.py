"""``desim sensitivity``: which parameters matter."""

from typing import Annotated

from typer import Option, Typer

from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.cli.searching import connected
from desim.cli.user_code import (
    Adopting,
    ModelFile,
    Parameters,
    Ranges,
    Warmup,
    named_values,
    space_of,
    split_all,
)


def register(app: Typer) -> None:
    app.command()(sensitivity)


@with_inputs
def sensitivity(
    source: ModelFile,
    adopting: Adopting,
    vary: Ranges = None,
    measures: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="By default, a problem's objective.")
    ] = None,
    parameters: Parameters = None,
    warmup: Warmup = None,
    budget: options.Budget = None,
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Show each parameter's share in the variation of some measures."""
    from desim.analysis.sensitivity import sensitivity as shares
    from desim.analysis.sensitivity.study import SensitivityStudy

    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        subject = adopting.load(source)
        table = shares(
            subject,
            space_of(subject, vary),
            measures=split_all(measures),
            budget=budget,
            seed=seed,
            warmup=warmup,
            parameters=named_values("--parameters", parameters),
            workers=pool,
        )
        output.show(SensitivityStudy(table))
