"""Comparing every pair of scenarios on common random numbers, without a table of all pairs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from desim.types import Array

BLOCK = 2**16
"""The most pairs that are held at once."""


def deviations(table: Array) -> Array:
    """Rows whose squared distances are the sample variances of the scenarios' differences."""
    # Taking out the noise that all share keeps the small differences from being rounded away.
    own = table - table[0]
    own = own - own[:, :1]
    return np.asarray((own - own.mean(axis=1, keepdims=True)) / np.sqrt(table.shape[1] - 1))


def rounding(means: Array) -> Array:
    """The difference between two means that may be due to the order of summation alone."""
    return np.asarray(8 * np.spacing(np.abs(means)))


def unbeaten(means: Array, rows: Array, allowance: Callable[[Array], Array]) -> Array:
    """The positions whose mean exceeds no other by more than ``allowance(variance)``.

    ``rows`` are the ``deviations``. The best scenarios challenge first, which leaves few to test.
    """
    order = np.argsort(means, kind="stable")
    means, rows = means[order], rows[order]
    lengths, lowered = np.einsum("ij,ij->i", rows, rows), means - rounding(means)
    alive, first = np.ones(len(means), dtype=bool), 0
    while (tested := first + 1 + np.flatnonzero(alive[first + 1 :])).size:
        rivals = slice(first, first + max(1, BLOCK // tested.size))
        variances = lengths[tested, None] + lengths[rivals] - 2 * rows[tested] @ rows[rivals].T
        ceilings = means[rivals] + allowance(np.maximum(variances, 0))
        alive[tested] = lowered[tested] <= ceilings.min(axis=1)
        first = rivals.stop
    return np.sort(order[alive])
