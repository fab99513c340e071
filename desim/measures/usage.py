"""The measures of resources and processes, each named ``THING.statistic``."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from desim.dual import value_of
from desim.measures.periods import Span
from desim.measures.totals import Totals, totals_of
from desim.measures.view import BALKED, GAVE_UP, SERVED, UNFINISHED, View
from desim.resources.groups import family_of, groups_of
from desim.resources.ledger import ledger_of
from desim.resources.queues import SERVERS
from desim.trace import Trace
from desim.types import Array

GET, PUT = 0, 1
_STATISTIC = re.compile(
    r"(.+?)\.((?:put_)?within_[\d.]+|(?:put_wait|wait|time)_p[\d.]+|[a-z_]+\d*)"
)
_WITHIN = re.compile(r"within_(\d+(?:\.\d+)?)")
_MEMBERS_LISTED = 8  # A longer list of resources is shown as one pool.

_OF_SERVERS = ("wait", "wait_p90", "queue", "utilization", "throughput", "gave_up", "waiting")
_OF_BUFFERS = ("level", "wait", "queue", "throughput", "gave_up", "waiting")
_OF_BOUNDED_BUFFERS = ("put_wait", "put_queue", "put_waiting")
_OF_PROCESSES = ("time", "finished", "unfinished")
_STATES = ("busy_share", "idle_share", "blocked_share", "down_share")
_OF_HOLDS = ("utilization", "busy", "throughput", *_STATES)
_OUTCOMES = {
    "served_share": SERVED,
    "gave_up_share": GAVE_UP,
    "balked_share": BALKED,
    "unfinished_share": UNFINISHED,
}
OF_NOBODY = ("level", "flow", "dwell", "idle_share", "down_share")
"""The statistics of a resource that belong to no class of its users."""
ADDITIVE = (
    *("requests", "granted", "abandoned", "waiting", "preempted", "finished", "unfinished"),
    *("queue", "busy", "utilization", "throughput", "wip", "busy_share", "blocked_share"),
)
"""Those whose classes add up to the whole, and that are 0 for a class that nobody is in."""


class Ratio(NamedTuple):
    """A measure as a sum over its cases, or as it stands if ``below`` is None."""

    above: Any
    below: Any = None

    @property
    def value(self) -> Any:
        """The measure; NaN where it has no cases."""
        above, below = self
        if below is None:
            return above
        if isinstance(below, np.ndarray):
            return above / np.where(below > 0, below, np.nan)
        return above / below if below > 0 else math.nan


class Usage:
    """Reads named measures from one replication. NaN stands for one that it does not define.

    Most come from the ``totals``. ``view`` is called only for those that need single rows.
    Without it, the totals may be those of many replays, and each measure is then an array.
    """

    def __init__(self, totals: Totals, view: Callable[[], View] | None) -> None:
        self.totals = totals
        self._get_view = view
        self._resources = groups_of(tuple(totals.names))
        self._processes = groups_of(tuple(totals.process_names))

    @classmethod
    def of(cls, trace: Trace) -> Usage | None:
        """Return the usage in a trace, worked out once; None if nothing was traced."""
        if "_usage" not in vars(trace):
            tables = trace.whole.tables
            traced = any(len(tables.get(name, ())) for name in ("ResourceOpened", "ProcessKind"))
            vars(trace)["_usage"] = cls.in_view(whole_view(trace)) if traced else None
        usage: Usage | None = vars(trace)["_usage"]
        return usage

    @classmethod
    def in_view(cls, view: View) -> Usage:
        """Return the usage of some classes or periods."""
        return cls(totals_of(view), lambda: view)

    @cached_property
    def view(self) -> View:
        """The rows behind the totals."""
        assert self._get_view is not None
        return self._get_view()

    def read(self, name: str) -> Any:
        """Return the measure of this name, or None if there is none."""
        ratio = self.ratio(name)
        return None if ratio is None else ratio.value

    def ratio(self, name: str) -> Ratio | None:
        """Return the same as a sum and its cases."""
        thing, statistic = split_name(name)
        found = None
        if thing in self._resources:
            found = self._of_resources(self._resources[thing], statistic)
        if found is None and thing in self._processes:
            found = self._of_processes(self._processes[thing], statistic)
        return found

    def names(self, of_totals: bool = False) -> Iterator[str]:
        """Yield the measures that tables show, or only those that a replay is checked by."""
        totals = self.totals
        for thing in self.listed():
            group = self._resources[thing]
            statistics = self._usual(group[0])
            if not of_totals:
                statistics = self._with_further(group, statistics)
            yield from (f"{thing}.{statistic}" for statistic in statistics)
        for kind, thing in enumerate(totals.process_names):
            # One process that never ends is a source or a clock, and has nothing to show.
            if totals.finished[kind] or totals.unfinished[kind] > 1:
                yield from (f"{thing}.{statistic}" for statistic in _OF_PROCESSES)

    def listed(self) -> Iterator[str]:
        """Yield the resources that tables show: each pool, and the members of a small one."""
        for name in dict.fromkeys(self.totals.names):
            family = family_of(name)
            if self.totals.names[self._resources[family][0]] == name and family != name:
                yield family
            if family == name or len(self._resources[family]) <= _MEMBERS_LISTED:
                yield name

    def members(self, thing: str) -> list[int]:
        """Return the numbers of the resources that go by this name."""
        return self._resources.get(thing, [])

    def kinds(self, thing: str) -> list[int]:
        """Return the numbers of the kinds of process that go by this name."""
        return self._processes.get(thing, [])

    def is_unseen(self, group: list[int], statistic: str) -> bool:
        """Return whether this needs releases that could not be traced."""
        return statistic in _OF_HOLDS and not self.totals.unseen.isdisjoint(group)

    def if_unused(self, name: str) -> Any:
        """Return what a problem takes for a measure of waits in a run where no request was met.

        That is the mean time spent in the queue so far, which is 0 if nobody asked.
        """
        thing, statistic = split_name(name)
        if thing not in self._resources:
            return None
        group, side = self._resources[thing], int(statistic.startswith("put_"))
        if "within" in statistic:
            return 1.0
        if statistic == "gave_up":
            return 0.0
        if "wait" not in statistic:
            return None
        asked = self.totals.abandoned[group, side].sum() + self.totals.waiting[group, side].sum()
        return self.totals.queue_area[group, side].sum() / max(asked, 1)

    def _usual(self, resource: int) -> tuple[str, ...]:
        totals, kind = self.totals, self.totals.kinds[resource]
        if kind == "PreemptiveResource":
            return (*_OF_SERVERS, "preempted")
        if kind in SERVERS:
            return _OF_SERVERS
        if totals.is_server(resource):
            return (*_OF_SERVERS, "level")
        if totals.capacity_area[resource] < math.inf:
            return _OF_BUFFERS + _OF_BOUNDED_BUFFERS
        return _OF_BUFFERS

    def _with_further(self, group: list[int], usual: tuple[str, ...]) -> tuple[str, ...]:
        if self.totals.is_server(group[0]):
            ledger = self.view.ledger
            return usual + _STATES if ledger.roles.downtime or len(ledger.outages.value) else usual
        if self._is_bypassed(group):
            return ("level", "flow", "dwell")
        return (*usual, "flow" if self.totals.kinds[group[0]] == "Container" else "dwell")

    def _is_bypassed(self, group: list[int]) -> bool:
        """Whether a store is filled and emptied by a subclass's own methods."""
        if self._get_view is None or np.any(self.totals.requests[..., group, :]):
            return False
        asked = np.isin(self.view.ledger.visits.resource, group).any()
        return not asked and bool(np.any(self.view.outflow(group)[0]))

    def _of_resources(self, group: list[int], statistic: str) -> Ratio | None:
        totals = self.totals
        server, has_level = totals.is_server(group[0]), totals.kinds[group[0]] not in SERVERS
        if self.is_unseen(group, statistic):
            return Ratio(math.nan * totals.span)
        if statistic == "utilization":
            held = _sum(totals.held_area, group)
            available = _sum(totals.capacity_area, group) - _sum(totals.down_area, group)
            if server:
                return Ratio(held, np.maximum(available, held))
            is_unbounded = np.isinf(value_of(available)).any()  # Then it has no share that is full.
            return Ratio(held, 0 * held if is_unbounded else available)
        if statistic == "busy" and server:
            return Ratio(_sum(totals.held_area, group), totals.span)
        if statistic == "level" and has_level:
            return Ratio(_sum(totals.level_area, group), totals.span)
        if statistic == "throughput" and server:
            return Ratio(_sum(totals.released, group), totals.span)
        if statistic == "throughput" and not self._is_bypassed(group):
            return Ratio(_sum(totals.granted[..., GET], group), totals.span)
        if statistic == "preempted":
            return Ratio(_sum(totals.preempted, group))
        if statistic.startswith("put_") and has_level:
            return self._of_queues(group, PUT, statistic.removeprefix("put_"))
        if statistic in _STATES and server and self._get_view:
            return self._of_states(group, statistic)
        if statistic in ("flow", "dwell", "throughput") and has_level and self._get_view:
            amount, lain = self.view.outflow(group)
            return Ratio(lain, amount) if statistic == "dwell" else Ratio(amount, totals.span)
        return self._of_queues(group, GET, statistic)

    def _of_states(self, group: list[int], statistic: str) -> Ratio:
        """A holder that waits for room or another server is blocked; for an item, idle."""
        totals, view = self.totals, self.view
        held, down = _sum(totals.held_area, group), _sum(totals.down_area, group)
        whole = np.maximum(_sum(totals.capacity_area, group), held + down)
        if statistic == "down_share":
            return Ratio(down, whole)
        if statistic == "blocked_share":
            return Ratio(view.held_while_waiting(group, starved=False), whole)
        starved = view.held_while_waiting(group, starved=True)
        if statistic == "idle_share":
            return Ratio(whole - held - down + starved, whole)
        return Ratio(held - starved - view.held_while_waiting(group, starved=False), whole)

    def _of_queues(self, group: list[int], side: int, statistic: str) -> Ratio | None:
        def total(field: str) -> Any:
            return _sum(getattr(self.totals, field)[..., side], group)

        if statistic in ("requests", "granted", "abandoned", "waiting"):
            return Ratio(total(statistic))
        if statistic == "wait":
            return Ratio(total("wait_sum"), total("granted"))
        if statistic == "queue":
            return Ratio(total("queue_area"), self.totals.span)
        if statistic == "gave_up":
            return Ratio(total("abandoned"), sum(map(total, ["granted", "abandoned", "waiting"])))
        if self._get_view is None:
            return None
        if within := _WITHIN.fullmatch(statistic):
            return Ratio(*self.view.waits_within(group, side, float(within[1])))
        if statistic.startswith("wait_") and (share := _quantile_share(statistic)) is not None:
            return Ratio(self.view.wait_quantile(group, side, share))
        return None

    def _of_processes(self, group: list[int], statistic: str) -> Ratio | None:
        totals = self.totals
        if statistic in ("finished", "unfinished"):
            return Ratio(_sum(getattr(totals, statistic), group))
        if statistic == "time":
            return Ratio(_sum(totals.time_sum, group), _sum(totals.finished, group))
        if self._get_view is None:
            return None
        view = self.view
        if statistic in _OUTCOMES:
            everyone = view.with_outcome(group, None)
            return Ratio(view.with_outcome(group, _OUTCOMES[statistic]), everyone)
        if statistic == "served_time":
            served = view.with_outcome(group, SERVED)
            return Ratio(view.with_outcome(group, SERVED, timed=True), served)
        if statistic == "wip":
            return Ratio(view.in_progress(group), totals.span)
        if statistic == "throughput":
            return Ratio(view.completions(group), totals.span)
        if within := _WITHIN.fullmatch(statistic):
            return Ratio(*view.times_within(group, float(within[1])))
        if statistic.startswith("time_") and (share := _quantile_share(statistic)) is not None:
            return Ratio(view.time_quantile(group, share))
        return None


def whole_view(trace: Trace) -> View:
    """Return the view of all that counts in a trace."""
    return View(ledger_of(trace), Span(trace.start, trace.end))


def split_name(name: str) -> tuple[str, str]:
    """Return the thing and the statistic in a measure's name; both empty if it has no such form."""
    parts = _STATISTIC.fullmatch(name)
    return (parts[1], parts[2]) if parts else ("", "")


def _quantile_share(statistic: str) -> float | None:
    ending = statistic.partition("_")[2]
    if ending == "max":
        return 1.0
    if re.fullmatch(r"p\d+(\.\d+)?", ending) and float(ending[1:]) <= 100:
        return float(ending[1:]) / 100
    return None


def _sum(values: Array, group: list[int]) -> Any:
    if len(group) == 1:
        return values.T[group[0]]
    return values[..., group].sum(axis=-1)
