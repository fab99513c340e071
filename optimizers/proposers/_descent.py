"""Compiled steepest descent over matches, for ``Windows``."""

import numpy as np

from desim.compiled import compiled
from desim.types import Array

_LEAST_GAIN = 1e-9


@compiled
def descend(
    costs: Array, cells: Array, changes: Array, matches: Array, limit: int, home: Array, far: Array
) -> Array:
    """Apply the best match until none gains, ``limit`` times at most, and return the cells.

    A row of ``matches`` holds two or three indices into ``changes``, padded with −1. The cells'
    total distance from ``home`` stays within ``far``, along each of the two axes.
    """
    room = far - np.abs(cells - home).sum(axis=0)
    deltas = np.empty((len(changes), len(cells)))
    for s in range(len(cells)):
        _update(deltas, costs, cells, changes, s)
    # A match has three stocks at most, so the best three for each change always suffice.
    top = np.empty((len(changes), 3), np.int64)
    for _ in range(limit):
        for c in range(len(changes)):
            _three_smallest(deltas[c], top[c])
        best, best_match, best_stocks = -_LEAST_GAIN, -1, (-1, -1, -1)
        for m in range(len(matches)):
            first, second, third = matches[m]
            for a in top[first]:
                for b in top[second]:
                    for k in range(3 if third >= 0 else 1):
                        c = top[third, k] if third >= 0 else -2
                        if -1 in (a, b, c) or a in (b, c) or b == c:
                            continue
                        total = deltas[first, a] + deltas[second, b]
                        total += deltas[third, c] if third >= 0 else 0.0
                        trio = a, b, c
                        if total < best and _fits(cells, home, room, changes, matches[m], trio):
                            best, best_match, best_stocks = total, m, trio
        if best_match < 0:
            break
        for k, s in enumerate(best_stocks):
            if s >= 0:
                room += np.abs(cells[s] - home[s])
                cells[s] += changes[matches[best_match, k]]
                room -= np.abs(cells[s] - home[s])
                _update(deltas, costs, cells, changes, s)
    return cells


@compiled
def _fits(
    cells: Array, home: Array, room: Array, changes: Array, match: Array, stocks: tuple[int, ...]
) -> bool:
    for axis in range(2):
        further = 0
        for k, s in enumerate(stocks):
            if s >= 0:
                away = cells[s, axis] - home[s, axis]
                further += abs(away + changes[match[k], axis]) - abs(away)
        if further > room[axis]:
            return False
    return True


@compiled
def _update(deltas: Array, costs: Array, cells: Array, changes: Array, s: int) -> None:
    i, j = cells[s]
    for c in range(len(changes)):
        deltas[c, s] = costs[s, i + changes[c, 0], j + changes[c, 1]] - costs[s, i, j]


@compiled
def _three_smallest(values: Array, out: Array) -> None:
    """Their indices, or −1 where fewer than three are finite."""
    a = b = c = np.inf
    out[:] = -1
    for s, value in enumerate(values):
        if value < a:
            a, b, c = value, a, b
            out[0], out[1], out[2] = s, out[0], out[1]
        elif value < b:
            b, c = value, b
            out[1], out[2] = s, out[1]
        elif value < c:
            c, out[2] = value, s
