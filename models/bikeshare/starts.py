"""Plans made without simulation, from which a search can set out (Jian 2017, section 3.2.4)."""

from __future__ import annotations

import numpy as np

from desim.errors import InputError
from desim.models.bikeshare.problem import sizes
from desim.models.bikeshare.system import PERIOD, BikeSystem, distances
from desim.optimizers import StockAllocation, Windows
from desim.problem.sample import Sample
from desim.problem.space import Space
from desim.types import Array

_WINDOW = 12
_LARGEST_CHAIN = 128  # Costs take the square of this in memory. Larger stations count as this size.


def proportional_plan(system: BikeSystem, space: Space) -> Array:
    """Return the present docks, each station equally full."""
    bikes, docks = space.center().reshape(2, -1)
    shares = np.where(system.stations.unlimited, sizes(system.stations), docks)
    return space.project(np.concatenate([shares * bikes.sum() / shares.sum(), docks]))


def fluid_plan(system: BikeSystem, space: Space) -> Array:
    """Return what evenly flowing riders would need, scaled to the bikes and docks there are."""
    departures, arrivals = station_rates(system)
    path = np.cumsum(arrivals - departures, axis=1)
    ideal_bikes = np.maximum(-path.min(axis=1), 0)
    ideal_docks = ideal_bikes + np.maximum(path.max(axis=1), 0)
    bikes, docks = space.center().reshape(2, -1)
    if not ideal_bikes.any():
        return proportional_plan(system, space)
    wanted = np.concatenate([bikes, ideal_docks * docks.sum() / ideal_docks.sum()])
    docks = space.project(wanted).reshape(2, -1)[1]
    levels = docks * ideal_bikes / np.maximum(ideal_docks, 1e-9)
    levels = np.where(system.stations.unlimited, ideal_bikes, levels)
    return space.project(np.concatenate([levels * bikes.sum() / max(levels.sum(), 1e-9), docks]))


def markov_plan(system: BikeSystem, space: Space) -> Array:
    """Return the exact optimum if each station were a Markov chain of its own."""
    from desim.models.bikeshare._markov import expected_failures

    if not isinstance(space, StockAllocation):
        raise InputError("the Markov plan needs the feasible set of a bike problem")
    least, most = (
        np.minimum(bound.reshape(2, -1)[1], _LARGEST_CHAIN).astype(np.int64)
        for bound in (space.lower, space.upper)
    )
    costs = expected_failures(*station_rates(system), least, most)
    radius = max(_WINDOW, space.block)
    steps, stations = np.arange(-radius, radius + 1), np.arange(len(least))[:, None, None]
    x, rng = space.center(), np.random.default_rng(0)

    def total(plan: Array) -> float:
        return float(costs[(stations.ravel(), *plan.reshape(2, -1).clip(0, most.max()))].sum())

    # The costs are multimodular, so a plan that no window can improve is the best of all.
    while True:
        bikes, docks = x.reshape(2, -1, 1, 1)
        cells = bikes + steps[:, None], docks + steps[:, None] + steps
        window = costs[(stations, *(np.clip(each, 0, most.max()) for each in cells))]
        trial = Windows().propose(x, Sample(np.zeros(1), gradient_sum=window), space, 2**30, rng)
        if trial is None or total(trial) >= total(x):
            return x
        x = trial


def station_rates(system: BikeSystem) -> tuple[Array, Array]:
    """Return expected departures and arrivals, by station and period, if no trip failed."""
    flows, shape = system.flows, (len(system.stations), len(system.period_lengths))
    km = distances(system.stations, flows.origins, flows.destinations)
    late, whole = np.modf(system.ride_times.median(km) / PERIOD)

    def total(stations: Array, periods: Array, trips: Array) -> Array:
        today = periods < shape[1]
        cells = np.ravel_multi_index((stations[today], periods[today].astype(np.int64)), shape)
        return np.bincount(cells, trips[today], shape[0] * shape[1]).reshape(shape).astype(float)

    arrivals = total(flows.destinations, flows.periods + whole, flows.trips * (1 - late))
    arrivals += total(flows.destinations, flows.periods + whole + 1, flows.trips * late)
    return total(flows.origins, flows.periods, flows.trips), arrivals


STARTS = {"proportional": proportional_plan, "fluid": fluid_plan, "markov": markov_plan}
