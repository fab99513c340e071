"""The compiled twin of ``processes.py``.

Starts and ends are known and sorted beforehand, so only riders on a detour need a queue.
"""

from __future__ import annotations

from heapq import heappop, heappush

import numpy as np

from desim.compiled import compiled
from desim.models.bikeshare._drawing import bucket_order
from desim.models.bikeshare.records import Day
from desim.models.bikeshare.system import ATTEMPTS, BikeSystem
from desim.resources.stock import PUT, TAKE
from desim.trace import Table, Trace
from desim.types import Array

# Once it has freed so large a block, glibc keeps smaller ones. Else it gives each day's arrays back
# to the system, and faulting them in again takes a third of the next day's time.
np.empty(2**25 - 2**16, np.uint8)


def run_day(system: BikeSystem, day: Day, plan: Array) -> Trace:
    """The trace that the SimPy processes would give."""
    bikes, docks = np.array(plan, np.int32)
    origins, destinations = (np.asarray(a, np.int32) for a in (day.origins, day.destinations))
    trips = np.asarray(day.starts, float), np.asarray(day.ends, float), origins, destinations
    hours = float(system.opens), float(system.closes)
    by_end = bucket_order(trips[1], float(system.closes))
    attempts, levels, failures = _simulate(*trips, by_end, *system.detours, bikes, docks, *hours)
    time, trip, station, attempt, abandoned = failures
    failed = {"time": time, "trip": trip, "station": station}
    opened = {"time": levels[0][: len(bikes)], "stock": levels[1][: len(bikes)]}
    tables = {
        "StockOpened": Table({**opened, "level": bikes, "capacity": docks.astype(float)}),
        "StockLevel": Table(dict(zip(("time", "stock", "level"), levels, strict=True))),
        "StockAttempt": Table(
            dict(zip(("time", "stock", "change"), attempts, strict=True))
            | {"patience": np.broadcast_to(0.0, len(attempts[0]))}
        ),
        "StockFailure": Table(
            {"time": time, "stock": station, "change": np.where(attempt, PUT, TAKE)}
        ),
        "FailedStart": Table(failed)[np.flatnonzero(attempt == 0)],
        "FailedEnd": Table({**failed, "attempt": attempt})[np.flatnonzero(attempt)],
        "BadEnd": Table(failed)[np.flatnonzero(abandoned)],
    }
    return Trace(tables, *hours)


@compiled
def _simulate(
    starts: Array,
    ends: Array,
    origins: Array,
    destinations: Array,
    by_end: Array,
    nearest: Array,
    minutes: Array,
    bikes: Array,
    docks: Array,
    opens: float,
    closes: float,
) -> tuple[tuple[Array, ...], tuple[Array, ...], tuple[Array, ...]]:
    """Columns of the attempts, the levels and the failures, in which attempt 0 is a start."""
    trips, stations = len(starts), len(bikes)
    most = (1 + ATTEMPTS) * trips
    a_time, a_stock, a_change = np.empty(most), np.empty(most, np.int32), np.empty(most, np.int32)
    most = stations + 2 * trips
    l_time, l_stock, l_level = np.empty(most), np.empty(most, np.int32), np.empty(most, np.int32)
    most = ATTEMPTS * trips
    f_time, f_trip, f_station = np.empty(most), np.empty(most, np.int32), np.empty(most, np.int32)
    f_attempt, f_abandoned = np.empty(most, np.int32), np.empty(most, np.bool_)
    l_time[:stations], l_stock[:stations], l_level[:stations] = opens, np.arange(stations), bikes
    attempts, levels, failures = 0, stations, 0

    level, refused = bikes.copy(), np.zeros(trips, np.bool_)
    # A detour is (time, trip, attempt, station, the station before); the last one never comes.
    detours = [(np.inf, 0, 0, 0, 0)]
    # Starts and ends in one array, each closed by a time that never comes. Which is next cannot
    # be predicted, so the loop chooses by arithmetic instead of a branch.
    times = np.full(2 * trips + 2, np.inf)
    who, where = np.zeros(2 * trips + 2, np.int32), np.zeros(2 * trips + 2, np.int32)
    started, ended = 0, trips + 1
    for i in range(trips):
        times[i], who[i], where[i] = starts[i], i, origins[i]
    for i, trip in enumerate(by_end):
        times[ended + i], who[ended + i], where[ended + i] = ends[trip], trip, destinations[trip]
    next_detour = np.inf
    while True:
        attempt = int(times[ended] <= times[started])
        i = started + attempt * (ended - started)
        time, trip, here, before = times[i], int(who[i]), int(where[i]), -1
        if min(time, next_detour) >= closes:
            break
        if next_detour <= time and (next_detour < time or not attempt or detours[0][1] < trip):
            time, trip, attempt, here, before = heappop(detours)
            next_detour = detours[0][0]
        else:
            started, ended = started + 1 - attempt, ended + attempt
            if refused[trip]:
                continue

        change = PUT if attempt else TAKE
        a_time[attempts], a_stock[attempts], a_change[attempts] = time, here, change
        attempts += 1
        if 0 <= level[here] + change <= docks[here]:
            level[here] += change
            l_time[levels], l_stock[levels], l_level[levels] = time, here, level[here]
            levels += 1
            continue

        f_time[failures], f_trip[failures], f_station[failures] = time, trip, here
        f_attempt[failures], f_abandoned[failures] = attempt, attempt > 0
        refused[trip] = attempt == 0
        for k in range(nearest.shape[1] if 0 < attempt < ATTEMPTS else 0):
            if nearest[here, k] != before:
                there = nearest[here, k]
                heappush(detours, (time + minutes[here, k], trip, attempt + 1, there, here))
                next_detour, f_abandoned[failures] = detours[0][0], False
                break
        failures += 1

    n = failures
    return (
        (a_time[:attempts], a_stock[:attempts], a_change[:attempts]),
        (l_time[:levels], l_stock[:levels], l_level[:levels]),
        (f_time[:n], f_trip[:n], f_station[:n], f_attempt[:n], f_abandoned[:n]),
    )
