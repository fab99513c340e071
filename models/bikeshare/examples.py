"""A synthetic city, generated from a seed, of about the size of New York's system in 2015."""

from __future__ import annotations

import numpy as np

from desim.models.bikeshare.records import Stations
from desim.models.bikeshare.system import PERIOD, BikeSystem, Flows, distances
from desim.optimizers import Allocation
from desim.randomness.streams import Streams
from desim.types import Array

_KM_A_DEGREE = 111.195
_DAYS_SAMPLED = 10
_TYPICAL_KM = 1.0


def synthetic_city(
    seed: int = 0,
    *,
    stations: int = 466,
    bikes: int = 6074,
    docks: int = 15777,
    trips: float = 47_000,
) -> BikeSystem:
    """An island whose commuters ride to two business districts, and home again in the evening.

    Returns:
        A system with these totals, ``trips`` a day, and bikes in proportion to docks.

    >>> synthetic_city(stations=30, bikes=350, docks=900, trips=3000)
    <BikeSystem: 30 stations, 900 docks, 3,000 trips a day>
    """
    rng = Streams(seed)["synthetic city"]
    width = np.sqrt(stations) * 0.21
    east, north = _scatter(stations, rng) * width
    centres = width * np.array([[0.45, 0.45], [0.55, 1.5]])
    from_centre = np.hypot(east[:, None] - centres[:, 0], north[:, None] - centres[:, 1]).min(
        axis=1
    )
    business = np.exp(-((from_centre / (0.3 * width)) ** 2))
    homes = (1.1 - business) * rng.lognormal(0, 0.6, stations)
    jobs = (0.2 + 1.5 * business) * rng.lognormal(0, 0.6, stations)
    busy = np.sqrt(homes + jobs) * rng.lognormal(0, 0.2, stations)
    sizes = Allocation(
        docks, stations, lower=min(16, docks // stations), upper=max(60, docks // stations + 1)
    )
    ids = np.array([str(number) for number in range(1, stations + 1)], object)
    places = Stations(
        ids,
        np.array([f"Synthetic {each}" for each in ids], object),
        north / _KM_A_DEGREE,
        east / _KM_A_DEGREE,
        sizes.project(busy * docks / busy.sum()),
        np.full(stations, "", object),
    )
    present = Allocation(bikes, upper=places.docks).project(places.docks * bikes / docks)
    note = f"A synthetic city, generated from seed {seed}."
    return BikeSystem(places, _flows(places, homes, jobs, trips, rng), bikes=present, notes=(note,))


def _scatter(count: int, rng: np.random.Generator) -> Array:
    """A shaken grid, one wide and about two long."""
    across = max(1, round(np.sqrt(count / 2)))
    row, column = np.divmod(np.arange(count), across)
    return np.asarray((np.array([column, row]) + rng.uniform(0.1, 0.9, (2, count))) / across)


def _flows(
    places: Stations, homes: Array, jobs: Array, trips: float, rng: np.random.Generator
) -> Flows:
    everyone = np.arange(len(places))
    reach = np.exp(-distances(places, everyone[:, None], everyone) / _TYPICAL_KM)
    np.fill_diagonal(reach, 0.3)
    hour = 6 + (np.arange(36) + 0.5) * PERIOD / 60
    purposes = [
        (0.26, homes, jobs, 8.6, 1.1),
        (0.30, jobs, homes, 18.0, 1.5),
        (0.44, homes + jobs, homes + jobs, 15.0, 4.5),
    ]
    drawn = []
    # Sampled trips, not exact rates, so that the flows are as sparse as fitted ones.
    for share, leaving, arriving, peak, spread in purposes:
        count = round(share * trips * _DAYS_SAMPLED)
        when = np.exp(-(((hour - peak) / spread) ** 2) / 2)
        where = (np.outer(leaving, arriving) * reach).ravel()
        routes = np.repeat(np.arange(where.size), rng.multinomial(count, where / where.sum()))
        drawn.append(
            [rng.choice(len(hour), count, p=when / when.sum()), *divmod(routes, len(places))]
        )
    periods, origins, destinations = np.concatenate(drawn, axis=1)
    return Flows.summed(periods, origins, destinations, 1 / _DAYS_SAMPLED)
