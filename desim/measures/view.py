"""The requests and processes that a measure is about, and the figures that need their rows."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from desim.dual import value_of
from desim.measures.periods import Span
from desim.resources.ledger import Ledger
from desim.types import Array

SERVED, GAVE_UP, BALKED, UNFINISHED = range(4)


class View:
    """Some of a run's visits and lives, over a span. Downtime is nobody's visit.

    Args:
        visits: a mask of those in view, if not all.
        lives: the same of processes.
    """

    def __init__(
        self, ledger: Ledger, span: Span, visits: Array | None = None, lives: Array | None = None
    ) -> None:
        self.ledger = ledger
        self.span = span
        self.is_of_a_class = visits is not None
        if ledger.roles.downtime:
            visits = ~ledger.visits.downtime if visits is None else visits & ~ledger.visits.downtime
        self.visits = ledger.visits if visits is None else ledger.visits[visits]
        self.lives = ledger.lives if lives is None else ledger.lives[lives]
        self.visit_mask = np.ones(len(ledger.visits), bool) if visits is None else visits
        self.life_mask = np.ones(len(ledger.lives), bool) if lives is None else lives

    def wait_quantile(self, group: list[int], side: int, share: float) -> Any:
        """Return a quantile of the waits of those who were served."""
        visits = self.visits
        rows = self._at(group, side) & visits.granted & self.span.counts(visits.until)
        return self.span.quantile(visits.asked[rows], visits.wait[rows], share)

    def waits_within(self, group: list[int], side: int, limit: float) -> tuple[Any, Any]:
        """Return those served in time, of those served, gone, or overdue at the end."""
        visits = self.visits
        rows = self._at(group, side) & self.span.counts(visits.until)
        in_time = np.asarray(visits.wait <= limit, bool)
        prompt, judged = rows & in_time & visits.granted, rows & ~(in_time & visits.waiting)
        return self.span.sum(visits.asked[prompt]), self.span.sum(visits.asked[judged])

    def held_while_waiting(self, group: list[int], starved: bool) -> Any:
        """Return the time for which units are held by those who wait for something else.

        Args:
            starved: for an item from a store or container, as against room or another server.
        """
        everyone = self.ledger.visits
        blocking = everyone.put | self.ledger.serves[everyone.resource]
        blocked = self._overlap(group, self._waits_of_holders(blocking))
        if not starved:
            return blocked
        # To be both counts as blocked.
        return self._overlap(group, self._waits_of_holders(np.ones(len(everyone), bool))) - blocked

    def outflow(self, group: list[int]) -> tuple[Any, Any]:
        """Return how much has left these stores or containers, and how long it had lain in all.

        What came first is taken to leave first.
        """
        levels, span = self.ledger.levels, self.span
        amount = lain = 0.0 * span.length
        for rows in self._levels_of(group):
            times = np.asarray(value_of(levels.time[rows]), float)
            steps = np.diff(np.asarray(value_of(levels.level[rows]), float), prepend=0)
            rises, falls = np.maximum(steps, 0), np.maximum(-steps, 0)
            came = np.append(0, np.cumsum(rises[rises > 0]))
            moments = np.append(0, np.cumsum((rises * times)[rises > 0]))
            arrivals = np.diff(np.interp(np.cumsum(falls), came, moments), prepend=0)
            left = (falls > 0) & span.counts(times)
            amount = amount + span.sum(times[left], falls[left])
            lain = lain + span.sum(times[left], (falls * times - arrivals)[left])
        return amount, lain

    def in_progress(self, group: list[int]) -> Any:
        """Return the area under the number of these processes."""
        rows = np.isin(self.lives.kind, group)
        return self.span.time_in(self.lives.began[rows], self.lives.until[rows])

    def completions(self, group: list[int]) -> Any:
        """Return how many of these processes were served, by the time of their end."""
        rows = self._of(group) & (self.outcomes == SERVED)
        return self.span.sum(self.lives.until[rows])

    def with_outcome(self, group: list[int], outcome: int | None, timed: bool = False) -> Any:
        """Return how many of these processes had an outcome, or any; or else their total time."""
        lives, rows = self.lives, self._of(group)
        if outcome is not None:
            rows &= self.outcomes == outcome
        return self.span.sum(lives.began[rows], self._lasted[rows] if timed else None)

    def time_quantile(self, group: list[int], share: float) -> Any:
        """Return a quantile of the times of those processes that ended."""
        rows = self._of(group) & self.lives.ended
        return self.span.quantile(self.lives.began[rows], self._lasted[rows], share)

    def times_within(self, group: list[int], limit: float) -> tuple[Any, Any]:
        """Return those through in time, of those that ended or are overdue. Leavers are late."""
        lives, rows = self.lives, self._of(group)
        in_time = np.asarray(self._lasted <= limit, bool)
        prompt = rows & in_time & lives.ended & ~self.did_not_stay
        judged = rows & (lives.ended | ~in_time)
        return self.span.sum(lives.began[prompt]), self.span.sum(lives.began[judged])

    @cached_property
    def outcomes(self) -> Array:
        """For each process, ``SERVED``, ``GAVE_UP``, ``BALKED`` or ``UNFINISHED``."""
        return _outcomes(self.ledger)[self.life_mask]

    @cached_property
    def did_not_stay(self) -> Array:
        """A mask of the processes that gave up, or that balked and took no time."""
        at_once = (self.outcomes == BALKED) & (value_of(self._lasted) == 0)
        return np.asarray((self.outcomes == GAVE_UP) | at_once)

    @cached_property
    def _lasted(self) -> Array:
        return np.asarray(self.lives.until - self.lives.began)

    def _at(self, group: list[int], side: int) -> Array:
        member = np.zeros(len(self.ledger.names), bool)
        member[group] = True
        return np.asarray(member[self.visits.resource] & (self.visits.put == side))

    def _of(self, group: list[int]) -> Array:
        member = np.zeros(len(self.ledger.process_names), bool)
        member[group] = True
        return np.asarray(member[self.lives.kind] & self.span.counts(self.lives.until))

    def _levels_of(self, group: list[int]) -> list[Array]:
        order, resources = self._sorted_levels
        first, last = (np.searchsorted(resources, group, side) for side in ("left", "right"))
        return [order[a:b] for a, b in zip(first, last, strict=True)]

    @cached_property
    def _sorted_levels(self) -> tuple[Array, Array]:
        order = np.argsort(self.ledger.levels.resource, kind="stable")
        return order, self.ledger.levels.resource[order]

    def _waits_of_holders(self, rows: Array) -> dict[int, list[list[float]]]:
        """A helper's wait is its parent's too, if the parent's hold lasts just until it ends."""
        ledger, visits = self.ledger, self.ledger.visits
        rows = rows & (value_of(visits.wait) > 0) & (visits.process >= 0)
        processes = visits.process[rows]
        begins, ends = (value_of(each[rows]).tolist() for each in (visits.asked, visits.until))
        holders, freed = visits.process[ledger.holds], value_of(visits.freed[ledger.holds])
        released = set(zip(holders.tolist(), freed.tolist(), strict=True))
        waits = list(zip(processes.tolist(), begins, ends, strict=True))
        by_helpers = zip(ledger.lives.parent[processes].tolist(), begins, ends, strict=True)
        return _by_process(waits + [w for w in by_helpers if (w[0], w[2]) in released])

    def _overlap(self, group: list[int], waits: dict[int, list[list[float]]]) -> Any:
        holds = self.visits[self._at(group, 0) & self.visits.granted]
        columns = (holds.process, value_of(holds.until), value_of(holds.freed), holds.amount)
        pieces = []
        for process, begin, end, amount in zip(*(c.tolist() for c in columns), strict=True):
            own = waits.get(process, [])
            place = bisect_right(own, begin, key=itemgetter(1))
            while place < len(own) and own[place][0] < end:
                pieces.append((max(own[place][0], begin), min(own[place][1], end), amount))
                place += 1
        begins, ends, amounts = np.reshape(pieces, (-1, 3)).T
        return self.span.time_in(begins, ends, amounts)


def _by_process(waits: list[tuple[int, float, float]]) -> dict[int, list[list[float]]]:
    """For each process, the stretches that its waits cover between them."""
    covered: dict[int, list[list[float]]] = defaultdict(list)
    for process, begin, end in sorted(waits):
        own = covered[process]
        if own and begin <= own[-1][1]:
            own[-1][1] = max(own[-1][1], end)
        else:
            own.append([begin, end])
    return covered


def _outcomes(ledger: Ledger) -> Array:
    """A process goes by its last request or, if it made none, by that of a helper it waited for."""
    visits, lives = ledger.visits, ledger.lives
    ends = np.append(value_of(lives.until), np.inf)  # The last is for the process −1.
    has_asked = np.zeros(len(ends), bool)
    has_asked[visits.process] = True
    is_lost = np.zeros(len(ends), bool)
    in_time = visits.granted & (value_of(visits.until) <= ends[visits.process])
    gets = ~visits.put
    is_lost[visits.process[gets]] = (~in_time | visits.preempted)[gets]
    has_asked[-1] = True
    while (helpers := np.flatnonzero(has_asked[:-1] & ~has_asked[lives.parent])).size:
        parents = lives.parent[helpers]
        is_lost[parents] = is_lost[helpers] & (ends[helpers] <= ends[parents])
        has_asked[parents] = True
    asks = np.bincount(lives.kind, has_asked[:-1], len(ledger.process_names)) > 0
    outcomes = np.where(is_lost[:-1], GAVE_UP, SERVED)
    outcomes[~has_asked[:-1] & asks[lives.kind]] = BALKED
    outcomes[~lives.ended] = UNFINISHED
    return outcomes
