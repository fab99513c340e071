"""Who can serve what, and when: groups, shifts and the roster that joins them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.types import Array


@dataclass(frozen=True)
class Shift:
    """Duty from ``start`` to ``end``, less ``breaks``, each a pair of times."""

    start: float = 0.0
    end: float = math.inf
    breaks: Sequence[tuple[float, float]] = ()
    name: str = ""

    def __post_init__(self) -> None:
        what = f"shift {self.name!r}" if self.name else f"the shift from {self.start:g}"
        if not -math.inf < self.start < self.end:
            raise InputError(f"{what} must end after it starts")
        times = [self.start, *(time for pause in sorted(self.breaks) for time in pause), self.end]
        if not (np.diff(times) >= 0).all() or any(not a < b for a, b in self.breaks):
            raise InputError(f"the breaks of {what} must have a length, lie in it and not overlap")
        if not self.spells:
            raise InputError(f"{what} is all breaks")

    @cached_property
    def spells(self) -> tuple[tuple[float, float], ...]:
        """The stretches of duty, in order."""
        times = [self.start, *(time for pause in sorted(self.breaks) for time in pause), self.end]
        pairs = zip(times[::2], times[1::2], strict=True)
        return tuple((float(a), float(b)) for a, b in pairs if a < b)


@dataclass(frozen=True)
class ServerGroup:
    """Servers with the same skills.

    Args:
        name: for messages and reports.
        skills: the kinds of job that it serves, or a mapping from each to a rank. A job that
            arrives takes an idle server of the lowest rank, and among those the longest idle.
        prefers: kinds that a freed server looks at first: a list in that order, or a mapping from
            each to a rank. Within a rank, and among the others, it takes the longest-waiting job.
        pace: by kind, how long one unit of work takes; 1 if not given.
    """

    name: str = "servers"
    skills: Sequence[str] | Mapping[str, float] = ("job",)
    _: KW_ONLY
    prefers: Sequence[str] | Mapping[str, float] = ()
    pace: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.skills, str) or not self.skills:
            raise InputError(f"group {self.name!r} needs a list of skills, not {self.skills!r}")
        for kind in (*self.prefers, *self.pace):
            if kind not in self.skills:
                raise InputError(f"group {self.name!r} names {kind!r}, which is not a skill of it")
        if not all(0 < pace < math.inf for pace in self.pace.values()):
            raise InputError(f"the pace of group {self.name!r} must be positive and finite")
        if not all(math.isfinite(self.rank(kind) + self.priority(kind)) for kind in self.skills):
            raise InputError(f"the ranks of group {self.name!r} must be finite")

    def rank(self, kind: str) -> float:
        """How readily jobs of this kind come here: lower is sooner, and infinite is never."""
        if kind not in self.skills:
            return math.inf
        return self.skills[kind] if isinstance(self.skills, Mapping) else 1.0

    def priority(self, kind: str) -> float:
        """How readily a freed server takes this kind, on the same scale."""
        if kind not in self.skills:
            return math.inf
        if isinstance(self.prefers, Mapping):
            return self.prefers.get(kind, max(self.prefers.values(), default=0) + 1)
        return self.prefers.index(kind) if kind in self.prefers else len(self.prefers)


class Routing(NamedTuple):
    """A roster's rules as arrays. The first three are indexed by group and kind."""

    rank: Array
    priority: Array
    pace: Array
    groups_of: Array
    """For each kind, the groups that serve it by rising rank, then −1."""
    kinds_of: Array
    """For each group, its kinds by rising priority, then −1."""


class Spells(NamedTuple):
    """Stretches of duty laid end to end. Those of owner i are ``first[i]`` to ``first[i + 1]``."""

    first: Array
    start: Array
    end: Array


class Roster:
    """The shifts and groups of a pool. A decision is the number of servers in each pair of them.

    It is flat, group by group: ``x.reshape(roster.shape)[group, shift]``. The ``kinds`` of job are
    by default the skills in order of first mention.
    """

    def __init__(
        self,
        shifts: Sequence[Shift] = (Shift(),),
        groups: Sequence[ServerGroup] = (ServerGroup(),),
        kinds: Sequence[str] | None = None,
    ) -> None:
        self.shifts, self.groups = tuple(shifts), tuple(groups)
        if not (self.shifts and self.groups):
            raise InputError("a roster needs at least one shift and one group")
        skills = dict.fromkeys(kind for group in self.groups for kind in group.skills)
        self.kinds = tuple(skills if kinds is None else kinds)
        for kind in self.kinds:
            if kind not in skills:
                raise InputError(f"no group can serve {kind!r}")
        for group in self.groups:
            for kind in group.skills:
                self.kind(kind)
        self.shape = len(self.groups), len(self.shifts)
        self.size = math.prod(self.shape)

    def __repr__(self) -> str:
        return f"Roster({len(self.groups)} groups, {len(self.shifts)} shifts)"

    def kind(self, name: str) -> int:
        """The number that stands for this kind of job in events."""
        if name not in self.kinds:
            raise InputError(f"no kind of job is called {name!r}; there are {list(self.kinds)}")
        return self.kinds.index(name)

    def counts(self, servers: ArrayLike) -> Array:
        """A decision as a table of whole numbers, a row a group and a column a shift."""
        table = np.asarray(servers)
        if table.size != self.size or (table.ndim > 1 and table.shape != self.shape):
            raise InputError(
                f"{self.shape[0]} groups on {self.shape[1]} shifts need {self.size} numbers of "
                f"servers, but the shape given is {table.shape}"
            )
        if not table.min() >= 0 or (table.dtype.kind != "i" and (table % 1).any()):
            raise InputError(f"numbers of servers must be whole and not negative: {table}")
        return np.ascontiguousarray(table, np.int64).reshape(self.shape)

    def cover(self, edges: ArrayLike) -> Array:
        """The share of each period between ``edges`` that each shift is on duty: shifts by row."""
        edges, spells = np.asarray(edges, float), self.spells
        # A period without an end belongs to the shifts that have none.
        edges = np.clip(edges, -1e300, 1e300)
        inside = np.diff(np.clip(edges, spells.start[:, None], spells.end[:, None]), axis=1)
        return np.asarray(np.add.reduceat(inside, spells.first[:-1]) / np.diff(edges))

    @cached_property
    def spells(self) -> Spells:
        """Every shift's stretches of duty."""
        start, end = np.array([spell for shift in self.shifts for spell in shift.spells]).T.copy()
        return Spells(np.cumsum([0, *(len(shift.spells) for shift in self.shifts)]), start, end)

    @cached_property
    def routing(self) -> Routing:
        """The groups' rules."""
        rank = np.array([[g.rank(kind) for kind in self.kinds] for g in self.groups], float)
        priority = np.array([[g.priority(kind) for kind in self.kinds] for g in self.groups], float)
        pace = np.array([[g.pace.get(kind, 1) for kind in self.kinds] for g in self.groups], float)
        return Routing(rank, priority, pace, _ordered(rank.T), _ordered(priority))


def _ordered(keys: Array) -> Array:
    order = np.argsort(keys, axis=1, kind="stable")
    return np.ascontiguousarray(np.where(np.isfinite(np.sort(keys, axis=1)), order, -1))
