"""Observations of one input, and the checks that they are independent and stable."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.notes import Note
from desim.types import Array

# Rounding to under a tenth of the standard deviation adds under 0.1% to the variance.
_FINE_ROUNDING = 0.1
_FEWEST_TO_CHECK = 20
# Each of the two checks wrongly warns this often.
_FALSE_ALARM = 0.005
# In a long series even a harmless effect is significant, so it must be this large too.
_LEAST_CORRELATION = 0.05
_LEAST_DRIFT = 0.005
_FEW_VALUES = 5
_LAGS = 3
_PARTS = 4


@dataclass(frozen=True, eq=False)
class Observations:
    """Values in the order observed. Of a ``censored`` one, only that the truth is larger is known.

    ``step`` is what they were rounded to, or zero. If ``coarse``, a fit must allow for it.
    """

    values: Array
    censored: Array
    step: float
    coarse: bool

    @classmethod
    def of(cls, given: ArrayLike, censored: ArrayLike | None) -> Observations:
        """Check a user's values, leave out those that say nothing, and find the rounding."""
        values = _numbers(given)
        flags = _flags(censored, values.size)
        used = np.isfinite(values) & unmasked(given)
        if (values[used & ~flags] > 0).all():  # To be larger than 0 is then no news.
            used &= ~flags | (values > 0)
        values, flags = values[used], flags[used]
        if (complete := int((~flags).sum())) < 2:
            raise InputError(f"a fit needs at least 2 complete observations, not {complete}")
        step = _step(values)
        # A zero that was rounded down has no density in most families of durations.
        coarse = step > 0 and (step > _FINE_ROUNDING * values.std() or values.min() == 0)
        return cls(values, flags, step, bool(coarse))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def whole(self) -> bool:
        """Whether the values could be counts."""
        return bool(self.values.min() >= 0 and not (self.values % 1).any())

    @property
    def few_values(self) -> bool:
        """Whether a handful of values come again and again, as the lengths of slots do."""
        distinct = len(np.unique(self.values))
        return distinct <= _FEW_VALUES and len(self) >= _FEW_VALUES * distinct

    def take(self, rows: Array) -> Observations:
        """Return the observations at these positions."""
        return replace(self, values=self.values[rows], censored=self.censored[rows])

    def chances(self) -> tuple[Array, Array]:
        """Return the distinct values, and the chance of each or less, by Kaplan and Meier (1958).

        What censoring leaves beyond the largest value is put on that value.
        """
        distinct, which, tied = np.unique(self.values, return_inverse=True, return_counts=True)
        complete = np.bincount(which, ~self.censored)
        at_risk = len(self) - np.cumsum(tied) + tied
        cumulative = 1 - np.cumprod(1 - complete / at_risk)
        cumulative[-1] = 1.0
        return distinct, cumulative

    def doubts(self) -> list[str]:
        """Return what speaks against drawing these values independently from one distribution."""
        from scipy import stats

        values = self.values
        if len(values) < _FEWEST_TO_CHECK or not np.ptp(values):
            return []
        if (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
            return [
                "The values are sorted, so correlation and drift cannot be checked. If they are "
                "the times of arrivals, fit them as arrivals."
            ]
        ranks = stats.zscore(stats.rankdata(values))
        doubts: list[str] = []
        parts = np.array_split(ranks, _PARTS)
        within = np.concatenate([part - part.mean() for part in parts])
        correlations = _correlations(within)
        # Ljung and Box (1978), on ranks and within parts, so that a drift alone does not count.
        statistic = len(values) * np.sum(correlations**2)
        lag = int(np.argmax(np.abs(correlations)))
        correlated = stats.chi2.sf(statistic, _LAGS) < _FALSE_ALARM
        if correlated and abs(correlations[lag]) > _LEAST_CORRELATION:
            text = (
                f"The values are correlated ({correlations[lag]:.2f} at lag {lag + 1}), but draws "
                "from the fit are independent. Queues may be misjudged, and the fit's error too."
            )
            doubts.append(Note.warning("correlated values", text))
        # Kruskal and Wallis (1952). Correlation alone makes the parts differ by this factor more.
        explained = 1 - within.var()
        first = max(correlations[0], 0) * correlated
        statistic = len(values) * explained * (1 - first) / (1 + first)
        if stats.chi2.sf(statistic, _PARTS - 1) < _FALSE_ALARM and explained > _LEAST_DRIFT:
            means = ", ".join(f"{part.mean():.3g}" for part in np.array_split(values, _PARTS))
            text = (
                f"The values drift: their four quarters have means {means}. Fit the part that "
                "is like the time to be simulated."
            )
            doubts.append(Note.warning("drifting values", text))
        return doubts


def unmasked(given: ArrayLike) -> Array:
    """Return which entries a masked array leaves in; of anything else, one True for all."""
    return np.asarray(~np.ravel(np.ma.getmask(given)))


def _correlations(centred: Array) -> Array:
    if not centred.any():
        return np.zeros(_LAGS)
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, _LAGS + 1)]
    # Taking out the parts' means leaves each correlation this much too low.
    raised = np.array(products) / (centred @ centred) + _PARTS / len(centred)
    return np.asarray(np.minimum(raised, 1.0))


def _numbers(given: ArrayLike) -> Array:
    raw = np.asarray(given)
    if raw.dtype.kind == "M":
        raise InputError("these are timestamps: fit them with desim.inputs.fit_arrivals")
    if raw.dtype.kind == "m":
        raise InputError("these durations have no unit: divide them by np.timedelta64(1, 'm')")
    try:
        values = raw.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"a fit needs numbers: {error}") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"a fit needs one list of observations, not shape {values.shape}")
    if (missing := ~np.isfinite(values) & unmasked(given)).any():
        first = int(np.argmax(missing))
        raise InputError(
            f"observation {first} (counting from 0) is {values[first]}: drop the {missing.sum():,} "
            "that are not finite or, if they had not ended, give the time so far and mark them "
            "as censored"
        )
    return values


def _flags(censored: ArrayLike | None, size: int) -> Array:
    if censored is None:
        return np.zeros(size, bool)
    flags = np.asarray(censored)
    if flags.shape != (size,) or not np.isin(flags, [0, 1]).all():
        raise InputError(f"censored needs a True or False for each of the {size:,} observations")
    return flags.astype(bool)


def _step(values: Array) -> float:
    """The grid that the values lie on, such as 1, 0.1, 5 or 1/60; zero if there is none."""
    distinct = np.unique(values)
    if not 1 < len(distinct) < len(values):
        return 0.0
    gaps = np.diff(distinct)
    # Differences of rounded times differ in their last digits.
    smallest = float(gaps[gaps > 1e-9 * gaps.max()].min())
    for step in (smallest, 10.0 ** math.floor(math.log10(smallest * 1.001))):
        multiples = distinct / step
        if np.abs(multiples - np.rint(multiples)).max() < 1e-3:
            return step
    return 0.0
