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

_COPY = 0.9  # A table that shares more of its calls' times with another is a copy of it.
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
    over. So are worksheets with other columns, and a log that an earlier one contains.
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
    if any(_is_copy(records, earlier) for earlier in found.parts):
        found.dropped["a table that repeats an earlier one"] += len(sheet)
        text = f"Warning: {sheet.label} repeats an earlier table and was left out."
        found.notes.append(Note.warning("repeated table", text))
        return
    found.parts.append(records)
    found.dropped += sheet.dropped
    found.notes += sheet.notes


def _is_copy(records: Records, earlier: Records) -> bool:
    """Rounded times meet by chance, so the durations must agree too."""
    if not (records.is_log and earlier.is_log) or len(records.day) < _FEWEST_TO_TELL:
        return False
    new, old = (1440 * r.day + r.minute + 1j * np.nan_to_num(r.handle) for r in (records, earlier))
    timed = (records.handle > 0).any() or (records.minute % 1).any()
    return bool(timed and np.isin(new, old).mean() > _COPY)
