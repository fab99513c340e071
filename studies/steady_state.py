"""The long-run mean of a series in a file."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from desim.analysis.report import Report, Study
from desim.analysis.steady_state import (
    SteadyState,
    plot_cumulative_mean,
    plot_mean,
    plot_mser,
    steady_state_mean,
)
from desim.analysis.steady_state.files import read_runs
from desim.errors import InputError
from desim.io import ReadOptions, read_sheet
from desim.io.quantities import number
from desim.io.runs import reading_notes
from desim.io.sources import Location
from desim.io.stored import plain

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class SteadyStateStudy(Study):
    """The ``result`` for one ``column``. ``effort`` is the multiple of output a precision takes."""

    column: str
    row: str
    result: SteadyState
    effort: float | None
    notes: list[str]

    def __str__(self) -> str:
        heading = [f"series   {self.column}", f"a row    {self.row}"]
        return "\n".join([*heading, repr(self.result), *self.notes])

    def to_dict(self) -> dict[str, Any]:
        """Return the command's JSON."""
        body = {"format_version": 1, "column": self.column, "row": self.row}
        effort = {} if self.effort is None else {"effort": self.effort}
        return dict(plain({**body, **self.result.to_dict(), **effort, "notes": self.notes}))

    def to_pandas(self) -> pd.DataFrame:
        """Return one row, with the mean, its half-width and what was deleted."""
        import pandas as pd

        shown = ("column", "mean", "half_width", "deleted", "length", "replications")
        return pd.DataFrame([self.to_dict()], columns=shown)

    def report(self) -> Report:
        """Return the page, with the run and the choice of its warm-up."""
        result = self.result
        doubt = " Do not rely on it: see the warnings." if result.warnings else ""
        page = Report(
            "Steady state",
            f"The long-run mean of {self.column} is {result.estimate}.{doubt}",
            {"mean": result.estimate, "deleted": f"{result.deleted:,.10g}"},
            [
                f"Each row is {self.row}.",
                f"{result.describe_interval()}, after deleting {result.describe_deletion()}.",
                *(f"Warning: {warning}" for warning in result.warnings),
                *self.notes,
            ],
        )
        level = "After the warm-up it should be level."
        page.add_plot("The run", plot_mean(result, self.column), level)
        page.add_plot(
            "Choosing the warm-up", plot_mser(result), "The dashes mark what was deleted."
        )
        levelled = "It should have levelled off well before the end."
        page.add_plot("The mean so far", plot_cumulative_mean(result, self.column), levelled)
        return page


def study_steady_state(
    path: Location,
    options: ReadOptions | None = None,
    *,
    column: str | None = None,
    time: str | None = None,
    precision: str | float | None = None,
    **settings: Any,
) -> SteadyStateStudy:
    """Delete the warm-up of a series in a file, and estimate its long-run mean.

    Args:
        path: a table with the observations in order.
        options: for the reader.
        column: the series, if several columns could be.
        time: a column of times; each value is then a level that holds until the next.
        precision: a half-width such as 0.5 or ``"2%"``, to learn how much output it takes.
        settings: for ``steady_state_mean``.

    Returns:
        A study that prints, saves and converts as the command's output does.
    """
    wanted = {} if precision is None else _precision(str(precision))
    sheet = read_sheet(path, options)
    recorded = read_runs(sheet, column, time)
    try:
        result = steady_state_mean(recorded.runs, **settings)
    except InputError as error:
        raise InputError(f"{sheet.label}, column {recorded.column!r}: {error}") from None
    notes, effort = reading_notes(sheet), None
    if wanted:
        effort = result.effort_for(**wanted)
        notes.append(_describe_effort(effort, f"± {precision}"))
    return SteadyStateStudy(recorded.column, recorded.row, result, effort, notes)


def _precision(text: str) -> dict[str, float]:
    relative, size = text.endswith("%"), number(text.removesuffix("%").strip(), ".")
    if not 0 < size < (100 if relative else math.inf):
        raise InputError(f"`precision=` takes a half-width such as 0.5 or 2%, not {text!r}")
    return {"relative": size / 100} if relative else {"absolute": size}


def _describe_effort(effort: float, precision: str) -> str:
    if effort == math.inf:
        return f"{precision} cannot be had for a mean of zero."
    if effort <= 1:
        return f"{precision} is met."
    return f"{precision} takes about {effort:,.1f} times as much output."
