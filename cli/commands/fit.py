"""``desim fit``: a distribution or arrival rates for a column of a file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from desim.analysis.uncertainty.study import ClassFitStudy, FitStudy
from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output


def register(app: Typer) -> None:
    app.command()(fit)


@with_inputs
def fit(
    file: Annotated[Path, Argument(help="A table of observations, in the order made.")],
    reading: options.Reading,
    column: Annotated[str | None, Option(metavar="NAME", help="The column to fit.")] = None,
    start: Annotated[
        str | None, Option(metavar="NAME", help="With --end: fit the time between two columns.")
    ] = None,
    end: Annotated[str | None, Option(metavar="NAME", help="When each duration ends.")] = None,
    by: Annotated[
        str | None, Option(metavar="NAME", help="A column of classes, to fit each apart.")
    ] = None,
    family: Annotated[
        str | None,
        Option(metavar="NAME", help="Such as gamma, poisson or empirical. By default, the best."),
    ] = None,
    censored: Annotated[
        str | None,
        Option(metavar="COLUMN[=VALUE]", help="Marks the rows whose true value is larger."),
    ] = None,
    discrete: Annotated[
        bool | None, Option(help="Whether whole numbers are counts, or rounded measurements.")
    ] = None,
    arrivals: Annotated[
        bool, Option("--arrivals", help="The numbers are times of arrivals, as timestamps are.")
    ] = False,
    period: Annotated[
        float | None, Option(help="For arrivals: the length of a period. By default, an hour.")
    ] = None,
    cycle: Annotated[
        float | None, Option(help="For arrivals: when the rates repeat. By default, after a day.")
    ] = None,
    days: Annotated[
        str | None, Option(metavar="weekdays|mon,tue", help="For arrivals: the days to keep.")
    ] = None,
    unit: Annotated[
        str | None, Option(metavar="s|min|h|d", help="The model's unit of time. By default, min.")
    ] = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Fit a distribution to a column of values, or arrival rates to a column of timestamps."""
    arguments = {
        "start": start,
        "end": end,
        "family": family,
        "censored": censored,
        "discrete": discrete,
        "arrivals": arrivals or None,
        "period": period,
        "cycle": cycle,
        "days": days,
        "unit": unit,
    }
    given = {name: value for name, value in arguments.items() if value is not None}
    how = reading.options(roles=["id"])
    with Output(out, as_json) as output:
        if by is None:
            output.show(FitStudy.of(file, column, how, **given))
        else:
            output.show(ClassFitStudy.of(file, column, how, by=by, **given))
