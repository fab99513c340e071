"""How much of its work a run got done: the counts that show a jam, a backlog or lost customers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from desim.measures.totals import Totals
from desim.measures.usage import GET, PUT, Usage
from desim.measures.view import BALKED, View
from desim.resources import events
from desim.resources.groups import family_of
from desim.resources.ledger import Ledger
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
    view, ledger = usage.view, usage.view.ledger
    nothing = np.zeros(len(totals.names))
    anyone_waits = totals.waiting.any()
    left = _left(ledger) if anyone_waits else nothing
    mean = totals.queue_area.sum(axis=1) / (totals.span or 1)
    growth = np.where(left >= _FEWEST, 2 * (left - mean), 0)
    columns = {
        "runs": np.ones(len(left)),
        "jammed": _jammed(ledger, totals, trace.ran_dry) if anyone_waits else nothing,
        "halted": (totals.waiting.sum(axis=1) > 0) & trace.ran_dry,
        "requests": totals.requests[:, GET],
        "granted": totals.granted[:, GET],
        "gave_up": totals.abandoned[:, GET],
        "left": np.where(left >= _FEWEST, left, 0),
        "growth": growth,
        "growth_squares": growth**2,
        "piled": nothing if totals.serves.all() else _piled(trace, totals),
        "puts": totals.requests[:, PUT] * ~ledger.serves,
        "wait_sum": totals.wait_sum[:, GET],
        "full": _full(view, np.floor(totals.capacity_area / (totals.span or 1) + 0.5)),
    }
    table = np.array([columns[name] for name in AtResource._fields], float).T
    members: dict[str, list[int]] = {}
    for number, name in enumerate(totals.names):
        members.setdefault(family_of(name), []).append(number)
    work = {name: _pooled(table[rows]) for name, rows in members.items()}
    balked = _balked(view)
    for kind, name in enumerate(totals.process_names):
        if totals.finished[kind]:
            counts = OfProcesses(1, totals.finished[kind], balked[kind], totals.time_sum[kind])
            work[PROCESS + name] = np.array(counts, float)
    return work


def is_deadlocked(trace: Trace) -> bool:
    """Return whether a run ended with requests that can never be met."""
    tables = trace.whole.tables
    asked, met, left = (
        len(tables.get(f"Resource{each}", ())) for each in ("Requested", "Granted", "Abandoned")
    )
    # Working out the usage takes time, so that is done only where the end looks suspect.
    if asked == met + left or not (trace.ran_dry or "_usage" in vars(trace)):
        return False
    usage = Usage.of(trace)
    return bool(usage and _jammed(usage.view.ledger, usage.totals, trace.ran_dry).any())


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
    grown = (
        stores
        & ~totals.serves
        & (totals.granted[:, GET] > 0)
        & (last >= np.maximum(_PILE * early, _FEWEST))
    )
    return np.where(grown, 2 * (last - totals.held_area / (totals.span or 1)), 0)


def _left(ledger: Ledger) -> Array:
    """The customers still waiting at each resource."""
    visits = ledger.visits
    # A worker, there from the start, waits for a job and not to be served. The last is for −1.
    is_customer = np.append(ledger.lives.began > ledger.start, False)
    counted = ledger.serves[visits.resource] | visits.put | is_customer[visits.process]
    counted &= visits.waiting & ~visits.downtime
    return np.bincount(visits.resource[counted], minlength=len(ledger.names))


def _jammed(ledger: Ledger, totals: Totals, ran_dry: bool) -> Array:
    """Whether each resource has requests that can never be met, once all has come to a stop."""
    visits, waiting = ledger.visits, totals.waiting
    moments = np.append(visits.until[visits.granted], visits.freed[visits.released])
    if not ran_dry and moments.max(initial=ledger.start) > (ledger.start + ledger.end) / 2:
        return np.zeros(len(ledger.names), bool)
    both_ways = (waiting[:, GET] > 0) & (waiting[:, PUT] > 0)
    queued = ledger.serves & (waiting[:, GET] > 0)
    # If the clock still runs, a holder may only be slow. It is stuck if it waits itself.
    holders = visits.process[ledger.holds & ~visits.released]
    moving = not ran_dry and not np.isin(holders, visits.process[visits.waiting]).all()
    return np.asarray(both_ways | (queued & (not moving)))


def _full(view: View, capacities: Array) -> Array:
    """The share of time that each server spends with its greatest number of requests."""
    ledger, span, size = view.ledger, view.span, len(view.ledger.names)
    visits = view.visits
    rows = ledger.serves[visits.resource] & ~visits.put
    if not rows.any() or not span.length:
        return np.zeros(size)
    leaves = np.where(visits.granted, visits.freed, visits.until)[rows]
    resource, time = np.tile(visits.resource[rows], 2), np.append(leaves, visits.asked[rows])
    order = np.lexsort((time, resource))
    present = np.cumsum(np.where(order < len(leaves), -1, 1))  # All have left by each one's end.
    resource, time = resource[order], np.maximum(time[order], span.start)
    lasts = np.diff(time, append=span.end) * (present > 0)
    most = np.ones(size)
    np.maximum.at(most, resource[lasts > 0], present[lasts > 0])
    most = np.maximum(most, capacities)  # One that never used all its servers was never full.
    return np.asarray(
        np.bincount(resource, lasts * (present == most[resource]), size) / span.length
    )


def _balked(view: View) -> Array:
    """For each kind of process, those that ended at once and asked for nothing."""
    lives, kinds = view.lives, len(view.ledger.process_names)
    at_once = (lives.until == lives.began) & view.span.counts(lives.until)
    if not at_once.any():
        return np.zeros(kinds)
    return np.bincount(lives.kind[at_once & (view.outcomes == BALKED)], minlength=kinds)
