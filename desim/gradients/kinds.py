"""What a calculator's numbers mean. Samples hold plain arrays, and these types read them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.problem.gradient import Slopes as Slopes
from desim.problem.sample import Sample
from desim.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class StockCosts:
    """The cost at each stock after each change within ``radius``, r.

    Args:
        table: ``[s, r + k]`` is the cost at stock s if its variable changes by k. With ``both``,
            ``[s, r + i, r + j]`` is the cost with i more items and j more free places.
        both: whether levels and capacities are both decided.
    """

    table: Array
    both: bool = False

    @classmethod
    def of(cls, sample: Sample, both: bool) -> StockCosts:
        """Read a sample that was taken with ``StockReplay``, or with a calculator like it.

        Returns:
            The mean costs.
        """
        table = sample.gradient_sum
        if table is None or table.ndim != 2 + both:
            raise InputError(
                "this needs StockReplay('both') on a StockAllocation, or another StockReplay on "
                "an Allocation"
            )
        return cls(sample.gradient, both)

    @property
    def radius(self) -> int:
        """The largest change that the table holds."""
        return int(self.table.shape[1] // 2)

    def slopes(self, can_rise: Array, can_fall: Array) -> Slopes:
        """Take differences of one unit: central, or one-sided where a variable is at a bound.

        Returns:
            A slope for each variable, levels before capacities.
        """
        table, middle = self.table, self.radius
        if self.both:
            # One more item at the same capacity is one free place fewer.
            by_level = table[:, :, ::-1].diagonal(axis1=1, axis2=2)
            table = np.vstack([by_level, table[:, middle]])
        variables = np.arange(len(table))
        up = can_rise.astype(int)
        down = can_fall.astype(int)
        change = table[variables, middle + up] - table[variables, middle - down]
        return Slopes(change / np.maximum(1, up + down))

    def __repr__(self) -> str:
        return f"StockCosts({len(self.table)} stocks, radius={self.radius}, both={self.both})"
