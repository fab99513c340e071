"""Tracing a resource whose class computes its capacity, as by the hour of the day."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from desim.resources.queues import Watch
from desim.simulation.hooks import schedules_directly

if TYPE_CHECKING:
    from desim.resources.tracer import Tracer

_GRID = 2000  # Times at which a capacity that follows the clock is looked at, beside its events.
_HALVINGS = 40


class ComputedCapacity(Watch):
    """Reads ``capacity`` at each use. If it follows only the clock, its changes are exact."""

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        super().__init__(tracer, resource, number)
        self._seen: dict[Any, float] = {}

    @staticmethod
    def suits(kind: Any) -> bool:
        """Return whether this is a class of servers with a ``capacity`` of its own."""
        return issubclass(kind, simpy.Resource) and kind.capacity is not simpy.Resource.capacity

    def open(self) -> None:
        super().open()
        self._look()

    def requested(self, request: Any, put: bool = False) -> None:
        super().requested(request, put)
        self._look()

    def left_queue(self, request: Any) -> None:
        super().left_queue(request)
        self._look()

    def released(self, request: Any) -> None:
        super().released(request)
        self._look()

    def resized(self, capacity: float) -> None:
        """What the class makes of ``_capacity`` is what counts."""
        self._look()

    def close(self) -> None:
        super().close()
        self._look()
        steps, self._seen = self._seen, {}
        if schedules_directly(self.env) and all(self._at(t) == n for t, n in steps.items()):
            steps = self._by_the_clock(list(steps))
        last = self.first_capacity
        for time, capacity in steps.items():
            if capacity != last:
                self.tracer.resized(self, capacity, time)
                last = capacity

    def _look(self) -> None:
        if self.is_open:
            self._seen[self.env._now] = self.resource.capacity

    def _at(self, time: float) -> Any:
        now, self.env._now = self.env._now, time
        try:
            return self.resource.capacity
        finally:
            self.env._now = now

    def _by_the_clock(self, seen: list[float]) -> dict[Any, float]:
        times = np.union1d(seen, np.linspace(self.made_at, self.env._now, _GRID)).tolist()
        values = [self._at(time) for time in times]
        steps = {times[0]: values[0]}
        for (early, before), (late, after) in pairwise(zip(times, values, strict=True)):
            if before == after:
                continue
            for _ in range(_HALVINGS):
                middle = (early + late) / 2
                if self._at(middle) == before:
                    early = middle
                else:
                    late = middle
            steps[late] = after
        return steps
