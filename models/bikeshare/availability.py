"""What readings of station status say: the stations as they are now, and when they were empty."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from desim.errors import InputError
from desim.models.bikeshare.records import DOCKED, VIRTUAL, Day, Stations, Status
from desim.models.bikeshare.system import BikeSystem, Flows
from desim.notes import Note
from desim.types import Array

_LONGEST_HOLD = 360.0


@dataclass(frozen=True, eq=False)
class _Latest:
    """Each station's last reading. ``bikes`` and ``free`` are −1 where there is none."""

    bikes: Array
    free: Array
    disabled: Array
    in_service: Array

    @classmethod
    def of(cls, status: Status, read_against: Array, stations: Stations) -> _Latest:
        read, last = np.unique(status.stations[::-1], return_index=True)
        row_of = dict(zip(read_against[read], len(status.bikes) - 1 - last, strict=True))
        rows = np.array([row_of.get(each, -1) for each in stations.ids])
        known = rows >= 0
        return cls(
            np.where(known, status.bikes[rows], -1),
            np.where(known, status.free[rows], -1),
            np.where(known, status.disabled[rows], 0),
            ~known | status.in_service[rows],
        )


def counted_docks(stations: Stations, status: Status, read_against: Array) -> Array:
    """Return each station's docks by the status, disabled ones included; −1 if it does not say."""
    now = _Latest.of(status, read_against, stations)
    # Virtual stations with no limit should leave out their free places, but many write 0.
    said = now.free >= np.where(stations.kinds == VIRTUAL, 1, 0)
    return np.where(said, now.bikes + now.free + now.disabled, -1)


def with_status(system: BikeSystem, status: Status, station_ids: Array) -> BikeSystem:
    """Return the system as the last readings show it: its bikes, working docks and open stations.

    ``station_ids`` are those of the stations that ``status`` was read against.
    """
    stations, notes = system.stations, [*status.notes]
    now = _Latest.of(status, station_ids, stations)
    unread = (now.bikes < 0).sum()
    if 2 * unread > len(stations):
        raise InputError(f"the status has no reading for {unread} of the {len(stations)} stations")
    counted = (now.free >= 0) & (stations.kinds == DOCKED)
    docks = np.where(counted, now.bikes + now.free, (stations.docks - now.disabled).clip(0))
    working = ~counted | (docks > 0)
    if 2 * (~now.in_service).sum() > len(stations):
        text = (
            "Warning: the status shows most stations out of service, as outside opening hours. "
            "All that have docks are taken to be open."
        )
        notes.append(Note.warning("out of service", text))
    else:
        working &= now.in_service
    if 2 * working.sum() < len(stations):
        raise InputError("the status gives most stations neither a bike nor a free dock")
    if (changed := working & (docks != stations.docks)).any():
        notes.append(
            f"Stations whose working docks, by the status, differ from their capacity: "
            f"{changed.sum():,}, with {docks[changed].sum():,} docks in place of "
            f"{stations.docks[changed].sum():,}."
        )
    stations = replace(stations, docks=docks)
    room = stations.room(now.bikes.max())
    if unread:
        notes.append(f"Stations without a status reading, taken to be empty: {unread}.")
    if over := (now.bikes > room).sum():
        notes.append(f"Stations with more bikes than docks, taken to be full: {over}.")
    system = replace(system, stations=stations, bikes=now.bikes.clip(0, room)).noted(*notes)
    return system if working.all() else _among(system, working)


def _among(system: BikeSystem, kept: Array) -> BikeSystem:
    """The system without the stations that are out of service, or any trip to or from them."""
    number = (np.cumsum(kept) - 1).astype(np.int32)

    def within(trips: Flows | Day) -> dict[str, Array]:
        rows = kept[trips.origins] & kept[trips.destinations]
        columns = {name: column[rows] for name, column in vars(trips).items()}
        return columns | {end: number[columns[end]] for end in ("origins", "destinations")}

    flows, history, dropped = Flows(**within(system.flows)), system.history, system.dropped
    if not flows.trips.any():
        raise InputError("every trip starts or ends at a station that is out of service")
    if history is not None:
        before = history.trips
        history = replace(
            history,
            days={date: Day(**within(day)) for date, day in history.days.items()},
            stocked=None if history.stocked is None else history.stocked[kept],
            trips_a_day=history.trips_a_day * flows.trips.sum() / system.trips_a_day,
        )
        dropped = dropped + Counter({"at a station out of service": before - history.trips})
    closed = system.stations.ids[~kept]
    note = (
        f"Stations out of service by the status, left out with their trips: {len(closed):,} "
        f"({', '.join(closed[:5])}{', ...' * (len(closed) > 5)})."
    )
    assert system.bikes is not None
    stations, bikes = system.stations[kept], system.bikes[kept]
    system = replace(system, stations=stations, bikes=bikes, flows=flows, history=history)
    return replace(system, dropped=dropped).noted(note)


def share_empty(status: Status, stations: Array, dates: Array, edges: Array) -> Array:
    """Return the share of time with no bike to rent, by station and period; NaN if unseen.

    ``edges`` bound the periods, in minutes after midnight. A reading holds until the station's
    next one, unless that is more than six hours away.
    """
    timed = np.flatnonzero(~np.isnat(status.times))
    order = timed[np.argsort(status.stations[timed], kind="stable")]
    minutes = (status.times[order] - dates[0]) / np.timedelta64(1, "m")
    moments = np.add.outer((dates - dates[0]) / np.timedelta64(1, "m"), edges)
    first, last = np.searchsorted(status.stations[order], [stations, stations + 1])
    none_to_rent = (status.bikes == 0) | ~status.in_service
    shares = np.full((len(stations), len(edges) - 1), np.nan)
    for row in np.flatnonzero(last - first > 1):
        readings = slice(first[row], last[row])
        held = np.diff(minutes[readings])
        held[held > _LONGEST_HOLD] = 0
        seen, empty = (
            np.diff(np.interp(moments, minutes[readings], np.append(0, np.cumsum(spans)))).sum(0)
            for spans in (held, held * none_to_rent[order[readings]][:-1])
        )
        np.divide(empty, seen, out=shares[row], where=seen > 1e-6)
    return shares
