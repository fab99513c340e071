"""What a row of a file stands for, decided from its cells as well as its header."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.io import Sheet
from desim.io.checks import Interpretation, not_used
from desim.io.filters import SOME_FILTER, suggest_filters
from desim.io.kinds import splitting_column
from desim.io.matching import by_name, first_of, holding, naming
from desim.io.names import in_full, says
from desim.io.repeats import doubt_ids, drop_copies
from desim.io.runs import require_rows
from desim.io.times import DAY, has_dates
from desim.models.callcenter.files import columns
from desim.models.callcenter.files.logs import read_log
from desim.models.callcenter.files.outcomes import doubt_other_work, keep_inbound
from desim.models.callcenter.files.queue_log import is_queue_log, read_queue_log
from desim.models.callcenter.files.reports import (
    day_columns,
    read_days,
    read_intervals,
    read_report,
    time_columns,
)
from desim.models.callcenter.files.times import Starts, read_starts
from desim.models.callcenter.records import Records
from desim.types import Array

_SHORTEST_INTERVAL = 300  # Seconds. Logs are often stamped to the minute, and reports seldom.
_FEWEST_INTERVALS = 3
_FEWEST_NUMBERED = 5  # Fewer volumes may rise in steps of one by chance.
_OF_ONE_CALL = (columns.AGENT, columns.CALL_ID, columns.OUTCOME, columns.WAS_ANSWERED)
_LENGTHS = (columns.HANDLE, columns.DURATION, columns.ENDED_AT)
OF_CALLS = (
    *("call", "agent", "queue", "aht", "asa", "abandon", "offered", "handle", "talk", "billsec"),
    *("wait", "volume", "contact", "answered", "service", "direction"),
)
_OF_OTHER_FILES = ("latitude", "station", "bike", "kiosk", "incident", "replication")


@dataclass(frozen=True)
class _Reading:
    records: Records
    row: str


def read_records(sheet: Sheet, within_seconds: float) -> Records:
    """The usable rows of a call log or an interval report.

    A call is on time if it is answered within ``within_seconds``. The sheet's notes open with what
    a row was taken to stand for, and with the columns that were used.
    """
    reading = _read(sheet, within_seconds)
    used = ", ".join(f"{role}={name}" for role, name in sheet.roles.items())
    sheet.notes[:0] = [
        f"Each row of {sheet.label} is {reading.row}.",
        " ".join([f"Columns used: {used}.", *not_used(sheet.unused)]),
    ]
    return reading.records


def interpret(sheet: Sheet) -> Interpretation | None:
    """How ``read_records`` takes this sheet, or None if it is plainly about something else."""
    if not _is_about_calls(sheet):
        return None
    reading = _read(sheet, within_seconds=20)
    records = reading.records
    facts = [f"Calls: {records.calls.sum():,.0f}. Days: {np.unique(records.day).size:,}."]
    if not np.isnan(records.abandoned).all():
        facts[0] += f" Abandoned: {np.nansum(records.abandoned):,.0f}."
    command = "calls fit FILE"
    for label, seconds in (("handle time", records.handle), ("wait", records.wait)):
        known = (seconds >= 0) & (records.answered > 0) & (records.handle != 0)
        if known.any():
            mean = np.average(seconds[known], weights=records.answered[known])
            facts.append(f"Mean {label} of those answered: {mean:,.0f} s.")
        elif label == "handle time":
            command += " --aht SECONDS"
    kind = "a call log" if records.is_log else "an interval report of calls"
    return Interpretation(kind, reading.row, command, facts)


def has_times(sheet: Sheet) -> bool:
    """Whether a sheet has times of day, without which it cannot be one of calls."""
    if len(time_columns(sheet)) >= _FEWEST_INTERVALS:
        return True
    if by_name(sheet.names, sheet.options.named("start")):
        return True
    moments = any(sheet.holds(name, "moment") for name in sheet.names)
    return moments or bool(columns.START.candidates(sheet) or columns.HOUR.candidates(sheet))


def _is_about_calls(sheet: Sheet) -> bool:
    if sheet.options.columns.keys() & {"calls", "handle", "outcome"}:
        return True
    if any(says(name, *_OF_OTHER_FILES) or sheet.holds(name, "position") for name in sheet.names):
        return False
    names = [*sheet.names, sheet.label.split("/")[-1]]
    dated = has_times(sheet) or any(sheet.holds(name, "date") for name in sheet.names)
    return dated and any(says(name, *OF_CALLS) for name in names)


def _read(sheet: Sheet, within_seconds: float) -> _Reading:
    reading = _by_layout(sheet, within_seconds)
    if not is_queue_log(sheet):
        settled = [sheet.roles.get("direction", ""), *doubt_other_work(sheet)]
        sheet.notes += suggest_filters(sheet, settled)
    return reading


def _by_layout(sheet: Sheet, within_seconds: float) -> _Reading:
    require_rows(sheet)
    if is_queue_log(sheet):
        records = read_queue_log(sheet, within_seconds)
        sheet.check()
        return _Reading(records[sheet.kept], "an event in a queue")
    sheet.reject(sheet.overlong, "more cells than the header")
    if len(times := time_columns(sheet)) >= _FEWEST_INTERVALS:
        records = read_intervals(sheet, times)
        sheet.check()
        return _Reading(records, "a day, with a column for each interval")
    days = day_columns(sheet)
    starts = read_starts(sheet)
    if 2 * sheet.kept.sum() < len(sheet):
        sheet.check()
    keep_inbound(sheet)
    types = columns.call_types(sheet)
    interval = f"an interval of {starts.step / 60:g} minutes" if starts.step else "an interval"
    if days and "date" not in sheet.roles and not has_dates(sheet, sheet.roles["start"]):
        records = read_days(sheet, starts, types, days)
        sheet.check()
        return _Reading(records, f"{interval}, with a column a day")
    if _is_report(sheet, starts, types):
        records = read_report(sheet, starts, types, within_seconds)
        row = interval
    else:
        records = _checked_log(sheet, starts, types, within_seconds)
        row = "a call"
        if _on_the_clock(starts) and len(sheet) > 2 * np.unique(starts.second).size:
            row += f", timed only to {starts.step / 60:g} minutes"
    sheet.check()
    return _Reading(records[sheet.kept], row)


def _checked_log(sheet: Sheet, starts: Starts, types: Array, within_seconds: float) -> Records:
    moments = DAY * starts.day + starts.second
    # Two calls seldom share both their second and their length.
    timed = starts.step < 60 and any(each.candidates(sheet) for each in _LENGTHS)
    drop_copies(sheet, "call_id", [moments] * timed)
    records = read_log(sheet, starts, types, within_seconds)
    doubt_ids(sheet, moments, "call_id", sheet.kept)
    if found := splitting_column(sheet, np.where(records.handle > 0, records.handle, np.nan)):
        name, sentence = found
        sheet.notes.append(
            f"By handle time, {sentence} Fit them apart with {naming('type', name)}, or choose "
            f"with {SOME_FILTER}."
        )
    return records


def _is_report(sheet: Sheet, starts: Starts, types: Array) -> bool:
    """Whether rows count the calls of evenly spaced intervals. If that is unclear, ask."""
    if sheet.options.named("calls"):
        return bool(sheet.find("calls"))
    spaced = starts.step >= _SHORTEST_INTERVAL or not starts.step
    spaced &= not any(each.candidates(sheet) for each in (columns.CALL_ID, columns.OUTCOME))
    wordings = [columns.VOLUME, columns.COUNT] if spaced else [columns.PLAIN_VOLUME]
    if volume := first_of(sheet, wordings):
        return _counts_calls(sheet, volume, starts)
    if spaced and (answered := columns.ANSWERED.find(sheet)):
        if (sheet.numbers(answered, strict=False) > 1).any():
            return True
        sheet.release("answered")
    if sheet.options.switched_off("calls") or not _on_the_clock(starts):
        return False
    if any(each.candidates(sheet) for each in _OF_ONE_CALL):
        return False
    moments = set(
        zip(starts.day[sheet.kept], starts.second[sheet.kept], types[sheet.kept], strict=True)
    )
    numeric = holding(sheet, sheet.unused, "number")
    if not numeric and (len(moments) < sheet.kept.sum() or len(sheet.names) > 2):
        return False
    if len(numeric) == len(sheet.unused) == 1 and not columns.HANDLE.candidates(sheet):
        sheet.use("calls", numeric[0])
        return True
    choices = " or ".join(naming("calls", name) for name in numeric[:5]) or naming("calls")
    raise InputError(
        f"{sheet.label}: the times are {starts.step / 60:g} minutes apart, as those of intervals "
        f"are, but no column is known to count calls. Name it with {choices}; or, if each row is "
        f"one call, give {naming('calls', None)}"
    )


def _counts_calls(sheet: Sheet, column: str, starts: Starts) -> bool:
    """Some logs number their calls, and some have a 1 in each row that counts as a call."""
    values = sheet.numbers(column, strict=False)[sheet.kept]
    if not _on_the_clock(starts):
        numbered = len(values) > _FEWEST_NUMBERED and (np.diff(values) == 1).all()
        if numbered or in_full(column).endswith(" number"):
            sheet.release("calls")
            return False
        if np.isin(values, (0, 1)).all() and (starts.step % 60 or values.all()):
            sheet.drop(sheet.numbers(column, strict=False) == 0, f"0 in {column!r}")
            return False
    if starts.step % 60:
        raise InputError(
            f"{sheet.label}: {column!r} seems to count calls, but the times are not evenly spaced. "
            f"If each row is one call, give {naming('calls', None)}; if it is an interval, "
            f"{naming('calls', column)}"
        )
    return True


def _on_the_clock(starts: Starts) -> bool:
    """Whether all times fall on round minutes, as the starts of intervals do."""
    seconds = np.rint(starts.second[starts.usable])
    return starts.step >= _SHORTEST_INTERVAL and not (seconds % _SHORTEST_INTERVAL).any()
