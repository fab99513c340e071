"""Sums over the time that counts in a run: all of it, or each period."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from desim.dual import value_of
from desim.errors import InputError
from desim.types import Array

_MOST_PERIODS = 10_000
_ROUNDING = 1e-9


class Span:
    """The time from ``start`` to ``end``, as a whole. Times may carry gradients.

    Its sums are by group, with an element for each of ``size``.
    """

    def __init__(self, start: Any, end: Any) -> None:
        self.start = start
        self.end = end

    @property
    def length(self) -> Any:
        """How long it lasts."""
        return self.end - self.start

    def counts(self, times: Array) -> Array:
        """Return a mask of the times that are not in the warm-up."""
        return np.asarray(times >= self.start, bool)

    def period_of(self, times: Array) -> Array:
        """Return the period to which each time belongs."""
        return np.zeros(len(times), int)

    def total(self, times: Array, groups: Array, size: int, values: Array | None = None) -> Array:
        """Return the sum of values, or the number of rows, that belong to these times."""
        return _sum_by(groups, values, size)

    def area(
        self, begins: Array, ends: Array, groups: Array, size: int, values: Any = 1.0
    ) -> Array:
        """Return the area under values that each last from a beginning to an end."""
        if not len(groups):
            return np.zeros(size)
        lasts = np.maximum(ends, self.start) - np.maximum(begins, self.start)
        if np.ndim(values) and not np.isfinite(value_of(values)).all():
            values = np.where(lasts > 0, values, 0)  # An endless capacity times no time is 0.
        return _sum_by(groups, lasts * values, size)

    def sum(self, times: Array, values: Array | None = None) -> Any:
        """Return ``total`` of one group."""
        return self.total(times, np.zeros(len(times), int), 1, values).T[0]

    def time_in(self, begins: Array, ends: Array, values: Any = 1.0) -> Any:
        """Return ``area`` of one group."""
        return self.area(begins, ends, np.zeros(len(begins), int), 1, values).T[0]

    def quantile(self, times: Array, values: Array, share: float) -> Any:
        """Return a quantile of the values that belong to these times, or NaN."""
        return _quantile(values, share)


class Periods(Span):
    """The same in periods of ``every``, counted from time 0. Each sum gains a first axis.

    With a ``cycle``, the periods at the same place in it are one. Without, the first is that in
    which the model's clock starts, at ``origin``.
    """

    def __init__(
        self, start: float, end: float, origin: float, every: float, cycle: float | None
    ) -> None:
        super().__init__(start, end)
        self._every = every
        self._first = math.floor(origin / every)
        self._passed = max(math.ceil(end / every - _ROUNDING) - self._first, 1)
        self.count = self._passed if cycle is None else round(cycle / every)
        if self.count > _MOST_PERIODS or self._passed > _MOST_PERIODS**2:
            raise InputError(f"every={every:g} makes over {_MOST_PERIODS:,} periods")
        self._places = np.arange(self._passed)
        if cycle is not None:
            self._places = (self._places + self._first) % self.count
        edges = every * (self._first + np.arange(self._passed + 1.0))
        edges[-1] = max(edges[-1], end)
        self._edges = np.clip(edges, start, end)

    @property
    def length(self) -> Any:
        return np.bincount(self._places, np.diff(self._edges), self.count)

    def period_of(self, times: Array) -> Array:
        return np.asarray(self._places[self._period(times)])

    def total(self, times: Array, groups: Array, size: int, values: Array | None = None) -> Array:
        cells = self.period_of(times) * size + groups
        return _sum_by(cells, values, self.count * size).reshape(self.count, size)

    def area(
        self, begins: Array, ends: Array, groups: Array, size: int, values: Any = 1.0
    ) -> Array:
        values = np.broadcast_to(values, groups.shape)
        finite = np.isfinite(values)
        endless = np.bincount(groups[~finite], minlength=size) > 0
        # A stretch is a rise that lasts for ever, less one from its end on.
        times = np.clip(np.concatenate([begins[finite], ends[finite]]), self.start, self.end)
        jumps = np.concatenate([values[finite], -values[finite]])
        period = self._period(times)
        cells, shape = period * size + np.tile(groups[finite], 2), (self._passed, size)
        rises = _sum_by(cells, jumps, math.prod(shape)).reshape(shape)
        within = _sum_by(cells, jumps * (self._edges[period + 1] - times), math.prod(shape))
        before = (np.cumsum(rises, axis=0) - rises) * np.diff(self._edges)[:, None]
        areas = np.zeros((self.count, size))
        np.add.at(areas, self._places, within.reshape(shape) + before)
        areas[:, endless] = np.inf
        return areas

    def quantile(self, times: Array, values: Array, share: float) -> Any:
        places = self.period_of(times)
        return np.array([_quantile(values[places == i], share) for i in range(self.count)])

    def _period(self, times: Array) -> Array:
        """What began in the warm-up, and counts all the same, is in the first period after it."""
        counted = np.maximum(np.asarray(value_of(times), float), self.start)
        period = np.floor(counted / self._every).astype(int) - self._first
        return np.asarray(np.clip(period, 0, self._passed - 1))


def _sum_by(groups: Array, values: Array | None, size: int) -> Array:
    if values is None:
        return np.bincount(groups, minlength=size)
    if values.dtype != object:
        return np.bincount(groups, values, size).astype(float)
    sums = np.zeros(size, object)
    np.add.at(sums, groups, np.asarray(values))
    return sums


def _quantile(values: Array, share: float) -> Any:
    """NumPy's default rule, written out so that gradients pass through it."""
    if not len(values):
        return math.nan
    ordered = np.sort(np.asarray(values))
    below, part = divmod(share * (len(ordered) - 1), 1)
    low, high = ordered[int(below)], ordered[min(int(below) + 1, len(ordered) - 1)]
    return low + part * (high - low)
