"""``desim fit``: a distribution or arrival rates for a column of a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from typer import Argument, Option, Typer

from desim.analysis.report import Report, Study
from desim.analysis.uncertainty import plot_fit
from desim.analysis.uncertainty.study import FitStudy
from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.inputs import Fitted, FittedArrivals, fit_file
from desim.io import ReadOptions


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
            output.show(_ClassFits.of(file, column, how, by=by, **given))


@dataclass(repr=False)
class _ClassFits(Study):
    """The fits of several classes, shown as one study."""

    fits: dict[str, Fitted | FittedArrivals]
    python: str

    @classmethod
    def of(cls, path: Path, column: str | None, how: ReadOptions, by: str, **given: Any) -> Self:
        fits = fit_file(path, column, by=by, options=how, **given)
        named = (f"{name}={value!r}" for name, value in {"by": by, **given, "options": how}.items())
        python = (
            "from desim.inputs import fit_file\nfrom desim.io import ReadOptions\n\n"
            f"fits = fit_file({str(path)!r}, {column!r}, {', '.join(named)})\n"
            f"fits[{next(iter(fits))!r}]  # The fit of one class"
        )
        return cls(fits, python)

    def __str__(self) -> str:
        parts = [f"{each.name}: {each}" for each in self.fits.values()]
        return "\n\n".join([*parts, "In Python:", self.python])

    def json_fields(self) -> dict[str, Any]:
        classes = {label: each.to_dict() for label, each in self.fits.items()}
        return {"classes": classes, "python": self.python}

    def files(self) -> dict[str, str | bytes]:
        return {"fitted.py": self.python + "\n"}

    def report(self) -> Report:
        fits = self.fits.values()
        notes = [f"{each.name}: {note}" for each in fits for note in each.notes]
        report = Report("Fitting by class", f"{len(fits)} classes were fitted apart.", notes=notes)
        for each in fits:
            report.add_plot(each.name, plot_fit(each), f"{each.describe()}.")
        return report
