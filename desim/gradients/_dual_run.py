"""One replication in which the decision carries gradients, as IPA and the likelihood ratio need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from heapq import heappush
from typing import Any

import numpy as np
import simpy
from numpy.typing import ArrayLike
from simpy.events import NORMAL, URGENT, EventPriority
from simpy.resources.base import Get, Put

from desim.dual import Dual, DualArray, gradient_of, has_dual, value_of, variables
from desim.dual.lost import explained
from desim.errors import InputError
from desim.gradients._global_draws import stand_ins
from desim.gradients._path_draws import PathGenerator
from desim.measures.wanted import wanting
from desim.model import Model
from desim.model.function import FunctionModel
from desim.model.model import replicate
from desim.problem import Problem
from desim.problem.sample import Outcome
from desim.randomness.streams import WrappedStreams
from desim.simulation import Simulation
from desim.simulation.loop import EventLoop
from desim.trace import Table, Trace
from desim.trace.events import Event
from desim.types import Array


class _Stamp(float):
    """A time in the event heap: it sorts at the speed of a float, and remembers its gradient."""

    __slots__ = ("dual",)
    dual: Dual


def _stamp(time: Any) -> Any:
    if type(time) is not Dual:
        return time
    stamp = _Stamp(time.value)
    stamp.dual = time
    return stamp


class _DualLoop(EventLoop):
    """Each scheduled event keeps the gradient of its own time, and the clock shows that of the
    event in hand. So processes share the clock without sharing gradients, even at one instant."""

    @property
    def now(self) -> Any:
        now: Any = self._now
        return now.dual if type(now) is _Stamp else now

    def peek(self) -> Any:
        time: Any = super().peek()
        return time.dual if type(time) is _Stamp else time

    def schedule(self, event: Any, priority: EventPriority = NORMAL, delay: Any = 0) -> None:
        time: Any = self._now
        if type(delay) is Dual or delay:
            time = _stamp(delay + (time.dual if type(time) is _Stamp else time))
        elif (active := self._active_proc) and getattr(event, "proc", active) is not active:
            time = self._time_freed(event)
        heappush(self._queue, (time, priority, next(self._eid), event))

    def run(self, until: Any = None) -> Any:
        if until is None or isinstance(until, simpy.Event) or until <= self._now:
            return super().run(value_of(until))
        time = self._now + (value_of(until) - self._now)  # SimPy's own rounding.
        stop = self.event()
        stop._ok, stop._value = True, None
        end = _stamp(Dual(time, until.gradient)) if type(until) is Dual else time
        heappush(self._queue, (end, URGENT, next(self._eid), stop))
        return super().run(stop)

    def _time_freed(self, granted: Any) -> Any:
        # A request makes a SimPy resource look at its queue, and so may grant someone else's what
        # a release freed in the same instant. The grant's time is then that of the release.
        if not isinstance(granted, Put | Get):
            return self._now
        kind = Get if isinstance(granted, Put) else Put
        causes = [
            entry
            for entry in self._queue
            if isinstance(entry[3], kind) and entry[3].resource is granted.resource
        ]
        return min(causes)[0] if causes else self._now


class DualSimulation(_DualLoop, Simulation):
    """A simulation whose events are stamped with times that carry gradients."""

    _loop = _DualLoop

    def at(self, time: Any, order: int = 0) -> simpy.Event:
        return super().at(_stamp(time), order)

    def emit(self, event: Event) -> None:
        now: Any = self._now
        if type(now) is _Stamp:
            now = now.dual
        for handler in self._handlers.get(type(event)) or self._handlers_of(type(event)):
            handler(now, event)


def dual_trace(
    problem: Problem, x: ArrayLike, seed: int, replication: int, generator: Callable[[Any], Any]
) -> Trace:
    """The trace, with gradients. ``generator`` makes each stream from its bit generator."""
    model, decision = problem.model, variables(x)
    for own, base, name in (
        (model, Model, "run"),
        (problem, Problem, "run"),
        (problem, Problem, "replicate"),
    ):
        if getattr(type(own), name) is not getattr(base, name):
            raise InputError(
                f"{type(own).__name__} has its own {name}(), which gradients cannot be followed "
                "through; use FiniteDifference() or SPSA()"
            )
    streams = WrappedStreams(seed, replication, generator)
    parameters = problem.arguments(value_of(decision))
    if problem.has_space and problem.space.named:
        space = problem.space
        parameters |= {space.names[i]: decision[i].item() for i in np.flatnonzero(~space.whole)}
    within: Any = streams
    if not isinstance(model, FunctionModel):  # Even with a kernel, which takes only plain numbers.
        within = DualSimulation(seed, replication, initial_time=model.start_time)
        within.streams = streams
    draws = stand_ins(pathwise=generator is PathGenerator)
    with explained(), wanting(problem.wanted):
        trace = replicate(model, within, decision, parameters, wrap=generator, draws=draws)
    trace = problem.after_warmup(trace)
    return _with_columns(
        trace, lambda column: column.view(DualArray) if has_dual(column) else column
    )


def dual_outcome(problem: Problem, trace: Trace) -> Outcome:
    """The value and the measures of a trace with gradients, and the gradient along its path."""
    with explained():
        value = problem.value(trace)
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if value is None or (type(value) is not Dual and np.ndim(value)):
        raise InputError(f"the objective must return one number, not {value_of(value)!r}")
    measures = {}
    if problem.measures:
        # Measures need no gradient, so they may use any function.
        plain = _with_columns(trace, value_of)
        plain.x, plain.end = value_of(trace.x), value_of(trace.end)
        plain.parameters = problem.arguments(plain.x)
        for name, read in problem.measures.items():
            measures[name] = np.asarray(value_of(read(plain)), float)
    gradient = np.array(gradient_of(value, trace.x.size))
    bare = Trace({}, notes=trace.notes, drew=trace.drew)
    return Outcome(float(value_of(value)), measures, gradient, bare)


def _with_columns(trace: Trace, change: Callable[[Array], Array]) -> Trace:
    tables = {
        name: Table({key: change(column) for key, column in table.to_dict().items()})
        for name, table in trace.tables.items()
    }
    whole = None if trace.uncut is None else _with_columns(trace.uncut, change)
    return replace(trace, tables=tables, uncut=whole)
