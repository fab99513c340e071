"""Seeing that a store or container is a set of servers: its items are taken and given back."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from desim.dual import value_of
from desim.resources.visits import Lives, Visits
from desim.trace import Table
from desim.types import Array

_ROUNDING = 1e-9


@dataclass(slots=True)
class _Hold:
    row: int
    process: int
    amount: float
    left: float
    returns: list[tuple[int, float]] = field(default_factory=list)
    """The row of each put that gave some back, and how much."""


class Pool:
    """One store or container, read as servers. ``is_one`` says whether its trace bears that out.

    It does if it is filled at the start, all later puts give back what was taken, and what is taken
    mostly comes back. A helper of the process that took a unit may give it back.

    Args:
        rows: its granted visits, in order.
        levels: its rows of ``ResourceLevel``.
        has_amounts: whether the amount of each is to be read from those levels.
        declared: the user has said that it is one. Then anyone may give back for a kind of process
            that never does so itself, and any other put adds a unit.
        managers: the processes of downtime. They may add units to any pool.
    """

    def __init__(
        self,
        visits: Visits,
        lives: Lives,
        rows: Array,
        levels: Table,
        has_amounts: bool,
        declared: bool,
        managers: set[int],
    ) -> None:
        self._managers = managers
        self._visits = visits
        self._lives = lives
        self._declared = declared
        self._opened = float(value_of(levels.time[:1])[0])
        self._holds: list[_Hold] = []
        self._open: dict[int, list[_Hold]] = defaultdict(list)
        self._added: list[tuple[int, float]] = []
        self._parents: list[int] = []
        level = value_of(levels.level)
        amounts = visits.amount[rows]
        if has_amounts:  # After the opening, each grant is followed by the level that it left.
            steps = np.abs(np.diff(level))[-len(rows) :]
            amounts[len(rows) - len(steps) :] = steps[: len(rows)]
        givers = visits.process[rows][visits.put[rows]]
        self._giving_back = set(lives.kind[givers[givers >= 0]].tolist())
        self.is_one = self._match(rows, amounts)
        self._size = float(level[-1]) + sum(hold.left for hold in self._holds)
        if self.is_one and not declared:
            self.is_one = self._size > 0 and self._mostly_comes_back()

    def apply(self, end: Any) -> tuple[Array, Array]:
        """Write its holds into the visits. Return when its size changes, and to what."""
        visits = self._visits
        whole = [hold for hold in self._holds if len(hold.returns) == 1 and not hold.left]
        rows = [hold.row for hold in whole]
        visits.freed[rows] = visits.until[[hold.returns[0][0] for hold in whole]]
        visits.released[rows] = True
        visits.amount[[hold.row for hold in self._holds]] = [hold.amount for hold in self._holds]
        for hold in self._holds:
            if len(hold.returns) > 1 or (hold.returns and hold.left):  # It came back in parts.
                parts = [visits.until[row] * part for row, part in hold.returns]
                visits.freed[hold.row] = sum(parts, end * hold.left) / hold.amount
                visits.released[hold.row] = not hold.left
        changes = [(value_of(visits.until[row]), amount) for row, amount in self._added]
        at_first = self._size - sum(amount for _, amount in changes)
        for hold in filter(self._is_retired, self._holds):
            visits.freed[hold.row] = self._lives.until[hold.process]
            visits.released[hold.row] = True
            changes.append((value_of(visits.freed[hold.row]), -hold.amount))
        times, steps = np.array([(self._opened, at_first), *sorted(changes)], float).T
        return times, np.cumsum(steps)

    def _is_retired(self, hold: _Hold) -> bool:
        """A unit leaves the pool if one who would have given it back ends without doing so."""
        if hold.returns or hold.process < 0 or hold.process in self._managers:
            return False
        lives = self._lives
        return bool(lives.ended[hold.process] and lives.kind[hold.process] in self._giving_back)

    def _match(self, rows: Array, amounts: Array) -> bool:
        visits = self._visits
        is_late = value_of(visits.until[rows]) > self._opened
        columns = (rows, visits.process[rows], visits.put[rows], amounts, is_late)
        for row, process, put, amount, late in zip(*(c.tolist() for c in columns), strict=True):
            if not put:
                hold = _Hold(row, process, amount, amount)
                self._holds.append(hold)
                self._open[process].append(hold)
                continue
            rest = self._give_back(row, process, amount)
            if rest and late:
                if not self._declared and process not in self._managers:
                    return False
                self._added.append((row, rest))
        return True

    def _give_back(self, row: int, process: int, amount: float) -> float:
        """Return what is more than was taken."""
        while amount > _ROUNDING:
            holder = process if process in self._open else self._holder_for(process)
            if holder is None:
                return amount
            holds = self._open[holder]
            hold = holds[0]
            part = min(amount, hold.left)
            hold.returns.append((row, part))
            hold.left -= part
            amount -= part
            if hold.left <= _ROUNDING:
                hold.left = 0.0
                holds.pop(0)
                if not holds:
                    del self._open[holder]
        return 0.0

    def _holder_for(self, process: int) -> int | None:
        """Whose unit a process gives back: a forebear's, a child's, or that of a fellow helper."""
        if not self._open:
            return None
        parents = self._parents = self._parents or [*self._lives.parent.tolist(), -1]
        forebear = parents[process]
        while forebear >= 0:
            if forebear in self._open:
                return forebear
            forebear = parents[forebear]
        parent = parents[process]
        is_helper = parent >= 0 and value_of(self._lives.began[parent]) > self._opened
        for holder in self._open if process >= 0 else ():
            if parents[holder] == process or (is_helper and parents[holder] == parent):
                return holder
        if self._declared and process not in self._managers:
            for holder in self._open:
                if holder < 0 or self._lives.kind[holder] not in self._giving_back:
                    return holder
        return None

    def _mostly_comes_back(self) -> bool:
        """Else it is a stock or a list of jobs, which is used up."""
        users = [process for process in self._open if process not in self._managers]
        out = sum(len(self._open[process]) for process in users)
        holders = [process for process in users if process >= 0]
        in_use = np.count_nonzero(~self._lives.ended[holders])
        return bool(2 * (out - in_use) <= len(self._holds) - out)
