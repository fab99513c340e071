"""From recorded trips to a system that can be simulated, or to days that can be replayed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from desim.errors import InputError
from desim.io.checks import WARN_FROM
from desim.io.days import on_days
from desim.io.matching import naming
from desim.models.bikeshare.availability import counted_docks, share_empty, with_status
from desim.models.bikeshare.rates import fitted_to, smoothing_for
from desim.models.bikeshare.records import UNLIMITED, VIRTUAL, Day, History, Stations, Status, Trips
from desim.models.bikeshare.schedule import format_hours, parse_hours
from desim.models.bikeshare.system import BikeSystem, Flows
from desim.models.volume import OUTSIDE_DATES, find_drift, within_dates
from desim.notes import Note
from desim.types import Array

DAYS, HOURS = "weekdays", "06:00-24:00"
_STRAY_SHARE = 0.01
_LARGEST_CORRECTION = 5.0
_UNDERSTATED = "Demand is understated: riders who found a station empty left no record"


def fit_system(
    trips: Trips,
    *,
    days: str = DAYS,
    since: str | None = None,
    until: str | None = None,
    demand_scale: float = 1.0,
    hours: str = HOURS,
    smoothing: float | None = None,
    status: Status | None = None,
    station_ids: Sequence[str] | None = None,
    docks: int | None = None,
) -> BikeSystem:
    """Fit half-hour rates between stations, their variation between days, and ride times.

    Args:
        days: ``weekdays``, ``weekends``, ``all``, or names of days and dates between commas.
            Rates divide by the number of such days that have trips.
        since: the first date to use, such as "2024-06-03".
        until: the last.
        demand_scale: a factor on all demand, as in ``BikeSystem.scaled``.
        hours: the part of the day to model.
        smoothing: the share of a half-hour's trips lent to each of its neighbours. By default a
            quarter for up to three days of trips, less for more, and none from fifteen days on.
        status: gives the present bikes, the docks that work and the stations in service. A
            history of it also corrects demand for the time that stations were empty.
        station_ids: the stations of the system; by default, those with departures.
        docks: for each station whose capacity neither the stations nor the status give.

    Returns:
        The system, which keeps the recorded days for back-tests and replays.
    """
    used = _Selection(trips, days, hours, station_ids, (since, until))
    stations = trips.stations[used.inside]
    if status is not None:
        counted = counted_docks(stations, status, trips.stations.ids)
        stations = replace(stations, docks=np.where(stations.docks < 0, counted, stations.docks))
    stations = _placed(_sized(stations, docks))
    everyone = np.arange(len(stations))
    system = BikeSystem(
        replace(stations, notes=trips.stations.notes),
        Flows.summed(0, everyone, everyone, 1.0),  # Demand is fitted once the stations are settled.
        opens=used.opens,
        closes=used.closes,
        notes=stations.notes,
        dropped=trips.dropped + used.dropped,
        history=History(used.days(), smoothing),
    )
    if status is None:
        system = system.noted(f"{_UNDERSTATED}. A history of station status corrects that.")
    else:
        system = with_status(system, status, trips.stations.ids)
        system = _with_stockouts(system, status, trips, used.dates)
    assert system.history is not None
    history = system.history
    system = fitted_to(system, history)
    notes = [
        *trips.notes,
        *trips.stations.notes,
        f"{history.trips:,} trips on {len(history.days)} day{'s' * (len(history.days) > 1)} "
        f"({days}, {format_hours(used.opens, used.closes)}) among {len(system.stations):,} of the "
        f"{len(trips.stations):,} stations.",
        *system.notes,
        *_adjustments(system, history),
        *used.warnings,
    ]
    counts = np.array([len(day.starts) for day in history.days.values()])
    if drift := find_drift(used.dates, counts):
        notes.append(drift.warning("trips"))
    history = replace(history, trips_a_day=system.trips_a_day)
    system = replace(system, notes=tuple(notes), history=history)
    return system if demand_scale == 1 else system.scaled(demand_scale)


def recorded_days(trips: Trips, system: BikeSystem, *, days: str = DAYS) -> dict[str, Day]:
    """Return the recorded days by date, within the system's hours and among its stations."""
    hours = format_hours(system.opens, system.closes)
    return _Selection(trips, days, hours, system.stations.ids.tolist()).days()


class _Selection:
    """The trips that count, in minutes, with stations numbered as in the system."""

    def __init__(
        self,
        trips: Trips,
        days: str,
        hours: str,
        ids: Sequence[str] | None,
        span: tuple[str | None, str | None] = (None, None),
    ) -> None:
        self.opens, self.closes = parse_hours(hours)
        self.dropped: Counter[str] = Counter()
        self._kept = np.ones(len(trips), bool)
        dates = trips.starts.astype("datetime64[D]")
        minutes = (trips.starts - dates).astype("timedelta64[ms]").astype(np.int64) / 60_000
        self._keep(within_dates(dates, *span), f"with {OUTSIDE_DATES}")
        self._keep(on_days(dates, days), f"not on the days chosen ({days})")
        self._keep((minutes >= self.opens) & (minutes < self.closes), f"outside {hours}")
        if not self._kept.any():
            held = f", but run from {dates.min()} to {dates.max()}" if len(dates) else ""
            raise InputError(f"no trip is on {days} within {hours}{held}: see `days=` and `hours=`")
        # A monthly file often holds a few trips of the day before, which is not a day observed.
        day = (dates - dates.min()).astype(np.int64)
        counts = np.bincount(day, self._kept)
        usual = counts >= _STRAY_SHARE * np.median(counts[counts > 0])
        self.dates = dates.min() + np.flatnonzero(usual)
        self._keep(usual[day], "on a stray day, with under 1% of the usual trips")

        departures = np.bincount(trips.origins, self._kept)
        self.inside = np.flatnonzero(departures) if ids is None else _rows(trips, ids)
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
        self.warnings = []
        if (lost := self.dropped[outside]) >= WARN_FROM * before:
            text = f"Warning: left out {lost:,} of {before:,} trips: {outside}."
            self.warnings.append(Note.warning("rows left out", text))
        self.starts, self.minutes = trips.starts[self._kept], minutes[self._kept]
        self.origins, self.destinations = origins[self._kept], destinations[self._kept]
        self.durations = np.maximum(trips.seconds[self._kept], 1e-3) / 60

    def days(self) -> dict[str, Day]:
        order = np.argsort(self.starts, kind="stable")
        parts = np.split(order, np.searchsorted(self.starts[order], self.dates[1:]))
        # Whole milliseconds keep a return and a departure of the same second exactly tied.
        ends = np.rint((self.minutes + self.durations) * 60_000) / 60_000
        return {
            str(date): Day(self.minutes[i], ends[i], self.origins[i], self.destinations[i])
            for date, i in zip(self.dates, parts, strict=True)
        }

    def _keep(self, passes: Array, reason: str) -> None:
        self.dropped[reason] += int((self._kept & ~passes).sum())
        self._kept &= passes


def _rows(trips: Trips, ids: Sequence[str]) -> Array:
    row_of = {each: row for row, each in enumerate(trips.stations.ids)}
    if unknown := [each for each in ids if each not in row_of]:
        raise InputError(f"the station file has no station {unknown[0]!r}, which the plan names")
    return np.array([row_of[each] for each in ids])


def _sized(stations: Stations, given: int | None) -> Stations:
    """The stations with docks for those that have no capacity, and only the notes on that."""
    if given is not None and given < 1:
        raise InputError(f"a station needs at least 1 dock, not `docks={given}`")
    docks, kinds = stations.docks.copy(), stations.kinds.copy()
    notes: list[str] = []
    if given is None:
        kinds[(docks < 0) & (kinds == VIRTUAL)] = UNLIMITED
    unlimited = kinds == UNLIMITED
    docks[unlimited] = 0
    unknown = docks < 0
    if given is not None and not unknown.any():
        text = f"Warning: every station has a capacity, so `docks={given}` is not used."
        notes.append(Note.warning("unused argument", text))
    elif given is not None:
        docks[unknown] = given
        notes.append(f"Stations with no capacity, given {given} docks each: {unknown.sum()}.")
    elif (docks <= 0).all() and (unknown.any() or not unlimited.any()):
        raise InputError(
            "no station that has trips has a capacity. Give each the same with `docks=N`, give a "
            f"`status=` that counts free docks, or name a column with {naming('capacity')}. "
            + " ".join(stations.notes)
        )
    elif unknown.any():
        docks[unknown] = usual = int(np.median(docks[docks > 0]))
        notes.append(
            f"Stations with no capacity, given the median of {usual} docks: {unknown.sum()}."
        )
    if unlimited.any():
        notes.append(f"Valet or virtual stations with no limit, never full: {unlimited.sum()}.")
    if closed := ((docks == 0) & ~unlimited).sum():
        notes.append(f"Stations with a capacity of 0: {closed}. With no docks, every trip fails.")
    return replace(stations, docks=docks, kinds=kinds, notes=tuple(notes))


def _placed(stations: Stations) -> Stations:
    places = np.array([stations.latitudes, stations.longitudes])
    lost = np.isnan(places).any(axis=0)
    if lost.all():
        raise InputError(
            "no station that has trips has a position. If the stations' file has them, name the "
            'columns with `columns={"lat": "NAME", "lon": "NAME"}`'
        )
    if not lost.any():
        return stations
    places[:, lost] = np.median(places[:, ~lost], axis=1, keepdims=True)
    note = f"Stations with no position, put in the middle of the rest: {lost.sum()}."
    return replace(
        stations, latitudes=places[0], longitudes=places[1], notes=(*stations.notes, note)
    )


def _with_stockouts(system: BikeSystem, status: Status, trips: Trips, dates: Array) -> BikeSystem:
    edges = system.opens + np.append(0, np.cumsum(system.period_lengths))
    empty = share_empty(status, _rows(trips, system.stations.ids.tolist()), dates, edges)
    if np.isnan(empty).all():
        return system.noted(f"{_UNDERSTATED}, and the status is no history of those days.")
    assert system.history is not None
    stocked = np.maximum(1 - np.nan_to_num(empty), 1 / _LARGEST_CORRECTION)
    note = f"The status covers {np.isfinite(empty).mean():.0%} of the stations' half-hours."
    return replace(system, history=replace(system.history, stocked=stocked)).noted(note)


def _adjustments(system: BikeSystem, history: History) -> list[str]:
    notes = []
    if history.stocked is not None:
        rise = system.trips_a_day * len(history.days) / history.trips - 1
        notes.append(f"Correcting for empty stations raises demand by {rise:.1%}.")
    if share := smoothing_for(history):
        notes.append(
            f"Each half-hour lends {share:.0%} of its trips to either neighbour, for smoothing."
        )
    return notes
