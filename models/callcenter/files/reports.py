"""Files with a row an interval."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from desim.io import Sheet
from desim.io.checks import WARN_FROM
from desim.io.decoding import key
from desim.io.filters import argument
from desim.io.grid import is_total
from desim.io.kinds import doubt_sums
from desim.io.matching import first_of, holding, naming
from desim.io.names import says
from desim.io.quantities import clock_seconds, number
from desim.io.repeats import drop_copies, row_codes
from desim.io.stamps import look_like_dates
from desim.io.times import DAY, day_numbers
from desim.models.callcenter.files import columns
from desim.models.callcenter.files.durations import read_durations, whole_handle_time
from desim.models.callcenter.files.times import Starts, days_in, weekday_number
from desim.models.callcenter.records import Records
from desim.notes import Note
from desim.types import Array


def read_report(sheet: Sheet, starts: Starts, types: Array, within_seconds: float) -> Records:
    """Every row as an interval; those that cannot be used are dropped from the sheet."""
    on_time = _counts(sheet, _on_time(within_seconds).find(sheet))
    answered = _counts(sheet, columns.ANSWERED.find(sheet))
    _choose_by_sum(sheet, answered)
    abandoned = _counts(sheet, columns.ABANDONED.find(sheet))
    agents = _counts(sheet, columns.AGENTS.find(sheet))
    calls = _volumes(sheet, answered, abandoned)
    _check_sum(sheet, calls, answered, abandoned)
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
    _check_repeats(sheet, [day, second, types], calls)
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


def day_columns(sheet: Sheet) -> dict[str, Array]:
    """The columns that are named after days, as in a weekly forecast, and each cell's day.

    Where tables are stacked, a row of dates is a header: it names the days of the rows below it.
    """
    names = holding(sheet, sheet.unused, "number")
    dated = list(filter(_is_date, names))
    if not dated:
        days = {name: weekday_number(name) for name in names}
        return {name: np.full(len(sheet), day) for name, day in days.items() if not np.isnan(day)}
    is_header = sheet.convert(dated[0], _is_date) & ~sheet.overlong
    sheet.drop(is_header, "the header of another table")
    names = list(sheet.names[sheet.names.index(dated[0]) :]) if is_header.any() else dated
    below = [sheet.text(name, strict=False)[is_header] for name in names]
    cells = np.column_stack([names, below]).astype(object)
    are_dates = np.vectorize(_is_date)(cells)
    table = np.full(cells.shape, np.nan)
    table[are_dates] = day_numbers(sheet, cells[are_dates].tolist())
    return dict(zip(names, table[:, np.cumsum(is_header)], strict=True))


def read_days(sheet: Sheet, starts: Starts, types: Array, days: dict[str, Array]) -> Records:
    """The usable rows of a table with a column of volumes for each day."""
    calls = [np.nan_to_num(_counts(sheet, name)) for name in days]
    _check_repeats(sheet, [*days.values(), starts.second, types], np.sum(calls, axis=0))
    parts = zip(calls, days.values(), strict=True)
    return Records.join([_column(sheet, each, day, starts.second, types) for each, day in parts])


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
    calls = [np.nan_to_num(_counts(sheet, name)) for name in times]
    _check_repeats(sheet, [days, types], np.sum(calls, axis=0))
    parts = zip(calls, times.values(), strict=True)
    return Records.join([_column(sheet, each, days, time, types) for each, time in parts])


def _is_date(cell: str) -> bool:
    return np.isnan(number(cell, ".")) and look_like_dates([cell])


def _column(sheet: Sheet, calls: Array, day: Array, second: ArrayLike, types: Array) -> Records:
    """One column of volumes. Its name gives the day or the time, and each row gives the other."""
    days = np.nan_to_num(day).astype(np.int64)
    minutes = np.full(len(sheet), second) / 60
    records = Records.of(False, days, minutes, types, calls=calls, answered=calls)
    return records[sheet.kept & ~np.isnan(day)]


def _check_repeats(sheet: Sheet, interval: list[Array], calls: Array) -> None:
    """The rows of one interval will be added up. Drop copies, and say what the others are."""
    keys = row_codes(interval)
    rows = row_codes([keys, *sheet.coded().values()])
    # Without dates, identical rows may have been taken for other days.
    if sheet.coded() and rows.max() == row_codes(sheet.coded().values()).max():
        drop_copies(sheet, "call_id", [keys])
    doubt_sums(sheet, keys, calls)


def _choose_by_sum(sheet: Sheet, answered: Array) -> None:
    """Of several columns of lost calls, take the one that is the offered less the answered."""
    rivals = columns.ABANDONED.candidates(sheet)
    if not rivals[1:] or "calls" not in sheet.roles or sheet.options.mentions("abandoned"):
        return
    lost = _counts(sheet, sheet.roles["calls"]) - answered
    misses = {}
    for name in rivals:
        misses[name] = np.nansum(np.abs(lost - sheet.numbers(name, strict=False, blank=0)))
        sheet.use("abandoned", name)
        sheet.release("abandoned")
    best = min(rivals, key=misses.__getitem__)
    if misses[best] < WARN_FROM * np.nansum(lost):
        sheet.use("abandoned", best)


def _check_sum(sheet: Sheet, calls: Array, answered: Array, abandoned: Array) -> None:
    roles = [role for role in ("answered", "abandoned") if role in sheet.roles]
    rows = sheet.kept & ~np.isnan(answered)
    offered = calls[rows].sum()
    ended = np.nansum([answered[rows], abandoned[rows]])
    excess = abs(ended - offered) if "abandoned" in roles else ended - offered
    if excess > WARN_FROM * offered and not all(map(sheet.options.named, ["calls", *roles])):
        text = (
            f"Warning: the calls do not add up: {offered:,.0f} in {sheet.roles['calls']!r}, but "
            f"{ended:,.0f} in {' and '.join(repr(sheet.roles[role]) for role in roles)}. Name the "
            f"right columns with {argument('columns', dict.fromkeys(['calls', *roles], 'NAME'))}."
        )
        sheet.notes.append(Note.warning("wrong sum", text))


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
