"""One replication, read for what the model is made of."""

from __future__ import annotations

import time
from collections import defaultdict
from typing import Any

from desim.measures.named import every_measure, outputs
from desim.measures.usage import family_of
from desim.measures.work import work_of
from desim.model import Model
from desim.model.function import FunctionModel
from desim.model.model import replicate
from desim.problem import Problem
from desim.resources import events
from desim.resources.attributes import arguments_of, attributes_in
from desim.resources.tracer import Tracer
from desim.running.readings import Reading
from desim.simulation import Simulation
from desim.simulation.hooks import set_tracer_type
from desim.trace import Trace
from desim.types import Array

_LOOKED_AT = 200  # Processes of one kind.


def survey(problem: Problem, x: Array, seed: int, replication: int) -> Reading:
    """Return every measure, with the ``resources``, ``processes`` and ``outputs`` as details."""
    arguments: dict[str, list[dict[str, Any]]] = defaultdict(list)

    class Surveying(Tracer):
        def started(self, process: Any) -> None:
            super().started(process)
            name = getattr(process._generator, "__qualname__", "process")
            found = arguments[name.rpartition("<locals>.")[2]]
            if len(found) < _LOOKED_AT:
                found.append(arguments_of(process._generator))

    model = problem.model
    began = time.perf_counter()
    if isinstance(model, FunctionModel) or type(model).run is not Model.run:
        trace = problem.run(x, seed, replication)
    else:
        sim = Simulation(seed, replication, initial_time=model.start_time)
        set_tracer_type(sim, Surveying)
        trace = problem.after_warmup(replicate(model, sim, x, problem.arguments(x)))
    seconds = time.perf_counter() - began
    details = {
        "seconds": seconds,
        "span": (trace.start, trace.end),
        "given": set(trace.parameters),
        "outputs": list(outputs(trace)),
        "resources": _resources(trace),
        "processes": _processes(trace, arguments),
        "work": work_of(trace),
    }
    return Reading(every_measure(trace), trace.notes, trace.drew, details)


def _resources(trace: Trace) -> dict[str, dict[str, Any]]:
    opened = trace.whole[events.ResourceOpened]
    resized = set(trace.whole[events.ResourceResized].resource.tolist())
    found: dict[str, dict[str, Any]] = {}
    columns = (opened[name].tolist() for name in ("resource", "name", "kind", "capacity"))
    for number, name, kind, capacity in zip(*columns, strict=True):
        empty = {"kind": kind, "count": 0, "capacity": 0.0, "changes": False}
        pool = found.setdefault(family_of(name), empty)
        pool["count"] += 1
        pool["capacity"] += capacity
        pool["changes"] |= number in resized
    return found


def _processes(trace: Trace, arguments: dict[str, list[dict[str, Any]]]) -> dict[str, Any]:
    whole = trace.whole
    started, asked = whole[events.ProcessStarted], whole[events.ResourceRequested]
    opened = whole[events.ResourceOpened]
    names = dict(zip(opened.resource.tolist(), opened.name, strict=True))
    asked = asked[asked.process >= 0]
    found = {}
    for kind, name in enumerate(whole[events.ProcessKind].name):
        values = defaultdict(set)
        for each in arguments[name]:
            for attribute, value in attributes_in(each).items():
                values[attribute].add(value)
        used = dict.fromkeys(asked.resource[started.kind[asked.process] == kind].tolist())
        found[name] = {
            "count": int((started.kind == kind).sum()),
            "uses": list(dict.fromkeys(family_of(names[number]) for number in used)),
            "attributes": {key: list(each) for key, each in values.items()},
        }
    return found
