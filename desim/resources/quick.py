"""A quicker ``request`` and ``release`` for a resource that keeps SimPy's rules.

They schedule the same events in the same order as SimPy's, in a third of the calls. They use
``list``'s own methods, to get round the watched lists, and emit their rows themselves.
"""

from __future__ import annotations

from heapq import heappush
from typing import TYPE_CHECKING, Any

import simpy
from simpy.events import NORMAL, PENDING
from simpy.resources.resource import PriorityRequest, Release, Request

from desim.resources.queues import Watch
from desim.simulation.loop import EVENT_SLOTS

if TYPE_CHECKING:
    from desim.resources.tracer import Tracer

_RULES = (
    *("request", "release", "capacity", "PutQueue", "GetQueue"),
    *("_do_put", "_do_get", "_trigger_put", "_trigger_get"),
)
_new = object.__new__
_append = list.append
_remove = list.remove
_pop = list.pop


class _QuickRequest(Request):
    __slots__ = (
        *EVENT_SLOTS,
        "desim_number",
        "_since",
        "_watch",
        "proc",
        "resource",
        "usage_since",
    )

    def __exit__(self, kind: type | None, error: object, traceback: object) -> None:
        if self._value is PENDING:
            self.cancel()
        if kind is GeneratorExit:
            return
        watch: QuickWatch = self._watch  # type: ignore[attr-defined]
        if self.resource.release is watch.own_release:
            watch.free(self, watch.freed)  # Nobody can see this release, so one event serves all.
        else:
            self.resource.release(self)


class _QuickPriorityRequest(_QuickRequest, PriorityRequest):
    pass


class QuickWatch(Watch):
    """Traces a ``Resource`` or ``PriorityResource``, and serves its requests."""

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        super().__init__(tracer, resource, number)
        ranked = self.kind == "PriorityResource"
        resource.request = self.request_by_priority if ranked else self.request
        resource.release = self.own_release = self.release
        self._methods = {"request": resource.request, "release": resource.release}
        self._queue = resource.put_queue
        self._users = resource.users
        self._after_release: list[Any] = [self._grant_first]
        self.freed = self._release_event(None)

    @staticmethod
    def suits(resource: Any) -> bool:
        """Whether the resource's class changes none of SimPy's rules."""
        return isinstance(resource, simpy.Resource) and _rules(type(resource)) in _SIMPYS_RULES

    def open(self) -> None:
        super().open()
        resource, own = self.resource, vars(self.resource)
        lists_kept = resource.put_queue is self._queue and resource.users is self._users
        if lists_kept and own.keys().isdisjoint(_RULES[2:]):
            return
        # The model has changed this one resource's rules since it was made.
        for name, quick in self._methods.items():
            if own[name] is quick:
                del own[name]

    def request(self, *, _ranked: Any = None) -> Any:
        """SimPy's ``Resource.request``."""
        env, tracer = self.env, self.tracer
        if not self.is_open and env.has_run:
            tracer.settle()
        request: Any = _ranked or _new(_QuickRequest)
        request.env = env
        request.callbacks = []
        request.resource = self.resource
        request.proc = process = env._active_proc
        request._watch = self
        request._since = now = env._now
        request.desim_number = number = next(tracer.request_numbers)
        tracer.on_request((now, self.number, number, getattr(process, "desim_number", -1), False))
        if not self._queue and len(self._users) < self.capacity:
            self._grant(request)
            return request
        request._value = PENDING
        request.usage_since = None
        if _ranked:
            self._queue.append(request)
        else:
            _append(self._queue, request)
        if len(self._users) < self.capacity:
            self._grant(_pop(self._queue, 0))
        return request

    def request_by_priority(self, priority: Any = 0, preempt: bool = True) -> Any:
        """SimPy's ``PriorityResource.request``."""
        request = _new(_QuickPriorityRequest)
        request.priority = priority
        request.preempt = preempt
        request.time = self.env._now
        request.key = (priority, request.time, not preempt)
        return self.request(_ranked=request)

    def release(self, request: Any) -> Release:
        """SimPy's ``Resource.release``."""
        event = self._release_event(request)
        self.free(request, event)
        return event

    def free(self, request: Any, event: Release) -> None:
        """Take a unit back. The first in the queue gets it when ``event`` is processed."""
        env = self.env
        try:
            _remove(self._users, request)
        except ValueError:
            pass
        else:
            self.tracer.on_release((env._now, self.number, request.desim_number, False))
        heappush(env._queue, (env._now, NORMAL, next(env._eid), event))

    def _release_event(self, request: Any) -> Release:
        release = _new(Release)
        release.env = self.env
        release.callbacks = [self._grant_first]
        release.request = request
        release.resource = self.resource
        release.proc = self.env._active_proc
        release._ok = True
        release._value = None
        return release

    def _grant_first(self, _: object) -> None:
        self.freed.callbacks = self._after_release  # Processing it took them away.
        if self._queue and len(self._users) < self.capacity:
            self._grant(_pop(self._queue, 0))

    def _grant(self, request: Any) -> None:
        env = self.env
        _append(self._users, request)
        request.usage_since = now = env._now
        request._ok = True
        request._value = None
        heappush(env._queue, (now, NORMAL, next(env._eid), request))
        self.tracer.on_grant((now, self.number, request.desim_number, now - request._since))


def _rules(kind: type) -> list[Any]:
    return [getattr(kind, name) for name in _RULES]


_SIMPYS_RULES = [_rules(simpy.Resource), _rules(simpy.PriorityResource)]
