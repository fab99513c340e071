"""``desim steady-state``: the long-run mean of a series from any simulator."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option, Typer

from desim.analysis.report import Report
from desim.analysis.steady_state import (
    SteadyState,
    TimeWeighted,
    plot_mean,
    plot_mser,
    steady_state_mean,
)
from desim.cli import options
from desim.cli.commands._outputs import (
    REPLICATIONS,
    VALUES,
    Confidence,
    groups,
    reading_notes,
    require_rows,
)
from desim.cli.output import Output
from desim.errors import InputError
from desim.io import Sheet, read_sheet
from desim.io.decoding import key
from desim.io.quantities import number
from desim.types import Array

_COUNTERS = ("index", "i", "id", "row", "customer", "observation", "obs", "step", "time", "t")


def register(app: Typer) -> None:
    app.command("steady-state")(steady_state)


def steady_state(
    series: Annotated[Path, Argument(help="A table with the observations in order.")],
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
    confidence: Confidence = 0.95,
    out: options.Out = None,
    as_json: options.Json = False,
    columns: options.Columns = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    worksheet: options.Worksheet = None,
) -> None:
    """Delete a series' warm-up and estimate its long-run mean.

    A column called replication splits the rows into independent runs.
    """
    reading = options.read_options(
        columns,
        date_order,
        None,
        decimal,
        encoding,
        None,
        worksheet,
        roles=["value", "replication"],
    )
    wanted = _precision(precision)
    with Output(out, as_json) as output:
        sheet = read_sheet(series, reading)
        require_rows(sheet)
        replication = sheet.find("replication", REPLICATIONS, required=False)
        time = time and _named(sheet, time, "--time")
        name = _named(sheet, column, "--column") if column else _guess(sheet, [replication, time])
        runs = _runs(sheet, name, time, None if replication == name else replication)
        try:
            result = steady_state_mean(
                runs, delete=_deletion(delete), batches=batches, confidence=confidence
            )
        except InputError as error:
            raise InputError(f"{sheet.label}, column {name!r}: {error}") from None
        notes, body = reading_notes(sheet), {"column": name, **result.to_dict()}
        if wanted:
            body["effort"] = result.effort_for(**wanted)
            notes.append(_describe_effort(body["effort"], f"± {precision}"))
        output.say("\n".join([f"series   {name}", repr(result), *notes]))
        output.publish({**body, "notes": notes}, lambda: _report(result, name, notes))


def _named(sheet: Sheet, name: str, flag: str) -> str:
    if found := sheet.find(name, required=False):
        return found
    raise InputError(f"{flag} {name}: {sheet.label} has only {', '.join(sheet.names[:30])}")


def _guess(sheet: Sheet, taken: list[str | None]) -> str:
    """The column called value, or else the only one of numbers that is no counter."""
    if (found := sheet.find("value", VALUES, required=False)) and found not in taken:
        return found
    names = [name for name in sheet.names if name not in taken]
    if len(names) > 1:
        names = [name for name in names if _numeric(sheet, name) and not _counter(sheet, name)]
    if len(names) != 1:
        known = ", ".join(sheet.names[:30])
        raise InputError(f"{sheet.label}: name the series with --column, one of {known}")
    return names[0]


def _numeric(sheet: Sheet, name: str) -> bool:
    return any(math.isfinite(number(cell, mark)) for cell in sheet.sample(name) for mark in ".,")


def _counter(sheet: Sheet, name: str) -> bool:
    # A name alone is not enough: "time" may be the clock, or the time that each customer took.
    if key(name) not in _COUNTERS and not name.startswith("column "):
        return False
    steps = np.diff(sheet.numbers(name, strict=False)[:20])
    return bool((steps > 0).all() if key(name) in _COUNTERS else (steps == 1).all())


def _runs(sheet: Sheet, name: str, time: str | None, replication: str | None) -> list[Any]:
    values = sheet.numbers(name)
    parts = list(groups(sheet, replication).values()) if replication else [np.arange(len(values))]
    if time is None:
        return [values[rows] for rows in parts]
    times, early = _clock(sheet, time), np.zeros(len(values), dtype=bool)
    for rows in parts:
        early[rows[1:]] = np.diff(times[rows]) < 0
    sheet.refuse(early, time, "is earlier than the time before it")
    for rows in parts:
        if times[rows[0]] == times[rows[-1]]:
            raise InputError(f"{sheet.where(rows[0])}: no time passes in the run that starts here")
    return [TimeWeighted(times[rows], values[rows]) for rows in parts]


def _clock(sheet: Sheet, column: str) -> Array:
    """Numbers as they are; times of day, and dates since the first, in seconds."""
    if _numeric(sheet, column):
        return sheet.numbers(column)
    if np.isfinite(sheet.durations(column, strict=False)).any():
        return sheet.durations(column)
    stamps = sheet.times(column, local=False)
    return np.asarray((stamps - stamps.min()) / np.timedelta64(1, "s"))


def _deletion(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def _precision(text: str | None) -> dict[str, float]:
    if text is None:
        return {}
    relative, size = text.endswith("%"), number(text.removesuffix("%").strip(), ".")
    if not 0 < size < (100 if relative else math.inf):
        raise InputError(f"--precision takes a half-width such as 0.5 or 2%, not {text!r}")
    return {"relative": size / 100} if relative else {"absolute": size}


def _describe_effort(effort: float, precision: str) -> str:
    if effort == math.inf:
        return f"{precision} cannot be had for a mean of zero."
    if effort <= 1:
        return f"{precision} is met."
    return f"{precision} takes about {effort:,.1f} times as much output."


def _report(result: SteadyState, name: str, notes: list[str]) -> Report:
    doubt = " Do not rely on it: see the warnings." if result.warnings else ""
    report = Report(
        "Steady state",
        f"The long-run mean of {name} is {result.estimate}.{doubt}",
        {"mean": result.estimate, "deleted": f"{result.deleted:,.10g}"},
        [
            f"{result.describe_interval()}, after deleting {result.describe_deletion()}.",
            *(f"Warning: {warning}" for warning in result.warnings),
            *notes,
        ],
    )
    report.add_plot("The run", plot_mean(result, name), "After the warm-up it should be level.")
    report.add_plot("Choosing the warm-up", plot_mser(result), "The dashes mark what was deleted.")
    return report
