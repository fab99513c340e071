"""Tracing any SimPy resource, a user's subclass included, through the lists that it keeps.

Whatever its rules, a resource appends a request to a queue, and takes it out once it is met or
withdrawn. So the resource keeps all its own code, and only its lists are exchanged.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import simpy

from desim.notes import tell

if TYPE_CHECKING:
    from desim.resources.tracer import Tracer

SERVERS = ("PreemptiveResource", "PriorityResource", "Resource")
_KINDS = (*SERVERS, "Container", "FilterStore", "PriorityStore", "Store")


class Watch:
    """Reports one resource to its tracer."""

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        self.tracer = tracer
        self.resource = resource
        self.number = number
        self.env = tracer.env
        self.kind = next(kind for kind in _KINDS if isinstance(resource, getattr(simpy, kind)))
        self.made_at = self.env.now
        self.capacity = self.first_capacity = resource._capacity
        self.is_open = False
        self._level: Any = None
        resource._watch = self
        if self.kind in SERVERS and self.capacity < math.inf and self.capacity % 1:
            tell(
                "A Resource has a capacity that is not whole, which SimPy rounds up. If it is a "
                "decision, make it an Integer."
            )
        self._watch_lists()

    def open(self) -> None:
        """Start to follow the level. The model has finished setting the resource up."""
        self.is_open = True
        self._watch_lists()
        self.note_level()

    def requested(self, request: Any, put: bool = False) -> None:
        """A request joins the queue."""
        tracer = self.tracer
        if not self.is_open and self.env.has_run:
            tracer.settle()
        if hasattr(request, "_since"):  # It has been reported already.
            return
        request._since = self.env.now
        request.desim_number = next(tracer.request_numbers)
        process = getattr(self.env._active_proc, "desim_number", -1)
        tracer.on_request((request._since, self.number, request.desim_number, process, put))

    def offered(self, request: Any) -> None:
        """A put joins the queue."""
        self.requested(request, put=True)

    def left_queue(self, request: Any) -> None:
        """A request has been met, or withdrawn."""
        if not hasattr(request, "_since"):
            return
        now = self.env.now
        write = self.tracer.on_grant if request.triggered else self.tracer.on_abandon
        write((now, self.number, request.desim_number, now - request._since))
        del request._since  # Should it join again, that is a new request.
        if request.triggered and self.is_open:
            self.note_level()

    def released(self, request: Any) -> None:
        """A unit comes back. With no release under way, it was taken from its holder."""
        preempted = self.kind == "PreemptiveResource" and not self.resource.get_queue
        self.tracer.on_release(
            (self.env.now, self.number, getattr(request, "desim_number", -1), preempted)
        )

    def note_level(self) -> None:
        """Emit what a store or container holds, if that has changed."""
        if self.kind in SERVERS:
            return
        resource = self.resource
        level = resource._level if self.kind == "Container" else len(resource.items)
        if level != self._level:
            self._level = level
            self.tracer.on_level((self.env.now, self.number, level))

    def _watch_lists(self) -> None:
        resource = self.resource
        if self.kind in SERVERS:
            queue = _watched(resource.put_queue, self.requested, self.left_queue)
            resource.queue = resource.put_queue = queue
            resource.users = _watched(resource.users, None, self.released)
        else:
            resource.put_queue = _watched(resource.put_queue, self.offered, self.left_queue)
            resource.get_queue = _watched(resource.get_queue, self.requested, self.left_queue)


class Capacity:
    """Stands for ``_capacity``, which models set by hand at a change of shift.

    It has no ``__get__``, so reading finds the instance's own value.
    """

    def __set__(self, resource: Any, capacity: float) -> None:
        own = vars(resource)
        own["_capacity"] = capacity
        if "_watch" in own:
            own["_watch"].capacity = capacity
            own["_watch"].tracer.resized(own["_watch"], capacity)


def _watched(queue: Any, joined: Callable[[Any], None] | None, left: Callable[[Any], None]) -> Any:
    if hasattr(queue, "_left"):
        return queue
    base: Any = type(queue)
    watched = _watched_type(base)()
    watched.extend(queue)
    vars(watched).update(getattr(queue, "__dict__", {}), _joined=joined, _left=left)
    return watched


@lru_cache(maxsize=32)
def _watched_type(base: Any) -> Any:
    class Watched(base):  # type: ignore[misc]
        def append(self, request: Any) -> None:
            super().append(request)
            if self._joined:
                self._joined(request)

        def insert(self, index: int, request: Any) -> None:
            super().insert(index, request)
            if self._joined:
                self._joined(request)

        def pop(self, *index: int) -> Any:
            request = super().pop(*index)
            self._left(request)
            return request

        def remove(self, request: Any) -> None:
            super().remove(request)
            self._left(request)

        def __delitem__(self, index: int | slice) -> None:
            gone = self[index] if isinstance(index, slice) else [self[index]]
            super().__delitem__(index)
            for request in gone:
                self._left(request)

        def clear(self) -> None:
            while self:
                self.pop()

    return Watched
