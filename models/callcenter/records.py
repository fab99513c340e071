"""Call logs and interval reports, read into one form."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.io import Sheet
from desim.io.decoding import is_missing, key
from desim.io.quantities import spelt_seconds
from desim.types import Array

ROLES = {
    role: names.split(",")
    for role, names in {
        "start": "interval start,queued at,arrival time,arrival,arrived at,call start,start time,"
        "started at,start,date time,timestamp,call time,vru exit,interval,time,period",
        "date": "date,call date,day",
        "type": "type,call type,queue,queue name,skill,split,service",
        "calls": "offered,calls offered,offered calls,calls,volume,call volume,incoming calls,nco",
        "answered": "answered,calls answered,answered calls,handled,calls handled",
        "abandoned": "abandoned,calls abandoned,abandoned calls,abandons",
        "outcome": "outcome,result,status,disposition,call result",
        "handle": "handle time,handling time,handle,handle s,handle seconds,aht,aht s,aht seconds,"
        "average handle time,avg handle time,service time,ser time,talk time,talk,duration",
        "wrap": "wrap time,wrap up time,wrap up,wrap,acw,after call work",
        "wait": "wait time,waiting time,wait,wait s,wait seconds,queue time,q time,time in queue,"
        "asa,asa s,asa seconds,average speed of answer,speed of answer",
        "answered_at": "answered at,answer time,connected at",
        "ended_at": "ended at,end time,call end",
        "agent": "agent,agent id,agent name,server,operator",
        "agents": "agents,agents on duty,staff,staffed",
        "on_time": "on time,answered in time,answered within target",
    }.items()
}
_COUNTS = "calls", "answered", "abandoned", "on_time", "agents"
_ANSWERED = {"agent", "answered", "handled", "completed", "connected", "served", "transferred"}
_ABANDONED = {"hang", "hangup", "hungup", "abandon", "abandoned", "missed", "lost", "unanswered"}
_YES, _NO = {"1", "y", "yes", "true"}, {"0", "n", "no", "false"}
_NOBODY = {"", "noserver", "none", "na", "null", "unknown"}
_MINUTES_AND_SECONDS = re.compile(r"\d+:\d\d")
_LONGEST_SECONDS = 6 * 3600


@dataclass
class Records:
    """A row a call, or a row an interval and type. What the file does not say is NaN.

    ``handle`` and ``wait`` are seconds, and of an interval, means. ``day`` counts from 1970.
    """

    is_log: bool
    day: Array
    minute: Array
    type: Array
    calls: Array
    answered: Array
    abandoned: Array
    on_time: Array
    handle: Array
    wait: Array
    agent: Array
    agents: Array

    def __getitem__(self, rows: Array) -> Records:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[1:]})

    @classmethod
    def join(cls, parts: list[Records]) -> Records:
        """The rows of several files."""
        if len({part.is_log for part in parts}) > 1:
            raise InputError("give call logs or interval reports, not both")
        names = [field.name for field in fields(cls)[1:]]
        return cls(
            parts[0].is_log, *(np.concatenate([getattr(p, n) for p in parts]) for n in names)
        )


def read_records(sheet: Sheet, within_seconds: float) -> Records:
    """The usable rows. It is an interval report if it has a column of volumes, and else a log."""
    known = {**ROLES, "on_time": [*_within_names(within_seconds), *ROLES["on_time"]]}
    found = {role: sheet.find(role, names, required=False) for role, names in known.items()}
    columns = {role: name for role, name in found.items() if name}
    if not {"start", "date"} & columns.keys():
        sheet.find("start", ROLES["start"])
    if not len(sheet):
        raise InputError(f"{sheet.label} has no rows")
    used = ", ".join(f"{role}={name}" for role, name in columns.items())
    sheet.notes.append(f"Columns used: {used}.")
    sheet.drop(sheet.overlong, "more cells than the header")
    day, minute = _when(sheet, columns)
    unknown, nothing = np.full(len(sheet), np.nan), np.full(len(sheet), "", object)
    kinds = sheet.text(columns["type"], strict=False) if "type" in columns else nothing + "calls"
    handle, wait, wrap = (
        _seconds(sheet, columns[role]) if role in columns else unknown.copy()
        for role in ("handle", "wait", "wrap")
    )
    if not re.search("aht|handl", key(columns.get("handle", ""))):
        handle += np.where(handle > 0, np.nan_to_num(wrap), 0)
    kinds, is_log = np.where(kinds == "", "other", kinds), "calls" not in columns
    counts = dict.fromkeys(_COUNTS, unknown)
    records = Records(is_log, day, minute, kinds, handle=handle, wait=wait, agent=nothing, **counts)
    if records.is_log:
        _read_log(sheet, columns, records, within_seconds)
    else:
        _read_report(sheet, columns, records)
    if not sheet.kept.any():
        reasons = "; ".join(f"{count:,} with {why}" for why, count in sheet.dropped.items())
        raise InputError(f"{sheet.label} has no usable rows: {reasons}")
    return records[sheet.kept]


def _read_report(sheet: Sheet, columns: dict[str, str], records: Records) -> None:
    for role in _COUNTS:
        if role in columns:
            counts = sheet.numbers(columns[role], strict=False, blank=np.nan)
            sheet.refuse(counts < 0, columns[role], "is negative")
            setattr(records, role, counts)
    sheet.drop(np.isnan(records.calls), "no volume that can be read")
    answered, abandoned = records.answered, records.abandoned
    records.answered = np.where(
        np.isnan(answered), records.calls - np.nan_to_num(abandoned), answered
    )
    records.abandoned = np.where(np.isnan(abandoned), records.calls - answered, abandoned)


def _read_log(sheet: Sheet, columns: dict[str, str], records: Records, within: float) -> None:
    answer, end = (_since(sheet, columns, role, records) for role in ("answered_at", "ended_at"))
    if "wait" not in columns and "answered_at" in columns:
        records.wait = np.where(np.isnan(answer), end, answer)
    if "handle" not in columns:
        records.handle = end - answer
    answered = _answered(sheet, columns, records.handle, answer)
    handle, wait = records.handle, records.wait
    sheet.drop((handle < 0) | (wait < 0), "a negative duration")
    sheet.drop((handle > _LONGEST_SECONDS) | (wait > _LONGEST_SECONDS), "a duration over six hours")
    sheet.drop(~answered & (wait == 0), "a caller who hung up before joining the queue")
    records.calls, records.answered, records.abandoned = (
        np.ones(len(sheet)),
        1.0 * answered,
        1.0 * ~answered,
    )
    records.handle = np.where(answered, handle, np.nan)
    records.on_time = np.where(answered & np.isnan(wait), np.nan, answered & (wait <= within))
    if "agent" in columns:
        codes, names = sheet.categories(columns["agent"], strict=False)
        records.agent = np.array(["" if key(n) in _NOBODY else n for n in names], object)[codes]


def _answered(sheet: Sheet, columns: dict[str, str], handle: Array, answer: Array) -> Array:
    meanings = {
        "answered": (_YES | _ANSWERED, _NO | _ABANDONED),
        "abandoned": (_NO, _YES),
        "outcome": (_ANSWERED, _ABANDONED),
    }
    for role, (yes, no) in meanings.items():
        if role in columns:
            codes, labels = sheet.categories(columns[role], strict=False)
            for code, label in enumerate(labels):
                if key(label) not in yes | no:
                    what = f"{label!r:.30}" if len(labels) < 20 else "a value"
                    why = f"{what} in {columns[role]!r}, which is neither answered nor abandoned"
                    sheet.drop(codes == code, why)
            return np.asarray(np.array([key(label) in yes for label in labels])[codes])
    if "answered_at" in columns:
        return np.asarray(~np.isnan(answer))
    return handle > 0 if "handle" in columns else np.ones(len(sheet), bool)


def _when(sheet: Sheet, columns: dict[str, str]) -> tuple[Array, Array]:
    """Each row's day and minute, from one column or from a date beside a time of day."""
    column = columns.get("start") or columns["date"]
    if _is_clock(sheet, column):
        seconds = sheet.durations(column, strict=False)
        if "date" in columns:
            seconds = seconds + _epoch_seconds(sheet, columns["date"]) // 86400 * 86400
    else:
        seconds = _epoch_seconds(sheet, column)
    unread = np.isnan(seconds)
    if unread.mean() > 0.5:
        dated = "date" in columns and np.isnan(_epoch_seconds(sheet, columns["date"])).mean() > 0.5
        sheet.refuse(unread, columns["date"] if dated else column, "is not a date or a time")
    sheet.drop(unread, "no time that can be read")
    day, second = np.divmod(np.nan_to_num(seconds), 86400)
    if not second.any():
        raise InputError(
            f"{sheet.label}, column {column!r} has dates but no times of day. "
            "Name the column that has them with --columns start=NAME"
        )
    return day.astype(np.int64), second / 60


def _since(sheet: Sheet, columns: dict[str, str], role: str, records: Records) -> Array:
    """The seconds from each call's arrival to the time in this column."""
    if role not in columns or {"wait", "handle"} <= columns.keys():
        return np.full(len(sheet), np.nan)
    if _is_clock(sheet, columns[role]):
        gap = sheet.durations(columns[role], strict=False) - 60 * records.minute
        return np.asarray(np.round(gap, 3) % 86400)
    since = _epoch_seconds(sheet, columns[role]) - 86400.0 * records.day
    return np.asarray(np.round(since - 60 * records.minute, 3))


def _is_clock(sheet: Sheet, column: str) -> bool:
    readable = [not np.isnan(spelt_seconds(cell)) for cell in sheet.sample(column)]
    return 2 * sum(readable) > len(readable)


def _epoch_seconds(sheet: Sheet, column: str) -> Array:
    times: Any = sheet.times(column, strict=False)
    return np.where(np.isnat(times), np.nan, times.astype(np.int64) / 1000)


def _seconds(sheet: Sheet, column: str) -> Array:
    values = sheet.durations(column, strict=False, blank=np.nan)
    codes, labels = sheet.categories(column, strict=False)
    # The reader takes 3:20 as hours and minutes, but no call is that long.
    short = np.array([bool(_MINUTES_AND_SECONDS.fullmatch(each)) for each in labels])[codes]
    if short.any():
        sheet.notes.append(f"Read times such as 3:20 in {column!r} as minutes and seconds.")
    unread = np.isnan(values) & ~np.array([is_missing(each) for each in labels])[codes]
    if unread.mean() > 0.5:
        sheet.refuse(unread, column, "is not a duration")
    if unread.any():
        sheet.notes.append(f"Left out {unread.sum():,} cells of {column!r} that are not durations.")
    return np.where(short, values / 60, values)


def _within_names(seconds: float) -> list[str]:
    return [f"answered {word} {seconds:g}{unit}" for word in ("within", "in") for unit in ("s", "")]
