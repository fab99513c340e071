"""Files with a row a call."""

from __future__ import annotations

import numpy as np

from desim.errors import InputError
from desim.io import Sheet
from desim.io.checks import listed
from desim.io.decoding import is_missing, key
from desim.io.filters import SOME_FILTER
from desim.io.matching import first_of, naming
from desim.io.names import says
from desim.io.quantities import number
from desim.io.times import DAY
from desim.models.callcenter.files import columns
from desim.models.callcenter.files.durations import read_durations, whole_handle_time
from desim.models.callcenter.files.outcomes import Signs, find_outcomes, read_answered
from desim.models.callcenter.files.times import Starts, seconds_after
from desim.models.callcenter.records import Records
from desim.types import Array

_NOBODY = {"", "noserver", "noagent", "none", "na", "nan", "null", "unknown", "unassigned"}
_NOBODY |= {"vdcl", "noassociateduser"}  # VICIdial's and Aircall's.
_RANKS = {"low": 0, "normal": 1, "standard": 1, "regular": 1, "medium": 1, "high": 2}
_RANKS |= {"urgent": 3, "critical": 3, "vip": 3}
_LONGEST_SECONDS = 6 * 3600
_ONE_CALL_SECONDS = 3600  # Ids come round again, so rows further apart are different calls.
_BY_CHANCE = 0.02  # Where each line numbers its own calls, a few ids meet.
_MOST_ANSWERS = 1.5  # A call, on average. Transfers alone do not make more.
_SAME_SECONDS = 2  # Durations and stamps are rounded apart.
_MOSTLY = 0.9


def read_log(sheet: Sheet, starts: Starts, types: Array, within_seconds: float) -> Records:
    """Every row as a call; those that cannot be used are dropped from the sheet."""
    answer, end = (_stamp(sheet, each, starts) for each in (columns.ANSWERED_AT, columns.ENDED_AT))
    _find_columns(sheet, stamped=answer is not None and end is not None)
    spans = read_durations(sheet, elapsed=end)
    if "wait" not in spans and answer is None and _is_queueing(sheet, spans):
        sheet.use("wait", sheet.roles.pop("hold"))
        spans["wait"] = spans.pop("hold")
    unknown = np.full(len(sheet), np.nan)
    wait = spans.get("wait", unknown if answer is None else answer)
    handle = spans.get("handle")
    billed = key(sheet.roles.get("handle", "")) == "billsec"
    if "wait" not in spans and answer is None and billed:
        # Asterisk's duration runs from the first ring.
        whole = sheet.find("whole", ["duration"], required=False)
        wait = sheet.numbers(whole, strict=False) - spans["handle"] if whole else wait
    agent = _names(sheet, columns.AGENT)
    if handle is None and end is not None:
        handle = end - (np.nan_to_num(wait) if answer is None else answer)
        if answer is None and (agent != "").any():  # A call with no agent only waited.
            handle = np.where(agent == "", np.nan, handle)
    reached = None if answer is None else ~np.isnan(answer)
    if reached is None and (agent != "").any():
        reached = agent != ""
    answered = read_answered(sheet, Signs(reached, handle))
    handle = unknown if handle is None else handle
    if _includes_wait(sheet, handle, wait, end, answered):
        sheet.notes.append(f"{sheet.roles['handle']!r} includes the wait, which was taken off.")
        handle = np.maximum(handle - np.nan_to_num(wait), 0)
    _leave_out_midnights(sheet, starts)
    if not (wait > 0).any() and (wait[~answered] == 0).any():  # A column that was never filled in.
        wait = unknown
    wait = _with_abandoned(wait, answered, [spans.get("abandon_wait"), end])
    handle = whole_handle_time(sheet, handle, spans)
    _leave_out_odd(sheet, handle, wait)
    earlier = _merge_legs(sheet, starts, answered)
    wait = wait + earlier
    advice = ""
    if column := sheet.roles.get("wait"):
        advice = f"If {column!r} is not their wait, give {naming('wait', None)}."
    sheet.drop(~answered & (wait == 0), "a caller who hung up before joining the queue", advice)
    day, second = np.divmod(DAY * starts.day + starts.second - earlier, DAY)
    return Records.of_calls(
        day,
        second,
        types,
        answered,
        wait,
        within_seconds,
        handle=np.where(answered, handle, np.nan),
        wrap=spans.get("wrap", unknown),
        agent=agent,
        group=_names(sheet, columns.GROUP),
        priority=_priorities(sheet),
    )


def _find_columns(sheet: Sheet, stamped: bool) -> None:
    if not columns.HANDLE.find(sheet) and not stamped:
        first_of(sheet, [columns.DURATION, columns.AGENT_TIME])
    find_outcomes(sheet)
    for wording in (columns.WRAP, columns.ABANDON_WAIT, columns.WAIT):
        wording.find(sheet)
    only_talk = says(sheet.roles.get("handle", ""), "talk", "interaction")
    if only_talk or sheet.options.named("hold"):
        first_of(sheet, [columns.HOLD, columns.TOTAL_HOLD])


def _is_queueing(sheet: Sheet, spans: dict[str, Array]) -> bool:
    """Whether "hold" means the wait in the queue: then callers who never talked were on hold."""
    if not {"hold", "handle"} <= spans.keys() or sheet.options.columns.keys() & {"hold", "wait"}:
        return False
    holds = spans["hold"][~(spans["handle"] > 0)]
    return bool(2 * (holds > 0).sum() > len(holds))


def _stamp(sheet: Sheet, wording: columns.Wording, starts: Starts) -> Array | None:
    """The seconds from arrival to a later time. Cells such as 0:00:12 may be durations instead."""
    column = wording.find(sheet)
    if column is None:
        return None
    seconds = seconds_after(sheet, column, starts)
    known = seconds[~np.isnan(seconds)]
    if sheet.options.named(wording.role) or (known.size and np.median(known) < _LONGEST_SECONDS):
        return seconds
    sheet.release(wording.role)
    return None


def _includes_wait(
    sheet: Sheet, handle: Array, wait: Array, end: Array | None, answered: Array
) -> bool:
    """Whether a column called just "duration" runs from the call's arrival."""
    column = sheet.roles.get("handle", "")
    if not says(column, "duration", "length") or says(column, "talk", "service", "handle"):
        return False
    rows, whole = (~answered, wait) if end is None else (answered, end)
    rows = rows & (wait > _SAME_SECONDS)
    return bool(rows.any() and (np.abs(handle - whole)[rows] <= _SAME_SECONDS).mean() > _MOSTLY)


def _with_abandoned(wait: Array, answered: Array, others: list[Array | None]) -> Array:
    """Many logs give a speed of answer, which is 0 or empty for all who hung up."""
    if (wait[~answered] > 0).any() or answered.all():
        return wait
    waited = next((each for each in others if each is not None), np.nan)
    if np.isnan(wait).all():  # The waits of hang-ups alone would say that callers never wait long.
        return wait
    return np.where(answered, wait, waited)


def _leave_out_midnights(sheet: Sheet, starts: Starts) -> None:
    """Some systems write 0:00:00 for a time that they do not have."""
    midnight = (starts.second == 0) & sheet.kept
    if starts.step < 60 and midnight.sum() > max(_BY_CHANCE * len(sheet), 3):
        advice = f"Name a column that has every call's time with {naming('start')}."
        sheet.reject(midnight, "a time of exactly midnight", sheet.roles["start"], advice)


def _leave_out_odd(sheet: Sheet, handle: Array, wait: Array) -> None:
    for role, stamp, seconds in (("handle", "ended_at", handle), ("wait", "answered_at", wait)):
        column = sheet.roles.get(role) or sheet.roles.get(stamp, "")
        other = f"name another column with {naming(role)}."
        sheet.reject(seconds < 0, "a negative duration", column, f"If it is wrong, {other}")
        advice = f"Give the unit with `duration_unit=UNIT`, or {other}"
        sheet.reject(seconds > _LONGEST_SECONDS, "a duration over six hours", column, advice)


def _merge_legs(sheet: Sheet, starts: Starts, answered: Array) -> Array:
    """Drop the rows that only ring a telephone again for the same call.

    Returns:
        For each call's first remaining row, the seconds since the call's first row.
    """
    import pandas as pd

    earlier = np.zeros(len(sheet))
    if not (column := columns.CALL_ID.find(sheet)):
        return earlier
    codes, labels = sheet.categories(column, strict=False)
    named = ~np.array([is_missing(label) for label in labels])[codes]
    legs = pd.DataFrame({"id": codes, "time": DAY * starts.day + starts.second, "ok": answered})
    legs = legs[sheet.kept & named].sort_values(["id", "time"], kind="stable")
    legs["call"] = ((legs.id.diff() != 0) | (legs.time.diff() > _ONE_CALL_SECONDS)).cumsum()
    shared = int(legs.call.duplicated().sum())
    if shared <= _BY_CHANCE * len(legs):
        return earlier
    calls = legs.groupby("call")
    last = ~legs.call.duplicated(keep="last")
    kept = (legs.ok & ~legs.duplicated()) | (last & ~calls.ok.transform("any"))
    if kept.sum() > _MOST_ANSWERS * calls.ngroups:
        raise InputError(
            f"{sheet.label} has {kept.sum():,} answered or abandoned rows for {calls.ngroups:,} "
            f"values of {column!r}, so a row seems to be a stage of a call, such as a menu. Keep "
            f"one row a call with {SOME_FILTER}; or, if each row is work for an agent, give "
            f"{naming('call_id', None)}. Its columns are: {listed(sheet.names)}"
        )
    first = legs[kept].drop_duplicates("call").index
    earlier[first] = (legs.time - calls.time.transform("first"))[first]
    sheet.drop(np.isin(np.arange(len(sheet)), legs.index[~kept]), "another row of the same call")
    sheet.notes.append(
        f"{shared:,} rows repeat an earlier {column!r}. Each answer counts as a call, and "
        f"rows that only rang do not; {naming('call_id', None)} counts every row."
    )
    return earlier


def _names(sheet: Sheet, wording: columns.Wording) -> Array:
    if not (column := wording.find(sheet)):
        return np.full(len(sheet), "", object)
    codes, names = sheet.categories(column, strict=False)
    return np.array(["" if key(name) in _NOBODY else name for name in names], object)[codes]


def _priorities(sheet: Sheet) -> Array:
    if not (column := columns.PRIORITY.find(sheet)):
        return np.full(len(sheet), np.nan)
    return sheet.convert(column, _rank)


def _rank(priority: str) -> float:
    return float(_RANKS.get(key(priority), number(priority.lstrip("Pp"), ".")))
