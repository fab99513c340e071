"""Reading a measure by whatever stands for it, and all those that tables show."""

from __future__ import annotations

from typing import Any

import numpy as np

from desim.measures.cautions import (
    kind_apart,
    kinds_at,
    mixed_note,
    unseen_downtime,
    unseen_releases,
)
from desim.measures.measure import PROCESS, Measure
from desim.measures.named import add_notes, outputs, read_measure
from desim.measures.usage import Usage
from desim.resources.groups import family_of
from desim.trace import Trace


def read_any(trace: Trace, name: str | Measure) -> Any:
    """Return a measure. A name may hold a class, as in ``doctor.wait[priority=1]``."""
    if isinstance(name, Measure):
        return name(trace)
    own = outputs(trace)
    return read_measure(trace, name) if name in own else Measure(name)(trace)


def every_measure(trace: Trace) -> dict[str, float]:
    """Return each named measure that is one number. One that this run does not define is NaN.

    Where kinds of process fare very differently at one resource, each is there apart too.
    """
    numbers = int | float | np.number | np.bool_
    named = {name: each for name, each in outputs(trace).items() if isinstance(each, numbers)}
    if usage := Usage.of(trace):
        for name in usage.names():
            named.setdefault(name, usage.read(name))
        add_notes(trace, [*unseen_downtime(usage), *unseen_releases(usage)])
        for thing in usage.listed():
            if family_of(thing) == thing and (apart := kind_apart(usage, thing)):
                add_notes(trace, [mixed_note(thing, *apart)])
                named |= _by_kind(trace, usage, thing)
    return {name: float(value) for name, value in named.items()}


def _by_kind(trace: Trace, usage: Usage, thing: str) -> dict[str, Any]:
    found = {}
    for statistic in ("wait", "utilization"):
        for kind in kinds_at(usage, thing):
            where = {PROCESS: usage.totals.process_names[kind]}
            measure = Measure(f"{thing}.{statistic}", where=where)
            found[measure.label] = measure(trace)
    return found
