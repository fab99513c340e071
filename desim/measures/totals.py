"""Sums over a trace's resources and processes, from which most named measures follow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desim.resources import events
from desim.resources.queues import SERVERS
from desim.trace import Trace
from desim.trace.table import Table
from desim.types import Array


@dataclass
class Totals:
    """What happened between a trace's start and end, which are ``span`` apart.

    The arrays from ``requests`` to ``queue_area`` have a row for each resource, and two columns:
    for requests or gets, and for puts. An area is a sum over time.
    """

    span: Any
    names: list[str]
    kinds: list[str]
    requests: Array
    granted: Array
    abandoned: Array
    waiting: Array
    wait_sum: Array
    queue_area: Array
    released: Array
    preempted: Array
    held_area: Array
    """Of the units in use, or of a store's or container's level."""
    capacity_area: Array
    process_names: list[str]
    finished: Array
    unfinished: Array
    time_sum: Array

    def row(self, index: int) -> Totals:
        """One replication's part of totals that have a leading axis for several."""
        arrays = {k: v[index] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def is_server(self, resource: int) -> bool:
        """Whether a resource is used and released, and not filled and emptied."""
        return self.kinds[resource] in SERVERS


def totals_of(trace: Trace) -> Totals:
    """Sum a trace. Rows of the warm-up count only for the state that they leave."""
    whole = trace.whole
    opened = whole[events.ResourceOpened]
    size = len(opened)
    order = np.argsort(opened.resource)
    sums = _Sums(trace)

    asked = whole[events.ResourceRequested]
    line_of = np.zeros(len(asked), int)
    line_of[asked.request] = 2 * asked.resource + asked.put
    granted, abandoned = whole[events.ResourceGranted], whole[events.ResourceAbandoned]
    tables = (asked, granted, abandoned)
    lines = [line_of[table.request] for table in tables]
    pairs = list(zip(tables, lines, strict=True))
    counts = [sums.count(table, line, 2 * size).reshape(size, 2) for table, line in pairs]
    areas = [sums.area(table, line, 2 * size).reshape(size, 2) for table, line in pairs]
    ever = [np.bincount(line, minlength=2 * size).reshape(size, 2) for line in lines]

    kinds = list(opened.kind[order])
    released = whole[events.ResourceReleased]
    in_use = areas[1][:, 0] - sums.area(released, released.resource, size)
    levels = whole[events.ResourceLevel]
    stored = sums.stepped(levels.resource, levels.time, levels.level, size)
    resized = whole[events.ResourceResized]
    capacities = [np.append(opened[name], resized[name]) for name in ("resource", "time")]
    capacities.append(np.append(opened.capacity, resized.capacity))

    names = list(whole[events.ProcessKind].name)
    started, ended = whole[events.ProcessStarted], whole[events.ProcessEnded]
    alive = [np.bincount(table.kind, minlength=len(names)) for table in (started, ended)]
    return Totals(
        span=trace.end - trace.start,
        names=list(opened.name[order]),
        kinds=kinds,
        requests=counts[0],
        granted=counts[1],
        abandoned=counts[2],
        waiting=ever[0] - ever[1] - ever[2],
        wait_sum=sums.total(granted, lines[1], granted.wait, 2 * size).reshape(size, 2),
        queue_area=areas[0] - areas[1] - areas[2],
        released=sums.total(released, released.resource, ~released.preempted, size),
        preempted=sums.total(released, released.resource, released.preempted, size),
        held_area=np.where([kind in SERVERS for kind in kinds], in_use, stored),
        capacity_area=sums.stepped(capacities[0], capacities[1], capacities[2], size),
        process_names=names,
        finished=sums.count(ended, ended.kind, len(names)),
        unfinished=alive[0] - alive[1],
        time_sum=sums.total(ended, ended.kind, ended.duration, len(names)),
    )


class _Sums:
    """Sums by group between a trace's start and end. Times may carry gradients."""

    def __init__(self, trace: Trace) -> None:
        self.start = trace.start
        self.end = trace.end

    def count(self, table: Table, groups: Array, size: int) -> Array:
        return np.bincount(groups[self._counted(table)], minlength=size)

    def total(self, table: Table, groups: Array, values: Array, size: int) -> Array:
        counted = self._counted(table)
        return _sum_by(groups[counted], values[counted], size)

    def area(self, table: Table, groups: Array, size: int) -> Array:
        """The area under the number of rows so far."""
        return _sum_by(groups, self._time_left(table.time), size)

    def stepped(self, groups: Array, times: Array, levels: Array, size: int) -> Array:
        """The area under levels that each last until the next of their group."""
        order = np.argsort(groups, kind="stable")
        groups, left, levels = groups[order], self._time_left(times)[order], levels[order]
        lasts = left.copy()
        followed = np.flatnonzero(groups[:-1] == groups[1:])
        lasts[followed] -= left[followed + 1]
        lasting = np.asarray(lasts > 0, bool)  # An endless capacity times no time is not a number.
        return _sum_by(groups[lasting], np.asarray(levels[lasting]) * lasts[lasting], size)

    def _counted(self, table: Table) -> Array:
        return np.asarray(np.asarray(table.time) >= self.start, bool)

    def _time_left(self, times: Array) -> Array:
        end = np.asarray(self.end)
        return np.asarray(end - np.maximum(np.asarray(times), self.start))


def _sum_by(groups: Array, values: Array, size: int) -> Array:
    if values.dtype != object:
        return np.bincount(groups, values, size).astype(float)
    sums = np.zeros(size, object)
    np.add.at(sums, groups, np.asarray(values))
    return sums
