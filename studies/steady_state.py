"""The long-run mean of a series in a file."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from desim.analysis.report import Outline, Report, Study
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
from desim.notes import Note


@dataclass(frozen=True, eq=False, repr=False)
class SteadyStateStudy(Study):
    """The ``result`` for one ``column``. ``effort`` is the multiple of output a precision takes."""

    column: str
    row: str
    result: SteadyState
    effort: float | None
    notes: list[str]

    def json_fields(self) -> dict[str, Any]:
        fields = {"column": self.column, "row": self.row, **self.result.to_dict()}
        if self.effort is not None:
            fields["effort"] = self.effort
        return fields | {"notes": self.notes}

    def main_table(self) -> dict[str, list[Any]]:
        """Return one row, with the mean, its half-width and what was deleted."""
        fields = self.to_dict()
        shown = ("column", "mean", "half_width", "deleted", "length", "replications")
        return {name: [fields[name]] for name in shown}

    def outline(self) -> Outline:
        result = self.result
        doubt = " Do not rely on it: see the warnings." if result.warnings else ""
        warnings = [Note.warning("steady state", text).about("Warning") for text in result.warnings]
        method = f"{result.describe_interval()}, after deleting {result.describe_deletion()}."
        return Outline(
            "Steady state",
            f"The long-run mean of {self.column} is {result.estimate}.{doubt}",
            {"mean": result.estimate, "deleted": f"{result.deleted:,.10g}"},
            findings=[*warnings, f"Each row is {self.row}.", Note.remark("method", method)],
            notes=self.notes,
            opening=[f"series   {self.column}", f"a row    {self.row}", repr(result)],
        )

    def illustrate(self, page: Report) -> None:
        result = self.result
        level = "After the warm-up it should be level."
        page.add_plot("The run", plot_mean(result, self.column), level)
        dashes = "The dashes mark what was deleted."
        page.add_plot("Choosing the warm-up", plot_mser(result), dashes)
        levelled = "It should have levelled off well before the end."
        page.add_plot("The mean so far", plot_cumulative_mean(result, self.column), levelled)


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
