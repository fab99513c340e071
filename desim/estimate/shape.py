"""What a sample's shape says about Student's interval for its mean."""

from __future__ import annotations

import math

import numpy as np

from desim.types import Array

# Each test needs a skewness that normal samples seldom show, and a skewness of the mean (the
# sample's over √n) that moves the interval's end by about that share of its half-width.
_SKEWED, _SKEWED_MEAN = 2.0, 0.15
_HEAVY, _HEAVY_MEAN = 3.0, 0.2  # One exponential sample in 30 passes both.
_TAILED, _TAILED_MEAN = 1.6, 0.12
_SUSPECT, _SUSPECT_MEAN = 1.2, 0.25  # One normal sample of 20 in 50 passes both.
_FEWEST_TO_SUSPECT = 15
_SPREAD_OVER_QUARTILES = 2.0  # It is 0.74 for normal values, and 0.91 for exponential ones.
_MOST_DISPERSION = 1.5  # The variance over the mean, up to which counts pass for Poisson.
_ROUNDING = 1e-14


class Shape:
    """The moments of a sample of two values or more."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.count = len(values)
        # Shifting by one observation makes the spread of a constant exactly zero.
        deviations = values - values[0]
        deviations -= deviations.mean()
        self.mean = float(values.mean())
        self.spread = math.sqrt(deviations @ deviations / (self.count - 1))
        self.skewness = 0.0
        if self.spread > _ROUNDING * abs(self.mean):
            scaled = deviations / self.spread
            squares = scaled * scaled
            self.skewness = float(squares @ scaled / self.count / squares.mean() ** 1.5)

    @property
    def skewed(self) -> bool:
        """Whether Student's interval is too short on the side of the tail."""
        return self._exceeds(_SKEWED, _SKEWED_MEAN)

    @property
    def tailed(self) -> bool:
        """Whether to take more. The bar is lower, for a sample that missed its tail looks tame."""
        return self._exceeds(_TAILED, _TAILED_MEAN)

    @property
    def suspect(self) -> bool:
        """Whether a small sample hints at a tail: reason to take more, though not to warn."""
        return self.count >= _FEWEST_TO_SUSPECT and self._exceeds(_SUSPECT, _SUSPECT_MEAN)

    @property
    def dominated(self) -> bool:
        """Whether a few values make the mean, so that larger ones may well have been missed."""
        if not self._exceeds(_SKEWED, _HEAVY_MEAN) or self._counts_single_events():
            return False
        low, high = np.quantile(self.values, [0.25, 0.75])
        return abs(self.skewness) > _HEAVY or self.spread > _SPREAD_OVER_QUARTILES * (high - low)

    def describe_tail(self) -> str:
        """The few values that dominate, in words."""
        squares = np.sort((self.values - self.mean) ** 2)[::-1]
        shares = np.cumsum(squares) / squares.sum()
        few = int(np.searchsorted(shares, 0.5)) + 1
        make = "makes" if few == 1 else "make"
        return (
            f"{few} of the {self.count:,} values {make} {shares[few - 1]:.0%} of the variance, "
            "so rarer and larger ones may have been missed"
        )

    def _exceeds(self, skewness: float, of_mean: float) -> bool:
        return abs(self.skewness) > max(skewness, of_mean * math.sqrt(self.count))

    def _counts_single_events(self) -> bool:
        return are_whole(self.values) and self.spread**2 <= _MOST_DISPERSION * abs(self.mean) <= 1


def are_whole(values: Array) -> bool:
    """Whether every value is a whole number."""
    return bool((values == np.rint(values)).all())


def are_indicators(values: Array) -> bool:
    """Whether every value is 0 or 1."""
    return bool(((values == 0) | (values == 1)).all())


def is_constant(values: Array, scale: float | None = None) -> bool:
    """Whether the values differ only by the rounding of numbers as large as ``scale``."""
    if scale is None:
        scale = float(np.abs(values).max())
    return bool(np.ptp(values) <= _ROUNDING * scale)


def hidden_jump(first: Array, second: Array) -> float:
    """Return the size of a jump that paired values make and their differences do not, or 0.

    A loss that strikes both of a pair cancels. Between near decisions it seldom strikes only one,
    and yet those few pairs may outweigh the difference in all the rest.
    """
    jump = 0.0
    for values in (first, second):
        distinct = np.unique(values)
        if is_constant(values):
            continue
        gap = float(np.diff(distinct).max())
        is_coarse = 2 * len(distinct) <= len(values)
        if is_coarse or 2 * gap >= np.ptp(values):
            jump = max(jump, gap)
    return jump if 2 * np.ptp(first - second) < jump else 0.0
