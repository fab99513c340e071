"""A trace's requests and processes, each as one row from its beginning to its end."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from desim.dual import value_of
from desim.resources import events
from desim.trace import Table, Trace
from desim.types import Array


@dataclass
class Visits:
    """A row for each time that someone asked for something. Times may carry gradients.

    A wait lasts from ``asked`` to ``until``, and a hold from then to ``freed``. Either is the run's
    end if nothing ended it. ``order`` is the place among all grants.
    """

    resource: Array
    process: Array
    put: Array
    priority: Array
    amount: Array
    asked: Array
    until: Array
    freed: Array
    wait: Array
    order: Array
    granted: Array
    gave_up: Array
    released: Array
    preempted: Array
    downtime: Array

    @classmethod
    def of(cls, trace: Trace) -> Self:
        """Return a row for each of SimPy's requests."""
        asked = trace[events.ResourceRequested]
        granted, abandoned = trace[events.ResourceGranted], trace[events.ResourceAbandoned]
        released, ranked = trace[events.ResourceReleased], trace[events.RequestPriority]
        amounts = trace[events.RequestAmount]
        released = released[released.request >= 0] if (released.request < 0).any() else released
        size, dtype = len(asked), _time_type(trace, asked, granted, abandoned, released)
        until = _placed(size, dtype, trace.end, granted.request, granted.time)
        until[abandoned.request] = abandoned.time
        began = np.array(asked.time, dtype)
        return cls(
            resource=asked.resource,
            process=asked.process,
            put=asked.put,
            priority=_placed(size, ranked.priority.dtype, 0, ranked.request, ranked.priority),
            amount=_placed(size, float, 1, amounts.request, amounts.amount),
            asked=began,
            until=until,
            freed=_placed(size, dtype, trace.end, released.request, released.time),
            wait=until - began,
            order=_placed(size, int, -1, granted.request, np.arange(len(granted))),
            granted=_placed(size, bool, False, granted.request, True),
            gave_up=_placed(size, bool, False, abandoned.request, True),
            released=_placed(size, bool, False, released.request, True),
            preempted=_placed(size, bool, False, released.request, released.preempted),
            downtime=np.zeros(size, bool),
        )

    def __len__(self) -> int:
        return len(self.resource)

    def __getitem__(self, rows: Array) -> Visits:
        return Visits(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def waiting(self) -> Array:
        """A mask of those still in the queue at the end."""
        return ~(self.granted | self.gave_up)


@dataclass
class Lives:
    """A row for each process. ``until`` is the run's end if it has not ``ended``."""

    kind: Array
    parent: Array
    began: Array
    until: Array
    ended: Array

    @classmethod
    def of(cls, trace: Trace) -> Self:
        """Return the processes of a trace, by their numbers."""
        started, ended = trace[events.ProcessStarted], trace[events.ProcessEnded]
        size, dtype = len(started), _time_type(trace, started, ended)
        return cls(
            kind=started.kind,
            parent=started.parent,
            began=np.array(started.time, dtype),
            until=_placed(size, dtype, trace.end, ended.process, ended.time),
            ended=_placed(size, bool, False, ended.process, True),
        )

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, rows: Array) -> Lives:
        return Lives(**{name: column[rows] for name, column in vars(self).items()})


def one_for_each_wait(visits: Visits, families: Array) -> Visits:
    """Return the visits with a customer's several requests for one service made into one.

    Args:
        families: a number for each resource, which those of one pool share.
    """
    dropped = _spare_requests(visits, families)
    if visits.gave_up.any():
        dropped += _join_renewed(visits, families, set(dropped))
    if not dropped:
        return visits
    kept = np.ones(len(visits), bool)
    kept[dropped] = False
    return visits[kept]


def _spare_requests(visits: Visits, families: Array) -> list[int]:
    """Of several made at once, those given up for the first to be met. If none is, all but one."""
    asked, until, freed = (value_of(each) for each in (visits.asked, visits.until, visits.freed))
    spare = (visits.gave_up | (visits.released & (freed == until))) & ~visits.put
    if not spare.any():
        return []
    together = (visits.process[1:] == visits.process[:-1]) & (asked[1:] == asked[:-1])
    together &= visits.process[1:] >= 0
    bunch = np.cumsum(np.append(True, ~together))
    suspects = np.flatnonzero(np.isin(bunch, bunch[spare]) & (np.bincount(bunch)[bunch] > 1))
    dropped: list[int] = []
    for rows in np.split(suspects, np.flatnonzero(np.diff(bunch[suspects])) + 1):
        kept = [row for row in rows if visits.granted[row] and not spare[row]]
        for row in rows[spare[rows]]:
            for other in kept:
                alike = families[visits.resource[row]] == families[visits.resource[other]]
                if visits.resource[row] == visits.resource[other] or until[row] != until[other]:
                    continue
                if alike or (visits.gave_up[row] and visits.granted[other]):
                    dropped.append(row)
                    break
            else:
                kept.append(row)
    return dropped


def _join_renewed(visits: Visits, families: Array, dropped: set[int]) -> list[int]:
    """A request withdrawn and made again at once is one wait. Return the rows that it replaces."""
    asked, until = value_of(visits.asked).copy(), value_of(visits.until)
    leaving = visits.gave_up & (visits.process >= 0)
    rows = np.flatnonzero(leaving | np.isin(asked, until[leaving]))
    lines = 2 * families[visits.resource[rows]] + visits.put[rows]
    withdrawn: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    replaced = []
    columns = (rows, visits.process[rows], lines, asked[rows], until[rows], leaving[rows])
    for row, process, line, began, ended, leaves in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        if row in dropped:
            continue
        if earlier := withdrawn.get((process, line, began)):
            first = earlier.pop(0)
            replaced.append(first)
            visits.asked[row] = visits.asked[first]
            visits.priority[row] = visits.priority[first]
            visits.wait[row] = visits.until[row] - visits.asked[row]
        if leaves:
            withdrawn[process, line, ended].append(row)
    return replaced


def _time_type(trace: Trace, *tables: Table) -> Any:
    plain = isinstance(trace.end, int | float) and all(t.time.dtype != object for t in tables)
    return float if plain else object


def _placed(size: int, dtype: Any, otherwise: Any, rows: Array, values: Any) -> Array:
    column = np.empty(size, dtype)
    column.fill(otherwise)
    column[rows] = values
    return column
