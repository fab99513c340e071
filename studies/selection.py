"""Which scenarios may be the best, from a file of any simulator's replications."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.analysis.figures import BLUE, GREY, axes_or_new
from desim.analysis.report import Report, Study
from desim.errors import InputError
from desim.io import ReadOptions, Sheet, read_sheet
from desim.io.contents import Kind
from desim.io.filters import SOME_FILTER
from desim.io.matching import by_name
from desim.io.names import says
from desim.io.runs import (
    REPLICATIONS,
    VALUES,
    groups,
    is_netlogo,
    netlogo_outcome,
    netlogo_settings,
    reading_notes,
    require_rows,
)
from desim.io.sources import Location
from desim.io.stored import plain
from desim.optimizers import Selection, select_best, select_subset
from desim.optimizers.selection.verdicts import listed
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

ROLES = ("scenario", "value", "replication")
SCENARIOS = (
    *("scenario", "system", "alternative", "design", "policy", "configuration"),
    *("scenario name", "scenario id", "strategy", "config", "method", "algorithm", "variant"),
)
_ON_SCREEN, _IN_PLOT, _IN_REPORT = 15, 30, 500


@dataclass(frozen=True, eq=False, repr=False)
class SelectionStudy(Study):
    """The ``selection`` among the means of ``column``, with the leading scenarios first."""

    column: str
    selection: Selection
    delta: float | None

    def __str__(self) -> str:
        found = self.selection
        lines = [_answer(found, self.delta), "", *_table(found), "", _method(found)]
        return "\n".join([*lines, *found.notes])

    def to_dict(self) -> dict[str, Any]:
        """Return the command's JSON."""
        return dict(plain({"format_version": 1, **self.selection.to_dict()}))

    def to_pandas(self) -> pd.DataFrame:
        """Return a row a scenario, with its estimate and whether it may be the best."""
        return self.selection.to_pandas()

    def report(self) -> Report:
        """Return the page, with a plot of the leaders and every scenario's estimate."""
        return _report(self.selection, _answer(self.selection, self.delta), self.column)


def study_selection(
    path: Location,
    options: ReadOptions | None = None,
    *,
    paired: bool = False,
    delta: float | None = None,
    maximize: bool = False,
    confidence: float = 0.95,
) -> SelectionStudy:
    """Find the scenarios in a file that may have the smallest mean, or the largest.

    Args:
        path: a table with a row a replication, and columns for the scenario and the value.
        options: for the reader.
        paired: whether the scenarios were run on common random numbers.
        delta: select one by ``select_best``; differences under this do not matter.
        maximize: whether larger values are better.
        confidence: that the best is among those selected.

    Returns:
        A study that prints, saves and converts as the command's output does.
    """
    sheet = read_sheet(path, options)
    rows, value = read_scenarios(sheet)
    values = sheet.numbers(value)
    replication = sheet.roles.get("replication")
    if replication and (paired or delta is not None):
        rows = _aligned(sheet, replication, rows, complete=paired)
    samples = {name: values[each] for name, each in rows.items()}
    try:
        if delta is None:
            found = select_subset(samples, paired=paired, maximize=maximize, confidence=confidence)
        else:
            found = select_best(samples, delta=delta, maximize=maximize, confidence=confidence)
    except InputError as error:
        raise InputError(f"{sheet.label}: {error}") from None
    by_mean = sorted(rows, key=lambda name: found.estimates[name].mean, reverse=maximize)
    estimates = {name: found.estimates[name] for name in found.subset + by_mean}
    notes = [*found.notes, *reading_notes(sheet)]
    if replication and not paired and delta is None and len(found.subset) > 1:
        notes.append("If the scenarios shared their random numbers, `paired=True` is sharper.")
    return SelectionStudy(value, replace(found, estimates=estimates, notes=notes), delta)


def read_scenarios(sheet: Sheet) -> tuple[dict[str, Array], str]:
    """The rows of each scenario, and the column of their values."""
    require_rows(sheet)
    if is_netlogo(sheet):
        value = netlogo_outcome(sheet)
        if sheet.options.named("replication"):
            sheet.find("replication")
        if not sheet.options.named("scenario") and (settings := netlogo_settings(sheet)):
            return _combinations(sheet, settings), value
        return groups(sheet, sheet.find("scenario", SCENARIOS)), value
    replication = sheet.find("replication", REPLICATIONS, required=False)
    scenario = _named_or_only(sheet, "scenario", SCENARIOS, "text")
    value = _named_or_only(sheet, "value", VALUES, "number")
    rows = groups(sheet, scenario)
    spellings: dict[str, str] = {}
    for name in rows:
        first = spellings.setdefault(
            unicodedata.normalize("NFKC", name).casefold().rstrip("."), name
        )
        if first != name:
            sheet.notes.append(f"Warning: {first!r} and {name!r} were taken as two scenarios.")
    if replication:
        codes, _ = sheet.categories(replication)
        if repeats := sum(len(each) - len(np.unique(codes[each])) for each in rows.values()):
            sheet.notes.append(
                f"Warning: {repeats:,} rows repeat a {replication!r} of their scenario. Each was "
                "taken as an independent replication; if they are steps of one run, or different "
                f"measures, choose rows with {SOME_FILTER}."
            )
    return rows, value


def _named_or_only(sheet: Sheet, role: str, known: Sequence[str], kind: Kind) -> str:
    """The column with a known name, or else the only free one whose cells fit, apart from seeds."""
    free = [name for name in sheet.unused if sheet.holds(name, kind) and not says(name, "seed")]
    if len(free) == 1 and not by_name(sheet.names, [*known, *sheet.options.named(role)]):
        sheet.notes.append(f"Took {free[0]!r} as the {role}, since no other column can be that.")
        known = free
    return sheet.find(role, known)


def _combinations(sheet: Sheet, settings: list[str]) -> dict[str, Array]:
    cells = zip(*(name + "=" + sheet.text(name) for name in settings), strict=True)
    rows: dict[str, list[int]] = {}
    for row, setting in enumerate(cells):
        rows.setdefault(" ".join(setting), []).append(row)
    return {name: np.array(each) for name, each in rows.items()}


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
                f"{sheet.label}: `paired=True` needs the same replications of every scenario, "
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


def _plot(found: Selection, label: str) -> Axes:
    shown = list(found.estimates.items())[:_IN_PLOT]
    ax = axes_or_new(None, height=1.0 + 0.25 * len(shown))
    for i, (_, estimate) in enumerate(shown):
        colour = BLUE if i < len(found.subset) else GREY
        error = [[estimate.mean - estimate.low], [estimate.high - estimate.mean]]
        ax.errorbar(
            estimate.mean, i, xerr=error if estimate.count > 1 else None, fmt="o", color=colour
        )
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
