"""Simulated annealing on the surrogate. It simulates nothing."""

from __future__ import annotations

import numpy as np

from desim.compiled import compiled
from desim.types import Array

_HOT, _COLD = 0.02, 0.0003  # Temperatures, in units of the mean cost of a variable.
_MILD, _STERN = 1.3, 4.0  # A shortfall costs this many times its price: first, and last.
_FORBIDDEN = 1e6


@compiled
def anneal(
    first: Array,
    odds: Array,
    costs: Array,
    bounds: tuple[Array, Array, Array, Array],
    region: tuple[Array, int, float, float, int],
    model: tuple[Array, Array, Array, Array, Array, Array],
    needs: tuple[Array, Array],
    seen: tuple[Array, Array],
    steps: int,
    rng: np.random.Generator,
) -> tuple[float, Array]:
    """The best decision met, with its score. Any that meets the needs beats all that do not.

    ``seen`` is a random key for each variable, and ``keys @ x`` for decisions not to be returned.
    """
    keys, marks = seen
    lower, upper, sums, limits = bounds
    anchor, radius, fewest, most, rows = region
    up, down, total, row_start, row_part, row_weight = model
    needed, prices = needs
    size, columns, unit = costs.size, costs.size // rows, costs.mean()
    x, odds = first.copy(), odds.copy()
    # A unit is an entry in ``held``, so that variables give up units in proportion to their size.
    held, homes = np.empty(x.sum() + 2 * radius + 1, np.int64), np.empty(anchor.sum(), np.int64)
    units, placed, distance, mark, cost, used = 0, 0, 0, 0, 0.0, np.zeros(limits.size)
    for v in range(size):
        held[units : units + x[v]], homes[placed : placed + anchor[v]] = v, v
        units, placed, mark = units + x[v], placed + anchor[v], mark + keys[v] * x[v]
        distance, cost = distance + abs(x[v] - anchor[v]), cost + costs[v] * x[v]
        for r in range(limits.size):
            used[r] += sums[v, r] * x[v]

    same, value = np.ones(total.size, np.float32), np.empty(total.size)
    best, best_score, base, short = x.copy(), np.inf, np.inf, 0.0
    for step in range(steps):
        out, into, slot = -1, -1, 0
        if step:  # The first step only scores the decision that it starts from.
            move, slot, into = rng.random(), int(rng.random() * units), int(rng.random() * size)
            if units and move > 0.05:
                out = held[slot]
                if move < 0.1:
                    into = -1
                elif move < 0.2 and placed:
                    into = homes[int(rng.random() * placed)]
                elif move < 0.6:
                    into = out - out % columns + into % columns
                elif move < 0.9 and rows > 1:
                    into = into - into % columns + out % columns
            if out == into or (out >= 0 and x[out] <= lower[out]):
                continue
            if into >= 0 and x[into] >= upper[into]:
                continue
        new_distance, new_cost, new_units, fits = distance, cost, units, True
        if out >= 0:
            new_distance += 1 if x[out] <= anchor[out] else -1
            new_cost, new_units = new_cost - costs[out], new_units - 1
        if into >= 0:
            new_distance += 1 if x[into] >= anchor[into] else -1
            new_cost, new_units = new_cost + costs[into], new_units + 1
            for r in range(limits.size):
                fits &= used[r] + sums[into, r] - sums[out, r] * (out >= 0) <= limits[r] + 1e-9
        if new_distance > radius or not fits:
            continue

        progress = step / steps
        penalty = _MILD * (_STERN / _MILD) ** progress
        luck = unit * _HOT * (_COLD / _HOT) ** progress * rng.standard_exponential()
        outside = max(fewest - new_units, new_units - most, 0.0)
        new_base = new_cost + unit * (_FORBIDDEN * outside + 1e-4 * new_distance)
        if new_base > base + penalty * short + luck:
            continue
        raised, lowered = up[into] if into >= 0 else same, down[out] if out >= 0 else same
        for b in range(total.size):
            value[b] = total[b] - total[b] / (1 + odds[b] * raised[b] * lowered[b])
        new_short, least = 0.0, np.inf
        for e in range(needed.size):
            surplus = -needed[e]
            for i in range(row_start[e], row_start[e + 1]):
                surplus += row_weight[i] * value[row_part[i]]
            new_short += prices[e] * max(-surplus - 1e-9 * abs(needed[e]), 0.0)
            least = min(least, prices[e] * surplus)
        # Slack to spare settles ties, and can pay for a saving later.
        new_base -= 0.05 * min(max(least, 0.0), unit)
        score = new_base + (_STERN * new_short + 1e3 * unit) * (new_short > 0)
        accepted = new_base + penalty * new_short <= base + penalty * short + luck
        new_mark = mark + keys[into] * (into >= 0) - keys[out] * (out >= 0)
        if score < best_score and not (marks == new_mark).any():
            best_score, best = score, x.copy()
            best[out] -= out >= 0
            best[into] += into >= 0
        if not accepted:
            continue

        for b in range(total.size):
            odds[b] *= raised[b] * lowered[b]
        if out >= 0:
            x[out], held[slot] = x[out] - 1, held[units - 1]
        if into >= 0:
            x[into], held[new_units - 1] = x[into] + 1, into
        for r in range(limits.size):
            used[r] += sums[into, r] * (into >= 0) - sums[out, r] * (out >= 0)
        mark = new_mark
        distance, cost, units, base, short = new_distance, new_cost, new_units, new_base, new_short
    return best_score, best
