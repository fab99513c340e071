"""``desim select``: which scenarios may be the best, from any simulator's replications."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.studies.selection import ROLES, study_selection


def register(app: Typer) -> None:
    app.command("select")(with_inputs(select))


def select(
    outputs: Annotated[Path, Argument(help="A table with a row a replication: scenario, value.")],
    reading: options.Reading,
    paired: Annotated[
        bool, Option("--paired", help="The scenarios were run on common random numbers.")
    ] = False,
    delta: Annotated[
        float | None, Option(help="Select one scenario by KN; smaller differences do not matter.")
    ] = None,
    maximize: Annotated[bool, Option("--maximize", help="Larger values are better.")] = False,
    confidence: options.Confidence = 0.95,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Find the scenarios that may have the smallest mean.

    Replications are paired by a column called replication, or else by their order.
    """
    with Output(out, as_json) as output:
        study = study_selection(
            outputs,
            reading.options(ROLES),
            paired=paired,
            delta=delta,
            maximize=maximize,
            confidence=confidence,
        )
        output.show(study)
