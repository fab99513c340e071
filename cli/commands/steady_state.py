"""``desim steady-state``: the long-run mean of a series from any simulator."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from desim.analysis.steady_state.files import ROLES
from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.studies import study_steady_state


def register(app: Typer) -> None:
    app.command("steady-state")(with_inputs(steady_state))


def steady_state(
    series: Annotated[Path, Argument(help="A table with the observations in order.")],
    reading: options.Reading,
    column: Annotated[str | None, Option(metavar="NAME", help="The column to analyse.")] = None,
    time: Annotated[
        str | None,
        Option(metavar="NAME", help="Each value is a level, held from this column's time on."),
    ] = None,
    delete: Annotated[
        str,
        Option(
            metavar="global|first|N", help="A MSER rule, or the observations or time to delete."
        ),
    ] = "global",
    batches: Annotated[int, Option(min=2, help="Batches for the interval of one run.")] = 20,
    precision: Annotated[
        str | None, Option(metavar="0.5|2%", help="Say how much output this half-width takes.")
    ] = None,
    confidence: options.Confidence = 0.95,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Delete a series' warm-up and estimate its long-run mean.

    A column called replication, or a step counter that starts again, splits the rows into runs.
    """
    deletion: str | float = delete
    with suppress(ValueError):
        deletion = float(delete)
    with Output(out, as_json) as output:
        study = study_steady_state(
            series,
            reading.options(ROLES),
            column=column,
            time=time,
            precision=precision,
            delete=deletion,
            batches=batches,
            confidence=confidence,
        )
        output.show(study)
