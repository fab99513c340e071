"""Programs whose tables have no header, or one that only their documentation explains."""

from __future__ import annotations

import re
from collections.abc import Sequence

from desim.errors import InputError
from desim.io.grid import Grid, Header, grid_of

_Rows = Sequence[Sequence[str]]

_STAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d")
_DISPOSITIONS = {"ANSWERED", "NO ANSWER", "BUSY", "FAILED", "CONGESTION", "CANCEL"}
_CALL = ("clid", "src", "dst", "dcontext", "channel", "dstchannel", "lastapp", "lastdata")
_TIMES = ("start", "answer", "end")
_RESULT = ("duration", "billsec", "disposition", "amaflags")
# Asterisk's call detail records, as cdr_csv, cdr_custom and the database table have them.
_ASTERISK = (
    ("accountcode", "src", "dst", "dcontext", "clid", *_CALL[4:], *_TIMES, *_RESULT, "uniqueid"),
    (*_CALL, *_TIMES, *_RESULT, "accountcode", "uniqueid"),
    ("calldate", *_CALL, *_RESULT, "accountcode", "uniqueid"),
)
_QUEUE_LOG = ("time", "callid", "queuename", "agent", "event", *(f"data{i}" for i in range(1, 8)))
_QUEUE_LOG_LINE = re.compile(r"\d{10}(\.\d+)?\|[^|]*\|[^|]*\|[^|]*\|[A-Z]{4,}(\|.*)?")
_RUN = "[run number]"
_RUN_DATA = ("[all run data]", "[initial & final values]", "[final value]")
_SUMMARIES = re.compile(r"\[(reporter|final|min|max|mean|(total )?steps)\]")


def known_header(head: _Rows) -> Header | None:
    """The header of Asterisk's records or NetLogo's table, if the rows are one of those."""
    rows = [row for row in head if any(row)]
    if not rows:
        return None
    if all(_QUEUE_LOG_LINE.fullmatch("|".join(row)) for row in rows[:5]):
        return _named(_QUEUE_LOG, len(_QUEUE_LOG))
    for names in _ASTERISK:
        if _is_asterisk(rows[0], names):
            # Whether the unique id is logged is a setting; the next field would take its place.
            logged = re.search(r"\d{10}\.\d+$", "".join(rows[0][len(names) - 1 : len(names)]))
            return _named(names if logged else names[:-1], max(map(len, rows)))
    if _is_netlogo(rows):
        for top, row in enumerate(head):
            if _RUN in row[:2]:
                return Header(list(row), [""] * len(row), top + 1)
    return None


def is_netlogo_spreadsheet(head: _Rows) -> bool:
    """Whether BehaviorSpace wrote its runs side by side, and not one below another."""
    numbered = (row for row in head if len(row) > 1 and row[0] == _RUN)
    return _is_netlogo(head) and any(row[1].isdigit() for row in numbered)


def netlogo_spreadsheet_grid(label: str, rows: _Rows) -> Grid:
    """The runs one below another, as in BehaviorSpace's table."""
    firsts = [row[0] if row else "" for row in rows]
    top = firsts.index(_RUN)
    data = next((i for i, first in enumerate(firsts) if first in _RUN_DATA), None)
    if data is None:
        raise InputError(f"{label} has no data of runs: have BehaviorSpace write its table output")
    settings = [row for row in rows[top:data] if any(row) and not _SUMMARIES.fullmatch(row[0])]
    width = list(rows[top]).count(rows[top][1])
    names = [*(row[0] for row in settings), *rows[data][1 : 1 + width]]
    table = [names]
    for left in range(1, len(rows[top]), width):
        run = ["".join(row[left : left + 1]) for row in settings]
        steps = (row[left : left + width] for row in rows[data + 1 :])
        table += [[*run, *step] for step in steps if any(step)]
    return grid_of(label, table, Header(names, [""] * len(names), 1))


def _is_netlogo(rows: _Rows) -> bool:
    return bool(rows and rows[0] and rows[0][0].startswith("BehaviorSpace results"))


def _is_asterisk(row: Sequence[str], names: Sequence[str]) -> bool:
    cells = dict(zip(names, row, strict=False))
    timed = "calldate" in cells or _STAMP.fullmatch(cells.get("start", ""))
    return bool(timed) and cells.get("disposition") in _DISPOSITIONS and cells["billsec"].isdigit()


def _named(names: Sequence[str], width: int) -> Header:
    return Header([*names, *[""] * (width - len(names))], [""] * max(width, len(names)), 0)
