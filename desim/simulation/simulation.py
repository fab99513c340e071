"""The simulation: a SimPy environment with events, observers and named streams."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from heapq import heappush
from types import MappingProxyType
from typing import Any, TypeVar

import simpy
from simpy.events import NORMAL, EventPriority

from desim.errors import InputError
from desim.randomness.distributions import as_distribution
from desim.randomness.streams import Streams
from desim.simulation.loop import EventLoop
from desim.trace.events import Event
from desim.trace.observers import Handler, Observer, RowHandler, by_rows
from desim.types import Process

_ObserverT = TypeVar("_ObserverT", bound=Observer)


class Simulation(EventLoop):
    """A ``simpy.Environment`` for one replication. SimPy's processes and resources work as ever."""

    _loop: type[EventLoop] = EventLoop  # What an adopted model's own environment becomes.
    _tracer_type: Any = None  # A replay's recorder takes the place of the usual tracer.
    _attributes: Collection[str] = ()  # Those that a tracer is to read from each process.
    _changes: Mapping[str, Any] = MappingProxyType({})  # What it is to impose on resources.

    def __init__(
        self,
        seed: int = 0,
        replication: int = 0,
        *,
        observers: Iterable[Observer] = (),
        initial_time: float = 0.0,
    ) -> None:
        super().__init__(initial_time)
        self.streams = Streams(seed, replication)
        self.parameters: dict[str, Any] = {}
        self.observers: list[Observer] = []
        self._handlers: dict[type[Event], list[Handler]] = {}
        self._row_handlers: dict[type[Event], list[RowHandler]] = {}
        self._serials: dict[str, int] = {}
        for observer in observers:
            self.attach(observer)

    def attach(self, observer: _ObserverT) -> _ObserverT:
        """Send events to ``observer`` from now on, and return it."""
        observer.attached(self)
        self.observers.append(observer)
        for kind, handlers in self._handlers.items():
            if issubclass(kind, observer.kinds):
                handlers.append(observer.handler(kind))
                self._row_handlers[kind].append(by_rows(kind, handlers[-1]))
        if self._tracer is not None:
            self._tracer.connect()
        return observer

    def emit(self, event: Event) -> None:
        """Tell the observers of this event's type that it happens now."""
        handlers = self._handlers.get(type(event))
        for handler in self._handlers_of(type(event)) if handlers is None else handlers:
            handler(self._now, event)

    def row_handlers(self, kind: type[Event]) -> list[RowHandler]:
        """For hot loops: to call each of this live list with ``(now, *fields)`` is to emit.

        No event is built unless an observer needs one.
        """
        self._handlers_of(kind)
        return self._row_handlers[kind]

    def sampler(self, name: str, distribution: Any) -> Callable[[], Any]:
        """A function that gives the next value of ``distribution`` from the stream ``name``."""
        return as_distribution(distribution).sampler(self.streams[name])

    def at(self, time: float, order: int = 0) -> simpy.Event:
        """An event at exactly ``time``, which ``timeout(time - now)`` can miss by a rounding.

        Events of one instant happen by rising ``order``; SimPy's ordinary ones have order 0.
        """
        if not time >= self._now:
            raise InputError(f"cannot wait until {time}: the time is already {self._now}")
        event = simpy.Event(self)
        event._ok, event._value = True, None
        priority: EventPriority = NORMAL + order  # type: ignore[assignment]
        heappush(self._queue, (time, priority, next(self._eid), event))
        return event

    def serial(self, family: str) -> int:
        """0, 1, 2, ... on successive calls: ids for the members of one family of things."""
        number = self._serials[family] = self._serials.get(family, -1) + 1
        return number

    def __repr__(self) -> str:
        streams = self.streams
        return f"<Simulation at {self.now}: seed {streams.seed}, replication {streams.replication}>"

    def _handlers_of(self, kind: type[Event]) -> list[Handler]:
        if kind not in self._handlers:
            if not issubclass(kind, Event):
                raise InputError(f"emit takes an instance of a desim.Event, not {kind.__name__}")
            interested = (each for each in self.observers if issubclass(kind, each.kinds))
            self._handlers[kind] = [observer.handler(kind) for observer in interested]
            self._row_handlers[kind] = [by_rows(kind, each) for each in self._handlers[kind]]
        return self._handlers[kind]


class Entity(ABC):
    """A thing with a life of its own. Its ``run`` process starts when the simulation does."""

    def __init__(self, sim: Simulation) -> None:
        self.sim = sim
        self.process = sim.process(self.run())

    @abstractmethod
    def run(self) -> Process:
        """The entity's SimPy process."""
