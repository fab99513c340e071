"""The measures by which a model's main flow is judged, when the user names none."""

from __future__ import annotations

import numpy as np

from desim.measures.measure import Measure
from desim.measures.named import outputs
from desim.measures.usage import GET, PUT, Usage, split_name
from desim.resources.ledger import Ledger
from desim.trace import Trace

_MOST_HELPERS = 20  # Of one customer. A process that starts more is a source.


def headlines(trace: Trace) -> list[str]:
    """Return measures, the likeliest first: its customers' time, its own outputs, what it makes."""
    usage = Usage.of(trace)
    assert usage is not None
    totals = usage.totals
    names = [f"{totals.process_names[kind]}.time" for kind in _customers(usage.view.ledger)]
    names += [name for name in trace.measures() if name in outputs(trace)]
    # What is made last, or is never emptied, is as a rule the end of the line.
    for number in reversed(range(len(totals.names))):
        if totals.granted[number, PUT] and not totals.requests[number, GET]:
            names.append(f"{totals.names[number]}.put_granted")
    passing = [name for n, name in enumerate(totals.names) if totals.granted[n, GET]]
    return list(dict.fromkeys([*names, *(f"{name}.throughput" for name in reversed(passing))]))


def turned_away(trace: Trace, name: str) -> list[str]:
    """Return the measures of those whom a time or a wait leaves out, or counts as quick."""
    usage, measure = Usage.of(trace), Measure(name)
    assert usage is not None
    thing, statistic = split_name(measure.name)
    statistics: tuple[str, ...] = ()
    if usage.kinds(thing) and "time" in statistic:
        statistics = ("gave_up_share", "balked_share")
    elif usage.members(thing) and statistic.startswith("wait"):
        statistics = ("gave_up",)
    return [Measure(f"{thing}.{each}", where=measure.where).label for each in statistics]


def _customers(ledger: Ledger) -> list[int]:
    """The kinds of process that ask for something and end, the commonest first.

    One that does a step for another stands for that other.
    """
    lives, size = ledger.lives, len(ledger.process_names)
    ended = np.bincount(lives.kind[lives.ended], minlength=size)
    asking = ledger.kind_of_visit[(ledger.kind_of_visit >= 0) & ~ledger.visits.downtime]
    found = []
    for kind in sorted(np.unique(asking).tolist(), key=lambda kind: -ended[kind]):
        for _ in range(size):
            parents = lives.parent[(lives.kind == kind) & (lives.parent >= 0)]
            parent = int(np.bincount(lives.kind[parents], minlength=size).argmax())
            if not parents.size or ended[parent] <= max(1, ended[kind] / _MOST_HELPERS):
                break
            kind = parent
        if ended[kind]:
            found.append(kind)
    return found
