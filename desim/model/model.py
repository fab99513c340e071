"""Models: what to simulate for a given decision."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping
from contextlib import nullcontext, suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError, UnknownNameError, unknown_name
from desim.measures.measure import PRIORITY
from desim.measures.wanted import NOTHING, Wanted, wanted_now, wanting
from desim.model.arguments import Arguments, with_names
from desim.model.history import History, shared_history
from desim.model.outside import Outside
from desim.model.references import References, mentions
from desim.model.repeats import Digest, RepeatCheck
from desim.model.seeding import Memory, Replication, SeedLog
from desim.notes import Hearing, Note
from desim.randomness.streams import Streams
from desim.resources.attributes import attribute_tables
from desim.resources.events import ProcessKind
from desim.resources.groups import groups_of
from desim.resources.roles import Roles
from desim.simulation import Simulation
from desim.simulation.hooks import tracer_of, want_attributes, want_changes
from desim.trace import Trace
from desim.trace.observers import Observer
from desim.trace.recorder import Recorder
from desim.types import Array, Engine

Build: TypeAlias = Callable[..., Any]
_T = TypeVar("_T")
_NO_ROLES = Roles()


class Model(ABC):
    """Subclass this and write ``build``. For a small model a function ``build(sim, x)`` will do.

    The run lasts from ``start_time`` to ``until``, or until nothing is left to happen. If
    ``build`` runs the simulation itself, that is the run.
    """

    start_time: float = 0.0
    until: float | None = None
    streams_only = False
    """Promises that all draws come from named streams, so ``random`` need not be seeded."""
    _roles = _NO_ROLES
    _vary_seeds = False
    _skipped_arguments = 1
    _traces_itself = False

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
        parameters: Mapping[str, Any] | None = None,
    ) -> Trace:
        """Simulate one replication. ``"auto"`` takes a kernel if there is one and no observer."""
        x, observers = np.asarray(x), list(observers)
        sim = None
        changed = self._outside.prepare(x, parameters or {})
        if not self._takes_kernel(engine, bool(observers or wanted_now().observers or changed)):
            sim = Simulation(seed, replication, observers=observers, initial_time=self.start_time)
        run = partial(self._replicate, sim or Streams(seed, replication), x, parameters or {})
        trace = run() if observers else isolated(self, run)
        trace.rerun = partial(self._rerun, x.copy(), dict(parameters or {}), seed, replication)
        return trace

    def play(self, sim: Simulation, x: ArrayLike = ()) -> None:
        """Build and run in a simulation of your own, which records nothing unless you ask it to."""
        x, parameters = np.asanyarray(x), sim.parameters
        if self._arguments.wants_vector(parameters, x.size):
            further = self._arguments.among(parameters)
            built = self._builder(sim, with_names(x, parameters), **further)
        else:
            self.check_parameters(sim.parameters)
            built = self._builder(sim, **sim.parameters)
        if isinstance(built, Generator):
            sim.process(built)
        if not sim.has_run:
            sim.run(self.until)

    def check_parameters(self, names: Iterable[str]) -> None:
        """Refuse a name that the model does not take, or the lack of one that it needs."""
        names = list(names)
        if not self._arguments.wants_vector(names):
            self._arguments.check(names)

    def __repr__(self) -> str:
        return f"<Model {getattr(self._builder, '__qualname__', '').removesuffix('.build')}>"

    def _replicate(
        self, within: Simulation | Streams, x: Array, parameters: Mapping[str, Any], **draws: Any
    ) -> Trace:
        """One replication, in a simulation or else by the kernel. ``draws`` see ``Replication``."""
        history = self._history
        run = partial(self._seeded_run, within, x, parameters, draws)
        if history is None:
            return run(SeedLog())
        references = self._memory.references

        def watched() -> Trace:
            with history.running(references) as doubts:
                trace = run(history.seeds)
            trace.notes = (*history.verdict.notes, *doubts, *trace.notes)
            if not history.verdict.repeats:
                trace.drew = trace.drew or None
            return trace

        if history.needs_isolation:  # The caller looks on, so the run has to stay in this process.
            return history.undoing(watched, references)
        return watched()

    def _rerun(
        self, x: Array, parameters: Mapping[str, Any], seed: int, replication: int, wanted: Wanted
    ) -> Trace:
        """The same replication with more recorded. The user's variables do not see it."""

        def run() -> Trace:
            sim = Simulation(seed, replication, initial_time=self.start_time)
            with wanting(wanted, only=True):
                return self._replicate(sim, x, parameters)

        history = self._history
        return history.again(run, self._memory.references) if history else run()

    def _seeded_run(
        self,
        within: Simulation | Streams,
        x: Array,
        parameters: Mapping[str, Any],
        draws: Mapping[str, Any],
        log: SeedLog,
    ) -> Trace:
        # The model gets copies, so that what it does to them reaches neither costs nor later runs.
        own = {k: copy(v) if isinstance(v, list | dict | set) else v for k, v in parameters.items()}
        wanted, observers = wanted_now(), {}
        if isinstance(within, Simulation):
            within.parameters = own
            given = x.copy()
            if changes := self._outside.take_from(own):
                want_changes(within, changes)
                given = given if own or self._takes_vector() else given[:0]
            want_attributes(within, wanted.attributes)
            observers = {o.key: within.attach(o.fresh(wanted.warmup)) for o in wanted.observers}
            streams, simulate = within.streams, partial(self._record, within, given)
        else:
            streams, simulate = within, partial(self._compute, x.copy(), own, within)
        # What is wanted of this run is not wanted of those that it makes itself.
        with Hearing() as told, wanting(NOTHING, only=True) if wanted else nullcontext():
            if self.streams_only:
                trace = simulate()
                trace.drew = True
            else:
                trace = Replication(self._memory, log, streams, **draws).run(simulate)
        trace.notes = (*told, *self._outside.notes(parameters), *trace.notes)
        trace.observed = {key: each.as_measure() for key, each in observers.items()}
        if wanted or self._roles is not _NO_ROLES:
            trace.tables |= self._roles.tables()
            self._check_names(trace)
        trace.x = x
        trace.parameters = own | dict(parameters)
        return trace

    def _is_own(self, name: str) -> bool:
        """Whether a name that could be a change from outside is a parameter of the model's."""
        with suppress(InputError):
            if isinstance(self._default(name), int | float):
                return True
        return self._mentions(name)

    def _check_names(self, trace: Trace) -> None:
        """Refuse a name that this run lacks, if the model's code does not have it either."""
        kinds = trace[ProcessKind].name.tolist()
        for kind, _ in self._roles.downtime or ():
            if kind not in groups_of(tuple(kinds)) and not self._mentions(kind.rpartition(".")[2]):
                raise unknown_name("process", kind, kinds)
        for name, table in attribute_tables(trace).items():
            if not (len(table) or name == PRIORITY or self._mentions(name)):
                raise UnknownNameError(
                    f"no process has an attribute {name!r}; desim.describe shows those there are"
                )

    def _mentions(self, name: str) -> bool:
        code = self._memory.references.code
        return not code or any(mentions(each, name) for each in code)

    @property
    def _outside(self) -> Outside:
        return Outside(self)

    @property
    def _builder(self) -> Build:
        return self.build

    @property
    def _root(self) -> Any:
        return self._builder

    @property
    def _memory(self) -> Memory:
        memory: Memory | None = vars(self).get("_remembered")
        if memory is None or not memory.references.is_current:
            memory = vars(self)["_remembered"] = Memory(References(self._root), self._vary_seeds)
        return memory

    @property
    def _history(self) -> History | None:
        """None for desim's own models, which its tests hold to repeating."""
        owner = getattr(self._root, "__self__", self._root)
        if str(getattr(owner, "__module__", "")).startswith("desim."):
            return None
        history: History | None = vars(self).get("_past")
        code = self._memory.references.code
        if history is None or not history.code <= code:  # A notebook has replaced some of it.
            history = vars(self)["_past"] = shared_history(owner, self._options, code)
        return history

    @property
    def _options(self) -> Hashable:
        """What, beside its code, decides how the model runs."""
        return type(self)

    @cached_property
    def _arguments(self) -> Arguments:
        return Arguments(self._builder, skip=self._skipped_arguments)

    def _default(self, name: str) -> Any:
        """The value that a parameter has unless it is given one; None if that is not known."""
        return self._arguments.defaults.get(name)

    def _defaults(self) -> dict[str, Any]:
        """The parameters that it has by name, each with its value if that is known."""
        if self._takes_vector():
            return {}
        return {name: self._default(name) for name in self._arguments.names}

    def _takes_vector(self) -> bool:
        return self._arguments.wants_vector([])

    def _record(self, sim: Simulation, x: Array) -> Trace:
        recorder = sim.attach(Recorder())
        self.play(sim, x)
        if tracer := tracer_of(sim):
            tracer.close()
        trace = recorder.trace
        if tracer:
            trace = tracer.concluded(trace)
        if not self.streams_only:
            texts = self._diagnostics(sim, trace)
            trace.notes = tuple(Note.warning("empty run", text) for text in texts)
        return trace

    def _diagnostics(self, sim: Simulation, trace: Trace) -> Iterator[str]:
        """Two ways in which a model written for plain SimPy leaves a trace that misleads."""
        idle = sim._now == self.start_time or (next(sim._eid) == 1 and self.until is not None)
        if idle and "Environment" in self._memory.references.names:
            yield (
                "The model makes an Environment of its own, which desim neither runs nor takes "
                "the time of events from. Build on sim, or pass the function to desim.adopt."
            )
        elif sim._queue and not any(map(len, trace.tables.values())):
            time, _, _, event = sim._queue[0]
            if time == sim._now and 2 * getattr(event, "_delay", 0) > time - self.start_time:
                yield (
                    f"The model emitted nothing, and a process was due at exactly until={time:g}. "
                    "SimPy ends a run just before that: give a later until, or none."
                )

    def _compute(self, x: Array, parameters: Mapping[str, Any], streams: Streams) -> Trace:
        return self.run_kernel(with_names(x, parameters), streams)

    def _takes_kernel(self, engine: Engine, observed: bool) -> bool:
        if engine not in get_args(Engine):
            raise InputError(f"engine must be one of {', '.join(get_args(Engine))}, not {engine!r}")
        if engine == "kernel" and not self.has_kernel:
            raise InputError(f"this {type(self).__name__} has no kernel; use engine='simpy'")
        if engine == "kernel" and observed:
            raise InputError("a kernel cannot feed live observers; use engine='simpy'")
        return engine != "simpy" and self.has_kernel and not observed


@dataclass(repr=False)
class _FunctionModel(Model):
    function: Build
    until: float | None = None

    def build(self, sim: Simulation, x: Array) -> Any:
        return self.function(sim, x)

    @property
    def _builder(self) -> Build:
        return self.function


# These are no methods, since users' subclasses have names of their own.


def replicate(
    model: Model,
    within: Simulation | Streams,
    x: Array,
    parameters: Mapping[str, Any],
    **draws: Any,
) -> Trace:
    """Return the trace of one replication in the caller's own simulation, or on its streams."""
    model._outside.prepare(x, parameters)
    return model._replicate(within, x, parameters, **draws)


def isolated(model: Model, work: Callable[[], _T]) -> _T:
    """Return what one replication's ``work`` returns, in another process if the model leaks."""
    history = model._history
    if history is None or not history.needs_isolation:
        return work()
    return history.isolate(work, model._memory.references)


def check_repeats(
    model: Model,
    first: Callable[[], Digest],
    other: Callable[[], Digest],
    *,
    varied: bool,
    readers: Iterable[Any] = (),
) -> None:
    """See ``RepeatCheck``. ``readers`` are the functions that read the traces."""
    if history := model._history:
        code = frozenset(References(tuple(readers)).code)
        RepeatCheck(history, model._memory.references, first, other, varied, code).run()


def with_roles(model: Model, roles: Roles) -> Model:
    """Return a copy of a model whose traces say what these processes and stores are."""
    if roles == _NO_ROLES:
        return model
    other = copy(model)
    vars(other)["_roles"] = roles
    return other


def roles_of(model: Model) -> Roles:
    """Return what the user has said of a model's processes and stores."""
    return model._roles


def default_of(model: Model, name: str) -> Any:
    """Return the value that a parameter has unless it is given one; None if that is not known."""
    return model._default(name)


def defaults_of(model: Model) -> dict[str, Any]:
    """Return the parameters that a model has by name, each with its value if that is known."""
    return model._defaults()


def takes_vector(model: Model) -> bool:
    """Return whether the model takes its decision as one vector."""
    return model._takes_vector()


def traces_itself(model: Model) -> bool:
    """Return whether the model starts a tracer of its own, as an adopted one does."""
    return model._traces_itself


def names_used_by(model: Model) -> set[str]:
    """Return the names that the model's code mentions."""
    return model._memory.references.names


def as_model(model: Model | Build, until: float | None = None) -> Model:
    """Accept a model, or a function ``build(sim, x)`` with the time at which its run ends."""
    if isinstance(model, Model):
        if until is not None:
            raise InputError("until= is for a model given as a function; set the model's own until")
        return model
    if isinstance(model, type) or not callable(model):
        raise InputError(f"a model is a Model instance or a function of (sim, x), not {model!r}")
    return _FunctionModel(model, until)
