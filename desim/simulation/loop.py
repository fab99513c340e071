"""SimPy's environment with fewer calls for each event. The order of events is SimPy's."""

from __future__ import annotations

import warnings
from heapq import heappop, heappush
from itertools import chain, count
from typing import Any, Protocol

import simpy
from simpy.core import StopSimulation
from simpy.events import NORMAL, PENDING, URGENT

from desim.errors import StalledError

_BLOCKS_BEFORE_DOUBT = 5
_BEFORE_ALL: Any = -1  # SimPy's priority for what is left of an event when a run stops at it.
_new = object.__new__
_SIMPYS = dict(vars(simpy.Environment))  # As they were before any model could patch them.
EVENT_SLOTS = ("env", "callbacks", "_ok", "_value")


# SimPy's events, under their own names, with slots: Python reaches those sooner.
class Timeout(simpy.Timeout):
    __slots__ = (*EVENT_SLOTS, "_delay")


class Initialize(simpy.events.Initialize):
    __slots__ = EVENT_SLOTS


class Process(simpy.Process):
    __slots__ = (*EVENT_SLOTS, "_generator", "_target", "desim_began", "desim_kind", "desim_number")


class Follower(Protocol):
    """What a loop tells whoever traces its processes and resources."""

    def started(self, process: Any) -> None:
        """A process has just been made."""

    def running_until(self, until: Any) -> None:
        """``run`` has been called."""

    def settle(self) -> None:
        """The model has finished setting up."""

    def connect(self) -> None:
        """An observer has been attached."""

    def close(self) -> None:
        """The run is over."""


class EventLoop(simpy.Environment):
    """What a ``Simulation`` and an adopted model's own environment have in common."""

    stall_limit = 2_000_000
    """A run stops once this many events, or at most twice as many, are scheduled at one instant."""

    def __init__(self, initial_time: float = 0) -> None:
        super().__init__(initial_time)
        self._prepare_loop()

    def timeout(self, delay: Any = 0, value: Any = None) -> simpy.Timeout:
        if not self._direct or delay < 0:
            return simpy.Timeout(self, delay, value)
        event = _new(Timeout)
        event.env = self
        event.callbacks = []
        event._value = value
        event._delay = delay
        event._ok = True
        heappush(self._queue, (self._now + delay, NORMAL, next(self._eid), event))
        return event

    def process(self, generator: Any) -> Any:
        if self._direct and hasattr(generator, "throw"):
            process: Any = _new(Process)
            process._value = PENDING
            process.env = self
            process.callbacks = []
            process._generator = generator
            process._target = first = _new(Initialize)
            first.env = self
            first.callbacks = [process._resume]
            first._value = None
            first._ok = True
            heappush(self._queue, (self._now, URGENT, next(self._eid), first))
        else:
            process = simpy.Process(self, generator)
        if self._tracer is not None:
            self._tracer.started(process)
        return process

    def event(self) -> simpy.Event:
        return simpy.Event(self)

    def step(self) -> None:
        if not self.has_run:
            self._begin()
        super().step()

    def run(self, until: float | simpy.Event | None = None) -> Any:
        self._open_ended = until is None
        self._begin()
        if self._tracer is not None:
            self._tracer.running_until(until)
        if isinstance(until, simpy.Event) or not self._steps_plainly():
            return super().run(until)
        if until is not None:
            end = until if isinstance(until, int) else float(until)
            if end <= self.now:
                return super().run(until)  # For SimPy's own error.
            stop = self.event()
            stop._ok = True
            stop._value = None
            stop.callbacks.append(StopSimulation.callback)
            self.schedule(stop, URGENT, end - self.now)
        return self._run_queue()

    def _run_queue(self) -> Any:
        queue = self._queue
        event: Any
        try:
            while queue:
                self._now, _, _, event = heappop(queue)
                callbacks = event.callbacks
                event.callbacks = None
                for callback in callbacks:
                    callback(event)
                if not event._ok and not hasattr(event, "_defused"):
                    raise type(event._value)(*event._value.args) from event._value
        except StopSimulation as stop:
            event.callbacks = callbacks[callbacks.index(callback) + 1 :]
            self.schedule(event, _BEFORE_ALL)
            return stop.args[0]
        return None

    def _prepare_loop(self) -> None:
        self.has_run = False
        self._tracer: Follower | None = None
        # Events may go straight into the queue only if nobody has a schedule() of their own.
        self._direct = self._schedules_plainly()
        self._open_ended = False
        self._must_end = False
        self._checked_at: float | None = None
        self._watch_for_stall(0)

    def _begin(self) -> None:
        self.has_run = True
        self._direct = self._schedules_plainly()
        if self._tracer is not None:
            self._tracer.settle()

    def _schedules_plainly(self) -> bool:
        return getattr(self.schedule, "__func__", None) is _SIMPYS["schedule"]

    def _steps_plainly(self) -> bool:
        own = getattr(self.step, "__func__", None) is EventLoop.step
        return own and simpy.Environment.step is _SIMPYS["step"]

    def _watch_for_stall(self, first_block: int) -> None:
        # The check rides on SimPy's event counter, so it costs nothing between blocks.
        ids = chain.from_iterable(map(self._event_ids, count(first_block)))
        self._eid = ids  # type: ignore[assignment]

    def _event_ids(self, block: int) -> range:
        if block and self.has_run and self._now == self._checked_at:
            self._checked_at = None
            self._watch_for_stall(block)  # SimPy needs ids to pass the error on.
            raise StalledError(
                f"the clock stood at {self._now} for over {self.stall_limit:,} events: look for a "
                "loop whose delays are all zero, or raise Simulation.stall_limit"
            )
        if block and self._must_end:
            self._must_end = False
            self._watch_for_stall(block)
            raise StalledError(
                f"the run has no end after {self.stall_limit:,} events: give adopt an until=, or "
                "call env.run() in the model"
            )
        if block == _BLOCKS_BEFORE_DOUBT and self._open_ended:
            warnings.warn(
                f"this run has no end time and has passed {block * self.stall_limit:,} events; "
                "if its processes never stop, give until=",
                stacklevel=2,
            )
        self._checked_at = self._now
        return range(block * self.stall_limit, (block + 1) * self.stall_limit)
