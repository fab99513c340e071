"""Who was on duty when, as far as a day's records show it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from desim.models.callcenter.records import Records
from desim.models.callcenter.shifts import DAY
from desim.types import Array

BREAK_MINUTES = 15.0  # A schedule lists absences this long. Shorter ones are shrinkage.
RINGING_MINUTES = 10 / 60  # So short a wait does not show that every agent was taken.
_WRAP_UP_MINUTES = 3.0  # A longer gap, with a caller waiting, is a pause and not after-call work.
_IDLE_GAPS = 10  # A gap so many times the mean is not idleness, even if nobody waited.
_NAMED_SHARE = 0.9  # Of answered calls. With fewer agents named, too many would be missing.
_SLOT_MINUTES = 15  # Schedules seldom change more often.
_QUICKEST = 0.01  # Of the waits: the least, but for a few odd rows.
_QUEUEING = 0.15  # The least correlation of a wait with the calls ahead. A queue gives about 0.5.
_INSTANT = 1e-6


@dataclass(frozen=True, eq=False)
class Duty:
    """Stretches of duty, each of one agent: its start, its end and the position of its group."""

    start: Array
    end: Array
    group: Array

    @classmethod
    def join(cls, parts: Sequence[Duty]) -> Duty:
        """The stretches of several groups."""
        return cls(
            np.concatenate([np.empty(0), *(part.start for part in parts)]),
            np.concatenate([np.empty(0), *(part.end for part in parts)]),
            np.concatenate([np.empty(0, np.int64), *(part.group for part in parts)]),
        )


class Answers:
    """The calls that named agents answered, by agent and time. Times are minutes of their day.

    ``gap`` is the time since the agent's last call, and infinite before the first of a day.
    """

    def __init__(self, records: Records) -> None:
        calls = records[(records.agent != "") & (records.handle >= 0) & (records.wait >= 0)]
        start = calls.minute + calls.wait / 60
        agent = codes(calls.agent)
        order = np.lexsort((start, agent, calls.day))
        self.calls = calls[order]
        self.start = start[order]
        self.end = self.start + self.calls.handle / 60
        same = np.diff(agent[order], prepend=-1) == 0
        same &= self.calls.day == np.roll(self.calls.day, 1)
        self.gap = np.round(self.start - np.where(same, np.roll(self.end, 1), -math.inf), 6)
        # What nearly every caller waits is a menu, during which no agent could answer.
        menu = np.quantile(self.calls.wait, _QUICKEST, method="lower") if order.size else 0
        waited_through = np.round((self.calls.wait - menu) / 60, 6) > self.gap
        self.is_wrap_up = waited_through & (self.gap >= 0) & (self.gap <= _WRAP_UP_MINUTES)


class Queue:
    """The stretches of one day in which some caller of ``calls`` was kept waiting."""

    def __init__(self, calls: Records) -> None:
        kept = calls[calls.wait / 60 > RINGING_MINUTES]
        order = np.argsort(kept.minute)
        since = np.concatenate([[-DAY], kept.minute[order], [3 * DAY]])
        until = np.maximum.accumulate(since + np.pad(kept.wait[order] / 60, 1))
        begins = np.append(True, since[1:] > until[:-1])
        self.start = since[begins]
        self.end = until[np.append(begins[1:], True)]

    def minutes(self, start: Array, end: Array) -> Array:
        """How much of each span had somebody waiting."""
        times = np.column_stack([self.start, self.end]).ravel()
        length = self.end - self.start
        so_far = np.column_stack([length.cumsum() - length, length.cumsum()]).ravel()
        return np.asarray(np.interp(end, times, so_far) - np.interp(start, times, so_far))

    def empty_before(self, times: Array) -> Array:
        """For how long nobody had been waiting."""
        return np.asarray(np.maximum(times - self.end[self.start.searchsorted(times) - 1], 0))

    def empty_after(self, times: Array) -> Array:
        """For how long nobody would be waiting."""
        following = np.minimum(self.end.searchsorted(times), self.end.size - 1)
        return np.asarray(np.maximum(self.start[following] - times, 0))


def codes(names: Array) -> Array:
    """A number for each name, in order of first appearance."""
    seen: dict[str, int] = {}
    return np.array([seen.setdefault(name, len(seen)) for name in names], np.int64)


def mostly_named(records: Records, names: Array) -> bool:
    """Whether ``names``, a column of agents or of groups, covers nearly all the answered calls."""
    named = names[records.answered > 0] != ""
    return bool(named.size and named.mean() >= _NAMED_SHARE)


def waits_are_for_agents(records: Records) -> bool:
    """Whether callers wait longer, within an hour, the more calls they find ahead of them.

    So it is in any queue, and not where the waits are a menu's or the ringing.
    """
    calls = records[records.wait >= 0]
    arrived = calls.day * DAY + calls.minute
    left = arrived + (calls.wait + np.nan_to_num(calls.handle)) / 60
    ahead = np.sort(arrived).searchsorted(arrived) - np.sort(left).searchsorted(arrived)
    answered = calls.answered > 0
    hour = np.unique(arrived[answered] // 60, return_inverse=True)[1]
    x, y = (
        each - (np.bincount(hour, each) / np.bincount(hour))[hour]
        for each in (ahead[answered], calls.wait[answered])
    )
    return bool(x @ y > _QUEUEING * math.sqrt((x @ x) * (y @ y)))


def duty_of_agents(answers: Answers, queue: Queue, group: int) -> Duty:
    """One group's agents are on duty from call to call, but for their breaks.

    A break is a long gap in which a caller waited, or the agent's turn came and went, or which is
    far too long to be idleness.
    """
    start, end, gap = answers.start, answers.end, answers.gap
    between = np.maximum(gap[np.isfinite(gap)], 0)
    missed = queue.minutes(start - gap, start) > RINGING_MINUTES
    # Calls go to the longest idle, so each colleague takes one at most before the agent's turn.
    starts = np.sort(start)
    missed |= starts.searchsorted(start) - starts.searchsorted(start - gap) > np.isinf(gap).sum()
    away = (gap > BREAK_MINUTES) & (missed | (gap > _IDLE_GAPS * _mean(between)))
    first = np.flatnonzero(away)
    last = np.append(first[1:], start.size)[: first.size] - 1
    idle = _mean(np.maximum(gap[~away], 0))
    came = start[first] - np.minimum(queue.empty_before(start[first]), idle)
    # An agent left between taking the last call and the moment when another would have come.
    needed = end[last] + np.minimum(queue.empty_after(end[last]), idle)
    left = (start[last] + needed) / 2
    return Duty(came - _INSTANT, left + _INSTANT, np.full(first.size, group))


def duty_from_overlaps(answered: Records, group: int) -> Duty:
    """Without names: when a caller has to wait, the calls in progress count the agents at work.

    Where nobody waited, there were as many as in the nearest slots in which somebody did.
    """
    answered = answered[(answered.handle >= 0) & (answered.wait >= 0)]
    if not answered.day.size:
        return Duty.join([])
    start = answered.minute + answered.wait / 60
    ends = np.sort(start + answered.handle / 60)
    ended = ends.searchsorted(start + 1 / 60, "right")  # Times are often in whole seconds.
    overlap = np.sort(start).searchsorted(start, "right") - ended
    slot = (start // _SLOT_MINUTES).astype(int)
    peak = np.zeros(slot.max() + 1)
    # Early in a slot, agents whose shift has just ended are still finishing their calls.
    settled = start % _SLOT_MINUTES >= _SLOT_MINUTES / 2
    settled |= ~np.isin(slot, slot[settled])
    np.maximum.at(peak, slot[settled], np.maximum(overlap[settled], 1))
    tight = np.unique(slot[settled & (answered.wait / 60 > RINGING_MINUTES)])
    usual = np.full(peak.size, peak.max())
    if tight.size:
        usual = np.rint(np.interp(np.arange(peak.size), tight, peak[tight]))
    agents = np.maximum(peak, usual)[slot.min() :]
    return _stacked(agents, slot.min() * _SLOT_MINUTES, _SLOT_MINUTES, group)


def duty_from_report(day: Records, interval: int) -> Duty:
    """The agents that an interval report gives."""
    known = ~np.isnan(day.agents)
    slot = np.rint((day.minute[known] - day.minute.min()) / interval).astype(int)
    agents = np.zeros(slot.max(initial=-1) + 1)
    np.maximum.at(agents, slot, np.rint(day.agents[known]))
    return _stacked(agents, day.minute.min(), interval, 0)


def _stacked(agents: Array, first: float, minutes: float, group: int) -> Duty:
    """The k-th agent is on duty in the slots that have k or more."""
    present = agents > np.arange(agents.max(initial=0))[:, None]
    changes = np.nonzero(np.diff(present, prepend=False, append=False))[1]
    times = first + minutes * changes.astype(float)
    return Duty(times[::2], times[1::2], np.full(times.size // 2, group))


def _mean(values: Array) -> float:
    return float(values.mean()) if values.size else 0.0
