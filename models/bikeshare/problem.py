"""The question: which bikes and docks at each station make the fewest trips fail?"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from desim.errors import InputError
from desim.models.bikeshare.events import BadEnd, FailedEnd, FailedStart
from desim.models.bikeshare.gradient import BikeReplay
from desim.models.bikeshare.model import BikeModel
from desim.models.bikeshare.records import DOCKED, Stations
from desim.models.bikeshare.system import BikeSystem
from desim.optimizers import Allocation, StockAllocation
from desim.problem import Problem
from desim.resources.stock import stock_failures
from desim.trace import Trace
from desim.types import Array, Engine

ASSUMED_FILL = 0.4
MIN_DOCKS, MAX_DOCKS = 16, 60
OBJECTIVE = "failed trips a day"
MEASURES = {
    "failed starts": lambda trace: len(trace[FailedStart]),
    "failed ends": lambda trace: len(trace[FailedEnd]),
    "bad ends": lambda trace: len(trace[BadEnd]),
}


def bike_problem(
    system: BikeSystem | BikeModel,
    bikes: int | None = None,
    *,
    move_docks: bool = False,
    min_docks: int = MIN_DOCKS,
    max_docks: int = MAX_DOCKS,
    dock_bounds: Mapping[str, tuple[int, int]] | None = None,
    dock_block: int = 1,
    max_bikes_moved: int | None = None,
    max_docks_moved: int | None = None,
    count_bad_ends: bool = False,
    engine: Engine = "auto",
) -> Problem:
    """Minimise failed starts plus failed ends, starting from ``present_plan(system, bikes)``.

    Args:
        system: a system, or a model of one with options of your own.
        bikes: the fleet.
        move_docks: whether docks may move too. Their total stays.
        min_docks: the least at a station, or its present number if that is less.
        max_docks: the most at a station, or its present number if that is more.
        dock_bounds: the least and most for some stations, by id. These are never widened: the
            start to beat is then the nearest plan within them.
        dock_block: docks move in multiples of this.
        max_bikes_moved: the most bikes that may start the day at another station.
        max_docks_moved: the most docks that may change station.
        count_bad_ends: count an abandoned bike as one more failure, as Jian (2017, ch. 3) does.

    Returns:
        The problem. Its decision is every station's bikes, then every station's docks.

    >>> from desim.models.bikeshare import synthetic_city
    >>> town = synthetic_city(stations=9, bikes=90, docks=200, trips=500)
    >>> len(bike_problem(town, move_docks=True).start)
    18
    """
    model = system if isinstance(system, BikeModel) else BikeModel(system)
    levels, docks = present_plan(model.system, bikes).reshape(2, -1)
    if not move_docks and (dock_bounds or dock_block > 1 or max_docks_moved is not None):
        raise InputError("bounds, blocks and limits for docks need `move_docks=True`")
    least, most = _bounds(model.system.stations, docks, min_docks, max_docks, dock_bounds or {})
    space = StockAllocation(
        levels,
        docks,
        min_capacity=least if move_docks else None,
        max_capacity=most if move_docks else None,
        block=dock_block,
        max_items_moved=max_bikes_moved,
        max_capacity_moved=max_docks_moved,
    )
    return Problem(
        model,
        failures_and_bad_ends if count_bad_ends else stock_failures,
        space,
        gradient=BikeReplay("both", radius=max(8, dock_block)),
        measures=MEASURES,
        engine=engine,
        name=OBJECTIVE,
    )


def failures_and_bad_ends(trace: Trace) -> int:
    """Return the objective of Jian (2017, ch. 3), in which an abandoned bike counts too."""
    return stock_failures(trace) + len(trace[BadEnd])


def present_plan(system: BikeSystem, bikes: int | None = None) -> Array:
    """Return the baseline: the present docks, with the present bikes or else bikes in proportion.

    Present bikes are scaled to a fleet of ``bikes``. With neither, 40% of the docks hold a bike.
    A station with no limit stands in a plan with as many docks as there are bikes.
    """
    stations = system.stations
    if not stations.docks.any() and not stations.unlimited.any():
        raise InputError("the stations have no docks at all")
    shares = sizes(stations) if system.bikes is None else system.bikes
    if bikes is None and system.bikes is not None:
        bikes = int(shares.sum())
    elif bikes is None and stations.docks.any():
        bikes = round(ASSUMED_FILL * stations.docks.sum())
    elif bikes is None:
        raise InputError("no station has a limit, so the fleet cannot be guessed: give `bikes=N`")
    docks = stations.room(bikes)
    if not 0 <= bikes <= docks.sum():
        raise InputError(
            f"{bikes:,} bikes do not fit in the {stations.docks.sum():,} docks "
            f"of the system's {len(docks):,} stations"
        )
    levels = Allocation(bikes, upper=docks).project(shares * bikes / max(1, shares.sum()))
    return np.concatenate([levels, docks])


def sizes(stations: Stations) -> Array:
    """Return the docks by which bikes are shared out. A station with no limit counts as usual."""
    counted = stations.docks[stations.docks > 0]
    return stations.room(int(np.median(counted)) if len(counted) else 1)


def _bounds(
    stations: Stations, docks: Array, least: int, most: int, special: Mapping[str, tuple[int, int]]
) -> Array:
    if not 0 <= least <= most:
        raise InputError(f"a station cannot have at least {least} docks and at most {most}")
    if unknown := special.keys() - set(stations.ids):
        raise InputError(f"the bounds name station {min(unknown)!r}, which is not in the system")
    bounds = np.array([np.minimum(least, docks), np.maximum(most, docks)])
    for row, station in enumerate(stations.ids):
        least, most = bounds[:, row] = special.get(station, bounds[:, row])
        if not 0 <= least <= most:
            raise InputError(f"station {station} cannot have from {least} to {most} docks")
        if stations.kinds[row] != DOCKED:
            if station in special:
                raise InputError(f"station {station} is {stations.kinds[row]}: it has no docks")
            bounds[:, row] = docks[row]
    return bounds
