"""Acting at set times in a model's run, without making the run last longer."""

from __future__ import annotations

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any

import simpy
from simpy.events import URGENT

from desim.simulation.loop import EventLoop

_AFTER_ALL = 2**30  # The priority of an event that follows all others of its instant.
_MOST_IN_VAIN = 1000  # Actions, for those who wait, after which nothing has happened.


class _Tick(simpy.Event):
    pass


class Timetable:
    """Actions that each come before the model's own events of the same instant.

    A schedule repeats for ever, while a model may run until nothing is left to happen. So an action
    is scheduled only once the model has a later event, or else if ``is_awaited()``.
    """

    def __init__(self, env: EventLoop, is_awaited: Callable[[], bool]) -> None:
        self._env = env
        self._is_awaited = is_awaited
        self._due: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._tick: _Tick | None = None
        self._is_acting = False
        self._in_vain = 0

    def add(self, time: float, action: Callable[[], None]) -> None:
        """Do this at that time. If that is now, it follows the model's events of this instant."""
        heappush(self._due, (time, next(self._order), action))
        if not self._is_acting:
            self.wake()

    def wake(self) -> None:
        """Look at what is due, once this instant is over."""
        self._schedule(self._env._now, _AFTER_ALL)

    def _act(self, tick: simpy.Event) -> None:
        if tick is not self._tick:
            return
        due = self._due
        self._is_acting = True
        while due and due[0][0] <= self._env._now:
            heappop(due)[2]()
        self._is_acting = False
        if due:
            self._await(due[0][0])

    def _await(self, time: float) -> None:
        latest = None
        for moment, _, _, event in reversed(self._env._queue):
            if type(event) is not _Tick and (latest is None or moment > latest):
                latest = moment
                if latest >= time:
                    break
        if latest is None:
            self._in_vain += 1
            if self._in_vain < _MOST_IN_VAIN and self._is_awaited():
                self._schedule(time, URGENT)
            return
        self._in_vain = 0
        if latest >= time:
            self._schedule(time, URGENT)
        else:
            self._schedule(latest, _AFTER_ALL)

    def _schedule(self, time: float, priority: Any) -> None:
        env = self._env
        tick = self._tick = _Tick(env)
        tick._ok, tick._value = True, None
        tick.callbacks.append(self._act)
        heappush(env._queue, (time, priority, next(env._eid), tick))
