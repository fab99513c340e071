"""The compiled loops that draw a day, each in time proportional to its trips."""

import numpy as np

from desim.compiled import compiled
from desim.types import Array

# In short loops over a batch of riders, the processor waits for many scattered reads at once.
_BATCH = 256


@compiled
def alias_table(weights: Array) -> tuple[Array, Array]:
    """Walker's alias method: draw any entry, keep it with its chance, or else take its alias."""
    chances = weights * (len(weights) / weights.sum())
    aliases = np.full(len(weights), np.argmax(weights))
    small, large = list(np.flatnonzero(chances < 1)), list(np.flatnonzero(chances >= 1))
    while small and large:
        entry = small.pop()
        aliases[entry] = large[-1]
        chances[large[-1]] -= 1 - chances[entry]
        if chances[large[-1]] < 1:
            small.append(large.pop())
    return chances, aliases


@compiled
def pick_routes(
    table: Array, first: Array, periods: Array, draws: Array, coins: Array
) -> tuple[Array, Array, Array]:
    """Each rider's origin, destination and median minutes, from two uniform draws.

    A period's rows of the alias table are ``first[p]:first[p + 1]``.
    """
    origins, destinations = np.empty(len(draws), np.int32), np.empty(len(draws), np.int32)
    medians = np.empty(len(draws), np.float32)
    rows, sides = np.empty(_BATCH, np.int64), np.empty(_BATCH, np.uint8)
    for done in range(0, len(draws), _BATCH):
        count = min(_BATCH, len(draws) - done)
        for k in range(count):
            period = periods[done + k]
            rows[k] = first[period] + int(draws[done + k] * (first[period + 1] - first[period]))
        for k in range(count):
            sides[k] = coins[done + k] >= table[rows[k]]["chance"]
        for k in range(count):
            row, side = table[rows[k]], sides[k]
            origins[done + k] = row["origin"][side]
            destinations[done + k] = row["destination"][side]
            medians[done + k] = row["median"][side]
    return origins, destinations, medians


@compiled
def bucket_order(times: Array, latest: float) -> Array:
    """The stable order of the ``times`` before ``latest``, which must be spread about evenly."""
    earliest = times.min() if len(times) else latest
    buckets = 2 * len(times)
    scale = buckets / max(latest - earliest, 1.0)
    place = np.zeros(buckets + 2, np.int32)
    for time in times:
        if time < latest:
            place[int((time - earliest) * scale) + 1] += 1
    for bucket in range(buckets + 1):
        place[bucket + 1] += place[bucket]
    order, sorted_times = np.empty(place[-1], np.int32), np.empty(place[-1])
    for index, time in enumerate(times):
        if time < latest:
            bucket = int((time - earliest) * scale)
            order[place[bucket]], sorted_times[place[bucket]] = index, time
            place[bucket] += 1
    for i in range(1, len(order)):
        index, time, j = order[i], sorted_times[i], i
        while j and sorted_times[j - 1] > time:
            order[j], sorted_times[j] = order[j - 1], sorted_times[j - 1]
            j -= 1
        order[j], sorted_times[j] = index, time
    return order
