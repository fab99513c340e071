"""How the noise of one replication varies over the feasible set."""

from __future__ import annotations

import numpy as np

from desim.optimizers.surrogate.observations import Readings
from desim.types import Array

_ITERATIONS = 6
# Ridge penalties on the log variance's slopes: in the height, and in each standardised variable.
_HEIGHT_RIDGE = 0.5
_PLACE_RIDGE = 10.0
# No decision's variance is taken to be below or above the typical by more than e to this power.
_LOG_RANGE = 25.0
# Noise grows by at most this share of the height, so that a high reading is never explained away.
_STEEPEST = 0.25
# A point's own variance is worth at most this many degrees of freedom, since the model is rough.
_MOST_FREEDOM = 8


class Noise:
    """A gamma regression of the variance on a decision's height above the best, and on its place.

    A decision's own variance is never its weight. That would discount whichever decisions met a
    rare loss, and so lead to the best median instead of the best mean.
    """

    def __init__(self, places: Array, readings: Readings) -> None:
        freedom = np.minimum(readings.count - 1, _MOST_FREEDOM)
        values = readings.middle - readings.level
        self.shared = max(0.0, float(np.average(readings.shared, weights=freedom)))
        self._lowest = np.quantile(values, 0.1)
        better = values <= np.median(values)
        self._typical = np.average(readings.own[better], weights=freedom[better])
        self._typical = self._typical or readings.own.mean()
        self._center, self._spread = places.mean(axis=0), places.std(axis=0)
        self._spread[self._spread == 0] = np.inf
        self._slopes = np.zeros(2 + places.shape[1])
        if not self._typical:
            return
        columns = self._columns(places, values)
        ridge = np.diag([0, _HEIGHT_RIDGE, *[_PLACE_RIDGE] * places.shape[1]])
        weighted = columns.T * freedom / 2
        inverse = np.linalg.inv(weighted @ columns + ridge)
        ratios = readings.own / self._typical
        self._slopes = inverse @ weighted @ np.log(ratios + 0.1)
        for _ in range(_ITERATIONS):
            surprise = ratios / self._ratios(columns) - 1
            step = inverse @ (weighted @ surprise - ridge @ self._slopes)
            self._slopes += step / max(1, np.abs(columns @ step).max() / 2)

    def deviations(self, places: Array, values: Array) -> Array:
        """Return the standard deviation of the unshared noise at decisions with these values."""
        if not self._typical:
            return np.zeros(len(places))
        fitted, at_the_bottom = (
            np.sqrt(self._typical * self._ratios(self._columns(places, each)))
            for each in (values, np.full(len(values), self._lowest))
        )
        heights = np.maximum(values - self._lowest, 0)
        return np.asarray(np.minimum(fitted, np.hypot(at_the_bottom, _STEEPEST * heights)))

    def _ratios(self, columns: Array) -> Array:
        return np.asarray(np.exp((columns @ self._slopes).clip(-_LOG_RANGE, _LOG_RANGE)))

    def _columns(self, places: Array, values: Array) -> Array:
        heights = np.maximum(values - self._lowest, 0) / (3 * np.sqrt(self._typical))
        standard = ((places - self._center) / self._spread).clip(-3, 3)
        return np.column_stack([np.ones(len(places)), np.log1p(heights), standard])
