"""How much of a run is warm-up: the marginal standard error rule, MSER."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.steady_state.series import observations
from desim.errors import InputError
from desim.types import Array

Rule: TypeAlias = Literal["global", "first"]

_CHUNK = 2**15  # Small enough for the processor's cache.


def mser_curve(series: ArrayLike) -> Array:
    """Return MSER(d), the squared deviations after deleting d over (m − d)², for d up to m // 2."""
    values = observations(series)
    size, stop = len(values), len(values) // 2 + 1
    curve, total, squares = np.empty(stop), 0.0, 0.0
    for end in range(size, 0, -_CHUNK):
        first = max(end - _CHUNK, 0)
        # Sums about the last value keep their digits when the mean dwarfs the spread.
        backwards = values[first:end][::-1] - values[-1]
        totals, sums = total + np.cumsum(backwards), squares + np.cumsum(backwards**2)
        total, squares = totals[-1], sums[-1]
        if first < stop:
            counts = np.arange(size - end + 1.0, size - first + 1)
            statistic = np.maximum(sums - totals**2 / counts, 0) / counts**2
            curve[first:end] = statistic[::-1][: stop - first]
    return curve


def mser(series: ArrayLike, rule: Rule = "global") -> int:
    """Return the number of observations that MSER would delete from the start (Nelson 2015).

    ``"global"`` takes the least MSER in the first half of the run, and ``"first"`` its first
    local minimum, which deletes less. Neither asks whether there is a warm-up at all.

    >>> mser([9, 8, 7] + [1, 2] * 50)
    3
    """
    if rule not in get_args(Rule):
        raise InputError(f"the rule is 'global' or 'first', not {rule!r}")
    curve = mser_curve(series)
    if np.size(series) < 3:
        return 0  # A single observation has no spread, and would always win.
    if rule == "global":
        return int(np.argmin(curve))
    return int(np.argmax(np.append(curve[:-1] <= curve[1:], True)))
