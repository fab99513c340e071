"""Tracing any SimPy resource, a user's subclass included, through the lists that it keeps.

Whatever its rules, a resource appends a request to a queue, and takes it out once it is met or
withdrawn. So the resource keeps all its own code, and only SimPy's lists are exchanged. A list that
the model puts in their place stays as it is, and is compared before and after each change.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import simpy

from desim.notes import tell
from desim.resources.watched import unheard, watched_type

if TYPE_CHECKING:
    from desim.resources.controls import Control
    from desim.resources.schedules import Schedule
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
        self.kind = kind_of(type(resource))  # type: ignore[arg-type]
        self.made_at = self.env.now
        self.capacity = self.first_capacity = resource._capacity
        self.is_open = False
        self.schedule: Schedule | None = None
        self.control: Control | None = None
        self._level: Any = None
        self._compared: _Compared | None = None
        self._own_count: _OwnCount | None = None
        if self.kind in SERVERS and self.capacity < math.inf and self.capacity % 1:
            tell(
                "A Resource has a capacity that is not whole, which SimPy rounds up. If it is a "
                "decision, make it an Integer."
            )
        self._watch_lists()
        if self.kind.endswith("Store"):
            self._watch_items()
        resource._watch = self

    def open(self) -> None:
        """Start to follow the level. The model has finished setting the resource up."""
        self.is_open = True
        self.note_level()

    def close(self) -> None:
        """The run is over."""
        if self._compared:
            self._compared.update()
        if self._own_count:
            self._own_count.close()
        self.note_level()

    def resized(self, capacity: float) -> None:
        """The model has set the capacity."""
        if self.control and capacity != self.capacity:
            raise self.control.refusal("the model changes its capacity during the run")
        self.capacity = capacity
        self.tracer.resized(self, capacity)

    def offer(self, capacity: float) -> None:
        """Set the capacity on behalf of a control, which sees to the trace."""
        self.capacity = vars(self.resource)["_capacity"] = capacity

    def replaced(self, name: str, old: Any) -> None:
        """The model has put a list of its own in the place of one of the resource's."""
        if name == "items":
            self.note_level()
        elif name in self.lists() and self._compared is None:
            self._compared = _Compared(self, name, old)

    def lists(self) -> dict[str, tuple[Callable[[Any], None], Callable[[Any], None]]]:
        """For each list that is followed, what to call when a request joins it, and leaves."""
        if self.kind in SERVERS:
            return {
                "users": (unheard, self.released),
                "put_queue": (self.requested, self.left_queue),
            }
        return {
            "put_queue": (self.offered, self.left_queue),
            "get_queue": (self.requested, self.left_queue),
        }

    def requested(self, request: Any, put: bool = False) -> None:
        """A request joins the queue."""
        tracer = self.tracer
        if not self.is_open and self.env.has_run:
            tracer.settle()
        if hasattr(request, "_since"):  # It has been reported already.
            return
        request._since = self.env.now
        request.desim_number = next(tracer.request_numbers)
        process = getattr(getattr(request, "proc", None), "desim_number", -1)
        tracer.on_request((request._since, self.number, request.desim_number, process, put))
        if self.kind in SERVERS and getattr(request, "priority", 0) != 0:
            tracer.on_priority((request._since, request.desim_number, request.priority))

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
        if not request.triggered:
            return
        if self.kind not in SERVERS:
            self.note_level()
        elif self._compared is None and request not in reversed(self.resource.users):
            self.held_apart(request)

    def held_apart(self, request: Any) -> None:
        """A request has been met, and is not among the ``users``."""
        self._own_count = self._own_count or _OwnCount(self)
        self._own_count.holders.add(request)

    def released(self, request: Any) -> None:
        """A unit comes back. With no release under way, it was taken from its holder."""
        releasing = self.resource.get_queue or (self._compared and self._compared.releasing)
        preempted = self.kind == "PreemptiveResource" and not releasing
        self.tracer.on_release(
            (self.env.now, self.number, getattr(request, "desim_number", -1), preempted)
        )

    def note_level(self, _: object = None) -> None:
        """Emit what a store or container holds, if that has changed."""
        if self.kind in SERVERS or not self.is_open:
            return
        resource = self.resource
        level = resource._level if self.kind == "Container" else len(resource.items)
        if level != self._level:
            self._level = level
            self.tracer.on_level((self.env.now, self.number, level))

    def _watch_items(self) -> None:
        """Models fill and empty a store's list by hand, and subclasses by their own methods."""
        items = self.resource.items = watched_type(list)(self.resource.items)
        items._joined = items._left = self.note_level

    def _watch_lists(self) -> None:
        own = vars(self.resource)
        for name, (joined, left) in self.lists().items():
            plain = own[name]
            watched = own[name] = watched_type(type(plain))()  # type: ignore[arg-type]
            watched.extend(plain)
            watched._joined = joined
            watched._left = left
            if type(plain) is not list:
                vars(watched).update(getattr(plain, "__dict__", {}))
            if own.get("queue") is plain:
                own["queue"] = watched


class _OwnCount:
    """Follows servers that grant a request without listing it in ``users``, by their releases."""

    def __init__(self, watch: Watch) -> None:
        self.holders: set[Any] = set()
        self._watch = watch
        self._has_released = False
        own = vars(watch.resource)
        releases = own["get_queue"] = watched_type(list)(own["get_queue"])
        releases._left = self._released

    def close(self) -> None:
        """Say how far its figures can be trusted."""
        watch = self._watch
        if self._has_released:
            tell(
                f"{type(watch.resource).__name__} keeps its own count of those it serves. Its "
                "utilization takes each request for one unit, from its grant to its release."
            )
        else:
            watch.tracer.lost(watch)

    def _released(self, release: Any) -> None:
        request: Any = getattr(release, "request", None)
        if release.triggered and request in self.holders:
            self.holders.remove(request)
            self._has_released = True
            watch = self._watch
            watch.tracer.on_release((watch.env.now, watch.number, request.desim_number, False))


class _Compared:
    """Follows a resource's lists by comparing each with what it held before."""

    def __init__(self, watch: Watch, replaced: str, old: Any) -> None:
        self.releasing = False
        self._watch = watch
        resource = watch.resource
        self._held: dict[str, list[Any]] = {}
        for name in watch.lists():
            silenced = old if name == replaced else getattr(resource, name)
            silenced._joined = silenced._left = unheard
            self._held[name] = list(silenced)
            for request in silenced:
                self._follow(request)
        for name in ("_trigger_put", "_trigger_get"):
            setattr(resource, name, partial(self._trigger, name, vars(resource).get(name)))

    def update(self, *_: object) -> None:
        """Report the requests that have joined or left since the last look."""
        for name, (joined, left) in self._watch.lists().items():
            before, now = self._held[name], list(getattr(self._watch.resource, name))
            if before == now:
                continue
            self._held[name] = now
            earlier, present = set(before), set(now)
            for request in before:
                if request not in present:
                    left(request)
            for request in now:
                if request not in earlier:
                    joined(request)
                    self._follow(request)

    def _follow(self, request: Any) -> None:
        """Look again when it is met or withdrawn, whichever code does that."""
        if request.triggered:
            return
        cancel = request.cancel

        def cancel_and_look() -> None:
            cancel()
            self.update()

        request.cancel = cancel_and_look
        request.callbacks.append(self.update)

    def _trigger(self, name: str, own: Any, event: Any) -> None:
        resource = self._watch.resource
        self.update()
        if own:
            own(event)
        else:
            getattr(type(resource), name)(resource, event)
        self.releasing = name == "_trigger_get"
        self.update()
        self.releasing = False


class Reported:
    """Stands for an attribute that models set by hand, such as ``_capacity`` at a change of shift.

    It has no ``__get__``, so reading finds the instance's own value.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, resource: Any, value: Any) -> None:
        own = vars(resource)
        old = own.get(self._name)
        own[self._name] = value
        watch = own.get("_watch")
        if watch is None or watch.resource is not resource:
            return
        if self._name == "_capacity":
            watch.resized(value)
        elif value is not old:
            watch.replaced(self._name, old)


@lru_cache(maxsize=64)
def kind_of(kind: type) -> str:
    """Return the name of the SimPy class that a class of resource is or extends."""
    return next(name for name in _KINDS if issubclass(kind, getattr(simpy, name)))
