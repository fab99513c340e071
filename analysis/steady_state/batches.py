"""Batch means: an interval from one long run, and checks that the run is long enough."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.steady_state.series import observations
from desim.errors import InputError
from desim.estimate import Estimate
from desim.types import Array

_PROBES = 80
_MOST_CORRELATION = 0.35
"""Three standard errors of the correlation among ``_PROBES`` independent batch means."""

_TREND_BATCHES = 10
_FALSE_ALARMS = 0.001


def batch_means(series: ArrayLike, batches: int = 20, confidence: float = 0.95) -> Estimate:
    """The mean of a series without warm-up, taking its ``batches`` stretches as independent.

    Every observation is used, so the stretches' lengths may differ by one. The interval is longer
    on the side of a clear skew.

    Returns:
        The estimate, whose ``count`` is the number of batches.
    """
    values = observations(series)
    if batches < 2:
        raise InputError(f"an interval needs at least 2 batches, not {batches}")
    if len(values) < 2:
        raise InputError("an interval needs at least 2 observations, and there is one")
    means, sizes = batched(values - values[-1], batches)
    mean = means @ sizes / len(values)
    # A longer batch's mean varies less, so its deviation counts for more.
    deviations = (means - mean) * np.sqrt(sizes / sizes.mean())
    half_width = Estimate.student(deviations, confidence).half_width
    found = Estimate(float(values[-1] + mean), half_width, len(means), confidence)
    return _allow_for_shape(found, values)


def of_replications(table: Array, confidence: float) -> Estimate:
    """Return the mean of independent runs without warm-up, which are the rows of ``table``."""
    means = table[0, 0] + (table - table[0, 0]).mean(axis=1)
    if len(table) >= _PROBES and np.ptp(means):
        return Estimate.of(means, confidence)
    return _allow_for_shape(Estimate.student(means, confidence), table.ravel())


def _allow_for_shape(found: Estimate, values: Array) -> Estimate:
    """Give an interval the lean and the doubt of shorter batches, which show a skew more surely."""
    if not np.ptp(values):
        return replace(replace(found, count=len(values)).allowing_for_unseen(), count=found.count)
    means = batched(values - values[-1], max(_PROBES, found.count))[0]
    fine = Estimate.of(means, found.confidence, drew=False)
    if not fine.lean:
        return found
    scale = found.half_width / Estimate.student(means, found.confidence).half_width
    low = max(found.mean - scale * (fine.mean - fine.low), values.min())
    high = min(found.mean + scale * (fine.high - fine.mean), values.max())
    return found.between(low, high, fine.doubt.replace("values", "stretches", 1))


def batched(values: Array, batches: int) -> tuple[Array, Array]:
    """The means and sizes of that many consecutive stretches, or of each value if they are few."""
    edges = np.arange(min(batches, len(values)) + 1) * len(values) // min(batches, len(values))
    sizes = np.diff(edges)
    return np.add.reduceat(values, edges[:-1]) / sizes, sizes


def too_correlated(values: Array, batches: int = 20) -> bool:
    """Whether batches a quarter as long are still clearly correlated with their neighbours."""
    means = batched(values - values[-1], max(_PROBES, 4 * batches))[0]
    means -= means.mean()
    return bool(means[1:] @ means[:-1] > _MOST_CORRELATION * (means @ means))


def trend(table: Array) -> int:
    """1 if the rows' mean clearly rises, −1 if it falls, and else 0."""
    from scipy.special import stdtrit

    means = batched(table.mean(axis=0) - table[0, -1], _TREND_BATCHES)[0]
    if len(means) < 4:
        return 0
    places = np.arange(len(means)) - (len(means) - 1) / 2
    if len(table) >= 5:
        # Replications are independent, whereas batches are only nearly so.
        slopes = [batched(row - row[-1], _TREND_BATCHES)[0] @ places for row in table]
        slope = Estimate.of(slopes, 1 - _FALSE_ALARMS)
        return 0 if 0 in slope else int(np.sign(slope.mean))
    rise = means @ places / (places @ places)
    residuals, degrees = means - means.mean() - rise * places, len(means) - 2
    error = math.sqrt(residuals @ residuals / degrees / (places @ places))
    return int(np.sign(rise)) if abs(rise) > stdtrit(degrees, 1 - _FALSE_ALARMS / 2) * error else 0
