"""Imposing a capacity, a schedule or breakdowns on a resource that the model has made."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from simpy.resources.base import BaseResource

from desim.errors import InputError
from desim.randomness.distributions import as_distribution
from desim.resources import events
from desim.resources.queues import Watch
from desim.resources.schedules import Breakdowns, Schedule
from desim.resources.timetable import Timetable


@dataclass(frozen=True)
class Change:
    """What is imposed on the resources of one name. If a store ``serves``, its items are meant."""

    capacity: float | Schedule | None = None
    breakdowns: Breakdowns | None = None
    serves: bool = False


class Control(ABC):
    """Keeps one resource at the units that are on duty, less those that are down.

    Args:
        key: tells its random numbers from those of any other resource.
    """

    def __init__(self, watch: Watch, name: str, key: str, change: Change, table: Timetable) -> None:
        self.watch = watch
        self.resource = watch.resource
        self.name = name
        self.on_duty: float = watch.first_capacity
        self._key = key
        self._change = change
        self._timetable = table
        self._failed: deque[_Unit] = deque()
        self._in_repair = 0
        self._down: float = 0
        if isinstance(change.capacity, Schedule):
            self.on_duty = change.capacity.at(watch.env.now)
            self._plan(change.capacity.steps_after(watch.env.now))
        elif change.capacity is not None:
            self.on_duty = change.capacity
        watch.control = self

    @property
    @abstractmethod
    def in_use(self) -> float:
        """The units that are held."""

    @property
    @abstractmethod
    def has_queue(self) -> bool:
        """Whether anyone waits for a unit."""

    @abstractmethod
    def offer(self, units: float) -> None:
        """Let so many units be held, and serve those who can now be served."""

    @property
    def is_constant(self) -> bool:
        """Whether the resource is just as if the model had given it another capacity."""
        return False

    def record(self) -> None:
        """Put a new number on duty in the trace."""
        self.watch.tracer.resized(self.watch, self.on_duty)

    def is_awaited(self) -> bool:
        """Return whether someone waits who will be served, if only time passes."""
        return self.has_queue and self.in_use < self._most()

    def refusal(self, reason: str) -> InputError:
        """Return the error for a change that cannot be made right."""
        return InputError(f"{self.name} cannot be changed from outside, since {reason}")

    def start_failures(self) -> None:
        """Set each unit on its way to its first failure."""
        if (breakdowns := self._change.breakdowns) is None:
            return
        if self._most() == math.inf:
            raise self.refusal("it has no number of units that could fail")
        for number in range(math.ceil(self._most())):
            samplers = (self._sampler(number, *part) for part in vars(breakdowns).items())
            self._run(_Unit(number, *samplers))

    def update(self) -> None:
        """Begin the repairs for which a unit is free, and offer the rest."""
        while self._failed and self.in_use <= max(self.on_duty - self._in_repair - 1, 0):
            unit = self._failed.popleft()
            self._in_repair += 1
            self._after(unit.lasting(), partial(self._repaired, unit))
        if (down := min(self._in_repair, self.on_duty)) != self._down:
            self._down = down
            self.watch.tracer.emit(events.ResourceDown, self.watch.env.now, self.watch.number, down)
        self.offer(max(self.on_duty - self._in_repair - len(self._failed), 0))

    def _most(self) -> float:
        if isinstance(self._change.capacity, Schedule):
            return self._change.capacity.most_from(self.watch.env.now)
        return self.on_duty

    def _plan(self, steps: Iterator[tuple[float, float]]) -> None:
        def step(capacity: float) -> None:
            if capacity != self.on_duty:
                self.on_duty = capacity
                self.record()
                self.update()
            self._plan(steps)

        if following := next(steps, None):
            self._timetable.add(following[0], partial(step, following[1]))

    def _sampler(self, unit: int, part: str, given: Any) -> Callable[[], float]:
        if isinstance(given, int | float):
            return lambda: given
        stream = self.watch.tracer.sim.streams[f"{self._key}.breakdowns[{unit}].{part}"]
        return as_distribution(given).sampler(stream)

    def _after(self, delay: float, action: Callable[[], None]) -> None:
        if not delay >= 0:
            raise InputError(f"the breakdowns of {self.name} drew a time of {delay}")
        self._timetable.add(self.watch.env.now + delay, action)

    def _run(self, unit: _Unit) -> None:
        self._after(unit.between(), partial(self._fail, unit))

    def _fail(self, unit: _Unit) -> None:
        if unit.number >= self.on_duty:
            self._run(unit)
            return
        self._failed.append(unit)
        self.update()

    def _repaired(self, unit: _Unit) -> None:
        self._in_repair -= 1
        self._run(unit)
        self.update()


@dataclass
class _Unit:
    number: int
    between: Callable[[], float]
    lasting: Callable[[], float]


class CapacityControl(Control):
    """Sets the capacity of a ``Resource`` or the like, or the room in a buffer."""

    def __init__(self, watch: Watch, name: str, key: str, change: Change, table: Timetable) -> None:
        super().__init__(watch, name, key, change, table)
        resource = self.resource
        if type(resource).capacity is not BaseResource.capacity:
            raise self.refusal("its class computes its capacity")
        if watch.kind == "PreemptiveResource":
            resource._do_put = partial(self._preempt_if_that_helps, resource._do_put)
        self._serve = resource._trigger_put
        if change.breakdowns:
            resource._trigger_put = self._after_release
        watch.first_capacity = self.on_duty
        self.start_failures()
        self.offer(self.on_duty)

    @property
    def in_use(self) -> float:
        if self.watch.kind == "Container":
            return float(self.resource.level)
        return len(
            self.resource.items if self.watch.kind.endswith("Store") else self.resource.users
        )

    @property
    def has_queue(self) -> bool:
        return bool(self.resource.put_queue)

    @property
    def is_constant(self) -> bool:
        return not (isinstance(self._change.capacity, Schedule) or self._change.breakdowns)

    def offer(self, units: float) -> None:
        self.watch.offer(units)
        waiting = math.inf
        while 0 < len(self.resource.put_queue) < waiting:  # SimPy serves one at each call.
            waiting = len(self.resource.put_queue)
            self._serve(None)

    def _after_release(self, event: Any) -> None:
        if self._failed:
            self.update()
        self._serve(event)

    def _preempt_if_that_helps(self, rule: Callable[[Any], Any], request: Any) -> Any:
        """SimPy would evict a holder whose unit then goes off duty, or look for one among none."""
        capacity = self.resource._capacity
        return rule(request) if 0 < capacity >= len(self.resource.users) else None
