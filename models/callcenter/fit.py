"""Fitting a centre to a call log or an interval report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions
from desim.io.days import WEEKDAYS, weekday_of
from desim.models.callcenter import volumes
from desim.models.callcenter.attendance import Attendance
from desim.models.callcenter.center_file import parse_center
from desim.models.callcenter.center_text import Draft
from desim.models.callcenter.durations import (
    FEWEST_EVENTS,
    fit_handling,
    fit_patience,
    own_handle_seconds,
    wrap_up_seconds,
)
from desim.models.callcenter.duty import waits_are_for_agents
from desim.models.callcenter.fit_report import Fit
from desim.models.callcenter.hindcast import Replay, shows_service
from desim.models.callcenter.logs import Log, Paths
from desim.models.callcenter.priorities import split_by_priority, with_routing
from desim.models.callcenter.records import Records
from desim.models.callcenter.skills import fit_groups, groups_of_calls
from desim.models.callcenter.system import AgentGroup, CallCenter, CallType, Target
from desim.models.callcenter.today import Today
from desim.models.volume import find_drift
from desim.notes import Note
from desim.types import Array

_MOST_TYPES = 200
_FEWEST_CALLS = 300  # With fewer, chance moves the observed level more than shrinkage does.
_UNEXPLAINED = 0.2  # More shrinkage than this, beyond the pauses seen, suggests another cause.
_NOT_QUEUED = Note.warning(
    "waits",
    "Callers waited as long with few calls ahead of them as with many, so the waits are a menu's "
    "or the ringing, and more agents would not shorten them. No wrap-up time or shrinkage is "
    "fitted to them, and a plan's service level counts only the wait for an agent. If another "
    'column has that wait, name it with `columns={"wait": "NAME"}`.',
)


def fit_center(
    paths: Paths,
    options: ReadOptions | None = None,
    *,
    target: Target | None = None,
    period_minutes: int | None = None,
    aht: float | None = None,
    patience: float | None = None,
    shrinkage: float | None = None,
    days: str | None = None,
    since: str | None = None,
    until: str | None = None,
    opens: float | None = None,
    closes: float | None = None,
    seed: int = 0,
    handle_seconds: float | None = None,
    patience_seconds: float | None = None,
) -> Fit:
    """Fit a typical day, and each weekday's volumes, to recorded calls.

    Volumes, handle times, patience, groups and priorities come from the records. Shrinkage is then
    calibrated, so that the agents who were there give the service level that was observed.

    Args:
        paths: logs with a row a call, or reports with a row an interval.
        options: for the reader.
        target: to write in the file, and to measure the observed level by.
        period_minutes: by default 30, or a report's interval if 30 is no multiple of it.
        aht: the mean handle time of every type, in seconds, in place of what the files say.
        patience: the mean patience, likewise.
        shrinkage: in place of the calibrated one.
        days: ``weekdays``, ``weekends``, ``all``, or names and dates between commas; by default
            the days of the week that have 60% of the busiest one's calls.
        since: the first date to use, such as "2024-06-03".
        until: the last.
        opens: in minutes after midnight; by default when the calls begin.
        closes: likewise.
        seed: for the simulation of the recorded days.
        handle_seconds: another name for ``aht``.
        patience_seconds: another name for ``patience``.

    Returns:
        A study with the ``center``, the ``text`` of its file, and a ``hindcast`` of its days.
    """
    target = target or Target(each_period=0.5)
    aht = handle_seconds if aht is None else aht
    patience = patience or patience_seconds
    notes: list[str] = []
    chosen = Log.read(paths, options, target.within_seconds).dated(since, until)
    if days:
        chosen = chosen.on(days)
    chosen = replace(chosen, records=split_by_priority(chosen.records, notes))
    log = (chosen if days else _busy_days(chosen, notes)).whole_days()
    edges = volumes.fit_periods(log, period_minutes, opens, closes)
    log = log.between(edges[0], edges[-1])
    records = log.records[log.records.calls > 0]
    names = sorted(set(records.type))
    if len(names) > _MOST_TYPES:
        raise InputError(
            f"the column of types has {len(names):,} values: name another with "
            '`columns={"type": "NAME"}`, or do without with `columns={"type": None}`'
        )

    calls = volumes.calls_by_period(records, names, edges)
    rates = volumes.calls_per_hour(calls, log.dates.size, edges)
    wrap_up = 0.0 if aht else wrap_up_seconds(log)
    if wrap_up:
        notes.append(
            f"Added {wrap_up:.0f} s to each handle time: the mean gap between an agent's calls "
            "while the next was waiting."
        )
    types = _with_handling(records, names, rates, aht, wrap_up)
    groups = _groups(records, names, notes)
    if records.is_log and log.interval <= 1:
        groups = with_routing(groups, records, names)
    if records.is_log and not aht:
        groups = _with_own_handling(groups, records, wrap_up)
    draft = Draft(
        edges=edges,
        volume_cv=volumes.volume_cv([log.volumes]) or 0.0,
        target=target,
        types=_with_patience(types, records, patience, notes),
        groups=groups,
        week=volumes.fit_week(chosen, names, edges, calls, notes),
        shrinkage=shrinkage or 0.0,
    )

    center, used = parse_center(draft.text()), replace(log, records=records)
    hindcast, queued = None, True
    if shows_service(records):
        staff = Attendance.recorded(center, used)
        replay = Replay(center, used, staff, seed)
        notes += staff.notes
        if staff.source and records.calls.sum() >= _FEWEST_CALLS:
            queued = _explains_waits(replay)
            if shrinkage is None and queued:
                shrinkage = _calibrated(replay, notes)
                draft = replace(draft, shrinkage=shrinkage or 0.0)
        hindcast = replay.hindcast(draft.shrinkage)
        notes += hindcast.warnings() if queued else [_NOT_QUEUED]
    if shrinkage is None:
        advice = (
            "Shrinkage was not calibrated, so a plan will take agents to be always ready: give "
            "your own with `shrinkage=SHARE`."
        )
        notes.append(Note(advice, "shrinkage"))
    today = _today(center, used, queued)
    if drift := find_drift(log.dates, log.volumes):
        notes.append(drift.warning("calls"))
        today = replace(today, latest_calls=drift.since)
    week = {
        day: replace(own, today=_today(center, _weekday(chosen, day, center), queued))
        for day, own in draft.week.items()
    }
    text = replace(draft, today=today, week=week).text()
    return Fit(
        center=parse_center(text),
        text=text,
        days=log.dates.size,
        rows=log.records.day.size,
        dropped=dict(+log.dropped),
        notes=[*log.reading, *notes],
        hindcast=hindcast,
        reading=log.reading,
    )


def _busy_days(log: Log, notes: list[str]) -> Log:
    busy = log.busy_weekdays()
    present = (WEEKDAYS[each] for each in np.unique(weekday_of(log.dates)))
    if quiet := ", ".join(day[:3] for day in present if day not in busy):
        notes.append(f"The typical day leaves out the quiet weekdays ({quiet}); the week has them.")
    return log.on(",".join(busy))


def _with_handling(
    records: Records, names: Sequence[str], rates: Array, aht: float | None, wrap_up: float
) -> list[CallType]:
    if aht is not None:
        return [CallType(name, row.tolist(), aht) for name, row in zip(names, rates, strict=True)]
    overall = fit_handling(records, 1)
    if overall is None:
        raise InputError("there are no handle times: give their mean with `aht=SECONDS`")
    types = []
    for name, row in zip(names, rates, strict=True):
        own = fit_handling(records[records.type == name], FEWEST_EVENTS) or overall
        sd = own.sd if records.is_log else None  # A report's means vary less than its calls.
        types.append(CallType(name, row.tolist(), own.mean + wrap_up, handle_sd_seconds=sd))
    return types


def _with_patience(
    types: list[CallType], records: Records, patience: float | None, notes: list[str]
) -> list[CallType]:
    if patience:
        return [replace(each, patience_seconds=patience) for each in types]
    overall = fit_patience(records, 1)
    if overall is None:
        notes.append(
            "Nothing shows how long callers wait, so none hangs up: give their mean patience "
            "with `patience=SECONDS`."
        )
        return types
    if not (records.is_log and np.isfinite(records.wait[records.abandoned > 0]).any()):
        notes.append("Patience is rough: it takes those who hung up to have waited like the rest.")
    fitted = []
    for each in types:
        own = fit_patience(records[records.type == each.name], FEWEST_EVENTS) or overall
        fitted.append(replace(each, patience_seconds=own.mean, patience_shape=own.shape))
    return fitted


def _groups(records: Records, names: Sequence[str], notes: list[str]) -> list[AgentGroup]:
    groups = fit_groups(records, names)
    if len(groups) > 1:
        notes.append(
            f"Found {len(groups)} groups of agents. All cost the same and have no limit, so a plan "
            "will favour the ablest: put in their cost_per_hour and max_agents."
        )
    elif len(names) > 1 and not (records.agent != "").any():
        notes.append(
            "The files do not say who answered, so one group takes every type. If your agents "
            "specialise, put in the real groups."
        )
    return groups


def _with_own_handling(
    groups: list[AgentGroup], records: Records, wrap_up: float
) -> list[AgentGroup]:
    group_of = groups_of_calls(records, groups)
    seconds: list[dict[str, float]] = [{} for _ in groups]
    for name in sorted(set(records.type)):
        rows = (records.type == name) & (group_of >= 0)
        for g, group in enumerate(groups):
            if name in group.skills and (
                own := own_handle_seconds(records[rows], group_of[rows] == g)
            ):
                seconds[g][name] = own + wrap_up
    return [replace(group, handle_seconds=own) for group, own in zip(groups, seconds, strict=True)]


def _explains_waits(replay: Replay) -> bool:
    """False if the agents on duty would have answered sooner, and the log shows no queue."""
    log = replay.log
    if not log.records.is_log or log.interval > 1 or waits_are_for_agents(log.records):
        return True
    return not (replay.gap(0).mean > 0 and replay.hindcast(0).warnings())


def _weekday(log: Log, day: str, center: CallCenter) -> Log:
    """One weekday's rows, of the centre's hours and types."""
    own = log.on(day).whole_days().between(center.edges[0], center.edges[-1])
    known = np.isin(own.records.type, center.roster.kinds) & (own.records.calls > 0)
    return replace(own, records=own.records[known])


def _today(center: CallCenter, log: Log, queued: bool) -> Today:
    """Who is on duty is told from who kept callers waiting, so it needs a real queue."""
    staff = Attendance.recorded(center, log)
    today = Today(float(log.volumes.mean()), within_seconds=center.target.within_seconds)
    if queued and (shows_service(log.records) or not log.records.is_log):
        today = replace(today, duty_hours=staff.hours(center.edges[0], center.edges[-1]))
    if shows_service(log.records):
        level = Replay(center, log, staff, seed=0).observed
        today = replace(today, level=round(level.mean, 3))
        if math.isfinite(level.half_width):
            today = replace(today, half_width=round(level.half_width, 3))
    return today


def _calibrated(replay: Replay, notes: list[str]) -> float | None:
    found = replay.calibrate()
    if found is None:
        return None
    if not found.mean:
        return 0.0
    amount = f"{found:.1%}" if found.count > 1 else f"{found.mean:.1%}"
    note = (
        f"Calibrated shrinkage to {amount} on these days: without it, the model answers "
        f"{100 * replay.gap(0).mean:.1f} points more calls in time than the agents did."
    )
    if paused := replay.staff.paused:
        note += f" While callers waited, agents spent {paused:.1%} of their duty in pauses."
    if found.low > (paused or 0) + _UNEXPLAINED:
        note += (
            " That is a lot to lose unseen: check that waits leave out menus and ringing, and that "
            "the agents have no other work."
        )
    notes.append(note)
    return found.mean
