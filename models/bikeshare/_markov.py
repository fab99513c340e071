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
        # The levels of all sizes lie in one array, so that one long loop advances them all.
        # A spare cell at either end of each size stands for a failure there.
        sizes = np.arange(least[s], most[s] + 1)
        full = np.cumsum(sizes + 3) - 2
        empty = full - sizes
        to_come = np.zeros(full[-1] + 2)
        for period in range(departures.shape[1] - 1, -1, -1):
            out, into = departures[s, period], arrivals[s, period]
            pieces = math.ceil((out + into) / _LARGEST_RATE)
            for _ in range(pieces):
                to_come = _one_period_earlier(to_come, empty, full, out / pieces, into / pieces)
        for k, docks in enumerate(sizes):
            for bikes in range(docks + 1):
                costs[s, bikes, docks] = to_come[empty[k] + bikes]
    return costs


@compiled
def _one_period_earlier(later: Array, empty: Array, full: Array, out: float, into: float) -> Array:
    """Average, over the Poisson number of riders in the period, the failures from each level."""
    rate = out + into
    takes, puts = out / rate, into / rate
    given, following = later.copy(), later.copy()
    riders, chance = 0, math.exp(-rate)
    mean, remaining = chance * later, 1 - chance
    while remaining > _NEGLIGIBLE:
        for k in range(len(empty)):
            given[empty[k] - 1] = given[empty[k]] + 1
            given[full[k] + 1] = given[full[k]] + 1
        riders += 1
        chance *= rate / riders
        remaining -= chance
        for i in range(len(given) - 2):
            cost = takes * given[i] + puts * given[i + 2]
            following[i + 1] = cost
            mean[i + 1] += chance * cost
        given, following = following, given
    return mean
