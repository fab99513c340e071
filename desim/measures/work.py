"""How much of its work a run got done: the counts that show a jam, a backlog or lost customers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from desim.measures.totals import Totals
from desim.measures.usage import GET, PUT, Usage, family_of
from desim.resources import events
from desim.trace import Trace
from desim.types import Array

Work: TypeAlias = dict[str, Array]
"""The numbers of an ``AtResource`` or ``OfProcesses`` by name. Those of several runs add up."""

PROCESS = "process "
_FEWEST = 5  # So many may be left in any healthy queue.
_PILE = 1.5  # Times the most that a store held in the first half of the run.


class AtResource(NamedTuple):
    """What became of the requests to the resources of one name."""

    runs: float
    jammed: float
    """The runs that ended with requests which can never be met."""
    halted: float
    """The runs in which nothing more could happen, while some request still waited."""
    requests: float
    granted: float
    gave_up: float
    left: float
    growth: float
    """By how much the queue grew, if it did so steadily: twice its last length less its mean."""
    growth_squares: float
    piled: float
    """The same of a store's items."""
    puts: float
    wait_sum: float
    full: float
    """The share of time for which it had as many, served and waiting, as it ever had."""


class OfProcesses(NamedTuple):
    """What became of the processes of one kind."""

    runs: float
    finished: float
    balked: float
    """Those that ended at once and asked for nothing, where others of their kind asked."""
    time_sum: float


def work_of(trace: Trace) -> Work:
    """Return the counts of one run."""
    usage = Usage.of(trace)
    if usage is None or not usage.totals.names:
        return {}
    totals = usage.totals
    requests = _Requests(trace, totals)
    servers = np.array([totals.is_server(i) for i in range(len(totals.names))])
    left = requests.left(servers)
    mean = totals.queue_area.sum(axis=1) / (totals.span or 1)
    growth = np.where(left >= _FEWEST, 2 * (left - mean), 0)
    columns = {
        "runs": np.ones(len(servers)),
        "jammed": requests.jammed(servers),
        "halted": (totals.waiting.sum(axis=1) > 0) & trace.ran_dry,
        "requests": totals.requests[:, GET],
        "granted": totals.granted[:, GET],
        "gave_up": totals.abandoned[:, GET],
        "left": np.where(left >= _FEWEST, left, 0),
        "growth": growth,
        "growth_squares": growth**2,
        "piled": _piled(trace, totals),
        "puts": totals.requests[:, PUT],
        "wait_sum": totals.wait_sum[:, GET],
        "full": requests.full() * servers,
    }
    table = np.array([columns[name] for name in AtResource._fields], float).T
    members: dict[str, list[int]] = {}
    for number, name in enumerate(totals.names):
        members.setdefault(family_of(name), []).append(number)
    work = {name: _pooled(table[rows]) for name, rows in members.items()}
    balked = requests.balked()
    for kind, name in enumerate(totals.process_names):
        if totals.finished[kind]:
            counts = OfProcesses(1, totals.finished[kind], balked[kind], totals.time_sum[kind])
            work[PROCESS + name] = np.array(counts, float)
    return work


def summed(works: Iterable[Work]) -> Work:
    """Return the counts of several runs together."""
    total: Work = {}
    for work in works:
        for name, counts in work.items():
            total[name] = total[name] + counts if name in total else counts
    return total


def _pooled(rows: Array) -> Array:
    if len(rows) == 1:
        return np.asarray(rows[0])
    sums, most = AtResource(*rows.sum(axis=0)), AtResource(*rows.max(axis=0))
    once = {"runs": 1, "jammed": most.jammed, "halted": most.halted, "full": sums.full / len(rows)}
    return np.array(sums._replace(**once, growth_squares=sums.growth**2))


def _piled(trace: Trace, totals: Totals) -> Array:
    """Only a store from which something is taken is a queue. A pool of items never grows."""
    levels = trace.whole[events.ResourceLevel]
    last, early = np.zeros((2, len(totals.names)))
    last[levels.resource] = levels.level
    first_half = levels.time <= trace.start + totals.span / 2
    np.maximum.at(early, levels.resource[first_half], levels.level[first_half])
    stores = np.array([kind.endswith("Store") for kind in totals.kinds])
    grown = stores & (totals.granted[:, GET] > 0) & (last >= np.maximum(_PILE * early, _FEWEST))
    return np.where(grown, 2 * (last - totals.held_area / (totals.span or 1)), 0)


class _Requests:
    """The single requests of a run, for what its totals cannot tell."""

    def __init__(self, trace: Trace, totals: Totals) -> None:
        self._trace = trace
        self._totals = totals
        self._size = len(totals.names)
        whole = trace.whole
        self._asked = asked = whole[events.ResourceRequested]
        self._granted = whole[events.ResourceGranted]
        self._released = whole[events.ResourceReleased]
        self._abandoned = whole[events.ResourceAbandoned]
        self._started = started = whole[events.ProcessStarted]
        pending = np.ones(len(asked), bool)
        pending[self._granted.request] = pending[self._abandoned.request] = False
        self._pending = asked[pending[asked.request]]
        # A worker, there from the start, waits for a job and not to be served. The last is for −1.
        self._is_customer = np.append(started.time > whole.start, False)

    def left(self, servers: Array) -> Array:
        """The customers still waiting at each resource."""
        pending = self._pending
        counted = servers[pending.resource] | pending.put | self._is_customer[pending.process]
        return np.bincount(pending.resource[counted], minlength=self._size)

    def jammed(self, servers: Array) -> Array:
        """Whether each resource has requests that can never be met, once all has come to a stop."""
        trace, waiting = self._trace, self._totals.waiting
        last = max(table.time[-1:].sum() for table in (self._granted, self._released))
        if not trace.ran_dry and last > (trace.whole.start + trace.end) / 2:
            return np.zeros(self._size, bool)
        both_ways = (waiting[:, GET] > 0) & (waiting[:, PUT] > 0)
        queued = servers & (waiting[:, GET] > 0)
        if trace.ran_dry:
            return np.asarray(both_ways | queued)
        # The clock still runs, so a holder may only be slow. It is stuck if it waits itself.
        held = np.zeros(len(self._asked), bool)
        held[self._granted.request] = True
        held[self._released.request[self._released.request >= 0]] = False
        holders = self._asked[held[self._asked.request]]
        slow = ~np.isin(holders.process, self._pending.process)
        moving = (slow & servers[holders.resource]).any()
        return np.asarray(both_ways | (queued & ~moving))

    def full(self) -> Array:
        """The share of time that each resource spends with its greatest number of requests."""
        trace = self._trace
        tables = (self._abandoned, self._released, self._asked)
        resource = np.concatenate([table.resource for table in tables])
        time = np.concatenate([table.time for table in tables]).astype(float)
        if not len(time) or not self._totals.span:
            return np.zeros(self._size)
        change = np.repeat([-1, -1, 1], [len(table) for table in tables])
        order = np.lexsort((time, resource))
        resource, time = resource[order], np.maximum(time[order], trace.start)
        net = np.bincount(resource, change[order], self._size)
        present = np.cumsum(change[order]) - (np.cumsum(net) - net)[resource]
        is_last = np.append(resource[1:] != resource[:-1], True)
        lasts = np.where(is_last, trace.end, np.roll(time, -1)) - time
        most = np.ones(self._size)
        np.maximum.at(most, resource[lasts > 0], present[lasts > 0])
        at_most = np.bincount(resource, lasts * (present == most[resource]), self._size)
        return np.asarray(at_most / self._totals.span)

    def balked(self) -> Array:
        """For each kind of process that uses resources, those that ended at once and used none."""
        started, kinds = self._started, len(self._totals.process_names)
        busy = np.zeros(len(started) + 1, bool)
        busy[self._asked.process] = True
        users = np.bincount(started.kind[busy[:-1]], minlength=kinds) > 0
        busy[started.parent] = True
        ended = self._trace[events.ProcessEnded]
        at_once = (ended.duration == 0) & ~busy[ended.process]
        return np.asarray(np.bincount(ended.kind[at_once], minlength=kinds) * users)
