"""The calls in several files, among which other tables and copies may lie."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from desim.io import ReadOptions, Sheet
from desim.io.decoding import key
from desim.io.names import says
from desim.io.reader import sheets_of
from desim.io.sources import Location, find_sources
from desim.models.callcenter.files.reader import OF_CALLS, has_times, read_records
from desim.models.callcenter.records import Records
from desim.notes import Note
from desim.types import Array

_COPY = 0.9  # A stretch of a table that shares more of its rows with another is a copy.
_FEWEST_TO_TELL = 20


@dataclass
class CallFiles:
    """The records of each table, the rows ``dropped`` by reason, and the readers' ``notes``."""

    parts: list[Records] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


def read_files(
    paths: Location | Iterable[Location], options: ReadOptions | None, within_seconds: float
) -> CallFiles:
    """Every table of calls in these files, folders and workbooks.

    Beside a table of calls, a workbook's or folder's tables that have no times of day are passed
    over. So are worksheets with other columns, and the rows that an earlier table has too.
    """
    found = CallFiles()
    strays: list[Sheet] = []
    for source in find_sources(paths):
        sheets = list(sheets_of(source, options or ReadOptions()))
        timed = _alike([sheet for sheet in sheets if has_times(sheet)])
        if source.named and not timed:
            timed = sheets[:1]  # Reading it says what it lacks.
        strays += [sheet for sheet in sheets if sheet not in timed]
        for sheet in timed:
            _add(found, sheet, read_records(sheet, within_seconds))
    if not found.parts:
        first = strays.pop(0)
        _add(found, first, read_records(first, within_seconds))
    found.notes += [f"{sheet.label} is not a table of calls and was left out." for sheet in strays]
    return found


def _alike(sheets: list[Sheet]) -> list[Sheet]:
    """The worksheet that says most about calls, and those with mostly the same columns."""
    if len(sheets) < 2:
        return sheets
    best = max(sheets, key=lambda sheet: sum(says(name, *OF_CALLS) for name in sheet.names))
    known = set(map(key, best.names))
    return [s for s in sheets if 2 * sum(key(name) in known for name in s.names) > len(s.names)]


def _add(found: CallFiles, sheet: Sheet, records: Records) -> None:
    copies = np.zeros(len(records.day), bool)
    for earlier in found.parts:
        copies |= _copies(records, earlier)
    if copies.any() and not records.calls[~copies].any():
        found.dropped["a table that repeats an earlier one"] += len(sheet)
        text = f"Warning: {sheet.label} repeats an earlier table and was left out."
        found.notes.append(Note.warning("repeated table", text))
        return
    if count := int(copies.sum()):
        found.dropped["the same calls as an earlier table"] += count
        text = (
            f"Warning: left out {count:,} rows of {sheet.label}, which overlaps an earlier table."
        )
        found.notes.append(Note.warning("repeated table", text))
    if not records.day.any() and any(not earlier.day.any() for earlier in found.parts):
        text = (
            "Warning: several tables have no dates, and were added up as one day. If each is a "
            "day, give them a column of dates."
        )
        found.notes.append(Note.warning("merged rows", text))
    found.parts.append(records[~copies])
    found.dropped += sheet.dropped
    found.notes += sheet.notes


def _copies(records: Records, earlier: Records) -> Array:
    """A mask of the stretch of time in which an earlier table has nearly all the same rows.

    Rounded times meet by chance, so the durations, or a report's volumes, must agree too.
    """
    import pandas as pd

    times = 1440 * records.day + records.minute
    seen = np.zeros(len(times), bool)
    if not np.isin(records.day, earlier.day).any():
        return seen
    if records.is_log and not ((records.handle > 0).any() or (records.minute % 1).any()):
        return seen
    new, old = (
        pd.MultiIndex.from_arrays([r.day, r.minute, r.calls, np.nan_to_num(r.handle)])
        for r in (records, earlier)
    )
    seen = new.isin(old)
    busy = records.calls > 0
    if (seen & busy).sum() < _FEWEST_TO_TELL:
        return np.zeros(len(times), bool)
    stretch = (times >= times[seen & busy].min()) & (times <= times[seen & busy].max())
    return np.asarray(stretch & (seen[stretch & busy].mean() > _COPY))
