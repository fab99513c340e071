"""Any simulator's output: which rows make a run, and which columns are its settings."""

from __future__ import annotations

import numpy as np

from desim.errors import InputError
from desim.io.filters import SOME_FILTER, argument
from desim.io.kinds import splitting_column
from desim.io.matching import naming
from desim.io.sheet import Sheet
from desim.notes import Note
from desim.types import Array

VALUES = ("value", "values", "output", "observation value", "response", "result", "y")
REPLICATIONS = (
    *("replication", "replicate", "rep", "run", "run number", "run id", "run no"),
    *("replication number", "replication id", "rep id", "trial"),
)
_NETLOGO_RUN, _NETLOGO_STEP = "[run number]", "[step]"


def require_rows(sheet: Sheet) -> None:
    """Refuse a table that is only a header."""
    if not len(sheet):
        raise InputError(f"{sheet.label} has no rows")


def groups(sheet: Sheet, column: str) -> dict[str, Array]:
    """The rows of each label in this column, in the file's order."""
    codes, labels = sheet.categories(column)
    sheet.refuse((labels == "")[codes], column, "names nothing")
    ends = np.cumsum(np.bincount(codes))[:-1]
    return dict(zip(labels, np.split(np.argsort(codes, kind="stable"), ends), strict=True))


def reading_notes(sheet: Sheet) -> list[str]:
    """What the reader assumed, what it doubts of the values, and the rows that it left out."""
    return [*sheet.notes, *_mixed_values(sheet), *dropped_notes(sheet)]


def dropped_notes(sheet: Sheet) -> list[str]:
    """A sentence for each reason for which rows were left out."""
    return [f"Rows left out, {reason}: {count:,}." for reason, count in sheet.dropped.items()]


def _mixed_values(sheet: Sheet) -> list[str]:
    """A long table may hold several measures in its one column of values."""
    if "value" not in sheet.roles:
        return []
    scenario = sheet.roles.get("scenario")
    parts = groups(sheet, scenario).values() if scenario else [np.arange(len(sheet))]
    rows = np.isin(np.arange(len(sheet)), max(parts, key=len))
    values = np.where(rows, sheet.numbers(sheet.roles["value"], strict=False), np.nan)
    if not (found := splitting_column(sheet, values)):
        return []
    text = f"{found[1]} If they are different measures, choose one with {SOME_FILTER}."
    return [Note(text, "unlike kinds")]


def varies(sheet: Sheet, column: str) -> bool:
    """Whether a column has more than one value."""
    return len(sheet.categories(column, strict=False)[1]) > 1


def is_netlogo(sheet: Sheet) -> bool:
    """Whether a sheet is BehaviorSpace's: the run, its settings, the step, then the measures."""
    return _NETLOGO_RUN in sheet.names and _NETLOGO_STEP in sheet.names


def netlogo_settings(sheet: Sheet) -> list[str]:
    """The parameters that the experiment varies, apart from random seeds."""
    names = sheet.names[sheet.names.index(_NETLOGO_RUN) + 1 : sheet.names.index(_NETLOGO_STEP)]
    return [name for name in names if "seed" not in name.lower() and varies(sheet, name)]


def netlogo_outcome(sheet: Sheet) -> str:
    """The column with each run's one result. If there are several of either, ask."""
    runs = groups(sheet, _NETLOGO_RUN)
    if len(runs) < len(sheet):
        last = min(sheet.numbers(_NETLOGO_STEP)[rows].max() for rows in runs.values())
        raise InputError(
            f"{sheet.label} has a row for each step, and the steps of a run are not independent "
            f"replications. Choose one, as in {argument('where', {_NETLOGO_STEP: f'{last:.0f}'})}"
        )
    if found := sheet.find("value", VALUES, required=False):
        return found
    measures = sheet.names[sheet.names.index(_NETLOGO_STEP) + 1 :] or (_NETLOGO_STEP,)
    if len(measures) > 1:
        choices = " or ".join(naming("value", name) for name in measures[:10])
        raise InputError(f"{sheet.label} has several measures: choose with {choices}")
    sheet.use("value", measures[0])
    return measures[0]
