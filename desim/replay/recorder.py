"""Running a model once with ample capacity, and noting the steps of each process."""

from __future__ import annotations

import math
import warnings
from array import array
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import simpy
from simpy.events import Condition, Process, Timeout
from simpy.resources.base import Get, Put
from simpy.resources.resource import Release

from desim.model import Model
from desim.model.model import replicate, roles_of, traces_itself
from desim.replay import steps as s
from desim.replay.recording import NotReplayableError, Recording
from desim.resources.queues import SERVERS, Watch
from desim.resources.quick import QuickWatch
from desim.resources.tracer import Tracer, ignore
from desim.simulation import Simulation
from desim.simulation.hooks import set_tracer_type
from desim.simulation.loop import EventLoop
from desim.trace.events import Event
from desim.types import Array

_REPLAYED = ("PriorityResource", "Resource", "Store", "Container")
_RULES = ("capacity", "_do_put", "_do_get", "_trigger_put", "_trigger_get", "PutQueue", "GetQueue")
_BEFORE_THE_RUN = -1
_MOST_AT_ONE_TIME = 200_000  # Events. More mean a source that only a full resource holds back.


def record(
    model: Model, x: Array, parameters: Mapping[str, Any], seed: int, replication: int
) -> Recording:
    """Return the steps of one replication, or raise ``NotReplayableError``."""
    if roles_of(model).downtime:
        raise NotReplayableError("its resources have downtime")
    made: list[_Recorder] = []

    def recorder(env: EventLoop, sim: Simulation) -> _Recorder:
        made.append(_Recorder(env, sim))
        return made[-1]

    sim = _Unobserved(seed, replication, initial_time=model.start_time)
    set_tracer_type(sim, recorder)
    if not traces_itself(model):
        recorder(sim, sim)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            replicate(model, sim, x, parameters)
    except NotReplayableError:
        raise
    except Exception as error:
        # A model may well fail to summarise waits that never happened. Its run is whole by then.
        if not any(each.is_over for each in made):
            raise NotReplayableError(f"it fails when nobody has to wait ({error})") from error
    ran = [each for each in made if each.env.has_run]
    if len(ran) != 1 or not ran[0].watches:
        raise NotReplayableError("it does not run one environment with traced resources")
    return ran[0].recording()


class _Unobserved(Simulation):
    """Keeps no rows: the recorder has what it needs."""

    stall_limit = _MOST_AT_ONE_TIME

    def attach(self, observer: Any) -> Any:
        observer.attached(self)
        return observer


class _Recorder(Tracer):
    def __init__(self, env: EventLoop, sim: Simulation) -> None:
        self.cells: list[float] = []  # Process, action, target and value of each step.
        self._needs: list[float] = []
        self._process_kinds: list[int] = []
        self._names: list[str] = []
        self._levels: dict[int, float] = {}
        self._start = env._now
        self._until: Any = None
        self._has_end = False
        super().__init__(env, sim)

    def connect(self) -> None:
        self.on_request = self._requested
        self.on_priority = self.on_grant = ignore
        self.on_release = self._released
        self.on_abandon = lambda _: _refuse("a process gives up on a store or container")
        self.on_level = self._level_seen
        self._on_open = lambda row: self._names.append(row[2])
        self._on_start = self._process_started
        self._on_end = ignore

    @property
    def is_over(self) -> bool:
        if isinstance(self._until, simpy.Event):
            return self._until.processed
        if self._until is None:
            return self._has_end and not self.env._queue
        return bool(self.env._now >= self._until)

    def settle(self) -> None:
        super().settle()
        if any(each.control and not each.control.is_constant for each in self.watches):
            _refuse("it has a schedule, breakdowns or a pool that is changed from outside")

    def started(self, process: Any) -> None:
        super().started(process)
        process._generator = _Followed(process._generator, process.desim_number, self)

    def running_until(self, until: Any) -> None:
        if isinstance(until, simpy.Event) and not hasattr(until, "desim_began"):
            _refuse("its run ends at an event that is not a process")
        self._until = until
        self._has_end = True

    def resized(self, watch: Watch, capacity: float, time: float | None = None) -> None:
        _refuse("it changes a capacity during the run")

    def rules_changed(self, watch: Watch) -> None:
        _refuse("it changes the rules or the lists of a resource")

    def close(self) -> None:
        super().close()
        self.on_release = ignore

    def recording(self) -> Recording:
        if not self._has_end:
            _refuse("it steps through its events itself")
        self.close()
        count = len(self._process_kinds)
        cells = np.frombuffer(array("d", self.cells)).reshape(-1, 4)
        stops = np.zeros((count + 1, 4))
        stops[:, 0] = np.arange(count + 1)
        stops[:, 1] = s.STOP
        cells = np.vstack([cells, stops])
        owners = cells[:, 0].astype(np.int32) % (count + 1)  # What precedes the run goes last.
        order = np.argsort(owners, kind="stable")
        firsts = np.searchsorted(owners[order], np.arange(count + 1))
        sites = [
            (each.kind not in SERVERS, each.kind == "Container", self._levels.get(each.number, 0))
            for each in self.watches
        ]
        return Recording(
            steps=_records(cells[order, 1:], s.STEP),
            needs=_records(np.frombuffer(array("d", self._needs)).reshape(-1, 3), s.NEED),
            plans=_records(np.column_stack([firsts, [*self._process_kinds, 0]]), s.PLAN),
            sites=np.array(sites, s.SITE),
            names=self.namer.final_names() or self._names,
            kinds=[each.kind for each in self.watches],
            capacities=np.array([each.first_capacity for each in self.watches], float),
            process_names=[name.rpartition("<locals>.")[2] for name in self._kinds],
            start=float(self._start),
            until=float(self._until) if isinstance(self._until, Real) else math.inf,
            last_process=getattr(self._until, "desim_number", -1),
        )

    def awaited(self, process: int, event: Any) -> None:
        """Note what a process has yielded, if that is not a plain timeout."""
        if isinstance(event, Release):
            if self.cells[-4:-1] != [
                process,
                s.RELEASE,
                getattr(event.request, "desim_number", -1),
            ]:
                _refuse("a process waits for an earlier release")
            self.cells[-3] = s.AWAIT_RELEASE
        elif isinstance(event, Put | Get) and hasattr(event, "desim_number"):
            if event.proc is not self.env._active_proc:
                _refuse("a process waits for another's request")
            self.cells.extend((process, s.AWAIT, event.desim_number, 0))
        elif isinstance(event, Process) and hasattr(event, "desim_number"):
            self.cells.extend((process, s.JOIN, event.desim_number, 0))
        elif isinstance(event, Condition):
            self._awaited_several(process, event)
        else:
            _refuse("a process waits for an event of the model's own")

    def _awaited_several(self, process: int, condition: Any) -> None:
        parts = list(_flattened(condition))
        delays = [part._delay for part in parts if isinstance(part, Timeout)]
        others = [part for part in parts if not isinstance(part, Timeout)]
        if condition._evaluate is Condition.all_events:
            if delays:
                self.cells.extend((process, s.HOLD, 0, max(delays)))
            for part in others:
                self.awaited(process, part)
            self.cells.extend((process, s.HOLD, 0, 0))
            return
        waits_for_server = len(others) == 1 and hasattr(others[0], "usage_since")
        if condition._evaluate is not Condition.any_events or not delays or not waits_for_server:
            _refuse("a process waits for the first of several things, and not for a server")
        self.cells.extend((process, s.AWAIT_OR_LEAVE, others[0].desim_number, min(delays)))

    def _watch_type(self, resource: Any) -> type[Watch]:
        kind = next((each for each in _REPLAYED if isinstance(resource, getattr(simpy, each))), "")
        plain = getattr(simpy, kind, None)
        if not plain or any(getattr(type(resource), n) is not getattr(plain, n) for n in _RULES):
            _refuse(f"it uses a {type(resource).__name__}")
        if self.env._now != self._start:
            _refuse("it makes resources during the run")
        if super()._watch_type(resource) is QuickWatch:
            return _AmpleWatch
        resource._do_put = _always_room(resource)
        return Watch

    def emit(self, kind: type[Event], *row: Any) -> None:
        """It keeps no rows."""

    def _actor(self) -> int:
        process = self.env._active_proc
        if process is None and not self.env.has_run:
            return _BEFORE_THE_RUN
        if not hasattr(process, "desim_number"):
            _refuse("it acts on the simulation from outside its processes")
        return process.desim_number  # type: ignore[union-attr, no-any-return]

    def _process_started(self, row: tuple[Any, ...]) -> None:
        _, number, kind, _ = row
        self._process_kinds.append(kind)
        self.cells.extend((self._actor(), s.START, number, 0))

    def _requested(self, row: tuple[Any, ...]) -> None:
        _, site, number, _, put = row
        watch = self.watches[site]
        is_get = not put and watch.kind not in SERVERS
        request: Any = watch  # Which knows the priority of the request that it is about to grant.
        if not isinstance(watch, _AmpleWatch):
            request = (watch.resource.get_queue if is_get else watch.resource.put_queue)[-1]
        priority = request.priority if watch.kind == "PriorityResource" else 0
        if not isinstance(priority, int | float | np.number):
            _refuse("its priorities are not numbers")
        amount = request.amount if watch.kind == "Container" else 1
        self._needs.extend((2 * site + put, priority, -amount if is_get else amount))
        self.cells.extend((self._actor(), s.REQUEST, number, 0))

    def _released(self, row: tuple[Any, ...]) -> None:
        self.cells.extend((self._actor(), s.RELEASE, row[2], 0))

    def _level_seen(self, row: tuple[Any, ...]) -> None:
        _, site, level = row
        if site in self._levels:
            return
        # This is the level at the opening, less what puts and gets had done to it by then.
        watch = self.watches[site]
        asked = np.reshape(self._needs, (-1, 3))
        unmet = [each.desim_number for each in watch.resource.get_queue]
        met = np.delete(asked, unmet, axis=0)
        self._levels[site] = level - met[met[:, 0] // 2 == site, 2].sum()


class _Followed:
    """Stands for a process's generator, and notes what it yields."""

    def __init__(self, generator: Any, number: int, recorder: _Recorder) -> None:
        self._generator = generator
        self._number = number
        self._recorder = recorder
        self._due: float | None = None

    def send(self, value: Any) -> Any:
        recorder = self._recorder
        now = recorder.env._now
        if self._due is not None and self._due != now:
            _refuse("a process waits for a timeout that was set earlier")
        try:
            event = self._generator.send(value)
        except StopIteration:
            recorder.cells.extend((self._number, s.END, 0, 0))
            raise
        if isinstance(event, Timeout):
            self._due = now + event._delay
            recorder.cells.extend((self._number, s.HOLD, 0, event._delay))
        else:
            self._due = None
            recorder.awaited(self._number, event)
        return event

    def throw(self, error: BaseException) -> None:
        if isinstance(error, simpy.Interrupt):
            _refuse("its processes interrupt each other")
        if isinstance(error, NotReplayableError):
            raise error
        _refuse(f"a process fails ({error})")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)


class _AmpleWatch(QuickWatch):
    """Grants every request, though the resource still shows the capacity that it was given."""

    def __init__(self, tracer: Tracer, resource: Any, number: int) -> None:
        super().__init__(tracer, resource, number)
        self.capacity = math.inf
        self.priority = 0

    def offer(self, capacity: float) -> None:
        vars(self.resource)["_capacity"] = capacity

    def request_by_priority(self, priority: Any = 0, preempt: bool = True) -> Any:
        self.priority = priority
        return super().request_by_priority(priority, preempt)


def _always_room(resource: Any) -> Callable[[Any], Any]:
    def do_put(event: Any) -> Any:
        own = vars(resource)
        capacity, own["_capacity"] = own["_capacity"], math.inf
        try:
            return type(resource)._do_put(resource, event)
        finally:
            own["_capacity"] = capacity

    return do_put


def _flattened(condition: Any) -> Any:
    for part in condition._events:
        if isinstance(part, Condition) and part._evaluate is condition._evaluate:
            yield from _flattened(part)
        else:
            yield part


def _records(columns: Array, dtype: np.dtype[Any]) -> Array:
    records = np.empty(len(columns), dtype)
    for name, column in zip(dtype.names or (), columns.T, strict=True):
        records[name] = column
    return records


def _refuse(reason: str) -> None:
    raise NotReplayableError(reason)
