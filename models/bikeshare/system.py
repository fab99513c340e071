"""A bike-sharing system: stations, demand and ride times. Times are minutes after midnight."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.models.bikeshare.records import History, Stations
from desim.models.volume import DRIFT, checked_scale
from desim.notes import without
from desim.types import Array

PERIOD = 30.0
ATTEMPTS = 3
_EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True, eq=False, repr=False)
class Flows:
    """Demand, held sparsely: ``trips`` a day from ``origins`` to ``destinations`` in ``periods``.

    Periods are half-hours, counted from the time at which the system opens.
    """

    periods: Array
    origins: Array
    destinations: Array
    trips: Array

    def __repr__(self) -> str:
        return f"<Flows: {self.trips.sum():,.0f} trips a day, in {len(self.trips):,} rows>"

    @classmethod
    def summed(
        cls, periods: ArrayLike, origins: ArrayLike, destinations: ArrayLike, trips: ArrayLike
    ) -> Flows:
        """Return sorted flows, adding up entries that share a period, origin and destination."""
        *index, trips = np.broadcast_arrays(
            *map(np.atleast_1d, (periods, origins, destinations)), trips
        )
        if any(each.dtype.kind not in "iu" or (each < 0).any() for each in index):
            raise InputError("periods, origins and destinations must be whole numbers from 0")
        shape = tuple(int(each.max(initial=0)) + 1 for each in index)
        keys = np.ravel_multi_index(index, shape)
        if any(trips.strides):
            cells, cell_of = np.unique(keys, return_inverse=True)
            totals = np.bincount(cell_of.ravel(), trips.ravel())
        else:  # One weight for all, and counting is several times as quick.
            cells, counts = np.unique(keys, return_counts=True)
            totals = counts * trips.ravel()[:1].astype(float)
        period, origin, destination = np.array(np.unravel_index(cells, shape), np.int32)
        return cls(period, origin, destination, totals)


@dataclass(frozen=True)
class RideTimes:
    """Lognormal minutes: the log is ``intercept + slope * log(km)`` plus noise of sd ``spread``.

    A ride that ends where it began has the log-mean ``round_trip`` and sd ``round_trip_spread``.
    """

    intercept: float = 2.1
    slope: float = 0.8
    spread: float = 0.4
    round_trip: float = 2.7
    round_trip_spread: float = 1.0

    def median(self, km: Array) -> Array:
        """Return the typical minutes for rides of these straight-line lengths."""
        one_way = self.intercept + self.slope * np.log(np.where(km > 0, km, 1))
        return np.asarray(np.exp(np.where(km > 0, one_way, self.round_trip)))

    def log_spread(self, km: Array) -> Array:
        """Return the standard deviation of their logarithm."""
        return np.where(km > 0, self.spread, self.round_trip_spread)


@dataclass(frozen=True, eq=False, repr=False)
class BikeSystem:
    """Everything that a simulated day needs, apart from the plan.

    Args:
        opens: the start of the day, in minutes after midnight; ``closes`` is its end.
        bikes: the present number at each station, if known.
        notes: sentences on how the system was fitted.
        dropped: the rows of the input that were left out, by reason.
        variation: a row for each kind of day, with a factor on each period's demand. A simulated
            day takes one row at random. With None, all days have the same rates.
        history: the recorded days that it was fitted to, which a back-test replays.
    """

    stations: Stations
    flows: Flows
    ride_times: RideTimes = RideTimes()
    opens: float = 360.0
    closes: float = 1440.0
    bikes: Array | None = None
    notes: tuple[str, ...] = ()
    dropped: Counter[str] = field(default_factory=Counter)
    _: KW_ONLY
    variation: Array | None = None
    history: History | None = None

    def __post_init__(self) -> None:
        flows, docks = self.flows, self.stations.docks
        if not self.opens < self.closes:
            raise InputError(f"the system opens at {self.opens} but closes at {self.closes}")
        if not (np.isfinite(flows.trips) & (flows.trips >= 0)).all() or not flows.trips.any():
            raise InputError("flows must be finite, none negative and one at least above zero")
        if (np.diff(flows.periods) < 0).any():
            raise InputError("flows must be in order of period: build them with Flows.summed")
        if flows.periods[-1] >= len(self.period_lengths):
            raise InputError(f"period {flows.periods[-1]} begins after the system closes")
        if (last := max(flows.origins.max(), flows.destinations.max())) >= len(docks):
            raise InputError(f"a flow names station {last}, but there are only {len(docks)}")
        if (docks < 0).any():
            raise InputError(f"station {self.stations.ids[docks.argmin()]} has no number of docks")
        if not np.isfinite([self.stations.latitudes, self.stations.longitudes]).all():
            raise InputError("every station needs a latitude and a longitude")
        if self.bikes is not None:
            self.check_plan(self.bikes, self.stations.room(self.bikes.sum()))
        if self.variation is not None:
            periods = len(self.period_lengths)
            if self.variation.shape[1:] != (periods,) or not (self.variation >= 0).all():
                raise InputError(f"variation needs rows of {periods} factors, none negative")

    def __repr__(self) -> str:
        return f"<BikeSystem: {self.size}>"

    @property
    def size(self) -> str:
        """Its stations, docks and trips, in words."""
        return (
            f"{len(self.stations):,} stations, {self.stations.docks.sum():,} docks, "
            f"{self.trips_a_day:,.0f} trips a day"
        )

    def noted(self, *notes: str) -> BikeSystem:
        """Return the same system with these notes added."""
        return replace(self, notes=(*self.notes, *notes))

    @property
    def trips_a_day(self) -> float:
        """The expected number of riders who want a bike."""
        return float(self.flows.trips.sum())

    @property
    def period_lengths(self) -> Array:
        """The minutes in each period; the last may be short."""
        count = math.ceil((self.closes - self.opens) / PERIOD)
        return np.minimum(PERIOD, self.closes - self.opens - PERIOD * np.arange(count))

    @cached_property
    def detours(self) -> tuple[Array, Array]:
        """For each station, the nearest others that a rider may try, and the minutes to each."""
        everyone, count = np.arange(len(self.stations)), min(ATTEMPTS, len(self.stations)) - 1
        km = distances(self.stations, everyone[:, None], everyone)
        np.fill_diagonal(km, np.inf)
        nearest = np.argsort(km, axis=1, kind="stable")[:, :count].copy()
        return nearest, self.detour_minutes(everyone[:, None], nearest)

    def detour_minutes(self, origins: ArrayLike, destinations: ArrayLike) -> Array:
        """Return the time that it takes to ride on from a full station."""
        km = distances(self.stations, origins, destinations)
        return np.where(km > 0, self.ride_times.median(km), 0.0)

    def scaled(self, factor: float) -> BikeSystem:
        """Return the same system with all demand multiplied by ``factor``."""
        flows = replace(self.flows, trips=self.flows.trips * checked_scale(factor))
        notes = *without(self.notes, DRIFT), f"Demand is scaled by {factor:g}."
        return replace(self, flows=flows, notes=notes)

    def check_plan(self, bikes: Array, docks: Array) -> None:
        """Refuse a plan that no station could start the day with."""
        if not len(bikes) == len(docks) == len(self.stations):
            raise InputError(f"a plan needs bikes and docks for {len(self.stations)} stations")
        wrong = (bikes < 0) | (bikes > docks) | (bikes % 1 != 0) | (docks % 1 != 0)
        if wrong.any():
            i = int(wrong.argmax())
            raise InputError(
                f"station {self.stations.ids[i]} cannot hold {bikes[i]:g} bikes "
                f"in {docks[i]:g} docks"
            )


def distances(stations: Stations, origins: ArrayLike, destinations: ArrayLike) -> Array:
    """Return great-circle kilometres between stations, by index."""
    north, east = np.radians(stations.latitudes), np.radians(stations.longitudes)
    i, j = np.asarray(origins), np.asarray(destinations)
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    half_chord = np.minimum(np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in axes)) / 2, 1)
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(half_chord))
