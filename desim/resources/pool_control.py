"""Imposing a number of servers on a store or container whose items are the servers."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from typing import Any, NoReturn

import simpy
from simpy.resources.base import BaseResource

from desim.resources import events
from desim.resources.controls import Change, Control
from desim.resources.queues import Watch
from desim.resources.timetable import Timetable


class PoolControl(Control):
    """Keeps as many items in the pool as are on duty and not held.

    Whatever is put in goes to a reserve, from which the pool is topped up. If it needs more than
    the model has made, they are copies of those.
    """

    def __init__(self, watch: Watch, name: str, key: str, change: Change, table: Timetable) -> None:
        super().__init__(watch, name, key, change, table)
        resource = self.resource
        plain = getattr(simpy, watch.kind)
        if (type(resource)._do_put, type(resource)._do_get) != (plain._do_put, plain._do_get):
            raise self.refusal("its class has rules of its own for what is put and taken")
        self._has_amounts = watch.kind == "Container"
        self._is_filling = True
        self._held: dict[Any, float] = defaultdict(float)
        self._in_use: float = 0
        self._reserve: list[Any] = []
        self._made: list[Any] = [] if self._has_amounts else list(resource.items)
        self._copies = 0
        self._size: float = self._level
        self._offered = math.inf if change.capacity is None else self.on_duty
        resource._do_put = self._put
        resource._do_get = self._get
        self._balance()
        table.add(watch.env.now, self._filled)

    @property
    def in_use(self) -> float:
        return self._in_use

    @property
    def has_queue(self) -> bool:
        return bool(self.resource.get_queue)

    def record(self) -> None:
        watch = self.watch
        watch.tracer.emit(events.PoolResized, watch.env.now, watch.number, self.on_duty)

    def offer(self, units: float) -> None:
        self._offered = units
        self._balance()
        waiting = math.inf
        while 0 < len(self.resource.get_queue) < waiting:
            waiting = len(self.resource.get_queue)
            self.resource._trigger_get(None)

    @property
    def _level(self) -> float:
        return float(self.resource._level) if self._has_amounts else len(self.resource.items)

    def _filled(self) -> None:
        """The instant in which the model fills its pool is over."""
        self._is_filling = False
        if self.watch.kind == "FilterStore" and any(each != self._made[0] for each in self._made):
            raise self.refusal("its items are not alike, and those who ask choose among them")
        if self._change.capacity is None:
            self.on_duty = self._size
        self.record()
        self.start_failures()
        self.update()

    def _put(self, event: Any) -> bool:
        amount = self._amount(event)
        if self._is_filling and not self._held[event.proc]:
            self._size += amount
            if not self._has_amounts:
                self._made.append(event.item)
        else:
            self._in_use = max(self._in_use - amount, 0)
            if self._is_filling:
                self._held[event.proc] -= amount
        if not self._has_amounts:
            self._reserve.append(event.item)
        event.succeed()
        if self._failed:
            self._timetable.add(self.watch.env.now, self.update)
        self._balance()
        return True

    def _get(self, event: Any) -> Any:
        proceed = type(self.resource)._do_get(self.resource, event)
        if event.triggered:
            amount = self._amount(event)
            self._in_use += amount
            if self._is_filling:
                self._held[event.proc] += amount
        return proceed

    def _amount(self, event: Any) -> float:
        if not self._has_amounts:
            return 1
        watch = self.watch
        watch.tracer.emit(events.RequestAmount, watch.env.now, event.desim_number, event.amount)
        return float(event.amount)

    def _balance(self) -> None:
        resource = self.resource
        units = min(self._offered, self._size) if self._is_filling else self._offered
        idle = max(units - self._in_use, 0)
        if resource._capacity < math.inf:
            if not self._is_filling:
                self.watch.offer(idle + self._in_use)
            elif 0 < self._offered < math.inf:  # The model may read it before its first event.
                self.watch.offer(self._offered)
        if self._has_amounts:
            resource._level = idle
        while not self._has_amounts and len(resource.items) > idle:
            self._reserve.append(resource.items.pop())
        while not self._has_amounts and len(resource.items) + 1 <= idle:
            resource.items.append(self._reserve.pop() if self._reserve else self._copy())
            if self.watch.kind == "PriorityStore":
                resource.items.sort()  # A sorted list is a heap.
        self.watch.note_level()

    def _copy(self) -> Any:
        if not self._made:
            raise self.refusal("the model puts no item in it at the start")
        original = self._made[self._copies % len(self._made)]
        self._copies += 1
        parts = getattr(original, "__dict__", {}).values()
        if any(isinstance(part, BaseResource | simpy.Process) for part in parts):
            self._refuse_copies()
        twin = copy.copy(original)
        if isinstance(twin, BaseResource):  # Some libraries use one as a mere token.
            vars(twin).update(dict.fromkeys(("request", "get", "put"), self._refuse_copies))
        return twin

    def _refuse_copies(self, *_: object, **__: object) -> NoReturn:
        raise self.refusal(
            f"its items have queues or processes of their own, so it cannot have more than the "
            f"{len(self._made)} that the model makes"
        )
