"""What to read from a pool's trace. A service level is ``OnTime`` per ``Offered``."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.server_pool.events import JobAbandoned, JobArrived, JobFinished, JobStarted, ServerDuty
from desim.server_pool.roster import Roster
from desim.trace import Table, Trace
from desim.trace.events import Event
from desim.types import Array

_OF_SERVERS = (ServerDuty, JobStarted, JobFinished)


def _plain(time: float) -> str:
    return f"{time:g}"


class _JobCount:
    def __init__(self, roster: Roster, periods: ArrayLike | None, by_kind: bool, pool: int) -> None:
        self.roster, self.by_kind, self.pool = roster, by_kind, pool
        self.edges = np.asarray((-math.inf, math.inf) if periods is None else periods, float)
        if self.edges.ndim != 1 or self.edges.size < 2 or not (np.diff(self.edges) > 0).all():
            raise InputError(f"periods are two or more rising times, not {periods!r}")
        sizes = [len(roster.kinds)] * by_kind + [self.edges.size - 1] * (self.edges.size > 2)
        self.shape, self.size = tuple(sizes), math.prod(sizes)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, pool={self.pool})"

    def elements(self, kind: Array, arrived: Array) -> Array:
        """Where in the flattened measure each job counts, or −1 if nowhere."""
        periods = self.edges.size - 1
        period = np.searchsorted(self.edges, arrived, side="right") - 1
        inside = (period >= 0) & (period < periods)
        return np.where(inside, period + periods * self.by_kind * kind, -1)

    def label(self, element: int, clock: Callable[[float], str] = _plain) -> str:
        """An element of the flattened measure in words; empty if the measure is one number."""
        kind, period = divmod(element, self.edges.size - 1)
        words = [f"for {self.roster.kinds[kind]!r}"] * self.by_kind
        if self.edges.size > 2:
            words.append(f"from {clock(self.edges[period])} to {clock(self.edges[period + 1])}")
        return " ".join(words)

    def _count(self, table: Table, arrived: Array, chosen: Array | bool = True) -> Array:
        chosen = chosen & (table.pool == self.pool)
        if not self.shape:
            inside = (arrived >= self.edges[0]) & (arrived < self.edges[1])
            return np.asarray(np.count_nonzero(chosen & inside))
        elements = self.elements(table.kind[chosen], arrived[chosen])
        return np.bincount(elements + 1, minlength=self.size + 1)[1:].reshape(self.shape)

    def _limits(self, limit: float | Mapping[str, float]) -> Array:
        kinds = self.roster.kinds
        by_kind = limit if isinstance(limit, Mapping) else dict.fromkeys(kinds, limit)
        if set(by_kind) != set(kinds) or not all(each >= 0 for each in by_kind.values()):
            raise InputError(f"give one wait, or one for each of {list(kinds)}, not {limit}")
        return np.array([by_kind[kind] for kind in kinds], float)


class OnTime(_JobCount):
    """A measure: the jobs that started after a wait of ``within`` at most, which may be by kind.

    ``periods`` are rising times. Jobs count in the period of their arrival, and not at all outside
    them, so two times leave out a warm-up. ``by_kind`` gives a row for each kind. ``pool`` says
    which of a model's pools, in the order of their making.
    """

    def __init__(
        self,
        roster: Roster,
        within: float | Mapping[str, float],
        *,
        periods: ArrayLike | None = None,
        by_kind: bool = False,
        pool: int = 0,
    ) -> None:
        super().__init__(roster, periods, by_kind, pool)
        self.limits = self._limits(within)

    def __call__(self, trace: Trace) -> Array:
        started = trace[JobStarted]
        prompt = started.wait <= self.limits.take(started.kind, mode="clip")
        return self._count(started, started.arrived, prompt)


class Offered(_JobCount):
    """A measure: the jobs that arrived, less those that gave up within ``excused``, if given.

    The other arguments are those of ``OnTime``.
    """

    def __init__(
        self,
        roster: Roster,
        *,
        excused: float | Mapping[str, float] | None = None,
        periods: ArrayLike | None = None,
        by_kind: bool = False,
        pool: int = 0,
    ) -> None:
        super().__init__(roster, periods, by_kind, pool)
        self.limits = None if excused is None else self._limits(excused)

    def __call__(self, trace: Trace) -> Array:
        arrived = trace[JobArrived]
        count = self._count(arrived, arrived.time)
        if self.limits is None:
            return count
        left = trace[JobAbandoned]
        hasty = left.wait <= self.limits.take(left.kind, mode="clip")
        return np.asarray(count - self._count(left, left.arrived, hasty))


def server_utilization(trace: Trace, pool: int = 0, group: int | None = None) -> float:
    """Return time busy over time on duty, overtime included in both; 0 if nobody was on duty."""
    totals = busy_and_present(trace, pool, 0 if group is None else group + 1)
    busy, present = totals.sum(axis=1) if group is None else totals[:, group]
    return float(busy / present) if present else 0.0


def busy_and_present(trace: Trace, pool: int = 0, groups: int = 0) -> Array:
    """Two rows, with a column a group: time on jobs and time on duty, to the end of the trace."""
    whole = trace.whole  # Those who came on duty or took a job in the warm-up still count.
    duty, started, finished = (events_of(whole, kind, pool) for kind in _OF_SERVERS)
    if not np.isin(started.server, duty.server[duty.on_duty]).all():
        raise InputError(
            "the trace lacks the events of its warm-up, which say who is on duty: record them all "
            "and use trace.after(time)"
        )
    group_of = np.zeros(duty.server.max(initial=0) + 1, int)
    group_of[duty.server] = duty.group
    groups = max(groups, group_of.max() + 1)

    def time_left(table: Table) -> Array:
        return np.bincount(
            group_of[table.server], trace.end - np.maximum(table.time, trace.start), groups
        )

    busy = time_left(started) - time_left(finished)
    return np.array([busy, time_left(duty[duty.on_duty]) - time_left(duty[~duty.on_duty])])


def events_of(trace: Trace, kind: type[Event], pool: int) -> Table:
    """One pool's events of one type."""
    table = trace[kind]
    ours = np.asarray(table.pool == pool)
    return table if ours.all() else table[ours]
