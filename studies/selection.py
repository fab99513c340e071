"""Which scenarios may be the best, from a file of any simulator's replications."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desim.analysis.figures import BLUE, GREY, axes_or_new
from desim.analysis.report import Outline, Report, Study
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
from desim.notes import Note
from desim.optimizers import Selection, select_best, select_subset
from desim.optimizers.selection.verdicts import listed
from desim.types import Array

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

    def json_fields(self) -> dict[str, Any]:
        return self.selection.to_dict()

    def main_table(self) -> Any:
        """Return a row a scenario, with its estimate and whether it may be the best."""
        return self.selection.to_pandas()

    def outline(self) -> Outline:
        found = self.selection
        count = len(found.estimates)
        figures: dict[str, object] = {
            f"{self.column}, {found.best}": found.estimates[found.best],
            "may be best": f"{len(found.subset):,} of {count:,}",
        }
        rows = [
            (name, estimate, estimate.count, "yes" if i < len(found.subset) else "no")
            for i, (name, estimate) in enumerate(found.estimates.items())
        ]
        method = (
            f"By {found.method}, on {found.replications:,} replications of {count:,} "
            "scenarios. Each interval stands alone, and the leader's mean tends to flatter."
        )
        notes = [*found.notes, Note.remark("method", method)]
        page = Outline("Selection", self._answer(), figures, notes)
        header = ["scenario", "mean", "replications", "may be best"]
        caption = "The rest are in result.json." if count > _IN_REPORT else ""
        page.show_table(
            "Scenarios", header, rows, caption, most_printed=_ON_SCREEN, most_on_page=_IN_REPORT
        )
        return page

    def illustrate(self, page: Report) -> None:
        shown = list(self.selection.estimates.items())[:_IN_PLOT]
        ax = axes_or_new(None, height=1.0 + 0.25 * len(shown))
        for i, (_, estimate) in enumerate(shown):
            colour = BLUE if i < len(self.selection.subset) else GREY
            error = [[estimate.mean - estimate.low], [estimate.high - estimate.mean]]
            bar = error if estimate.count > 1 else None
            ax.errorbar(estimate.mean, i, xerr=bar, fmt="o", color=colour)
        ax.set_yticks(range(len(shown)), [name[:30] for name, _ in shown], parse_math=False)
        ax.set_ylim(len(shown) - 0.5, -0.5)
        ax.set_xlabel(self.column, parse_math=False)
        page.add_plot("The leading scenarios", ax, "Those in blue may be the best.")

    def _answer(self) -> str:
        found, delta = self.selection, self.delta
        sure = f"With {100 * found.confidence:g}% confidence"
        unless = "" if delta is None else f", unless the best leads by less than {delta:g}"
        if len(found.estimates) == 1:
            return f"{found.best} is the only scenario."
        if len(found.subset) == 1:
            return f"{sure}, {found.best} is the best{unless}."
        among = listed(found.subset)
        return f"{sure}, the best is one of {among}{unless}. So far {found.best} leads."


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
            text = f"Warning: {first!r} and {name!r} were taken as two scenarios."
            sheet.notes.append(Note.warning("spelling", text))
    if replication:
        codes, _ = sheet.categories(replication)
        if repeats := sum(len(each) - len(np.unique(codes[each])) for each in rows.values()):
            text = (
                f"Warning: {repeats:,} rows repeat a {replication!r} of their scenario. Each was "
                "taken as an independent replication; if they are steps of one run, or different "
                f"measures, choose rows with {SOME_FILTER}."
            )
            sheet.notes.append(Note.warning("repeated rows", text))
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
