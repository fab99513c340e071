"""Which of a problem's variables staff which resources, and when."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim.measures.named import outputs
from desim.model.outside import Outside
from desim.model.sites import CAPACITY
from desim.problem.problem import Problem
from desim.replay.alone.site import Timing
from desim.replay.recording import NotReplayableError
from desim.resources.groups import family_of, groups_of
from desim.resources.ledger import ledger_of
from desim.server_pool.rota import Rota, cover_of, rotas_in
from desim.types import Array


@dataclass(frozen=True, eq=False)
class Staffed:
    """A resource whose capacity in each cell of time is ``base + cover @ x``.

    Args:
        pooled: whether the variables set the number of resources of this name, and not their size.
    """

    name: str
    timing: Timing
    base: Array
    cover: Array
    pooled: bool = False

    def levels(self, x: Array) -> Array:
        """Return the capacity in each cell."""
        return np.asarray(self.base + self.cover @ x)


def look(problem: Problem, x: Array, seed: int = 0) -> dict[str, Any]:
    """Make a run, and return its outputs' names, and its resources with their capacities."""
    trace = problem.run(x, seed)
    ledger = ledger_of(trace)
    sizes = [ledger.sizes(number) for number in range(len(ledger.names))]
    return {
        "outputs": list(outputs(trace)),
        "names": ledger.names,
        "serves": ledger.serves,
        "times": [np.asarray(times, float) for times, _ in sizes],
        "sizes": [np.asarray(each, float) for _, each in sizes],
    }


def rotas_of(problem: Problem) -> dict[str, Rota]:
    """Return the rotas in a problem's start."""
    if not problem.space.named:
        return {}
    return rotas_in(problem.space.decode(problem.start))


def staffed_by(
    problem: Problem,
    x: Array,
    seen: Mapping[str, Any],
    look_at: Callable[[Array], Mapping[str, Any]],
) -> list[Staffed]:
    """Return the resources that the variables staff near ``x``, or raise ``NotReplayableError``.

    Each parameter of the model's own takes a run. Only beside a rota may one do something else.

    Args:
        seen: what ``look`` gives at ``x``. ``look_at`` gives it for any other decision.
    """
    space, rotas = problem.space, rotas_of(problem)
    found: dict[str, _Effects] = {}
    for keyword, places in space.keywords.items():
        if (space.lower[places] == space.upper[places]).all() and keyword not in rotas:
            continue
        moved: dict[str, tuple[Array, Array, bool]] = {}
        if not space.whole[places].all() or space.categorical[places].any():
            pass
        elif Outside(problem.model).among([keyword]) and keyword.endswith(CAPACITY):
            name = keyword.removesuffix(CAPACITY)
            if _servers(seen, name):
                moved[name] = (np.array([-np.inf]), np.ones(1), False)
        else:
            step = 1 if keyword in rotas or x[places[0]] < space.upper[places[0]] else -1
            other = x.copy()
            other[places] += step
            moved = _differences(seen, look_at(other), step)
        if not moved and not rotas:
            raise NotReplayableError(f"{keyword} is not a number of servers")
        for name, (times, slopes, pooled) in moved.items():
            effects = found.setdefault(name, _Effects(name, pooled))
            if rota := rotas.get(keyword):
                effects.add(places, *cover_of(rota.shifts, rota.cycle), rota.cycle)
            else:
                effects.add(places, times, slopes[:, None], None)
    if not found:
        raise NotReplayableError("no variable sets a number of servers")
    return [each.staffed(x, seen) for each in found.values()]


class _Effects:
    """What some variables add to one resource, from each of some times on."""

    def __init__(self, name: str, pooled: bool) -> None:
        self._name = name
        self._pooled = pooled
        self._cycle: float | None = None
        self._parts: list[tuple[list[int], Array, Array]] = []

    def add(self, places: list[int], times: Array, slopes: Array, cycle: float | None) -> None:
        self._parts.append((places, times, slopes))
        self._cycle = self._cycle or cycle

    def staffed(self, x: Array, seen: Mapping[str, Any]) -> Staffed:
        times = np.unique(np.concatenate([times for _, times, _ in self._parts]))
        if self._cycle:
            times = times[(times >= 0) & (times < self._cycle)]
        cover = np.zeros((len(times), len(x)))
        for places, own_times, slopes in self._parts:
            padded = np.vstack([np.zeros(len(places)), slopes])
            cover[:, places] += padded[np.searchsorted(own_times, times, "right")]
        cover, firsts, cells = np.unique(cover, axis=0, return_index=True, return_inverse=True)
        members = _servers(seen, self._name)
        present = _capacity(seen, members if self._pooled else members[:1], times[firsts])
        base = present - cover @ x
        if self._is_rota:  # The run may have ended before some of its shifts.
            base = np.zeros(len(cover))
        timing = Timing(times, cells.ravel(), self._cycle)
        return Staffed(self._name, timing, base, cover, self._pooled)

    @property
    def _is_rota(self) -> bool:
        return any(len(places) > 1 for places, _, _ in self._parts)


def _servers(seen: Mapping[str, Any], name: str) -> list[int]:
    members = groups_of(tuple(seen["names"])).get(name, [])
    return members if seen["serves"][members].all() else []


def _capacity(seen: Mapping[str, Any], members: list[int], times: Array) -> Array:
    """What these resources have together. Before they open, that is what they open with."""
    total = np.zeros(len(times))
    for member in members:
        own = seen["times"][member]
        total += seen["sizes"][member][np.searchsorted(own, np.maximum(times, own[0]), "right") - 1]
    return total


def _differences(
    before: Mapping[str, Any], after: Mapping[str, Any], step: int
) -> dict[str, tuple[Array, Array, bool]]:
    """For each resource that a step changes: from when, by how much, and whether in its number."""
    moved = {}
    for name in dict.fromkeys(before["names"]):
        family = family_of(name)
        pooled = len(_servers(before, family)) != len(_servers(after, family))
        if pooled:
            name = family
        old, new = _servers(before, name), _servers(after, name)
        if not old or not new or name in moved:
            continue
        if not pooled:
            old, new = old[:1], new[:1]
        changes = [run["times"][n][1:] for run, own in ((before, old), (after, new)) for n in own]
        times = np.unique(np.concatenate([[-np.inf], *changes]))
        sizes = _capacity(before, old, times), _capacity(after, new, times)
        if np.isfinite(sizes).all() and (slopes := (sizes[1] - sizes[0]) / step).any():
            moved[name] = (times, slopes, pooled)
    return moved
