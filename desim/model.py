"""Models: what to simulate for a given decision."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.observers import Observer
from desim.recorder import Recorder
from desim.simulation import Simulation
from desim.streams import Streams
from desim.trace import Trace
from desim.types import Array, Engine

Build: TypeAlias = Callable[[Simulation, Array], Any]


class Model(ABC):
    """Subclass this and write ``build``. For a small model a function ``build(sim, x)`` will do.

    The run lasts from ``start_time`` to ``until``, or until nothing is left to happen. If
    ``build`` runs the simulation itself, that is the run.
    """

    start_time: float = 0.0
    until: float | None = None

    @abstractmethod
    def build(self, sim: Simulation, x: Array) -> Any:
        """Create the entities and processes for decision ``x``. A generator is run as a process."""

    @property
    def has_kernel(self) -> bool:
        """Whether ``run_kernel`` can stand in for the SimPy processes."""
        return False

    def run_kernel(self, x: Array, streams: Streams) -> Trace:
        """The compiled twin of ``build``: the same trace, event for event. Optional."""
        raise NotImplementedError

    def run(
        self,
        x: ArrayLike = (),
        *,
        seed: int = 0,
        replication: int = 0,
        observers: Iterable[Observer] = (),
        engine: Engine = "auto",
    ) -> Trace:
        """Simulate one replication. ``"auto"`` takes a kernel if there is one and no observer."""
        x, observers = np.asarray(x), list(observers)
        if self._takes_kernel(engine, observed=bool(observers)):
            trace = self.run_kernel(x, Streams(seed, replication))
        else:
            sim = Simulation(seed, replication, observers=observers, initial_time=self.start_time)
            recorder = sim.attach(Recorder())
            self.play(sim, x)
            trace = recorder.trace
        trace.x = x
        return trace

    def play(self, sim: Simulation, x: ArrayLike = ()) -> None:
        """Build and run in a simulation of your own, which records nothing unless you ask it to."""
        built = self.build(sim, np.asanyarray(x))
        if isinstance(built, Generator):
            sim.process(built)
        if not sim.has_run:
            sim.run(self.until)

    def _takes_kernel(self, engine: Engine, observed: bool) -> bool:
        if engine not in get_args(Engine):
            raise InputError(f"engine must be one of {', '.join(get_args(Engine))}, not {engine!r}")
        if engine == "kernel" and not self.has_kernel:
            raise InputError(f"this {type(self).__name__} has no kernel; use engine='simpy'")
        if engine == "kernel" and observed:
            raise InputError("a kernel cannot feed live observers; use engine='simpy'")
        return engine != "simpy" and self.has_kernel and not observed


@dataclass
class _FunctionModel(Model):
    function: Build
    until: float | None = None

    def build(self, sim: Simulation, x: Array) -> Any:
        return self.function(sim, x)


def as_model(model: Model | Build, until: float | None = None) -> Model:
    """Accept a model, or a function ``build(sim, x)`` with the time at which its run ends."""
    if isinstance(model, Model):
        if until is not None:
            raise InputError("until= is for a model given as a function; set the model's own until")
        return model
    if isinstance(model, type) or not callable(model):
        raise InputError(f"a model is a Model instance or a function of (sim, x), not {model!r}")
    return _FunctionModel(model, until)


def simulate(
    model: Model | Build,
    x: ArrayLike = (),
    *,
    until: float | None = None,
    seed: int = 0,
    replication: int = 0,
    observers: Iterable[Observer] = (),
) -> Trace:
    """Run one replication of a model or of a function ``build(sim, x)``, and return its trace."""
    return as_model(model, until).run(x, seed=seed, replication=replication, observers=observers)
