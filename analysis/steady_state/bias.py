"""Is there a warm-up at all? A test for initial bias, and the deletion that it supports."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.steady_state.deletion import Rule, mser
from desim.analysis.steady_state.series import observations
from desim.errors import InputError
from desim.estimate.shape import Shape
from desim.types import Array

_LEVEL = 0.05
_LEVEL_BEYOND_MSER = 0.01
_STEADY_WINDOWS = 40  # With fewer, their spread and skewness are scaled from shorter windows.
_MOST_WINDOWS = 100_000
_SHORTEST_RUN = 8
_MARGIN = 3  # A bias that has shrunk out of sight is negligible so many times later.


def initial_bias_test(series: ArrayLike, delete: int = 0) -> float:
    """Test that the mean is the same throughout a series, after its first ``delete`` values.

    This is the hypothesis of Nelson (2015). Opening stretches of 1, 2, 4, ... values, up to a
    quarter of the run, are each set against the stretches of that length in the run's second half,
    allowing for their skewness. An opening counts only if it departs from its very start, as a
    warm-up does and a passing peak does not.

    Returns:
        A p-value, which allows for the number of lengths tried. Below 0.05 is evidence of a bias.

    >>> noise = np.random.default_rng(0).normal(size=2000)
    >>> initial_bias_test(noise) < 0.05, initial_bias_test(noise + 0.99 ** np.arange(2000)) < 0.05
    (False, True)
    """
    values = observations(series)
    if not 0 <= delete < len(values):
        raise InputError(f"cannot delete {delete} from a run of length {len(values)}")
    return _Openings(values[delete:]).p_value(0)


def warm_up(curve: Array, rule: Rule) -> int:
    """Return the deletion of MSER, as far as there is evidence of a warm-up.

    MSER alone also deletes a large peak that happens to come early, and so lowers the mean. And it
    keeps a bias that is small beside the noise, however long that lasts.
    """
    chosen = mser(curve, rule)
    if len(curve) < _SHORTEST_RUN:
        return chosen
    openings = _Openings(curve)
    half = len(curve) // 2
    visible = 0
    while visible < half and openings.p_value(visible) < _LEVEL:
        visible += max(1, visible // 4)
    if rule == "global" and visible > chosen and openings.p_value(chosen) < _LEVEL_BEYOND_MSER:
        return min(half, 2 * visible)
    return min(chosen, _MARGIN * visible)


@dataclass(frozen=True)
class _Windows:
    """How the means of stretches of one ``length`` vary in the second half of a run."""

    length: int
    spread: float
    skewness: float
    degrees: float

    def p_value(self, excess: float) -> float:
        """The chance of a mean so far out on that side."""
        from scipy.special import stdtr

        if not self.spread:
            return float(excess == 0)
        z = abs(excess) / self.spread
        if (skewness := self.skewness * np.sign(excess)) > 0.01:
            # Wilson and Hilferty's cube root makes a gamma variable nearly normal.
            z = min(z, 6 / skewness * ((1 + skewness * z / 2) ** (1 / 3) - 1) + skewness / 6)
        return float(stdtr(self.degrees, -z))


class _Openings:
    def __init__(self, values: Array) -> None:
        half = len(values) // 2
        shifted = values - values[-1]
        self._sums = np.append(0, np.cumsum(shifted - shifted[half:].mean()))
        self._windows: list[_Windows] = []
        later = self._sums[half:]
        for power in range((len(values) // 4).bit_length()):
            self._windows.append(self._measure(later, 2**power))

    def p_value(self, first: int) -> float:
        """The test's p-value for the openings that begin at ``first``."""
        least = 1.0
        for windows in self._windows:
            length = windows.length
            excess = self._excess(first, length)
            early = [self._excess(first, max(1, length // part)) for part in (2, 4)]
            if all(each * excess >= excess**2 / 2 for each in early):
                least = min(least, windows.p_value(excess))
        # Neighbouring lengths overlap, so this covers both sides as well.
        return min(1.0, least * max(1, len(self._windows)))

    def _excess(self, first: int, length: int) -> float:
        return float(self._sums[first + length] - self._sums[first]) / length

    def _measure(self, sums: Array, length: int) -> _Windows:
        count = (len(sums) - 1) // length
        starts = np.arange(0, count, max(1, count // _MOST_WINDOWS)) * length
        shape = Shape((sums[starts + length] - sums[starts]) / length)
        widen = math.sqrt(1 + 1 / count)  # The level that they are set against is an estimate too.
        if count >= _STEADY_WINDOWS or not self._windows:
            degrees = min(count, _STEADY_WINDOWS) - 1
            return _Windows(length, shape.spread * widen, shape.skewness, degrees)
        shorter = self._windows[-1]
        spread = max(shape.spread * widen, shorter.spread / math.sqrt(2))
        return _Windows(length, spread, shorter.skewness / math.sqrt(2), shorter.degrees)
