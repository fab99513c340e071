"""One replication, read for what the model is made of."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from desim.measures.named import outputs
from desim.measures.reading import every_measure
from desim.measures.wanted import Wanted, wanting
from desim.measures.work import work_of
from desim.problem import Problem
from desim.resources.attributes import EVERY, attribute_tables
from desim.resources.groups import family_of
from desim.resources.ledger import ledger_of
from desim.running.readings import Reading
from desim.trace import Trace
from desim.types import Array

_MOST_VALUES = 20  # Of one attribute.


def survey(problem: Problem, x: Array, seed: int, replication: int) -> Reading:
    """Return every measure, with the ``resources``, ``processes`` and ``outputs`` as details."""
    began = time.perf_counter()
    with wanting(Wanted(frozenset([EVERY]))):
        trace = problem.run(x, seed, replication)
    seconds = time.perf_counter() - began
    details = {
        "seconds": seconds,
        "span": (trace.start, trace.end),
        "given": set(trace.parameters),
        "outputs": list(outputs(trace)),
        "resources": _resources(trace),
        "processes": _processes(trace),
        "work": work_of(trace),
    }
    measures = every_measure(trace)
    return Reading(measures, trace.notes, trace.drew, details)


def _resources(trace: Trace) -> dict[str, dict[str, Any]]:
    ledger = ledger_of(trace)
    sizes, found = ledger.capacities, {}
    for name in dict.fromkeys(map(family_of, ledger.names)):
        group = ledger.resources[name]
        own = np.isin(sizes.resource, group)
        _, first = np.unique(sizes.resource[own], return_index=True)
        found[name] = {
            "kind": ledger.kinds[group[0]],
            "serves": bool(ledger.serves[group[0]]),
            "count": len(group),
            "capacity": float(sizes.value[own][first].sum()),
            "changes": len(first) < np.count_nonzero(own),
        }
    return found


def _processes(trace: Trace) -> dict[str, Any]:
    ledger, tables = ledger_of(trace), attribute_tables(trace)
    found = {}
    for kind, name in enumerate(ledger.process_names):
        used = dict.fromkeys(ledger.visits.resource[ledger.kind_of_visit == kind].tolist())
        values = {key: t.value[ledger.lives.kind[t.process] == kind] for key, t in tables.items()}
        found[name] = {
            "count": int((ledger.lives.kind == kind).sum()),
            "uses": list(dict.fromkeys(family_of(ledger.names[number]) for number in used)),
            "attributes": {
                key: list(dict.fromkeys(each))[:_MOST_VALUES]
                for key, each in values.items()
                if len(each)
            },
        }
    return found
