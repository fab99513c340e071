"""One-sided confidence bounds that hold for shares, counts and skewed means."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.estimate.shape import Shape, are_indicators, are_whole
from desim.types import Array

FEW_EVENTS = 15
"""With fewer events, or fewer non-events, the normal approximation to a share fails."""


class Bounds(NamedTuple):
    """A lower and an upper bound: numbers, or arrays with an entry for each column."""

    low: Any
    high: Any


def unseen_chance(count: float, risk: float = 0.05) -> float:
    """Return the largest chance at which ``count`` trials all miss an event with chance ``risk``.

    At 5% it is about ``3 / count``.
    """
    return -math.expm1(math.log(risk) / count)


def mean_bounds(
    values: ArrayLike,
    risk: float = 0.05,
    *,
    per: ArrayLike | None = None,
    count: int | None = None,
    event_size: float | None = None,
) -> Bounds:
    """Bound a mean from each side. Each bound alone is wrong with a chance of about ``risk``.

    Zeros and ones get the exact bounds of Clopper and Pearson. Other values get Student's, and on
    the side of their tail a score bound, in which the variance grows with the mean as the
    skewness says. If most values are 0, the bound also leaves room for an event that was not seen.
    Any other constant is taken as exact.

    Args:
        values: one for each replication, or a table with a row for each.
        per: denominators, for a ratio of means. If ``values`` count some of these, as calls on
            time do, the bounds are no tighter than the exact ones for that share.
        count: gives the bounds that so many replications like these would give, for planning.
        event_size: how large an unseen event may be, in the units of ``values``. By default it is
            the largest that was seen, or else 1.

    Returns:
        ``low`` and ``high``, which are infinite where nothing can be said.

    >>> round(mean_bounds([0] * 299).high, 4)
    0.01
    """
    if not 0 < risk < 0.5:
        raise InputError(f"`risk` must be between 0 and 0.5, not {risk}")
    above = np.asarray(values, dtype=float)
    below = np.broadcast_to(np.asarray(1.0 if per is None else per, dtype=float), above.shape)
    size = count or len(above)
    if above.ndim == 1:
        return _column_bounds(above, below, risk, size, event_size)
    columns = zip(above.reshape(len(above), -1).T, below.reshape(len(above), -1).T, strict=True)
    found = np.array([_column_bounds(a, b, risk, size, event_size) for a, b in columns])
    return Bounds(found[:, 0].reshape(above.shape[1:]), found[:, 1].reshape(above.shape[1:]))


def is_share(above: Array, below: Array) -> bool:
    """Whether ``above`` counts some of the things that ``below`` counts."""
    return bool(((above >= 0) & (above <= below)).all()) and are_whole(above) and are_whole(below)


def _column_bounds(
    above: Array, below: Array, risk: float, count: int, event: float | None
) -> Bounds:
    scale = float(below.mean())
    if len(above) < 2 or scale == 0:
        return Bounds(-math.inf, math.inf)
    ratio = float(above.mean()) / scale
    single = event is None or event <= 1
    if single and (below == 1).all() and are_indicators(above):
        return _exact(ratio, count, risk)
    low, high = _score(Shape((above - ratio * below) / scale), risk, count)
    low += ratio
    high += ratio
    if is_share(above, below) and (single or scale > 1):
        # Failures come in bunches: a system that overflows does so by about the root of its load.
        bunch = max(math.sqrt(scale), event or 1.0, 1.0)
        if min(above.sum(), (below - above).sum()) < FEW_EVENTS * bunch:
            exact = _exact(ratio, count * scale / bunch, risk)
            low = min(low, exact.low)
            high = max(high, exact.high)
        return Bounds(max(low, 0.0), min(high, 1.0))
    if scale > 0 and 2 * np.count_nonzero(above) < len(above):
        unseen = unseen_chance(count, risk) / scale
        if above.min() == 0:
            largest = max(float(above.max()), event or 0.0) or 1.0
            return Bounds(max(low, 0.0), max(high, ratio + unseen * largest))
        if above.max() == 0:
            return Bounds(min(low, ratio + unseen * float(above.min())), min(high, 0.0))
    return Bounds(low, high)


def _exact(share: float, trials: float, risk: float) -> Bounds:
    from scipy.special import betaincinv

    events = share * trials
    low = 0.0
    high = 1.0
    if share > 0:
        low = float(betaincinv(events, trials - events + 1, risk))
    if share < 1:
        high = float(betaincinv(events + 1, trials - events, 1 - risk))
    return Bounds(low, high)


def _score(shape: Shape, risk: float, count: int) -> Bounds:
    """The distances d from the mean at which d² = t² (s² + skewness × s × d) / n."""
    from scipy.special import stdtrit

    quantile = float(stdtrit(count - 1, 1 - risk))
    student = quantile * shape.spread / math.sqrt(count)
    pull = quantile * abs(shape.skewness) / math.sqrt(count) / 2
    # The other root is nearer than Student's, but a skewness seen by chance would make it too near.
    far = student * (pull + math.hypot(1, pull))
    if shape.skewness > 0:
        return Bounds(-student, far)
    return Bounds(-far, student)
