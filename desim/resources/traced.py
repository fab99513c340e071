"""SimPy's resources, traced: the same arguments and behaviour, and an optional name."""

from __future__ import annotations

import math
from typing import Any

import simpy

from desim.errors import InputError
from desim.resources.queues import Reported
from desim.resources.schedules import Schedule
from desim.resources.tracer import Tracer
from desim.simulation import Simulation
from desim.simulation.hooks import tracer_of, tracer_type_of


class Traced:
    """What the traced resources share."""

    _capacity: Any = Reported("_capacity")
    put_queue: Any = Reported("put_queue")
    get_queue: Any = Reported("get_queue")

    def _trace(
        self, env: simpy.Environment, name: str | None, schedule: Schedule | None = None
    ) -> None:
        tracer = tracer_of(env)
        if tracer is None and isinstance(env, Simulation):
            tracer = (tracer_type_of(env) or Tracer)(env, env)
        if tracer is not None:  # In a plain Environment there is nobody to tell.
            tracer.watch(self, name, schedule)
        elif schedule:
            raise InputError("a Schedule needs a desim.Simulation, or a model that is adopted")

    def __repr__(self) -> str:
        return f"{type(self).__name__}(capacity={self._capacity})"


class _Servers(Traced, simpy.Resource):
    users: Any = Reported("users")

    def __init__(
        self, env: simpy.Environment, capacity: int | Schedule = 1, name: str | None = None
    ) -> None:
        if isinstance(capacity, Schedule):
            super().__init__(env)
            self._trace(env, name, capacity)
        else:
            super().__init__(env, capacity)
            self._trace(env, name)


class _Items(Traced, simpy.Store):
    items: Any = Reported("items")

    def __init__(
        self, env: simpy.Environment, capacity: float = math.inf, name: str | None = None
    ) -> None:
        super().__init__(env, capacity)
        self._trace(env, name)


class Resource(_Servers):
    """``simpy.Resource``, with measures such as ``NAME.wait`` and ``NAME.utilization``.

    Its capacity may be a ``Schedule``. Without ``name`` it is called after the variable or
    attribute that holds it. From the first traced resource on, a simulation also emits the start
    and end of each process.

    >>> import desim
    >>> def shop(sim):
    ...     till = desim.Resource(sim, 1)
    ...     def customer():
    ...         with till.request() as turn:
    ...             yield turn
    ...             yield sim.timeout(3)
    ...     sim.process(customer())
    ...     sim.process(customer())
    >>> desim.simulate(shop, {}).measure("till.wait")
    1.5
    """


class PriorityResource(_Servers, simpy.PriorityResource):
    """``simpy.PriorityResource``, traced as ``Resource`` is."""


class PreemptiveResource(_Servers, simpy.PreemptiveResource):
    """``simpy.PreemptiveResource``, traced as ``Resource`` is, with ``NAME.preempted``."""


class Container(Traced, simpy.Container):
    """``simpy.Container``, with ``NAME.level`` and the waits of those who get and put."""

    def __init__(
        self,
        env: simpy.Environment,
        capacity: float = math.inf,
        init: float = 0,
        name: str | None = None,
    ) -> None:
        super().__init__(env, capacity, init)
        self._trace(env, name)


class Store(_Items):
    """``simpy.Store``, traced as ``Container`` is. Its level is the number of items."""


class PriorityStore(_Items, simpy.PriorityStore):
    """``simpy.PriorityStore``, traced as ``Store`` is."""


class FilterStore(_Items, simpy.FilterStore):
    """``simpy.FilterStore``, traced as ``Store`` is."""
