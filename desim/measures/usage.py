"""The measures of resources and processes, each named ``THING.statistic``."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from desim.measures.totals import Totals, totals_of
from desim.resources import events
from desim.trace import Trace
from desim.types import Array

GET, PUT = 0, 1
_STATISTIC = re.compile(r"(.+?)\.((?:put_)?within_[\d.]+|(?:put_)?wait_p[\d.]+|[a-z_]+\d*)")
_POSITION = re.compile(r"\[[^\]]*\]")
# A queue is starved if so many of its requests never get through that the mean wait misleads.
_STARVED_SHARE = 0.1
_STARVED_COUNT = 5
_UNFINISHED_SHARE = 0.25  # Higher, since those in service are unfinished in any system.
_MEMBERS_LISTED = 8  # A longer list of resources is shown as one pool.

_OF_SERVERS = ("wait", "wait_p90", "queue", "utilization", "throughput", "gave_up", "waiting")
_OF_BUFFERS = ("level", "wait", "queue", "throughput", "gave_up", "waiting")
_OF_BOUNDED_BUFFERS = ("put_wait", "put_queue", "put_waiting")
_OF_PROCESSES = ("time", "finished", "unfinished")


class Usage:
    """Reads named measures from one replication. NaN stands for one that it does not define.

    Most come from the ``totals``. ``trace`` is called only for those that need single rows.
    Without it, the totals may be those of many replays, and each measure is then an array.
    """

    def __init__(self, totals: Totals, trace: Callable[[], Trace] | None) -> None:
        self.totals = totals
        self._get_trace = trace
        self._resources = _groups(tuple(totals.names))
        self._processes = _groups(tuple(totals.process_names), by_ending=True)

    @classmethod
    def of(cls, trace: Trace) -> Usage | None:
        """The usage in a trace, worked out once; None if nothing was traced."""
        if "_usage" not in vars(trace):
            whole = trace.whole
            traced = any(
                len(whole.tables.get(name, ())) for name in ("ResourceOpened", "ProcessKind")
            )
            bare = replace(trace)  # The trace must not refer to itself, or freeing it waits.
            vars(trace)["_usage"] = cls(totals_of(trace), lambda: bare) if traced else None
        usage: Usage | None = vars(trace)["_usage"]
        return usage

    def read(self, name: str) -> Any:
        """The measure of this name, or None if there is none."""
        if not (parts := _STATISTIC.fullmatch(name)):
            return None
        thing, statistic = parts.groups()
        value = None
        if thing in self._resources:
            value = self._of_resources(self._resources[thing], statistic)
        if value is None and thing in self._processes:
            value = self._of_processes(self._processes[thing], statistic)
        return value

    def names(self) -> Iterator[str]:
        """The measures that tables show."""
        totals = self.totals
        for thing in self._listed():
            first = self._resources[thing][0]
            statistics: tuple[str, ...] = _OF_SERVERS if totals.is_server(first) else _OF_BUFFERS
            if totals.kinds[first] == "PreemptiveResource":
                statistics += ("preempted",)
            if not totals.is_server(first) and totals.capacity_area[first] < math.inf:
                statistics += _OF_BOUNDED_BUFFERS
            yield from (f"{thing}.{statistic}" for statistic in statistics)
        for kind, thing in enumerate(totals.process_names):
            # One process that never ends is a source or a clock, and has nothing to show.
            if totals.finished[kind] or totals.unfinished[kind] > 1:
                yield from (f"{thing}.{statistic}" for statistic in _OF_PROCESSES)

    def members(self, thing: str) -> list[int]:
        """The numbers of the resources that go by this name."""
        return self._resources.get(thing, [])

    def starvation(self, name: str) -> str | None:
        """A warning if this wait or time leaves out many who never got through."""
        parts = _STATISTIC.fullmatch(name)
        if parts and parts[1] in self._processes and parts[2].startswith("time"):
            return self._unfinished(name, parts[1])
        if not parts or parts[1] not in self._resources or not re.match("wait(_|$)", parts[2]):
            return None
        group = self._resources[parts[1]]
        waiting = self.totals.waiting[group, GET].sum()
        granted = self.totals.granted[group, GET].sum()
        gone = self.totals.abandoned[group, GET].sum()
        if gone > max(_STARVED_COUNT, _UNFINISHED_SHARE * (granted + waiting + gone)):
            return (
                f"In some runs over a quarter of the requests for {parts[1]} gave up, and {name} "
                f"leaves those out. A share such as {parts[1]}.within_5 counts them as late."
            )
        if waiting < max(_STARVED_COUNT if granted else 1, _STARVED_SHARE * (granted + waiting)):
            return None
        return (
            f"In some runs over a tenth of the requests for {parts[1]} were still waiting at the "
            f"end, and {name} leaves those out: see {parts[1]}.waiting."
        )

    def if_unused(self, name: str) -> Any:
        """What a problem takes for a measure of waits in a run where no request was met.

        That is the mean time spent in the queue so far, which is 0 if nobody asked.
        """
        parts = _STATISTIC.fullmatch(name)
        if not parts or parts[1] not in self._resources:
            return None
        group, side = self._resources[parts[1]], int(parts[2].startswith("put_"))
        if "within" in parts[2]:
            return 1.0
        if parts[2] == "gave_up":
            return 0.0
        if "wait" not in parts[2]:
            return None
        asked = self.totals.abandoned[group, side].sum() + self.totals.waiting[group, side].sum()
        return self.totals.queue_area[group, side].sum() / max(asked, 1)

    def _unfinished(self, name: str, thing: str) -> str | None:
        finished, left = (self.read(f"{thing}.{each}") for each in ("finished", "unfinished"))
        if left < max(_STARVED_COUNT, _UNFINISHED_SHARE * (finished + left)):
            return None
        return (
            f"In some runs over a quarter of the {thing} processes had not ended, and {name} "
            f"leaves those out, so a system that jams looks quick. Limit {thing}.unfinished too."
        )

    def _listed(self) -> Iterator[str]:
        for name in dict.fromkeys(self.totals.names):
            family = family_of(name)
            if self.totals.names[self._resources[family][0]] == name and family != name:
                yield family
            if family == name or len(self._resources[family]) <= _MEMBERS_LISTED:
                yield name

    def _of_resources(self, group: list[int], statistic: str) -> Any:
        totals = self.totals
        server = totals.is_server(group[0])
        if statistic == "utilization":
            return _ratio(_sum(totals.held_area, group), _sum(totals.capacity_area, group))
        if statistic == ("busy" if server else "level"):
            return _ratio(_sum(totals.held_area, group), totals.span)
        if statistic == "throughput":
            done = totals.released if server else totals.granted[..., GET]
            return _ratio(_sum(done, group), totals.span)
        if statistic == "preempted":
            return _sum(totals.preempted, group)
        if statistic.startswith("put_") and not server:
            return self._of_queues(group, PUT, statistic.removeprefix("put_"))
        return self._of_queues(group, GET, statistic)

    def _of_queues(self, group: list[int], side: int, statistic: str) -> Any:
        def total(field: str) -> Any:
            return _sum(getattr(self.totals, field)[..., side], group)

        if statistic in ("requests", "granted", "abandoned", "waiting"):
            return total(statistic)
        if statistic == "wait":
            return _ratio(total("wait_sum"), total("granted"))
        if statistic == "queue":
            return _ratio(total("queue_area"), self.totals.span)
        if statistic == "gave_up":
            return _ratio(total("abandoned"), sum(map(total, ["granted", "abandoned", "waiting"])))
        if self._get_trace is None:
            return None
        if re.fullmatch(r"within_\d+(\.\d+)?", statistic):
            return self._share_within(group, side, float(statistic.removeprefix("within_")))
        if statistic.startswith("wait_") and (share := _quantile_share(statistic)) is not None:
            return _quantile(self._waits(group, side), share)
        return None

    def _of_processes(self, group: list[int], statistic: str) -> Any:
        totals = self.totals
        if statistic in ("finished", "unfinished"):
            return _sum(getattr(totals, statistic), group)
        if statistic == "time":
            return _ratio(_sum(totals.time_sum, group), _sum(totals.finished, group))
        if self._get_trace is None:
            return None
        if statistic.startswith("time_") and (share := _quantile_share(statistic)) is not None:
            ended = self._trace[events.ProcessEnded]
            names = [totals.process_names[kind] for kind in group]
            chosen = np.isin(self._trace.whole[events.ProcessKind].name, names)
            return _quantile(ended.duration[chosen[ended.kind]], share)
        return None

    def _share_within(self, group: list[int], side: int, limit: float) -> Any:
        """Those who gave up are late, as are those who have waited too long by the end."""
        trace, waits = self._trace, self._waits(group, side)
        asked = trace.whole[events.ResourceRequested]
        unsettled = self._is_in(group, side)
        for kind in (events.ResourceGranted, events.ResourceAbandoned):
            unsettled[trace.whole[kind].request] = False
        overdue = np.count_nonzero(asked.time[unsettled[asked.request]] < trace.end - limit)
        late = overdue + self.totals.abandoned[group, side].sum()
        return _ratio(np.count_nonzero(waits <= limit), len(waits) + late)

    def _waits(self, group: list[int], side: int) -> Array:
        granted = self._trace[events.ResourceGranted]
        return np.asanyarray(granted.wait[self._is_in(group, side)[granted.request]])

    def _is_in(self, group: list[int], side: int) -> Array:
        """A mask by request number."""
        asked = self._trace.whole[events.ResourceRequested]
        member = np.zeros(len(self.totals.names), bool)
        member[group] = True
        mask = np.zeros(len(asked), bool)
        mask[asked.request] = member[asked.resource] & (asked.put == side)
        return mask

    @cached_property
    def _trace(self) -> Trace:
        assert self._get_trace is not None
        return self._get_trace()


@lru_cache(maxsize=64)
def _groups(names: tuple[str, ...], by_ending: bool = False) -> dict[str, list[int]]:
    """``beds[0]`` is also one of ``beds``, and ``Clinic.visit`` also goes by ``visit``."""
    groups = defaultdict(list)
    for number, name in enumerate(names):
        shorter = name.rpartition(".")[2] if by_ending else family_of(name)
        for each in {name, shorter}:
            groups[each].append(number)
    # Saw.unit and Drill.unit go by unit together, unless something else has that name.
    endings = defaultdict(list)
    for number, name in enumerate(names):
        endings[name.rpartition(".")[2]].append(number)
    return {**endings, **groups}


def family_of(name: str) -> str:
    """Return the name of the pool that a resource is in: ``beds`` for ``beds[0]``."""
    return _POSITION.sub("", name)


def _quantile_share(statistic: str) -> float | None:
    ending = statistic.partition("_")[2]
    if ending == "max":
        return 1.0
    if re.fullmatch(r"p\d+(\.\d+)?", ending) and float(ending[1:]) <= 100:
        return float(ending[1:]) / 100
    return None


def _quantile(values: Array, share: float) -> Any:
    """NumPy's default rule, written out so that gradients pass through it."""
    if not len(values):
        return math.nan
    ordered = np.sort(np.asarray(values))
    below, part = divmod(share * (len(ordered) - 1), 1)
    low, high = ordered[int(below)], ordered[min(int(below) + 1, len(ordered) - 1)]
    return low + part * (high - low)


def _sum(values: Array, group: list[int]) -> Any:
    if len(group) == 1:
        return values.T[group[0]]
    return values[..., group].sum(axis=-1)


def _ratio(above: Any, below: Any) -> Any:
    if isinstance(below, np.ndarray):
        return above / np.where(below > 0, below, np.nan)
    return above / below if below > 0 else math.nan
