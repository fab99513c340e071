"""Penalties for constraints on simulated measures, which adapt to the feasibility observed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.optimizers.discrete.archive import Record
from desim.types import Array

_WEAKEST, _STRONGEST = 1e-2, 1e9


@dataclass(frozen=True)
class AdaptivePenalty:
    """Each constraint's price rises while the search stands outside it, and falls while inside.

    A price that only rose would punish a tight constraint's noise without limit. This one settles
    where the search crosses the boundary to and fro.

    Args:
        growth: multiplies the price after an iteration that ends outside.
        decay: multiplies it after one that ends inside.
        margin: a decision is inside if it clears the bound by this many standard errors.
    """

    growth: float = 1.3
    decay: float = 0.9
    margin: float = 2.0

    def __post_init__(self) -> None:
        if not (self.growth > 1 and 0 < self.decay <= 1 and self.margin >= 0):
            raise InputError(f"needs growth above 1, decay in (0, 1] and a margin from 0: {self}")


class Prices:
    """The penalties of one search. They start at the rate at which slack trades for objective."""

    def __init__(self, rule: AdaptivePenalty, first: Sequence[Record]) -> None:
        self.rule = rule
        spreads = np.array([record.rows.mean(axis=0) for record in first]).std(axis=0)
        spreads = np.where(spreads > 1e-12 * np.abs(first[0].rows).max(axis=0), spreads, 1.0)
        self._rates = spreads[0] / spreads[1:]
        self._factors = np.ones_like(self._rates)

    def cautious_means(self, record: Record) -> Array:
        """The mean objective, then each mean slack less its margin."""
        means: Array = record.rows.mean(axis=0)
        if len(means) > 1 and len(record) > 1:
            spreads = (record.rows[:, 1:] - record.rows[0, 1:]).std(axis=0, ddof=1)
            means[1:] -= self.rule.margin * spreads / np.sqrt(len(record))
        return means

    def penalty(self, means: Array) -> float:
        """What the slacks among ``cautious_means`` add to the objective."""
        return float((self._rates * self._factors) @ np.maximum(-means[1:], 0))

    def adapt(self, record: Record) -> None:
        """Take note of where an iteration ended."""
        outside = self.cautious_means(record)[1:] < 0
        factors = self._factors * np.where(outside, self.rule.growth, self.rule.decay)
        self._factors = np.clip(factors, _WEAKEST, _STRONGEST)
