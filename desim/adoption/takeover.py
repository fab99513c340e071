"""Tracing the environments and resources that a model makes for itself.

For one replication, the constructors of SimPy's own classes are wrapped. So it does not matter how
the model imported them, or whether it subclasses them.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any

import simpy
from simpy.resources.base import BaseResource

from desim.errors import InputError
from desim.model.patches import Patches
from desim.notes import Note, tell
from desim.resources.queues import Reported
from desim.resources.schedules import Schedule
from desim.resources.traced import Traced
from desim.resources.tracer import Tracer
from desim.simulation import Simulation
from desim.simulation.hooks import (
    attributes_wanted,
    become_loop,
    changes_wanted,
    tracer_of,
    tracer_type_of,
    want_attributes,
    want_changes,
)
from desim.simulation.loop import EventLoop
from desim.trace import Trace
from desim.trace.recorder import Recorder


class Takeover:
    """One replication of an adopted model, whose events go to the observers of ``sim``."""

    def __init__(self, sim: Simulation) -> None:
        self._sim = sim
        self._thread = threading.get_ident()
        self._runs: list[tuple[Tracer, Recorder]] = []

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Trace what is made in the block. SimPy is as it was afterwards, whatever happens."""
        with Patches() as patches:
            patches.set(simpy.Environment, "__init__", self._environment_init())
            patches.set(simpy.Environment, "run", self._checked_run())
            for name in ("_capacity", "put_queue", "get_queue"):
                patches.set(BaseResource, name, Reported(name))
            patches.set(simpy.Resource, "users", Reported("users"))
            patches.set(simpy.Store, "items", Reported("items"))
            for kind in (simpy.Resource, simpy.Container, simpy.Store):
                patches.set(kind, "__init__", self._resource_init(kind.__init__))
            yield

    def trace(self) -> Trace:
        """The events of the environment that ran."""
        ran = [run for run in self._runs if run[0].env.has_run]
        if self._runs and not ran and any(tracer.env._queue for tracer, _ in self._runs):
            text = "The model starts processes but never calls run() on its Environment."
            tell(Note.warning("empty run", text))
        if len(ran) > 1:
            text = (
                "The model runs several environments in one replication, and the measures of "
                "resources and processes are those of the last. Adopt a function that runs one."
            )
            tell(Note.warning("several runs", text))
        if not ran:
            return Trace({}, 0.0, 0.0)
        tracer, recorder = ran[-1]
        tracer.close()
        tracer.sim._now = tracer.env._now
        return tracer.concluded(recorder.trace)

    def _environment_init(self) -> Callable[..., None]:
        original = simpy.Environment.__init__

        @wraps(original)
        def __init__(env: Any, initial_time: Any = 0) -> None:
            if isinstance(env, EventLoop) or threading.get_ident() != self._thread:
                original(env, initial_time)
                return
            become_loop(env, self._sim, partial(original, env, initial_time))
            self.follow(env)

        return __init__

    def _checked_run(self) -> Callable[..., Any]:
        original = simpy.Environment.run

        @wraps(original)
        def run(env: Any, until: Any = None) -> Any:
            if not isinstance(env, EventLoop) and threading.get_ident() == self._thread:
                raise InputError(
                    "the model runs an Environment that was made before the replication began, so "
                    "each replication would go on where the last stopped. Make it inside the "
                    "function, or adopt the whole script: adopt('FILE.py')"
                )
            return original(env, until)

        return run

    def follow(self, env: EventLoop) -> None:
        """Trace an environment. Only the first one's events reach the observers."""
        sim = self._sim if not self._runs else type(self._sim)()
        sim._now = env._now
        sim.streams = self._sim.streams
        want_attributes(sim, attributes_wanted(self._sim))
        want_changes(sim, changes_wanted(self._sim))
        recorder = sim.attach(Recorder())
        self._runs.append(((tracer_type_of(self._sim) or Tracer)(env, sim), recorder))

    def _resource_init(self, original: Callable[..., None]) -> Callable[..., None]:
        @wraps(original)
        def __init__(resource: Any, *arguments: Any, **keywords: Any) -> None:
            schedule = keywords.get("capacity", arguments[-1] if arguments else None)
            if isinstance(schedule, Schedule) and isinstance(resource, simpy.Resource):
                original(resource, arguments[0] if arguments else keywords["env"])
            else:
                schedule = None
                original(resource, *arguments, **keywords)
            tracer = tracer_of(resource._env)
            if tracer is not None and not isinstance(resource, Traced):
                tracer.watch(resource, schedule=schedule)

        return __init__
