"""A quicker ``request`` and ``release`` for a resource that keeps SimPy's rules.

They schedule the same events in the same order as SimPy's, in a third of the calls. They use
``list``'s own methods, to get round the watched lists, and emit their rows themselves.
"""

from __future__ import annotations

from functools import lru_cache
from heapq import heappush
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import simpy
from simpy.events import NORMAL, PENDING
from simpy.resources.resource import PriorityRequest, Release, Request

from desim.resources.queues import Watch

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
_by_key = attrgetter("key")


class _QuickRequest(Request):
    def __exit__(self, kind: type | None, error: object, traceback: object) -> None:
        if self._value is PENDING:
            self.cancel()
        if kind is not GeneratorExit:
            self.resource.release(self)


class _QuickPriorityRequest(_QuickRequest, PriorityRequest):
    pass


class QuickWatch(Watch):
    """Traces a ``Resource`` or ``PriorityResource``, and serves its requests."""

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        super().__init__(tracer, resource, number)
        ranked = self.kind == "PriorityResource"
        resource.request = self.request_by_priority if ranked else self.request
        resource.release = self.release

    @staticmethod
    def suits(resource: Any) -> bool:
        """Whether the resource's class changes none of SimPy's rules."""
        return _keeps_the_rules(type(resource))  # type: ignore[arg-type]

    def request(self) -> Request:
        """SimPy's ``Resource.request``."""
        return self._join(_new(_QuickRequest), ranked=False)

    def request_by_priority(self, priority: Any = 0, preempt: bool = True) -> Request:
        """SimPy's ``PriorityResource.request``."""
        request = _new(_QuickPriorityRequest)
        request.priority = priority
        request.preempt = preempt
        request.time = self.env._now
        request.key = (priority, request.time, not preempt)
        return self._join(request, ranked=True)

    def release(self, request: Any) -> Release:
        """SimPy's ``Resource.release``."""
        env, resource = self.env, self.resource
        try:
            _remove(resource.users, request)
        except ValueError:
            pass
        else:
            for handler in self.tracer.on_release:
                handler((env._now, self.number, request._number, False))
        release = _new(Release)
        release.env = env
        release.callbacks = [self._grant_first]
        release.request = request
        release.resource = resource
        release.proc = env._active_proc
        release._ok = True
        release._value = None
        heappush(env._queue, (env._now, NORMAL, next(env._eid), release))
        return release

    def _join(self, request: Any, ranked: bool) -> Any:
        env, tracer = self.env, self.tracer
        if not self.is_open and env.has_run:
            tracer.settle()
        request.env = env
        request.callbacks = []
        request.resource = self.resource
        request.proc = process = env._active_proc
        request._since = now = env._now
        request._number = number = next(tracer.request_numbers)
        queue = self.resource.put_queue
        if ranked and getattr(queue, "maxlen", None) is not None:
            queue.append(request)  # SimPy's own, which refuses when the queue is full.
        else:
            _append(queue, request)
            if ranked:
                queue.sort(key=_by_key)
        for handler in tracer.on_request:
            handler((now, self.number, number, getattr(process, "_number", -1), False))
        self._grant_first(None)
        return request

    def _grant_first(self, _: object) -> None:
        resource = self.resource
        if resource.put_queue and len(resource.users) < resource._capacity:
            env = self.env
            request: Any = _pop(resource.put_queue, 0)
            _append(resource.users, request)
            request.usage_since = now = env._now
            request._ok = True
            request._value = None
            heappush(env._queue, (now, NORMAL, next(env._eid), request))
            for handler in self.tracer.on_grant:
                handler((now, self.number, request._number, now - request._since))


@lru_cache(maxsize=32)
def _keeps_the_rules(kind: type) -> bool:
    if not issubclass(kind, simpy.Resource):
        return False
    plain = simpy.PriorityResource if issubclass(kind, simpy.PriorityResource) else simpy.Resource
    return all(getattr(kind, name) is getattr(plain, name) for name in _RULES)
