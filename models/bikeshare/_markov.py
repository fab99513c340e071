"""The time-varying Markov chain of one station, solved backwards by uniformisation."""

import math

import numpy as np

from desim.compiled import compiled
from desim.types import Array

_LARGEST_RATE = 200.0  # Beyond it, exp(−rate) comes too close to underflow.
_NEGLIGIBLE = 1e-10


@compiled
def expected_failures(departures: Array, arrivals: Array, least: Array, most: Array) -> Array:
    """``[s, bikes, docks]``, for docks within the station's bounds; zero elsewhere."""
    costs = np.zeros((len(least), most.max() + 1, most.max() + 1))
    for s in range(len(least)):
        for docks in range(least[s], most[s] + 1):
            to_come = np.zeros(docks + 1)
            for period in range(departures.shape[1] - 1, -1, -1):
                out, into = departures[s, period], arrivals[s, period]
                pieces = math.ceil((out + into) / _LARGEST_RATE)
                for _ in range(pieces):
                    to_come = _one_period_earlier(to_come, out / pieces, into / pieces)
            costs[s, : docks + 1, docks] = to_come
    return costs


@compiled
def _one_period_earlier(later: Array, out: float, into: float) -> Array:
    """Average, over the Poisson number of riders in the period, the failures from each level."""
    rate, top = out + into, len(later) - 1
    takes, puts = out / rate, into / rate
    given, following = later.copy(), np.empty_like(later)
    riders, chance = 0, math.exp(-rate)
    mean, remaining = chance * later, 1 - chance
    while remaining > _NEGLIGIBLE:
        following[0] = takes * (given[0] + 1)
        for level in range(top):
            following[level + 1] = takes * given[level]
        for level in range(top):
            following[level] += puts * given[level + 1]
        following[top] += puts * (given[top] + 1)
        given, following = following, given
        riders += 1
        chance *= rate / riders
        remaining -= chance
        for level in range(top + 1):
            mean[level] += chance * given[level]
    return mean
