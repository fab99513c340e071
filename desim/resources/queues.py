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

if TYPE_CHECKING:
    from desim.resources.tracer import Tracer

SERVERS = ("PreemptiveResource", "PriorityResource", "Resource")
_PLAIN = ("simpy.", "desim.")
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
        self._level: Any = None
        self._compared: _Compared | None = None
        if self.kind in SERVERS and self.capacity < math.inf and self.capacity % 1:
            tell(
                "A Resource has a capacity that is not whole, which SimPy rounds up. If it is a "
                "decision, make it an Integer."
            )
        self._watch_lists()
        if self.kind.endswith("Store") and not type(resource).__module__.startswith(_PLAIN):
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
        self.note_level()

    def resized(self, capacity: float) -> None:
        """The model has set the capacity."""
        self.capacity = capacity
        self.tracer.resized(self, capacity)

    def replaced(self, name: str, old: Any) -> None:
        """The model has put a list of its own in the place of one of the resource's."""
        if name in self.lists() and self._compared is None:
            self._compared = _Compared(self, name, old)

    def lists(self) -> dict[str, tuple[Callable[[Any], None], Callable[[Any], None]]]:
        """For each list that is followed, what to call when a request joins it, and leaves."""
        if self.kind in SERVERS:
            return {
                "users": (_ignore, self.released),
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
        if request.triggered:
            self.note_level()

    def released(self, request: Any) -> None:
        """A unit comes back. With no release under way, it was taken from its holder."""
        releasing = self.resource.get_queue or (self._compared and self._compared.releasing)
        preempted = self.kind == "PreemptiveResource" and not releasing
        self.tracer.on_release(
            (self.env.now, self.number, getattr(request, "desim_number", -1), preempted)
        )

    def note_level(self) -> None:
        """Emit what a store or container holds, if that has changed."""
        if self.kind in SERVERS or not self.is_open:
            return
        resource = self.resource
        level = resource._level if self.kind == "Container" else len(resource.items)
        if level != self._level:
            self._level = level
            self.tracer.on_level((self.env.now, self.number, level))

    def _watch_items(self) -> None:
        """A subclass may fill and empty its list by methods of its own."""
        items = self.resource.items = _watched_type(list)(self.resource.items)
        items._joined = items._left = lambda _: self.note_level()

    def _watch_lists(self) -> None:
        own = vars(self.resource)
        for name, (joined, left) in self.lists().items():
            plain = own[name]
            watched = own[name] = _watched_type(type(plain))()  # type: ignore[arg-type]
            watched.extend(plain)
            watched._joined = joined
            watched._left = left
            if type(plain) is not list:
                vars(watched).update(getattr(plain, "__dict__", {}))
            if own.get("queue") is plain:
                own["queue"] = watched


class _Compared:
    """Follows a resource's lists by comparing each with what it held before."""

    def __init__(self, watch: Watch, replaced: str, old: Any) -> None:
        self.releasing = False
        self._watch = watch
        resource = watch.resource
        self._held: dict[str, list[Any]] = {}
        for name in watch.lists():
            silenced = old if name == replaced else getattr(resource, name)
            silenced._joined = silenced._left = _ignore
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


def _ignore(_: Any) -> None:
    pass


def _unwatched(kind: Any, items: list[Any], attributes: dict[str, Any]) -> Any:
    plain = kind()
    plain.extend(items)
    for name, value in attributes.items():
        setattr(plain, name, value)
    return plain


@lru_cache(maxsize=32)
def _watched_type(base: Any) -> Any:
    class Watched(base):  # type: ignore[misc]
        __slots__ = ("_joined", "_left")

        def __init__(self, *arguments: Any) -> None:
            base.__init__(self, *arguments)
            self._joined = self._left = _ignore

        def append(self, request: Any) -> None:
            base.append(self, request)
            self._joined(request)

        def insert(self, index: int, request: Any) -> None:
            base.insert(self, index, request)
            self._joined(request)

        def pop(self, *index: int) -> Any:
            request = base.pop(self, *index)
            self._left(request)
            return request

        def remove(self, request: Any) -> None:
            base.remove(self, request)
            self._left(request)

        def __delitem__(self, index: int | slice) -> None:
            gone = self[index] if isinstance(index, slice) else [self[index]]
            base.__delitem__(self, index)
            for request in gone:
                self._left(request)

        def __setitem__(self, index: int | slice, value: Any) -> None:
            # To set one place is as a rule half of a swap, in which nobody leaves.
            before = self[index] if isinstance(index, slice) else []
            base.__setitem__(self, index, value)
            present = set(self) if before else ()
            for request in before:
                if request not in present:
                    self._left(request)

        def clear(self) -> None:
            while self:
                self.pop()

        def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
            """A copy is a plain list: what happens to it does not happen to the resource."""
            return _unwatched, (base, list(self), getattr(self, "__dict__", {}))

    return Watched
