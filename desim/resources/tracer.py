"""Emits the events of one environment's processes and resources."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
import simpy

from desim.resources import events
from desim.resources.attributes import AttributeReader
from desim.resources.changes import Changes
from desim.resources.computed import ComputedCapacity
from desim.resources.naming import Namer
from desim.resources.queues import Watch
from desim.resources.quick import QuickWatch
from desim.resources.schedules import Schedule
from desim.resources.shortcut import BufferShortcut, PreemptiveShortcut
from desim.simulation import Simulation
from desim.simulation.hooks import attributes_wanted, changes_wanted, schedules_directly, set_tracer
from desim.simulation.loop import EventLoop
from desim.trace import Table, Trace
from desim.trace.events import Event
from desim.trace.observers import RowHandler


class Tracer:
    """Follows ``env`` and tells the observers of ``sim``, which may be the same object.

    Events go out as rows, so that none is built unless an observer needs it.
    """

    def __init__(self, env: EventLoop, sim: Simulation) -> None:
        self.env = env
        self.sim = sim
        self.watches: list[Watch] = []
        self.request_numbers = count()
        self.connect()
        self._process_numbers = count()
        self._kinds: dict[str, int] = {}
        self.namer = Namer()
        self.attributes = None
        if names := attributes_wanted(sim):
            self.attributes = AttributeReader(names)
        self._unnamed: list[Watch] = []
        self._changes: Changes | None = None
        if changes := changes_wanted(sim):
            self._changes = Changes(env, changes)
        self._has_plain_clock = schedules_directly(env)
        set_tracer(env, self)
        for process in _processes_in(env):
            self.started(process)

    def connect(self) -> None:
        """Look up the observers of each event. The simulation calls this when one is attached."""
        self.on_request = self._writer(events.ResourceRequested)
        self.on_priority = self._writer(events.RequestPriority)
        self.on_grant = self._writer(events.ResourceGranted)
        self.on_release = self._writer(events.ResourceReleased)
        self.on_abandon = self._writer(events.ResourceAbandoned)
        self.on_level = self._writer(events.ResourceLevel)
        self._on_open = self._writer(events.ResourceOpened)
        self._on_start = self._writer(events.ProcessStarted)
        self._on_end = self._writer(events.ProcessEnded)

    def watch(
        self, resource: Any, name: str | None = None, schedule: Schedule | None = None
    ) -> None:
        """Trace a resource that has just been made, perhaps with a schedule for a capacity."""
        watch = self._watch_type(resource)(self, resource, len(self.watches))
        self.watches.append(watch)
        self._unnamed.append(watch)
        self.namer.made(resource, name)
        if schedule:
            watch.schedule = schedule
            watch.offer(schedule.at(self.env.now))
            self._changes = self._changes or Changes(self.env, {})
        if self._changes and self.env.has_run:  # A change cannot wait for the first request.
            self._changes.timetable.add(self.env.now, self.settle)

    def started(self, process: Any) -> None:
        """Trace a process that has just been made."""
        env = self.env
        now = env._now if self._has_plain_clock else env.now
        function = getattr(process._generator, "__qualname__", "process")
        kind = self._kinds.get(function)
        if kind is None:
            kind = self._kinds[function] = len(self._kinds)
            self.emit(events.ProcessKind, now, kind, function.rpartition("<locals>.")[2])
        parent = getattr(env._active_proc, "desim_number", -1)
        number = process.desim_number = next(self._process_numbers)
        process.desim_kind = kind
        process.desim_began = now
        process.callbacks.append(self._ended)
        self._on_start((now, number, kind, parent))
        if self.attributes:
            self.attributes.follow(process)

    def running_until(self, until: Any) -> None:
        """Hear of each call of ``run``."""
        if self._changes:
            self._changes.timetable.wake()

    def settle(self) -> None:
        """Open the resources made since the last time. By now the model has stored them."""
        if not self._unnamed:
            return
        watches, self._unnamed = self._unnamed, []
        for watch, name in zip(watches, self.namer.names(), strict=True):
            if self._changes:
                self._changes.impose(watch, name, self.namer.maker_of(watch.number))
            self._on_open((watch.made_at, watch.number, name, watch.kind, watch.first_capacity))
            watch.open()

    def resized(self, watch: Watch, capacity: float, time: float | None = None) -> None:
        """Note a new capacity, from now or from an earlier time."""
        since = self.env.now if time is None else time
        self.emit(events.ResourceResized, since, watch.number, capacity)

    def lost(self, watch: Watch) -> None:
        """Note that there is no telling when a resource's units come back."""
        self.emit(events.ReleasesUnseen, self.env.now, watch.number)

    def rules_changed(self, watch: Watch) -> None:
        """Hear that the model has given a resource a rule or a list of its own."""

    def close(self) -> None:
        """End the run. Python later cancels what still waits, and that is no giving up."""
        self.settle()
        for watch in self.watches:
            watch.close()
        self.on_abandon = ignore

    def concluded(self, trace: Trace) -> Trace:
        """Return the trace with what only the end shows: how it ended, and which names clash."""
        trace.ran_dry = not any(event.callbacks for *_, event in self.env._queue)
        if self.attributes:
            trace.tables |= self.attributes.tables()
        opened = trace[events.ResourceOpened]
        if len(opened) and (names := self.namer.final_names()):
            columns = opened.to_dict() | {"name": np.array(names, object)[opened.resource]}
            trace.tables[events.ResourceOpened.__name__] = Table(columns)
        return trace

    def _watch_type(self, resource: Any) -> type[Watch]:
        if ComputedCapacity.suits(type(resource)):
            return ComputedCapacity
        if schedules_directly(self.env):
            for shortcut in (QuickWatch, BufferShortcut, PreemptiveShortcut):
                if shortcut.suits(type(resource)):
                    return shortcut
        return Watch

    def _ended(self, process: Any) -> None:
        env = self.env
        now = env._now if self._has_plain_clock else env.now
        self._on_end((now, process.desim_number, process.desim_kind, now - process.desim_began))

    def emit(self, kind: type[Event], *row: Any) -> None:
        """Emit an event that is too rare to have a writer of its own."""
        self._writer(kind)(row)

    def _writer(self, kind: type[Event]) -> RowHandler:
        handlers = self.sim.row_handlers(kind)
        if len(handlers) == 1:  # As a rule that is the recorder, whose handler is list.extend.
            return handlers[0]

        def to_each(row: tuple[Any, ...]) -> None:
            for handler in handlers:
                handler(row)

        return to_each if handlers else ignore


ignore: RowHandler = deque[Any](maxlen=0).append


def _processes_in(env: EventLoop) -> Iterator[simpy.Process]:
    """The processes that were started before the first traced resource was made."""
    if env._active_proc is not None:
        yield env._active_proc
    for *_, event in sorted(env._queue, key=lambda entry: entry[2]):
        for callback in event.callbacks or ():
            if isinstance(owner := getattr(callback, "__self__", None), simpy.Process):
                yield owner
