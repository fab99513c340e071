"""What a trace means: who waited for what and held it, and how much there was to hold.

A trace records SimPy's calls. Here a customer's several requests become one wait, a store of tokens
becomes a set of servers, and the holds of downtime are set apart. Every measure is read from this.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from desim.dual import value_of
from desim.errors import InputError, unknown_name
from desim.resources import events
from desim.resources.groups import family_of, groups_of
from desim.resources.pools import Pool
from desim.resources.queues import SERVERS
from desim.resources.roles import ANY, Roles
from desim.resources.visits import Lives, Visits, one_for_each_wait
from desim.trace import Trace
from desim.types import Array


@dataclass
class Stretches:
    """Stretches of time, in each of which a resource has some ``value``."""

    resource: Array
    begins: Array
    ends: Array
    value: Array

    @classmethod
    def of_steps(cls, resource: Array, time: Array, value: Array, end: float) -> Stretches:
        """Return the stretches of values that each last until the next of their resource."""
        order = np.argsort(resource, kind="stable")
        resource, begins = resource[order], np.asarray(time)[order]
        ends = np.append(begins[1:], [end])[: len(begins)]
        ends[:-1][resource[:-1] != resource[1:]] = end
        return cls(resource, begins, ends, np.asarray(value)[order])


class Ledger:
    """The ``visits`` and ``lives`` of one run, its warm-up included.

    Attributes:
        serves: a mask of the resources that are used and given back, as against filled and emptied.
        unseen: the servers whose releases could not be traced.
    """

    def __init__(self, whole: Trace) -> None:
        self.start = whole.start
        self.end = whole.end
        self.roles = Roles.of(whole)
        opened = whole[events.ResourceOpened]
        self._opened = opened = opened[np.argsort(opened.resource)]
        self._resized = whole[events.ResourceResized]
        self._down = whole[events.ResourceDown]
        self._imposed = whole[events.PoolResized]
        self.unseen = frozenset(whole[events.ReleasesUnseen].resource.tolist())
        self.levels = whole[events.ResourceLevel]
        self.names: list[str] = opened.name.tolist()
        self.kinds: list[str] = opened.kind.tolist()
        self.process_names: list[str] = whole[events.ProcessKind].name.tolist()
        self.resources = groups_of(tuple(self.names))
        self.processes = groups_of(tuple(self.process_names))
        self.serves = np.array([kind in SERVERS for kind in self.kinds], bool)
        self.lives = Lives.of(whole)
        self.visits = one_for_each_wait(Visits.of(whole), self.families)
        self._pool_sizes: dict[int, tuple[Array, Array]] = {}
        self._find_pools()
        self._mark_downtime()

    @cached_property
    def families(self) -> Array:
        """For each resource, the number of the first in its pool."""
        return np.array([self.resources[family_of(name)][0] for name in self.names], int)

    @cached_property
    def holds(self) -> Array:
        """A mask of the visits that got a server."""
        visits = self.visits
        return np.asarray(visits.granted & ~visits.put & self.serves[visits.resource])

    @cached_property
    def kind_of_visit(self) -> Array:
        """The kind of the process that asked, or −1."""
        return np.append(self.lives.kind, -1)[self.visits.process]

    @cached_property
    def users(self) -> Array:
        """A mask by resource and kind of process, of who asks for what."""
        users = np.zeros((len(self.names), len(self.process_names) + 1), bool)
        gets = ~self.visits.put
        users[self.visits.resource[gets], self.kind_of_visit[gets]] = True
        return users[:, :-1]

    @cached_property
    def is_shared(self) -> bool:
        """Whether more than one kind of process asks for anything."""
        return bool(np.count_nonzero(self.users.any(axis=0)) > 1)

    @cached_property
    def stocks(self) -> Stretches:
        """What each store and container holds."""
        levels = self.levels
        return Stretches.of_steps(levels.resource, levels.time, levels.level, self.end)

    @cached_property
    def capacities(self) -> Stretches:
        """What each resource has. One who finishes a job after the end of a shift still counts."""
        opened = self._opened
        changing = {*self._resized.resource.tolist(), *self._pool_sizes}
        if not changing:
            ends = np.array([self.end] * len(opened))
            return Stretches(opened.resource, np.asarray(opened.time), ends, opened.capacity)
        kept = opened[~np.isin(opened.resource, list(changing))]
        steps = [(kept.resource, np.asarray(kept.time), np.asarray(kept.capacity))]
        for number in sorted(changing):
            times, sizes = self.sizes(number)
            if self.serves[number]:
                times, sizes = self._with_overtime(number, times, sizes)
            steps.append((np.full(len(times), number), times, sizes))
        resource, time, size = (np.concatenate(parts) for parts in zip(*steps, strict=True))
        return Stretches.of_steps(resource, time, size, self.end)

    @cached_property
    def outages(self) -> Stretches:
        """How many units of each resource are being repaired, under ``Breakdowns``."""
        down = self._down
        return Stretches.of_steps(down.resource, down.time, down.units, self.end)

    def sizes(self, resource: int) -> tuple[Array, Array]:
        """Return when a resource's capacity, or a pool's size, is set, and to what."""
        if resource in self._pool_sizes:
            return self._pool_sizes[resource]
        opened, later = self._opened, self._resized.resource == resource
        times = np.append(opened.time[resource], self._resized.time[later])
        return times, np.append(opened.capacity[resource], self._resized.capacity[later])

    def _with_overtime(self, resource: int, times: Array, sizes: Array) -> tuple[Array, Array]:
        visits = self.visits[self.holds & (self.visits.resource == resource)]
        moments = np.concatenate([times, visits.until, visits.freed])
        jumps = np.concatenate([np.zeros(len(times)), visits.amount, -visits.amount])
        order = np.argsort(value_of(moments), kind="stable")
        latest = np.maximum.accumulate(np.where(order < len(times), order, 0))
        return moments[order], np.maximum(sizes[latest], np.cumsum(jumps[order]))

    def _find_pools(self) -> None:
        imposed = self._imposed
        declared = {**self._declared_pools(), **dict.fromkeys(imposed.resource.tolist(), True)}
        buffers = np.flatnonzero(~self.serves)
        if not buffers.size:
            return
        visits, levels = self.visits, self.levels
        granted = np.flatnonzero(visits.granted & ~self.serves[visits.resource])
        granted = granted[np.lexsort((visits.order[granted], visits.resource[granted]))]
        by_level = np.argsort(levels.resource, kind="stable")
        edges = np.arange(len(self.names) + 1)
        rows = np.split(granted, np.searchsorted(visits.resource[granted], edges))[1:]
        stocks = np.split(by_level, np.searchsorted(levels.resource[by_level], edges))[1:]
        at_start = value_of(levels.time) <= value_of(self._opened.time)[levels.resource]
        at_start[[each[0] for each in stocks if each.size]] = True
        filled = set(levels.resource[at_start & (value_of(levels.level) > 0)].tolist())
        filled -= set(visits.resource[visits.put & visits.waiting].tolist())  # A pool has room.
        managers: set[int] = set()
        for kind, _ in self.roles.downtime or ():
            managers.update(np.flatnonzero(self._with_helpers(kind)).tolist())
        for number in buffers.tolist():
            if not declared.get(number, number in filled) or not stocks[number].size:
                continue
            is_imposed = imposed.resource == number
            has_amounts = self.kinds[number] == "Container" and not is_imposed.any()
            own = levels[stocks[number]]
            is_declared = number in declared
            pool = Pool(visits, self.lives, rows[number], own, has_amounts, is_declared, managers)
            if pool.is_one:
                self.serves[number] = True
                self._pool_sizes[number] = pool.apply(self.end)
            if is_imposed.any():
                self._pool_sizes[number] = imposed.time[is_imposed], imposed.size[is_imposed]

    def _declared_pools(self) -> Mapping[int, bool]:
        declared = {}
        for name, is_pool in self.roles.pools:
            for number in self._members(name):
                if self.serves[number]:
                    raise InputError(f"pools= is for stores and containers, and {name} is neither")
                declared[number] = is_pool
        return declared

    def _mark_downtime(self) -> None:
        visits = self.visits
        for kind, resource in self.roles.downtime or ():
            named = self._with_helpers(kind)
            taken = self.serves[visits.resource]
            if resource != ANY:
                taken &= np.isin(visits.resource, self._members(resource))
            visits.downtime |= named[visits.process] & taken

    def _with_helpers(self, kind: str) -> Array:
        """A mask of the processes of a kind and those that they start. The last is for −1."""
        named = np.append(np.isin(self.lives.kind, self.processes.get(kind, [])), False)
        while (helpers := named[self.lives.parent] & ~named[:-1]).any():
            named[:-1] |= helpers
        return named

    def _members(self, name: str) -> list[int]:
        if name not in self.resources:
            raise unknown_name("resource", name, dict.fromkeys(map(family_of, self.names)))
        return self.resources[name]


def ledger_of(trace: Trace) -> Ledger:
    """Return the ledger of a trace, which is worked out once."""
    whole = trace.whole
    if "_ledger" not in vars(whole):
        vars(whole)["_ledger"] = Ledger(whole)
    ledger: Ledger = vars(whole)["_ledger"]
    return ledger
