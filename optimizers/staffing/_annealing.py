"""Simulated annealing on the model. It simulates nothing.

A move takes a unit from one variable, gives a unit to one, or both. A decision's energy is its
cost, plus a penalty on the shortfall that the surrogate predicts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from desim.compiled import compiled
from desim.types import Array

_NONE = -1  # In place of a variable, in a move that only adds or only removes.
_ROUNDING = 1e-9

# These are in units of the mean cost of a variable.
_HOT = 0.02  # The first temperature: about the difference in cost between similar shifts.
_COLD = 0.0003  # The last.
_FORBIDDEN = 1e6  # For each unit outside the headcount that is asked for.
_INFEASIBLE = 1e3  # So that any decision that meets the needs beats all that do not.
_NEARNESS = 1e-4  # For each unit of distance: of equals, the nearer is better predicted.

_MILD = 1.3  # At first a shortfall costs this many times its price, so that it can be crossed.
_STERN = 4.0  # And at last.
_SPARE_WORTH = 0.05  # Of its price: slack to spare settles ties, and can pay for a saving later.

# The chances of each kind of move, accumulated. The rest move a unit to anywhere.
_ADD = 0.05
_REMOVE = 0.1
_MOVE_HOME = 0.2  # To a variable that the anchor uses.
_MOVE_IN_ROW = 0.6  # To another shift of the same group.
_MOVE_IN_COLUMN = 0.9  # To another group on the same shift.


class Region(NamedTuple):
    """The decisions allowed: in the feasible set, near ``anchor``, and of some headcount."""

    lower: Array
    upper: Array
    uses: Array  # What a unit of each variable, by row, takes of each limit.
    limits: Array
    anchor: Array
    radius: int
    fewest: float
    most: float
    rows: int  # As in ``Margins``.


class Logistic(NamedTuple):
    """The surrogate's arrays. The weights of parts in elements are compressed sparse rows."""

    up: Array  # What one more of each variable multiplies each part's odds by.
    down: Array
    total: Array
    row_start: Array
    row_part: Array
    row_weight: Array


class Goal(NamedTuple):
    """What is minimised, and the decisions not to return: those whose ``keys @ x`` is ``seen``."""

    costs: Array
    needed: Array
    prices: Array
    keys: Array
    seen: Array


class Found(NamedTuple):
    """The best decision met. A lower score is better."""

    score: float
    x: Array


class _Move(NamedTuple):
    source: int
    target: int
    slot: int  # The source's place in the list of units.


class _Totals(NamedTuple):
    cost: float
    units: int
    distance: int
    mark: int


class _Standing(NamedTuple):
    shortfall: float  # The price of all the slack that is missing.
    spare: float  # The price of the slack of the tightest element.


@compiled
def anneal(
    first: Array,
    odds: Array,
    region: Region,
    model: Logistic,
    goal: Goal,
    steps: int,
    rng: np.random.Generator,
) -> Found:
    """Return the best decision met on a walk from ``first``, where the parts have these odds."""
    x = first.copy()
    odds = odds.copy()
    unit = goal.costs.mean()
    # Drawing from a list of units makes variables give them up in proportion to their size.
    held = _list_units(x, 2 * region.radius + 1)
    homes = _list_units(region.anchor, 0)
    used = (region.uses * x.reshape(-1, 1)).sum(axis=0)
    distance = np.abs(x - region.anchor).sum()
    totals = _Totals((goal.costs * x).sum(), x.sum(), distance, (goal.keys * x).sum())
    same = np.ones(odds.size, np.float32)
    parts = np.empty(odds.size)
    best = Found(np.inf, x.copy())
    energy = np.inf  # Without the shortfall, whose penalty grows.
    shortfall = 0.0
    move = _Move(_NONE, _NONE, 0)  # The first step only scores where it starts.
    for step in range(steps):
        if step:
            move = _draw_move(held, totals.units, homes, x.size, region.rows, rng)
            if not _is_allowed(move, x, used, region):
                continue
        after = _totals_after(move, totals, x, region.anchor, goal)
        if after.distance > region.radius:
            continue
        progress = step / steps
        penalty = _MILD * (_STERN / _MILD) ** progress
        luck = unit * _HOT * (_COLD / _HOT) ** progress * rng.standard_exponential()
        bar = energy + penalty * shortfall + luck
        outside = max(region.fewest - after.units, after.units - region.most, 0.0)
        new_energy = after.cost + unit * (_FORBIDDEN * outside + _NEARNESS * after.distance)
        if new_energy > bar:
            continue
        raised = same if move.target == _NONE else model.up[move.target]
        lowered = same if move.source == _NONE else model.down[move.source]
        standing = _predict(odds, raised, lowered, model, goal, parts)
        new_energy -= _SPARE_WORTH * min(max(standing.spare, 0.0), unit)
        score = new_energy
        if standing.shortfall > 0:
            score += _STERN * standing.shortfall + _INFEASIBLE * unit
        if score < best.score and not (goal.seen == after.mark).any():
            best = Found(score, _moved(x, move))
        if new_energy + penalty * standing.shortfall <= bar:
            for part in range(odds.size):
                odds[part] *= raised[part] * lowered[part]
            _make(move, x, held, totals.units, used, region.uses)
            totals = after
            energy = new_energy
            shortfall = standing.shortfall
    return best


@compiled
def _list_units(x: Array, room: int) -> Array:
    units = np.empty(x.sum() + room, np.int64)
    count = 0
    for variable in range(x.size):
        units[count : count + x[variable]] = variable
        count += x[variable]
    return units


@compiled
def _draw_move(
    held: Array, units: int, homes: Array, size: int, rows: int, rng: np.random.Generator
) -> _Move:
    kind = rng.random()
    slot = int(rng.random() * units)
    target = int(rng.random() * size)
    if units == 0 or kind <= _ADD:
        return _Move(_NONE, target, slot)
    source = held[slot]
    columns = size // rows
    if kind < _REMOVE:
        target = _NONE
    elif kind < _MOVE_HOME and homes.size:
        target = homes[int(rng.random() * homes.size)]
    elif kind < _MOVE_IN_ROW:
        target = source - source % columns + target % columns
    elif kind < _MOVE_IN_COLUMN and rows > 1:
        target = target - target % columns + source % columns
    return _Move(source, target, slot)


@compiled
def _is_allowed(move: _Move, x: Array, used: Array, region: Region) -> bool:
    if move.source == move.target:
        return False
    if move.source != _NONE and x[move.source] <= region.lower[move.source]:
        return False
    if move.target == _NONE:
        return True
    for limit in range(used.size):
        wanted = used[limit] + region.uses[move.target, limit]
        if move.source != _NONE:
            wanted -= region.uses[move.source, limit]
        if wanted > region.limits[limit] + _ROUNDING:
            return False
    return bool(x[move.target] < region.upper[move.target])


@compiled
def _totals_after(move: _Move, totals: _Totals, x: Array, anchor: Array, goal: Goal) -> _Totals:
    cost, units, distance, mark = totals
    for variable, change in ((move.source, -1), (move.target, 1)):
        if variable != _NONE:
            offset = x[variable] - anchor[variable]
            cost += change * goal.costs[variable]
            units += change
            distance += abs(offset + change) - abs(offset)
            mark += change * goal.keys[variable]
    return _Totals(cost, units, distance, mark)


@compiled
def _predict(
    odds: Array, raised: Array, lowered: Array, model: Logistic, goal: Goal, parts: Array
) -> _Standing:
    total = model.total
    for part in range(total.size):
        parts[part] = total[part] - total[part] / (1 + odds[part] * raised[part] * lowered[part])
    shortfall = 0.0
    spare = np.inf
    for element in range(goal.needed.size):
        needed = goal.needed[element]
        surplus = -needed
        for entry in range(model.row_start[element], model.row_start[element + 1]):
            surplus += model.row_weight[entry] * parts[model.row_part[entry]]
        shortfall += goal.prices[element] * max(-surplus - _ROUNDING * abs(needed), 0.0)
        spare = min(spare, goal.prices[element] * surplus)
    return _Standing(shortfall, spare)


@compiled
def _moved(x: Array, move: _Move) -> Array:
    moved = x.copy()
    if move.source != _NONE:
        moved[move.source] -= 1
    if move.target != _NONE:
        moved[move.target] += 1
    return moved


@compiled
def _make(move: _Move, x: Array, held: Array, units: int, used: Array, uses: Array) -> None:
    if move.source != _NONE:
        units -= 1
        held[move.slot] = held[units]
        x[move.source] -= 1
        used -= uses[move.source]
    if move.target != _NONE:
        held[units] = move.target
        x[move.target] += 1
        used += uses[move.target]
