"""Demand and ride times, estimated from recorded days."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from desim.errors import InputError
from desim.models.bikeshare.records import History
from desim.models.bikeshare.system import PERIOD, BikeSystem, Flows, RideTimes, distances
from desim.types import Array

_MOST_SMOOTHING = 0.25
_DAYS_FEW, _DAYS_ENOUGH = 3, 15  # Smoothing falls from the first, and ends at the second.


def fitted_to(system: BikeSystem, history: History) -> BikeSystem:
    """Return the system with the flows, variation and ride times of the days of ``history``."""
    if not history.trips:
        raise InputError("no trip is left to fit: all start or end at stations outside the system")
    days, count = list(history.days.values()), len(system.period_lengths)
    periods = [((day.starts - system.opens) / PERIOD).astype(np.int32) for day in days]
    origins = np.concatenate([day.origins for day in days])
    destinations = np.concatenate([day.destinations for day in days])
    flows = Flows.summed(np.concatenate(periods), origins, destinations, 1 / len(days))
    if history.stocked is not None:
        flows = replace(flows, trips=flows.trips / history.stocked[flows.origins, flows.periods])
    km = distances(system.stations, origins, destinations)
    minutes = np.concatenate([day.ends - day.starts for day in days])
    return replace(
        system,
        flows=_smoothed(flows, smoothing_for(history), count),
        ride_times=_ride_times(km, minutes),
        variation=_variation(np.array([np.bincount(each, minlength=count) for each in periods])),
        history=history,
    )


def smoothing_for(history: History) -> float:
    """Return the share of a half-hour's trips that it lends to each of its neighbours."""
    if history.smoothing is None:
        days = len(history.days)
        return _MOST_SMOOTHING * _DAYS_FEW / max(_DAYS_FEW, days) if days < _DAYS_ENOUGH else 0.0
    if not 0 <= history.smoothing <= 1 / 3:
        raise InputError(f"smoothing must be from 0 to 1/3, not {history.smoothing}")
    return history.smoothing


def _smoothed(flows: Flows, share: float, count: int) -> Flows:
    if not share:
        return flows
    periods = np.clip(flows.periods + np.array([[-1], [0], [1]]), 0, count - 1)
    trips = np.outer([share, 1 - 2 * share, share], flows.trips)
    return Flows.summed(periods, flows.origins, flows.destinations, trips)


def _variation(counts: Array) -> Array | None:
    """Each day's factor on each period's mean: its own level, times its own shape.

    Drawing adds Poisson noise, so each is shrunk until only the variance beyond that is left.
    """
    if len(counts) < 2:
        return None
    totals = counts.sum(axis=1)
    level = _beyond_chance(totals, np.full(len(totals), totals.mean()))
    shape = _beyond_chance(counts, np.outer(totals / totals.mean(), counts.mean(axis=0)))
    factors = level[:, None] * shape
    return np.asarray(factors / factors.mean(axis=0))


def _beyond_chance(counts: Array, expected: Array) -> Array:
    """Factors around 1 whose variance is v, where counts have the variance m + v m² at mean m."""
    days = len(counts)
    squares = ((counts - expected) ** 2).sum() * days / (days - 1)
    variance = max(squares - expected.sum(), 0) / (expected**2).sum()
    kept = np.sqrt(variance * expected / (1 + variance * expected))
    return np.asarray(1 + kept * (counts / np.where(expected > 0, expected, 1) - 1))


def _ride_times(km: Array, minutes: Array) -> RideTimes:
    one_way, logs = km > 0, np.log(minutes)
    rounds = logs if one_way.all() else logs[~one_way]
    times = RideTimes(round_trip=float(rounds.mean()), round_trip_spread=float(rounds.std()))
    if not one_way.any():
        return times
    x, y = np.log(km[one_way]), logs[one_way]
    slope = times.slope
    if np.ptp(x) > 1e-6:  # With one distance only, the data say nothing about the slope.
        slope = float(((x - x.mean()) * y).mean() / x.var())
    rest = y - slope * x
    return replace(times, intercept=float(rest.mean()), slope=slope, spread=float(rest.std()))
