"""Making a resource's requests in fewer calls, for as long as the model leaves its rules alone."""

from __future__ import annotations

from heapq import heappush
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar

import simpy
from simpy.events import NORMAL, PENDING
from simpy.resources.base import BaseResource
from simpy.resources.container import ContainerGet, ContainerPut
from simpy.resources.resource import PriorityRequest, Release
from simpy.resources.store import FilterStoreGet, StoreGet, StorePut

from desim.notes import Note, tell
from desim.resources.queues import SERVERS, Watch
from desim.simulation.hooks import schedules_directly
from desim.simulation.loop import EVENT_SLOTS

if TYPE_CHECKING:
    from desim.resources.tracer import Tracer

_new = object.__new__
_append = list.append
_pop = list.pop
_remove = list.remove
BY_KEY = attrgetter("key")
_TRIGGERS = [BaseResource._trigger_put, BaseResource._trigger_get]
_FIELDS: dict[type, tuple[str, ...]] = {
    ContainerPut: ("amount",),
    ContainerGet: ("amount",),
    StorePut: ("item",),
    StoreGet: (),
    FilterStoreGet: ("filter",),
    PriorityRequest: ("priority", "preempt", "time", "key"),
}
_PREEMPTIVE = (
    "request",
    "release",
    "PutQueue",
    "GetQueue",
    "_trigger_put",
    "_trigger_get",
    "_do_get",
)
_SIMPYS_PREEMPTIVE = [getattr(simpy.PreemptiveResource, name) for name in _PREEMPTIVE]
_RULES_CHANGED = Note.warning(
    "changed rules",
    "The model changed a method of a resource's class while it ran, which desim's quicker code may "
    "not have followed. Change it before the resource is made, or on the resource itself.",
)


def _with_slots(kind: type) -> Any:
    """SimPy's event under its own name, with slots and a shorter ``succeed``."""

    def succeed(event: Any, value: Any = None) -> Any:
        if event._value is not PENDING:
            raise RuntimeError(f"{event} has already been triggered")
        event._ok = True
        event._value = value
        env = event.env
        heappush(env._queue, (env._now, NORMAL, next(env._eid), event))
        return event

    slots = (*EVENT_SLOTS, "resource", "proc", "_since", "desim_number", *_FIELDS[kind])
    return type(kind.__name__, (kind,), {"__slots__": slots, "succeed": succeed})


_QUICK = {kind: _with_slots(kind) for kind in _FIELDS}


class Shortcut(Watch):
    """A watch that stands in for some of SimPy's methods, and gives way if their rules change.

    Before each use it compares the number of the resource's attributes with ``size``. A model
    cannot give the resource a rule or a list of its own without changing that.
    """

    assumed: ClassVar[tuple[str, ...]] = ("_trigger_put", "_trigger_get")
    """The methods that it does not call, since it does their work."""

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        super().__init__(tracer, resource, number)
        self.own = vars(resource)
        self.size = -1
        self._applies = True
        self._rules = self._rules_of_class()

    def confirm(self) -> bool:
        """Return whether the rules are still those that it assumes."""
        if self._applies:
            unchanged = self._rules_of_class() == self._rules and schedules_directly(self.env)
            self._applies = unchanged and self.own.keys().isdisjoint(self.assumed)
            self.size = len(self.own) if self._applies else -1
            if not self._applies:
                self.tracer.rules_changed(self)
        return self._applies

    def replaced(self, name: str, old: Any) -> None:
        super().replaced(name, old)
        self.confirm()

    def close(self) -> None:
        super().close()
        if self.size < 0 or (rules := self._rules_of_class()) == self._rules:
            return
        for name, before, after in zip(self.assumed, self._rules, rules, strict=True):
            if before != after and name != "_do_put":  # That one is looked at in each use.
                tell(_RULES_CHANGED)

    def release_event(self, request: Any, then: Any) -> Release:
        """Return a release that has succeeded, and is yet to be scheduled."""
        release = _new(Release)
        release.env = self.env
        release.callbacks = [then]
        release.request = request
        release.resource = self.resource
        release.proc = self.env._active_proc
        release._ok = True
        release._value = None
        return release

    def free(self, request: Any, event: Release) -> None:
        """Take a unit back. The first in the queue gets it when ``event`` is processed."""
        env = self.env
        try:
            _remove(self.own["users"], request)
        except ValueError:
            pass
        else:
            number = getattr(request, "desim_number", -1)
            self.tracer.on_release((env._now, self.number, number, False))
        heappush(env._queue, (env._now, NORMAL, next(env._eid), event))

    def _rules_of_class(self) -> Any:
        return attrgetter(*self.assumed)(type(self.resource))


class RuledShortcut(Shortcut):
    """Keeps the queues itself, and asks the resource's own rules whether a request can be met."""

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        super().__init__(tracer, resource, number)
        self._has_amounts = self.kind == "Container"
        self._has_level = self.kind not in SERVERS
        self._puts = resource.put_queue
        self._gets = resource.get_queue
        self._after_put = self._serve_gets
        self._after_get = self._serve_puts

    def _ask(self, event: Any, queue: Any, rule: Any, then: Any) -> Any:
        """What SimPy's ``Put`` and ``Get`` do as they are made."""
        env, tracer = self.env, self.tracer
        if not self.is_open and env.has_run:
            tracer.settle()  # That may put the resource under a control, with rules of its own.
            rule = self.resource._do_put if queue is self._puts else self.resource._do_get
        event.env = env
        event.callbacks = [then]
        event._value = PENDING
        event.resource = self.resource
        event.proc = process = env._active_proc
        event._since = now = env._now
        event.desim_number = number = next(tracer.request_numbers)
        put = self._has_level and queue is self._puts
        tracer.on_request((now, self.number, number, getattr(process, "desim_number", -1), put))
        _append(queue, event)
        if len(queue) > 1 or not self._has_level:
            if not self._has_level:
                queue.sort(key=BY_KEY)
                if event.priority != 0:
                    tracer.on_priority((now, number, event.priority))
            self._serve(queue, rule)
            return event
        rule(event)  # It is alone in its queue, as most are.
        if event._value is not PENDING:
            _pop(queue, 0)
            tracer.on_grant((now, self.number, number, 0))
            del event._since
            resource = self.resource
            level = resource._level if self._has_amounts else len(resource.items)
            if level != self._level and self.is_open:
                self._level = level
                tracer.on_level((now, self.number, level))
        return event

    def _serve(self, queue: Any, rule: Any) -> None:
        """SimPy's ``_trigger_put`` or ``_trigger_get``."""
        place = 0
        while queue and place < len(queue):
            event = queue[place]
            proceed = rule(event)
            if event._value is PENDING:
                place += 1
            elif _pop(queue, place) is not event:
                raise RuntimeError("Queue invariant violated")
            else:
                now = self.env._now
                self.tracer.on_grant((now, self.number, event.desim_number, now - event._since))
                del event._since
                if self._has_level:
                    self.note_level()
                elif event not in reversed(self.resource.users):
                    self.held_apart(event)
            if not proceed:
                break

    def _serve_puts(self, cause: Any) -> None:
        if len(self.own) != self.size and not self.confirm():
            self.resource._trigger_put(cause)
        elif self._puts:
            self._serve(self._puts, self.resource._do_put)

    def _serve_gets(self, cause: Any) -> None:
        if len(self.own) != self.size and not self.confirm():
            self.resource._trigger_get(cause)
        elif self._gets:
            self._serve(self._gets, self.resource._do_get)


class BufferShortcut(RuledShortcut):
    """Traces a store or a container, and makes its puts and gets."""

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        super().__init__(tracer, resource, number)
        self._put_type = _QUICK[type(resource).put]
        self._get_type = _QUICK[type(resource).get]
        if self._has_amounts:
            resource.put = self.put_amount
            resource.get = self.get_amount
        else:
            resource.put = self.put_item
            filters = type(resource).get is FilterStoreGet
            resource.get = self.get_filtered if filters else self.get_item

    @staticmethod
    def suits(kind: Any) -> bool:
        """Return whether this class of resource makes and queues requests as SimPy's do."""
        if issubclass(kind, simpy.Resource) or [kind._trigger_put, kind._trigger_get] != _TRIGGERS:
            return False
        return kind.put in _QUICK and kind.get in _QUICK and kind.PutQueue is kind.GetQueue is list

    def put_amount(self, amount: Any) -> Any:
        """SimPy's ``Container.put``."""
        if amount <= 0 or (len(self.own) != self.size and not self.confirm()):
            return type(self.resource).put(self.resource, amount)
        event = _new(self._put_type)
        event.amount = amount
        return self._ask(event, self._puts, self.resource._do_put, self._after_put)

    def get_amount(self, amount: Any) -> Any:
        """SimPy's ``Container.get``."""
        if amount <= 0 or (len(self.own) != self.size and not self.confirm()):
            return type(self.resource).get(self.resource, amount)
        event = _new(self._get_type)
        event.amount = amount
        return self._ask(event, self._gets, self.resource._do_get, self._after_get)

    def put_item(self, item: Any) -> Any:
        """SimPy's ``Store.put``."""
        if len(self.own) != self.size and not self.confirm():
            return type(self.resource).put(self.resource, item)
        event = _new(self._put_type)
        event.item = item
        return self._ask(event, self._puts, self.resource._do_put, self._after_put)

    def get_item(self) -> Any:
        """SimPy's ``Store.get``."""
        if len(self.own) != self.size and not self.confirm():
            return type(self.resource).get(self.resource)
        event = _new(self._get_type)
        return self._ask(event, self._gets, self.resource._do_get, self._after_get)

    def get_filtered(self, filter: Any = lambda item: True) -> Any:
        """SimPy's ``FilterStore.get``."""
        if len(self.own) != self.size and not self.confirm():
            return type(self.resource).get(self.resource, filter)
        event = _new(self._get_type)
        event.filter = filter
        return self._ask(event, self._gets, self.resource._do_get, self._after_get)


class PreemptiveShortcut(RuledShortcut):
    """Traces a ``PreemptiveResource`` or the like, and makes its requests and releases."""

    assumed = (*Shortcut.assumed, "_do_get")

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        super().__init__(tracer, resource, number)
        resource.request = self.request
        resource.release = self.release

    @staticmethod
    def suits(kind: Any) -> bool:
        """Return whether this class of resource differs from SimPy's at most in whom it serves."""
        return [getattr(kind, name, None) for name in _PREEMPTIVE] == _SIMPYS_PREEMPTIVE

    def request(self, priority: Any = 0, preempt: bool = True) -> Any:
        """SimPy's ``PreemptiveResource.request``."""
        resource = self.resource
        if (len(self.own) != self.size and not self.confirm()) or self._puts.maxlen is not None:
            return PriorityRequest(resource, priority, preempt)
        request = _new(_QUICK[PriorityRequest])
        request.priority = priority
        request.preempt = preempt
        request.time = self.env._now
        request.key = (priority, request.time, not preempt)
        return self._ask(request, self._puts, resource._do_put, self._after_put)

    def release(self, request: Any) -> Release:
        """SimPy's ``PreemptiveResource.release``."""
        if len(self.own) != self.size and not self.confirm():
            return Release(self.resource, request)
        event = self.release_event(request, self._after_get)
        self.free(request, event)
        return event
