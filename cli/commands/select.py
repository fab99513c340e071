"""``desim select``: which scenarios may be the best, from any simulator's replications."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from typer import Argument, Option, Typer

from desim.analysis.figures import BLUE, GREY, axes_or_new
from desim.analysis.report import Report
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
from desim.optimizers import Selection, select_best, select_subset
from desim.optimizers.selection.scenarios import listed
from desim.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCENARIOS = ("scenario", "system", "alternative", "design", "policy", "configuration")
_ON_SCREEN, _IN_PLOT, _IN_REPORT = 15, 30, 500


def register(app: Typer) -> None:
    app.command("select")(select)


def select(
    outputs: Annotated[Path, Argument(help="A table with a row a replication: scenario, value.")],
    paired: Annotated[
        bool, Option("--paired", help="The scenarios were run on common random numbers.")
    ] = False,
    delta: Annotated[
        float | None, Option(help="Select one scenario by KN; smaller differences do not matter.")
    ] = None,
    maximize: Annotated[bool, Option("--maximize", help="Larger values are better.")] = False,
    confidence: Confidence = 0.95,
    out: options.Out = None,
    as_json: options.Json = False,
    columns: options.Columns = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    worksheet: options.Worksheet = None,
) -> None:
    """Find the scenarios that may have the smallest mean.

    Replications are paired by a column called replication, or else by their order.
    """
    roles = ["scenario", "value", "replication"]
    reading = options.read_options(
        columns, decimal=decimal, encoding=encoding, worksheet=worksheet, roles=roles
    )
    with Output(out, as_json) as output:
        sheet = read_sheet(outputs, reading)
        scenario, value = sheet.find("scenario", _SCENARIOS), sheet.find("value", VALUES)
        replication = sheet.find("replication", REPLICATIONS, required=False)
        require_rows(sheet)
        rows, values = groups(sheet, scenario), sheet.numbers(value)
        if replication and (paired or delta is not None):
            rows = _aligned(sheet, replication, rows, complete=paired)
        samples = {name: -values[each] if maximize else values[each] for name, each in rows.items()}
        try:
            if delta is None:
                found = select_subset(samples, paired=paired, confidence=confidence)
            else:
                found = select_best(samples, delta=delta, confidence=confidence)
        except InputError as error:
            raise InputError(f"{sheet.label}: {error}") from None
        by_mean = sorted(rows, key=lambda name: found.estimates[name].mean)
        estimates = {name: found.estimates[name] for name in found.subset + by_mean}
        if maximize:
            estimates = {name: replace(e, mean=0 - e.mean) for name, e in estimates.items()}
        notes = [*found.notes, *reading_notes(sheet)]
        if replication and not paired and delta is None and len(found.subset) > 1:
            notes.append("If the scenarios shared their random numbers, --paired is sharper.")
        found = replace(found, estimates=estimates, notes=notes)
        answer = _answer(found, delta)
        output.say("\n".join([answer, "", *_table(found), "", _method(found), *notes]))
        output.publish(found.to_dict(), lambda: _report(found, answer, value))


def _aligned(sheet: Sheet, column: str, rows: dict[str, Array], complete: bool) -> dict[str, Array]:
    """Each scenario's rows in one order of replications, those that most scenarios have first."""
    codes, labels = sheet.categories(column)
    ranks = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]
    aligned = {name: each[np.argsort(ranks[each], kind="stable")] for name, each in rows.items()}
    repeated = np.zeros(len(codes), dtype=bool)
    for each in aligned.values():
        repeated[each[1:]] = np.diff(codes[each]) == 0
    sheet.refuse(repeated, column, "is there twice for its scenario")
    for name, each in aligned.items():
        if complete and len(each) < len(labels):
            lacking = labels[np.setdiff1d(range(len(labels)), codes[each])[0]]
            raise InputError(
                f"{sheet.label}: --paired needs the same replications of every scenario, "
                f"but {name} has no {column} {lacking}"
            )
    return aligned


def _answer(found: Selection, delta: float | None) -> str:
    sure = f"With {100 * found.confidence:g}% confidence"
    unless = "" if delta is None else f", unless the best leads by less than {delta:g}"
    if len(found.estimates) == 1:
        return f"{found.best} is the only scenario."
    if len(found.subset) == 1:
        return f"{sure}, {found.best} is the best{unless}."
    return f"{sure}, the best is one of {listed(found.subset)}{unless}. So far {found.best} leads."


def _method(found: Selection) -> str:
    return (
        f"By {found.method}, on {found.replications:,} replications of {len(found.estimates):,} "
        "scenarios. Each interval stands alone, and the leader's mean tends to flatter."
    )


def _rows(found: Selection, most: int) -> list[tuple[str, str, str, str]]:
    return [
        (name, str(estimate), f"{estimate.count:,}", "yes" if i < len(found.subset) else "no")
        for i, (name, estimate) in enumerate(list(found.estimates.items())[:most])
    ]


def _table(found: Selection) -> list[str]:
    rows = [("scenario", "mean", "replications", "may be best"), *_rows(found, _ON_SCREEN)]
    first, second = (max(len(row[j]) for row in rows) for j in (0, 1))
    lines = [f"{a:<{first}}  {b:>{second}}  {c:>12}  {d}" for a, b, c, d in rows]
    others = len(found.estimates) - _ON_SCREEN
    return [*lines, f"and {others:,} more"] if others > 0 else lines


def _plot(found: Selection, label: str) -> "Axes":
    shown = list(found.estimates.items())[:_IN_PLOT]
    ax = axes_or_new(None, height=1.0 + 0.25 * len(shown))
    for i, (_, estimate) in enumerate(shown):
        colour = BLUE if i < len(found.subset) else GREY
        error = estimate.half_width if estimate.count > 1 else None
        ax.errorbar(estimate.mean, i, xerr=error, fmt="o", color=colour)
    ax.set_yticks(range(len(shown)), [name[:30] for name, _ in shown], parse_math=False)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.set_xlabel(label, parse_math=False)
    return ax


def _report(found: Selection, answer: str, label: str) -> Report:
    figures: dict[str, object] = {
        f"{label}, {found.best}": found.estimates[found.best],
        "may be best": f"{len(found.subset):,} of {len(found.estimates):,}",
    }
    report = Report("Selection", answer, figures, [_method(found), *found.notes])
    report.add_plot("The leading scenarios", _plot(found, label), "Those in blue may be the best.")
    pairs = zip(_rows(found, _IN_REPORT), found.estimates.values(), strict=False)
    rows = [(row[0], estimate, estimate.count, row[3]) for row, estimate in pairs]
    caption = "The rest are in result.json." if len(found.estimates) > _IN_REPORT else ""
    report.add_table("Scenarios", ["scenario", label, "replications", "may be best"], rows, caption)
    return report
