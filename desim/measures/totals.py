"""Sums over a trace's resources and processes, from which most named measures follow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desim.measures.view import View
from desim.resources.ledger import Stretches
from desim.resources.visits import Visits
from desim.types import Array


@dataclass
class Totals:
    """What happened between a trace's start and end, which are ``span`` apart.

    The arrays from ``requests`` to ``queue_area`` have a row for each resource, and two columns:
    for requests or gets, and for puts. An area is a sum over time. The sums of several
    replays, or of several periods, have a leading axis.
    """

    span: Any
    names: list[str]
    kinds: list[str]
    serves: Array
    requests: Array
    granted: Array
    abandoned: Array
    waiting: Array
    wait_sum: Array
    queue_area: Array
    released: Array
    preempted: Array
    held_area: Array
    """Of the units in use, or of a store's or container's level."""
    level_area: Array
    down_area: Array
    capacity_area: Array
    process_names: list[str]
    finished: Array
    unfinished: Array
    time_sum: Array
    unseen: frozenset[int] = frozenset()
    """The servers whose releases could not be traced."""

    def row(self, index: int) -> Totals:
        """One replication's part of totals that have a leading axis for several."""
        arrays = {
            k: v for k, v in vars(self).items() if isinstance(v, np.ndarray) and k != "serves"
        }
        rows: dict[str, Any] = {name: each[index] for name, each in arrays.items()}
        return replace(self, **rows)

    def is_server(self, resource: int) -> bool:
        """Whether a resource is used and given back, and not filled and emptied."""
        return bool(self.serves[resource])


def totals_of(view: View) -> Totals:
    """Sum the rows in view. Those of the warm-up count only for the state that they leave."""
    ledger, span, visits, lives = view.ledger, view.span, view.visits, view.lives
    size, kinds = len(ledger.names), len(ledger.process_names)
    lines = 2 * visits.resource + visits.put

    def by_line(rows: Array, values: Array | None = None) -> Array:
        chosen = None if values is None else values[rows]
        return _in_pairs(span.total(visits.asked[rows], lines[rows], 2 * size, chosen))

    def ending(rows: Array) -> Array:
        return span.total(visits.freed[rows], visits.resource[rows], size)

    def held(among: Visits, rows: Array) -> Array:
        stretch = (among.until[rows], among.freed[rows])
        return span.area(*stretch, among.resource[rows], size, among.amount[rows])

    def under(each: Stretches) -> Array:
        return span.area(each.begins, each.ends, each.resource, size, each.value)

    def by_kind(rows: Array, values: Array | None = None) -> Array:
        chosen = None if values is None else values[rows]
        return span.total(lives.began[rows], lives.kind[rows], kinds, chosen)

    settled = span.counts(visits.until)
    granted = visits.granted & settled
    released = visits.released & span.counts(visits.freed)
    finished = lives.ended & span.counts(lives.until)
    level_area = under(ledger.stocks)
    in_use = held(visits, visits.granted & ~visits.put)
    return Totals(
        span=span.length,
        names=ledger.names,
        kinds=ledger.kinds,
        serves=ledger.serves,
        requests=by_line(span.counts(visits.asked)),
        granted=by_line(granted),
        abandoned=by_line(visits.gave_up & settled),
        waiting=by_line(visits.waiting),
        wait_sum=by_line(granted, visits.wait),
        queue_area=_in_pairs(span.area(visits.asked, visits.until, lines, 2 * size)),
        released=ending(released & ~visits.preempted),
        preempted=ending(released & visits.preempted),
        held_area=np.where(ledger.serves, in_use, level_area),
        level_area=level_area,
        down_area=held(ledger.visits, ledger.holds & ledger.visits.downtime)
        + under(ledger.outages),
        capacity_area=under(ledger.capacities),
        process_names=ledger.process_names,
        finished=by_kind(finished),
        unfinished=by_kind(~lives.ended),
        time_sum=by_kind(finished, lives.until - lives.began),
        unseen=ledger.unseen,
    )


def _in_pairs(by_line: Array) -> Array:
    return by_line.reshape(*by_line.shape[:-1], by_line.shape[-1] // 2, 2)
