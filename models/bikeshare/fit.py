"""From recorded trips to a system that can be simulated, or to days that can be replayed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from desim.errors import InputError
from desim.io.days import on_days
from desim.models.bikeshare.availability import latest_bikes, share_empty
from desim.models.bikeshare.days import Day
from desim.models.bikeshare.records import Stations, Status, Trips
from desim.models.bikeshare.schedule import format_hours, parse_hours
from desim.models.bikeshare.system import PERIOD, BikeSystem, Flows, RideTimes, distances
from desim.types import Array

DAYS, HOURS = "weekdays", "06:00-24:00"
_STRAY_SHARE = 0.01
_LARGEST_CORRECTION = 5.0
_DAYS_ENOUGH = 15
_UNDERSTATED = "Demand is understated: riders who found a station empty left no record"


def fit_system(
    trips: Trips,
    *,
    days: str = DAYS,
    hours: str = HOURS,
    smoothing: float | None = None,
    status: Status | None = None,
    station_ids: Sequence[str] | None = None,
) -> BikeSystem:
    """Fit half-hour rates between stations, and ride times.

    Args:
        days: ``weekdays``, ``weekends``, ``all``, or names of days and dates between commas.
            Rates divide by the number of such days that have trips.
        hours: the part of the day to model.
        smoothing: the share of a half-hour's trips lent to each of its neighbours. By default a
            quarter for up to three days of trips, less for more, and none from fifteen days on.
        status: gives the present bikes and, if it is a history, corrects for empty stations.
        station_ids: the stations of the system; by default, those with departures.
    """
    used = _Selection(trips, days, hours, station_ids)
    stations, notes = _completed(trips.stations[used.inside])
    periods = ((used.minutes - used.opens) // PERIOD).astype(np.int64)
    flows = Flows.summed(periods, used.origins, used.destinations, 1 / len(used.dates))
    km = distances(stations, used.origins, used.destinations)
    summary = (
        f"{len(km):,} trips on {len(used.dates)} day{'s' * (len(used.dates) > 1)} ({days}, "
        f"{format_hours(used.opens, used.closes)}) among {len(stations):,} of the station file's "
        f"{len(trips.stations):,} stations."
    )
    system = BikeSystem(
        stations,
        flows,
        _fit_ride_times(km, used.durations),
        used.opens,
        used.closes,
        notes=(*stations.notes, *trips.notes, summary, *notes),
        dropped=trips.dropped + used.dropped,
    )
    if status is None:
        system = _noted(system, f"{_UNDERSTATED}. A history of station status corrects that.")
    else:
        system = with_status(system, status, trips.stations.ids)
        system = _corrected(system, status, used.inside, used.dates)
    if smoothing is None:
        smoothing = 0.75 / max(3, len(used.dates)) if len(used.dates) < _DAYS_ENOUGH else 0.0
    return _smoothed(system, smoothing)


def recorded_days(trips: Trips, system: BikeSystem, *, days: str = DAYS) -> dict[str, Day]:
    """The recorded days by date, within the system's hours and among its stations."""
    hours = format_hours(system.opens, system.closes)
    used = _Selection(trips, days, hours, system.stations.ids.tolist())
    order = np.lexsort((used.minutes, used.day_of))
    parts = np.split(order, np.searchsorted(used.day_of[order], used.dates[1:]))
    # Whole milliseconds keep a return and a departure of the same second exactly tied.
    ends = np.rint((used.minutes + used.durations) * 60_000) / 60_000
    return {
        str(date): Day(used.minutes[rows], ends[rows], used.origins[rows], used.destinations[rows])
        for date, rows in zip(used.dates, parts, strict=True)
    }


def with_status(system: BikeSystem, status: Status, station_ids: Array) -> BikeSystem:
    """The system with the latest bikes of ``status``, which was read against ``station_ids``."""
    latest = dict(zip(station_ids, latest_bikes(status, len(station_ids)), strict=True))
    bikes = np.array([latest.get(each, -1) for each in system.stations.ids])
    unread, over = (bikes < 0).sum(), (bikes > system.stations.docks).sum()
    if 2 * unread > len(bikes):
        raise InputError(f"the status has no reading for {unread} of the {len(bikes)} stations")
    notes = [*status.notes]
    if unread:
        notes.append(f"Stations without a status reading, taken to be empty: {unread}.")
    if over:
        notes.append(f"Stations with more bikes than docks, taken to be full: {over}.")
    return _noted(replace(system, bikes=np.clip(bikes, 0, system.stations.docks)), *notes)


class _Selection:
    """The trips that count, in minutes, with stations numbered as in the system."""

    def __init__(self, trips: Trips, days: str, hours: str, ids: Sequence[str] | None) -> None:
        self.opens, self.closes = parse_hours(hours)
        self.dropped: Counter[str] = Counter()
        self._kept = np.ones(len(trips), bool)
        dates = trips.starts.astype("datetime64[D]")
        minutes = (trips.starts - dates).astype("timedelta64[ms]").astype(np.int64) / 60_000
        self._keep(on_days(dates, days), f"not on the days chosen ({days})")
        self._keep((minutes >= self.opens) & (minutes < self.closes), f"outside {hours}")
        if not self._kept.any():
            span = f", but run from {dates.min()} to {dates.max()}" if len(dates) else ""
            raise InputError(f"no trip is on {days} within {hours}{span}: see --days and --hours")
        # A monthly file often holds a few trips of the day before, which is not a day observed.
        seen, counts = np.unique(dates[self._kept], return_counts=True)
        self.dates = seen[counts >= _STRAY_SHARE * np.median(counts)]
        self._keep(np.isin(dates, self.dates), "on a stray day, with under 1% of the usual trips")

        self.inside = np.unique(trips.origins[self._kept]) if ids is None else _rows(trips, ids)
        number = np.full(len(trips.stations), -1, np.int32)
        number[self.inside] = np.arange(len(self.inside))
        origins, destinations, before = (
            number[trips.origins],
            number[trips.destinations],
            self._kept.sum(),
        )
        outside = (
            "to a station with no departures" if ids is None else "outside the plan's stations"
        )
        self._keep((origins >= 0) & (destinations >= 0), outside)
        if not self._kept.any() or (ids is not None and 2 * self._kept.sum() < before):
            raise InputError(f"{self.dropped[outside]:,} of the {before:,} trips are {outside}")
        self.day_of, self.minutes = dates[self._kept], minutes[self._kept]
        self.origins, self.destinations = origins[self._kept], destinations[self._kept]
        self.durations = np.maximum(trips.seconds[self._kept], 1e-3) / 60

    def _keep(self, passes: Array, reason: str) -> None:
        self.dropped[reason] += int((self._kept & ~passes).sum())
        self._kept &= passes


def _rows(trips: Trips, ids: Sequence[str]) -> Array:
    row_of = {each: row for row, each in enumerate(trips.stations.ids)}
    if unknown := [each for each in ids if each not in row_of]:
        raise InputError(f"the station file has no station {unknown[0]!r}, which the plan names")
    return np.array([row_of[each] for each in ids])


def _completed(stations: Stations) -> tuple[Stations, list[str]]:
    docks, notes = stations.docks, []
    if (docks <= 0).all():
        raise InputError("the station file gives no capacity for any station that has trips")
    if unknown := (docks < 0).sum():
        usual = int(np.median(docks[docks > 0]))
        stations = replace(stations, docks=np.where(docks < 0, usual, docks))
        notes.append(f"Stations with no capacity, given the median of {usual} docks: {unknown}.")
    if closed := (docks == 0).sum():
        notes.append(
            f"Stations with 0 docks in the station file, where every trip fails: {closed}."
        )
    places = np.array([stations.latitudes, stations.longitudes])
    if (lost := np.isnan(places).any(axis=0)).all():
        raise InputError("the station file gives no position for any station that has trips")
    if lost.any():
        places[:, lost] = np.median(places[:, ~lost], axis=1, keepdims=True)
        stations = replace(stations, latitudes=places[0], longitudes=places[1])
        notes.append(f"Stations with no position, put in the middle of the rest: {lost.sum()}.")
    return stations, notes


def _fit_ride_times(km: Array, minutes: Array) -> RideTimes:
    one_way, logs = km > 0, np.log(minutes)
    rounds = logs if one_way.all() else logs[~one_way]
    times = RideTimes(round_trip=float(rounds.mean()), round_trip_spread=float(rounds.std()))
    if not one_way.any():
        return times
    x, y = np.log(km[one_way]), logs[one_way]
    # With one distance only, the data say nothing about the slope.
    slope = float(np.polyfit(x, y, 1)[0]) if np.ptp(x) > 1e-6 else times.slope
    rest = y - slope * x
    return replace(times, intercept=float(rest.mean()), slope=slope, spread=float(rest.std()))


def _corrected(system: BikeSystem, status: Status, inside: Array, dates: Array) -> BikeSystem:
    edges = system.opens + np.append(0, np.cumsum(system.period_lengths))
    empty, flows = share_empty(status, inside, dates, edges), system.flows
    if np.isnan(empty).all():
        return _noted(system, f"{_UNDERSTATED}, and the status is no history of those days.")
    stocked = np.maximum(1 - np.nan_to_num(empty), 1 / _LARGEST_CORRECTION)
    trips = flows.trips / stocked[flows.origins, flows.periods]
    note = (
        f"Correcting for the time that stations were empty raises demand by "
        f"{trips.sum() / flows.trips.sum() - 1:.1%}; the history covers "
        f"{np.isfinite(empty).mean():.0%} of the stations' half-hours."
    )
    return _noted(replace(system, flows=replace(flows, trips=trips)), note)


def _smoothed(system: BikeSystem, share: float) -> BikeSystem:
    if not 0 <= share <= 1 / 3:
        raise InputError(f"smoothing must be from 0 to 1/3, not {share}")
    if not share:
        return system
    flows, last = system.flows, len(system.period_lengths) - 1
    periods = np.clip(flows.periods + np.array([[-1], [0], [1]]), 0, last)
    trips = np.outer([share, 1 - 2 * share, share], flows.trips)
    smooth = Flows.summed(periods, flows.origins, flows.destinations, trips)
    note = (
        f"Each half-hour lends {share:.0%} of its trips to either neighbour, to smooth the rates."
    )
    return _noted(replace(system, flows=smooth), note)


def _noted(system: BikeSystem, *notes: str) -> BikeSystem:
    return replace(system, notes=(*system.notes, *notes))
