"""Files with a row an interval."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from desim.io import Sheet
from desim.io.decoding import key
from desim.io.grid import is_total
from desim.io.matching import first_of, holding, naming
from desim.io.names import says
from desim.io.quantities import clock_seconds
from desim.io.stamps import look_like_dates
from desim.io.times import DAY, day_numbers
from desim.models.callcenter.files import columns
from desim.models.callcenter.files.durations import read_durations, whole_handle_time
from desim.models.callcenter.files.times import Starts, days_in, weekday_number
from desim.models.callcenter.records import Records
from desim.types import Array


def read_report(sheet: Sheet, starts: Starts, types: Array, within_seconds: float) -> Records:
    """Every row as an interval; those that cannot be used are dropped from the sheet."""
    on_time = _counts(sheet, _on_time(within_seconds).find(sheet))
    answered, abandoned, agents = (
        _counts(sheet, wording.find(sheet))
        for wording in (columns.ANSWERED, columns.ABANDONED, columns.AGENTS)
    )
    calls = _volumes(sheet, answered, abandoned)
    answered = np.where(np.isnan(answered), calls - np.nan_to_num(abandoned), answered)
    if {"calls", "answered"} <= sheet.roles.keys():
        abandoned = np.where(np.isnan(abandoned), np.maximum(calls - answered, 0), abandoned)
    totals = np.array([is_total(name) or name.lower() == "all" for name in types])
    if not totals.all():
        sheet.drop(totals, "a row of totals")
    handle_column = first_of(sheet, [columns.HANDLE, columns.DURATION])
    columns.WRAP.find(sheet)
    if "callswaiting" in key(columns.WAIT.find(sheet) or ""):  # The length of the queue.
        sheet.release("wait")
    if says(handle_column or "", "talk", "acd", "interaction") or sheet.options.named("hold"):
        first_of(sheet, [columns.HOLD, columns.TOTAL_HOLD])
    spans = read_durations(sheet, answered=answered)
    unknown = np.full(len(sheet), np.nan)
    day, second = _interval_starts(sheet, starts, types)
    return Records.of(
        is_log=False,
        day=day,
        minute=second / 60,
        type=types,
        calls=calls,
        answered=answered,
        abandoned=abandoned,
        on_time=on_time,
        handle=whole_handle_time(sheet, spans.get("handle", unknown), spans),
        wait=spans.get("wait", unknown),
        wrap=spans.get("wrap", unknown),
        agents=agents,
    )


def day_columns(sheet: Sheet) -> dict[str, float]:
    """The columns that are named after days, as in a weekly forecast, and each one's day."""
    names = holding(sheet, sheet.unused, "number")
    days = {name: weekday_number(name) for name in names}
    if dated := [name for name in names if look_like_dates([name]) and not name.isdigit()]:
        days = dict(zip(dated, day_numbers(sheet, dated), strict=True))
    return {name: day for name, day in days.items() if not np.isnan(day)}


def read_days(sheet: Sheet, starts: Starts, types: Array, days: dict[str, float]) -> Records:
    """The usable rows of a table with a column of volumes for each day."""
    parts = [_column(sheet, name, day, starts.second, types) for name, day in days.items()]
    return Records.join(parts)


def time_columns(sheet: Sheet) -> dict[str, float]:
    """The columns that are named after times of day, and each one's second."""
    seconds = {name: clock_seconds(name) for name in sheet.names if not name.isdigit()}
    return {name: second for name, second in seconds.items() if not np.isnan(second)}


def read_intervals(sheet: Sheet, times: dict[str, float]) -> Records:
    """The usable rows of a table with a row a day, and a column of volumes for each interval."""
    date = first_of(sheet, [columns.DATE, columns.WEEKDAY])
    days = days_in(sheet, date) if date else np.arange(len(sheet))
    sheet.reject(np.isnan(days), "no date that can be read", date or "")
    types = columns.call_types(sheet)
    return Records.join([_column(sheet, name, days, time, types) for name, time in times.items()])


def _column(sheet: Sheet, name: str, day: ArrayLike, second: ArrayLike, types: Array) -> Records:
    """One column of volumes. Its name gives the day or the time, and each row gives the other."""
    calls = np.nan_to_num(_counts(sheet, name))
    days = np.full(len(sheet), np.nan_to_num(day), np.int64)
    minutes = np.full(len(sheet), second) / 60
    return Records.of(False, days, minutes, types, calls=calls, answered=calls)[sheet.kept]


def _on_time(seconds: float) -> columns.Wording:
    phrases = [f"answered {word} {seconds:g}" for word in ("within", "in")]
    phrases += ["answered within target", "answered within sl", "answered within sla"]
    phrases += ["answered within threshold", "answered in service level", "met sla"]
    return columns.Wording("on_time", ("count",), ",".join(phrases))


def _counts(sheet: Sheet, column: str | None) -> Array:
    if column is None:
        return np.full(len(sheet), np.nan)
    counts = sheet.numbers(column, strict=False, blank=np.nan)
    sheet.refuse(counts < 0, column, "is negative")
    return counts


def _volumes(sheet: Sheet, answered: Array, abandoned: Array) -> Array:
    column = sheet.roles.get("calls")
    if column is None:
        column = sheet.roles["answered"]
        calls = answered + np.nan_to_num(abandoned)
        added = " and ".join(
            repr(sheet.roles[r]) for r in ("answered", "abandoned") if r in sheet.roles
        )
        sheet.notes.append(f"No column gives the calls offered, so they are counted from {added}.")
    else:
        calls = _counts(sheet, column)
    # Exports leave the cell empty where no call came.
    empty = (sheet.text(column, strict=False) == "") & ~(answered > 0)
    if not empty.all():
        sheet.drop(empty & np.isnan(calls), "an empty volume")
    advice = f"Name the column of volumes with {naming('calls')}."
    sheet.reject(np.isnan(calls), "no volume that can be read", column, advice)
    return np.asarray(calls)


def _interval_starts(sheet: Sheet, starts: Starts, types: Array) -> tuple[Array, Array]:
    """Each row's day and second. Without dates, a time that comes round again is another day."""
    import pandas as pd

    seconds = DAY * starts.day + np.rint(starts.second)
    if not starts.dated or not sheet.holds(sheet.roles.get("date", sheet.roles["start"]), "date"):
        rows = pd.DataFrame({"second": seconds, "type": types, "kept": sheet.kept})
        returns = rows.groupby(list(rows)).cumcount().to_numpy()
        adjacent = (np.diff(seconds) == 0) & (types[1:] == types[:-1])
        if returns[sheet.kept].any() and not adjacent.any():
            seconds = seconds + returns * DAY * (7 if starts.dated else 1)
            sheet.notes.append("There are no dates: a time that comes again begins another day.")
    if says(sheet.roles["start"], "end"):
        seconds = seconds - starts.step
        sheet.notes.append(f"{sheet.roles['start']!r} is taken as each interval's end.")
    day, second = np.divmod(seconds, DAY)
    return day.astype(np.int64), second
