"""A quicker ``request`` and ``release`` for a resource that keeps SimPy's rules.

They schedule the same events in the same order as SimPy's, in a third of the calls. They use
``list``'s own methods, to get round the watched lists, and emit their rows themselves.
"""

from __future__ import annotations

from heapq import heappush
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import simpy
from simpy.events import NORMAL, PENDING
from simpy.resources.resource import PriorityRequest, Release, Request

from desim.resources.shortcut import BY_KEY, Shortcut
from desim.simulation.loop import EVENT_SLOTS

if TYPE_CHECKING:
    from desim.resources.tracer import Tracer

_RULES = (
    *("request", "release", "capacity", "PutQueue", "GetQueue"),
    *("_do_put", "_do_get", "_trigger_put", "_trigger_get"),
)
_new = object.__new__
_append = list.append
_DO_PUT = simpy.Resource._do_put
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
        if self.resource.release is watch.own_release and len(watch.own) == watch.size:
            watch.free(self, watch.freed)  # Nobody can see this release, so one event serves all.
        else:
            self.resource.release(self)


class _QuickPriorityRequest(_QuickRequest, PriorityRequest):
    pass


class QuickWatch(Shortcut):
    """Traces a ``Resource`` or ``PriorityResource``, and serves its requests."""

    assumed = _RULES[2:]

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        super().__init__(tracer, resource, number)
        ranked = self.kind == "PriorityResource"
        resource.request = self.request_by_priority if ranked else self.request
        resource.release = self.own_release = self.release
        self._queue = resource.put_queue
        self._users = resource.users
        self._after_release: list[Any] = [self._grant_first]
        self.freed = self.release_event(None, self._grant_first)

    @staticmethod
    def suits(kind: Any) -> bool:
        """Return whether this class of resource changes none of SimPy's rules."""
        return issubclass(kind, simpy.Resource) and _rules(kind) in _SIMPYS_RULES

    def request(self, *, _ranked: Any = None) -> Any:
        """SimPy's ``Resource.request``."""
        env, tracer = self.env, self.tracer
        if not self.is_open and env.has_run:
            tracer.settle()
        changed = len(self.own) != self.size or type(self.resource)._do_put is not _DO_PUT
        if changed and not self.confirm():
            return Request(self.resource)
        request: Any = _ranked or _new(_QuickRequest)
        request.env = env
        request.callbacks = []
        request.resource = self.resource
        request.proc = process = env._active_proc
        request._watch = self
        request._since = now = env._now
        request.desim_number = number = next(tracer.request_numbers)
        tracer.on_request((now, self.number, number, getattr(process, "desim_number", -1), False))
        if _ranked and request.priority != 0:
            tracer.on_priority((now, number, request.priority))
        if not self._queue and len(self._users) < self.capacity:
            self._grant(request)
            return request
        request._value = PENDING
        request.usage_since = None
        _append(self._queue, request)
        if _ranked:
            self._queue.sort(key=BY_KEY)
        if len(self._users) < self.capacity:
            self._grant(_pop(self._queue, 0))
        return request

    def request_by_priority(self, priority: Any = 0, preempt: bool = True) -> Any:
        """SimPy's ``PriorityResource.request``."""
        changed = len(self.own) != self.size or type(self.resource)._do_put is not _DO_PUT
        if (changed and not self.confirm()) or self._queue.maxlen is not None:
            return PriorityRequest(self.resource, priority, preempt)
        request = _new(_QuickPriorityRequest)
        request.priority = priority
        request.preempt = preempt
        request.time = self.env._now
        request.key = (priority, request.time, not preempt)
        return self.request(_ranked=request)

    def release(self, request: Any) -> Release:
        """SimPy's ``Resource.release``."""
        if len(self.own) != self.size and not self.confirm():
            return Release(self.resource, request)
        event = self.release_event(request, self._grant_first)
        self.free(request, event)
        return event

    def _grant_first(self, cause: Any) -> None:
        self.freed.callbacks = self._after_release  # Processing it took them away.
        changed = len(self.own) != self.size or type(self.resource)._do_put is not _DO_PUT
        if changed and not self.confirm():
            self.resource._trigger_put(cause)
        elif self._queue and len(self._users) < self.capacity:
            self._grant(_pop(self._queue, 0))

    def _grant(self, request: Any) -> None:
        env = self.env
        _append(self._users, request)
        request.usage_since = now = env._now
        request._ok = True
        request._value = None
        heappush(env._queue, (now, NORMAL, next(env._eid), request))
        self.tracer.on_grant((now, self.number, request.desim_number, now - request._since))


_rules = attrgetter(*_RULES)
_SIMPYS_RULES = [_rules(simpy.Resource), _rules(simpy.PriorityResource)]
