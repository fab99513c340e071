"""Who goes first, from the order in which a log's calls were answered.

Without priorities, a freed agent takes the call that has waited longest, and an arriving call takes
the agent who has been idle longest. A class has priority over another if it is mostly chosen even
when the other has been waiting longer.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from desim.models.callcenter.duty import BREAK_MINUTES, RINGING_MINUTES, Answers
from desim.models.callcenter.records import Records
from desim.models.callcenter.shifts import DAY
from desim.models.callcenter.skills import groups_of_calls, kinds_of_calls
from desim.models.callcenter.system import AgentGroup
from desim.types import Array

_FEWEST_CONTESTS = 20
_LEAD = 0.5  # How much more often a class must overtake than be overtaken: halfway to strict.
_MOST_CODES = 6  # A column with more is a score, and would split the types too finely.
_FEWEST_CALLS = 50  # For a type and code to become a type of its own.
_UNLIKE_WAITING = 0.5  # Priority cannot change the chance of finding an agent free by so much.
_MARGIN = RINGING_MINUTES / 2  # Closer times may be in either order, given rounding and ringing.


@dataclass(frozen=True, eq=False)
class _Line:
    """Callers who wait for an agent, or agents who wait for a call: since and until when."""

    kind: Array
    since: Array
    until: Array

    def ranks(self, chosen: Array, kinds: Sequence[int]) -> list[int]:
        """A rank from 1 for each of ``kinds``, given the waits that ended by being ``chosen``."""
        size = max(kinds) + 1
        overtook, held = np.zeros((2, size, size))
        chosen = chosen & np.isin(self.kind, kinds)
        kind, since, now = self.kind[chosen], self.since[chosen], self.until[chosen]
        for other in kinds:
            oldest = self._oldest(other, now)
            overtook[:, other] = np.bincount(kind[oldest < since - _MARGIN], minlength=size)
            younger = (oldest > since + _MARGIN) & (oldest < now - _MARGIN)
            held[other] = np.bincount(kind[younger], minlength=size)
        contests = overtook + held
        rate = overtook / np.maximum(contests, 1)
        beats = (contests >= _FEWEST_CONTESTS) & (rate - rate.T > _LEAD)
        beaten_by = beats.sum(axis=0)[list(kinds)]
        return [int(rank) + 1 for rank in np.unique(beaten_by, return_inverse=True)[1]]

    def _oldest(self, kind: int, times: Array) -> Array:
        """Since when the first of this kind that outlasts each time has waited, or will."""
        own = np.flatnonzero(self.kind == kind)
        own = own[np.argsort(self.since[own])]
        first = np.maximum.accumulate(self.until[own]).searchsorted(times + _MARGIN)
        return np.asarray(np.append(self.since[own], np.inf)[first])


def with_routing(
    groups: Sequence[AgentGroup], records: Records, types: Sequence[str]
) -> list[AgentGroup]:
    """The groups, with the types that each takes first and the order in which calls try them."""
    queue = _queue(records, kinds_of_calls(records, types))
    group_of = groups_of_calls(records, groups)
    tried = _order_of_groups(groups, records, types)
    routed = []
    for g, group in enumerate(groups):
        skills = list(group.skills)
        ranks = queue.ranks((group_of == g) & (records.wait > 0), [*map(types.index, skills)])
        pairs = sorted(zip(ranks, skills, strict=True))
        prefers = {name: rank for rank, name in pairs if rank < max(ranks)}
        routed.append(replace(group, prefers=prefers, skills=tried.get(g, skills)))
    return routed


def split_by_priority(records: Records, notes: list[str]) -> Records:
    """Where a code for priority lets calls overtake others of their type, each code is a type."""
    values = np.unique(records.priority[~np.isnan(records.priority)])
    if not (records.is_log and values.size > 1):
        return records
    if values.size > _MOST_CODES:
        notes.append(f"Left out the priorities: there are {values.size:,} different ones.")
        return records
    labels = priority_types(records)
    split = records.type.copy()
    for name in sorted(set(records.type)):
        rows = records.type == name
        own = records[rows]
        common = [value for value in values if (own.priority == value).sum() >= _FEWEST_CALLS]
        if len(common) < 2:
            continue
        queued = [np.mean(own.wait[own.priority == value] > 0) for value in common]
        if np.ptp(queued) > _UNLIKE_WAITING:
            notes.append(
                "Did not split types by priority: the code seems to be recorded only for callers "
                "who had to wait."
            )
            return records
        code = np.where(np.isnan(own.priority), -1, values.searchsorted(own.priority))
        taken = (own.answered > 0) & (own.wait > 0)
        if max(_queue(own, code).ranks(taken, values.searchsorted(common).tolist())) > 1:
            split[rows] = np.where(np.isin(own.priority, common), labels[rows], name)
    return replace(records, type=split)


def priority_types(records: Records) -> Array:
    """The name that each row's type would have if it were split by priority."""
    rows = zip(records.type, records.priority, strict=True)
    return np.array([f"{name} (priority {code:g})" for name, code in rows], object)


def _queue(records: Records, kind: Array) -> _Line:
    since = DAY * records.day + records.minute
    return _Line(kind, since, since + np.nan_to_num(records.wait) / 60)


def _order_of_groups(
    groups: Sequence[AgentGroup], records: Records, types: Sequence[str]
) -> dict[int, dict[str, float]]:
    """For each group, its rank with each type; nothing if the log does not name the agents."""
    answers = Answers(records)
    if len(groups) == 1 or not answers.start.size:
        return {}
    idle = (answers.gap > 0) & (answers.gap < BREAK_MINUTES)
    calls = answers.calls[idle]
    until = DAY * calls.day + answers.start[idle]
    line = _Line(groups_of_calls(answers.calls, groups)[idle], until - answers.gap[idle], until)
    at_once = calls.wait / 60 <= _MARGIN
    order: dict[int, dict[str, float]] = {g: {} for g in range(len(groups))}
    for name in types:
        able = [g for g, group in enumerate(groups) if name in group.skills]
        for g, rank in zip(able, line.ranks(at_once & (calls.type == name), able), strict=True):
            order[g][name] = rank
    return order
