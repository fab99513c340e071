"""Each station's failures from nearby starting points, with one pass for each number of docks.

While the running total of a station's attempts has a range below its docks, a start with b bikes
fails only by as much as the total's lowest point passes −b, or its highest the free docks. Once
the range equals the docks, every start has led to the same level. So the start with no bikes gives
the failures of all the others.
"""

import numpy as np

from desim.compiled import compiled
from desim.types import Array

_LANES = 40  # Sizes that advance together: whole vectors, and all 33 of the usual window.


@compiled
def window_costs(
    stock: Array, change: Array, bikes: Array, docks: Array, radius: int, empty: float, full: float
) -> Array:
    """``[s, r + i, r + j]``: the cost at station s with i more bikes and j more free docks."""
    signs, first = _by_station(stock, change, len(bikes))
    side = 2 * radius + 1
    costs = np.empty((len(bikes), side, side))
    lowest = np.zeros(len(stock) + 1, np.int32)  # The total's lowest point, by its range so far.
    levels, refusals = np.empty(_LANES, np.int32), np.empty(_LANES, np.int32)
    for s in range(len(bikes)):
        own = signs[first[s] : first[s + 1]]
        total, low, high = 0, 0, 0
        for sign in own:
            total += sign
            low, high = min(low, total), max(high, total)
            lowest[high - low] = low
        for k in range(2 * side - 1):
            size, lane = max(docks[s] + k - 2 * radius, 0), k % _LANES
            if lane == 0:
                levels, refusals = _from_no_bikes(own, docks[s] + k - 2 * radius)
            span = min(size, high - low)
            below, above = -lowest[span], lowest[span] + span
            turned_away = total + refusals[lane] - levels[lane]
            for i in range(max(0, k - side + 1), min(k, side - 1) + 1):
                start = min(max(bikes[s] + i - radius, 0), size)
                no_bike = refusals[lane] - min(start, below)
                no_dock = turned_away + max(start + above - size, 0)
                costs[s, i, k - i] = empty * no_bike + full * no_dock
    return costs


@compiled
def _by_station(stock: Array, change: Array, stations: int) -> tuple[Array, Array]:
    """A counting sort: the changes at station s are ``signs[first[s]:first[s + 1]]``."""
    first = np.zeros(stations + 1, np.int64)
    for s in stock:
        first[s + 1] += 1
    first = np.cumsum(first)
    signs, place = np.empty(len(stock), np.int8), first.copy()
    for attempt, s in enumerate(stock):
        signs[place[s]] = change[attempt]
        place[s] += 1
    return signs, first


@compiled
def _from_no_bikes(signs: Array, fewest: int) -> tuple[Array, Array]:
    """The last level, and the riders who found no bike, for each size from ``fewest`` docks up."""
    sizes = np.maximum(np.arange(fewest, fewest + _LANES), 0).astype(np.int32)
    levels, refusals = np.zeros(_LANES, np.int32), np.zeros(_LANES, np.int32)
    for sign in signs:
        for lane in range(len(sizes)):
            wanted = np.int32(levels[lane] + sign)
            refusals[lane] += wanted < 0
            levels[lane] = min(max(wanted, np.int32(0)), sizes[lane])
    return levels, refusals
