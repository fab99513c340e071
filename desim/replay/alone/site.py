"""A resource whose capacity is to change: when, and what a real run asked of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from desim.measures.usage import whole_view
from desim.measures.view import View
from desim.replay.alone.fates import BALKED, GAVE_UP, SERVED, WAITING
from desim.replay.alone.features import Feature
from desim.resources.ledger import Ledger, ledger_of
from desim.trace import Trace
from desim.types import Array

_OVERRUN = 2  # A run that ends when its work does may last so many times as long in a replay.


@dataclass(frozen=True, eq=False)
class Timing:
    """The stretches of time in which a capacity may change. Those of one *cell* change alike.

    Args:
        times: when each stretch begins.
        cells: the cell of each.
    """

    times: Array
    cells: Array
    cycle: float | None = None

    def cell_at(self, times: Array) -> Array:
        """Return the cell of each time, or −1 before the first."""
        if self.cycle is None:
            return np.asarray(
                np.append(-1, self.cells)[np.searchsorted(self.times, times, "right")]
            )
        return np.asarray(self.cells[np.searchsorted(self.times, times % self.cycle, "right") - 1])

    def edges(self, start: float, end: float) -> Array:
        """Return the times at which a stretch begins, between these two."""
        times = self.times
        if self.cycle is not None:
            turns = np.arange(math.floor(start / self.cycle), math.ceil(end / self.cycle) + 1)
            times = (self.cycle * turns[:, None] + times).ravel()
        return np.asarray(times[(times > start) & (times <= end)])


def requests_at(
    trace: Trace, name: str, timing: Timing, features: Sequence[Feature], pooled: bool
) -> dict[str, Any]:
    """Return what a replay needs of one run, in arrays.

    Args:
        pooled: whether all the resources of this name are taken as one, with a single queue.
    """
    members = ledger_of(trace).resources.get(name, [])
    groups = [members] if pooled or not members else [[each] for each in members]
    queues = [_Queue(trace, group, timing, sees_balking=len(groups) == 1) for group in groups]
    cases, exposure = zip(*(_cases(trace, queues, each) for each in features), strict=True)
    return {
        "queues": [queue.arrays(features) for queue in queues],
        "cases": np.concatenate(cases),
        "exposure": np.concatenate(exposure),
    }


def share_inside(ledger: Ledger, outer: str, inner: str) -> float:
    """Return the share of one resource's holds that their processes spend at another."""
    visits = ledger.visits
    holds = visits[ledger.holds & np.isin(visits.resource, ledger.resources.get(outer, []))]
    others = visits[np.isin(visits.resource, ledger.resources.get(inner, [])) & ~visits.put]
    if not len(holds) or not len(others):
        return 0.0
    length = ledger.end - ledger.start + 1
    keys = holds.process * length + holds.until
    order = np.argsort(keys)
    latest = np.searchsorted(keys[order], others.process * length + others.asked, "right") - 1
    around = holds[order[latest]]
    inside = (around.process == others.process) & (around.until <= others.asked)
    overlap = np.maximum(np.minimum(around.freed, others.freed) - others.asked, 0)
    return float(overlap[inside].sum() / ((holds.freed - holds.until).sum() or 1))


class _Queue:
    """The requests to some resources in one run, and after them those who may have balked."""

    def __init__(self, trace: Trace, group: list[int], timing: Timing, sees_balking: bool) -> None:
        self._trace = trace
        self._ledger = ledger = ledger_of(trace)
        self._group = group
        self.timing = timing
        everyone = ledger.visits
        self._own = np.isin(everyone.resource, group) & ~everyone.put
        self._rows = np.flatnonzero(self._own & ~everyone.downtime)
        self._visits = visits = everyone[self._rows]
        lives = ledger.lives
        # One who ended without asking, where others of its kind ask, may have seen the queue.
        passed = np.isin(lives.kind, ledger.kind_of_visit[self._rows]) & lives.ended & sees_balking
        passed[visits.process[visits.process >= 0]] = False
        self._passers = np.flatnonzero(passed)
        self._process = np.append(visits.process, self._passers)
        self._asked = np.append(visits.asked, lives.until[self._passers])
        self._waited = self._padded(visits.wait, 0)
        fates = np.select([visits.granted, visits.gave_up], [SERVED, GAVE_UP], WAITING)
        self._fate = self._padded(fates, BALKED)

    def arrays(self, features: Sequence[Feature]) -> dict[str, Any]:
        visits = self._visits
        priority = visits.priority
        if priority.dtype == object:
            priority = np.unique(priority, return_inverse=True)[1]
        columns, limits = zip(*map(self._counting, features), strict=True)
        order = np.argsort(self._asked, kind="stable")
        times, sizes, cells = self.steps
        requests = {
            "asked": self._asked,
            "waited": self._waited,
            "fate": self._fate.astype(np.int8),
            "held": self._padded(np.where(visits.granted, visits.freed - visits.until, 0), 0),
            "released": self._padded(visits.released, False),
            "amount": self._padded(visits.amount, 1),
            "priority": self._padded(priority.astype(float), np.nan),
            "place": self._places(),
            "column": np.array(columns, np.int32),
            "limit": np.array(limits, float),
        }
        end = math.inf if self._trace.ran_dry else float(self._ledger.end)
        steps = {"step_time": times, "step_size": sizes, "step_cell": cells, "end": end}
        return {name: each[..., order] for name, each in requests.items()} | steps

    @cached_property
    def steps(self) -> tuple[Array, Array, Array]:
        """When the capacity that is not down may change, what it was, and the cell."""
        ledger = self._ledger
        horizon = ledger.end
        if self._trace.ran_dry:
            horizon = ledger.start + _OVERRUN * (ledger.end - ledger.start)
        away = ledger.visits[self._own & ledger.visits.downtime & ledger.visits.granted]
        outages = ledger.outages
        broken = np.isin(outages.resource, self._group)
        begins = np.append(away.until, outages.begins[broken])
        ends = np.append(away.freed, outages.ends[broken])
        units = np.append(away.amount, outages.value[broken])
        set_at = [ledger.sizes(number) for number in self._group]
        edges = self.timing.edges(ledger.start, horizon)
        moments: list[Any] = [
            [ledger.start, horizon],
            edges,
            begins,
            ends,
            *(each for each, _ in set_at),
        ]
        times = np.unique(np.concatenate(moments).astype(float))
        middles = times + np.diff(times, append=times[-1] + 1) / 2
        seen = middles
        if cycle := self.timing.cycle:  # After the end of the run, a rota goes on as it did before.
            seen = middles - cycle * np.ceil(np.maximum(middles - ledger.end, 0) / cycle)
        sizes = np.zeros(len(times))
        for when, size in set_at:
            sizes += np.append(0, size)[np.searchsorted(when, seen, "right")]
        down = _present(begins, ends, middles, units)
        cells = self.timing.cell_at(middles)
        cells[(down >= sizes) & (down > 0) & (len(away) > 0)] = -1  # One more would go home too.
        return times, np.maximum(sizes - down, 0), cells

    def _places(self) -> Array:
        """The place in the queue that each would have had to take; 0 where a unit was free."""
        visits, (times, sizes, _) = self._visits, self.steps
        if not self._passers.size:
            return np.zeros(len(visits), int)
        waited = visits[visits.wait > 0]
        queue = _present(waited.asked, waited.until, self._asked, np.ones(len(waited)))
        holds = visits[visits.granted]
        passing = self._asked[len(visits) :]
        capacity = sizes[np.searchsorted(times, passing, "right") - 1]
        is_full = _present(holds.until, holds.freed, passing, holds.amount) >= capacity
        places = np.append(visits.wait > 0, is_full) * (queue + self._padded(0 * visits.wait, 1))
        return np.asarray(places, int)

    def _counting(self, feature: Feature) -> tuple[Array, Array]:
        """The period in which each request counts, or −1, and the wait from which it is late."""
        view = _view(self._trace, feature)
        span, lives = view.span, self._ledger.lives
        limits = np.full(len(self._asked), feature.limit)
        if feature.process is None:
            in_class = np.append(view.visit_mask[self._rows], view.life_mask[self._passers])
            counts = in_class & span.counts(self._asked + self._waited)
            return np.where(counts, _periods(view, feature, self._asked), -1), limits
        owners = _owners(self._ledger, feature.process)[self._process]
        counts = (owners >= 0) & view.life_mask[owners] & span.counts(lives.until[owners])
        elsewhere = lives.until[owners] - lives.began[owners] - self._waited
        whole = counts & (self._fate == SERVED) & lives.ended[owners]
        if whole.any():  # One who did not get through would have needed as long as the others.
            elsewhere[~whole] = np.resize(elsewhere[whole], np.count_nonzero(~whole))
        periods = _periods(view, feature, lives.began[owners])
        return np.where(counts, periods, -1), limits - elsewhere

    def _padded(self, values: Array, of_passers: Any) -> Array:
        return np.append(values, np.full(len(self._passers), of_passers, values.dtype))


def _cases(trace: Trace, queues: list[_Queue], feature: Feature) -> tuple[Array, Array]:
    """The cases of a feature that are no requests, and what a unit in each cell adds to them."""
    view, cells = _view(trace, feature), queues[0].timing.cells.max() + 1
    cases, exposure = np.zeros(feature.size), np.zeros((feature.size, cells))
    if feature.process:
        lives = view.lives
        kinds = view.ledger.processes.get(feature.process, [])
        began = lives.began[np.isin(lives.kind, kinds) & view.span.counts(lives.until)]
        cases += np.bincount(_periods(view, feature, began), minlength=feature.size)
    if feature.statistic == "utilization":
        for times, sizes, cell in (queue.steps for queue in queues):
            begins, ends = np.minimum([times, np.append(times[1:], math.inf)], trace.end)
            areas = [view.span.area(begins, ends, cell + 1, cells + 1, v) for v in (sizes, 1.0)]
            offered, lasting = (np.atleast_2d(each)[: feature.size] for each in areas)
            cases[: len(offered)] += offered.sum(axis=1)
            exposure[: len(offered)] += lasting[:, 1:]
    return cases, exposure


def _view(trace: Trace, feature: Feature) -> View:
    return feature.like.usage(trace).view if feature.like else whole_view(trace)


def _periods(view: View, feature: Feature, times: Array) -> Array:
    return np.asarray(np.minimum(view.span.period_of(times), feature.size - 1))


def _owners(ledger: Ledger, kind: str) -> Array:
    """For each process, itself or its nearest forebear of this kind, or −1. The last is for −1."""
    lives = ledger.lives
    is_owner = np.isin(lives.kind, ledger.processes.get(kind, []))
    owners = np.append(np.where(is_owner, np.arange(len(lives)), -1), -1)
    while (helpers := np.flatnonzero((owners[:-1] < 0) & (owners[lives.parent] >= 0))).size:
        owners[helpers] = owners[lives.parent[helpers]]
    return owners


def _present(begins: Array, ends: Array, times: Array, amounts: Array) -> Array:
    """How much has begun, and not yet ended, at each time."""
    total = np.zeros(len(times))
    for moments, sign in ((begins, 1), (ends, -1)):
        order = np.argsort(moments)
        passed = np.searchsorted(moments[order], times, "right")
        total += sign * np.append(0, np.cumsum(amounts[order]))[passed]
    return total
