"""Means with their confidence intervals."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.types import Array


@dataclass(frozen=True)
class Estimate:
    """A mean and the half-width of its interval, from ``count`` independent observations."""

    mean: float
    half_width: float
    count: int
    confidence: float = 0.95

    @classmethod
    def of(cls, values: ArrayLike, confidence: float = 0.95) -> Estimate:
        """Student's interval. One observation gives an infinite half-width."""
        values = _observations(values)
        if not 0 < confidence < 1:
            raise InputError(f"confidence must be between 0 and 1, not {confidence}")
        count, half_width = values.size, math.inf
        if count > 1:
            from scipy.special import stdtrit

            # Shifting by one observation makes the spread of a constant exactly zero.
            error = (values - values[0]).std(ddof=1) / math.sqrt(count)
            half_width = float(stdtrit(count - 1, (1 + confidence) / 2) * error)
        return cls(float(values.mean()), half_width, count, confidence)

    @classmethod
    def ratio(cls, above: ArrayLike, below: ArrayLike, confidence: float = 0.95) -> Estimate:
        """The ratio of two means from paired observations, by the delta method."""
        above, below = _paired(above, below)
        if below.mean() == 0:
            raise InputError("a ratio cannot be estimated: its denominator has mean zero")
        ratio = float(above.mean() / below.mean())
        spread = cls.of((above - ratio * below) / below.mean(), confidence)
        return cls(ratio, spread.half_width, spread.count, confidence)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Estimate:
        """Undo ``to_dict`` after JSON, which holds an infinite half-width as null."""
        half_width = math.inf if stored["half_width"] is None else stored["half_width"]
        return cls(stored["mean"], half_width, stored["count"], stored["confidence"])

    def to_dict(self) -> dict[str, Any]:
        """The four fields by name."""
        return asdict(self)

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        return self.mean - self.half_width

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        return self.mean + self.half_width

    def __neg__(self) -> Estimate:
        return replace(self, mean=0.0 - self.mean)

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __format__(self, spec: str) -> str:
        """By default, as many decimals as two digits of the half-width need."""
        if 0 < self.half_width < 1e-14 * abs(self.mean):  # Only rounding.
            return format(replace(self, half_width=0.0), spec)
        if not spec and 0 < self.half_width < math.inf:
            decimals = max(0, 1 - math.floor(math.log10(self.half_width)))
            spec = f",.{decimals}f" if decimals < 10 else ""
        return f"{self.mean:{spec or ',.6g'}} ± {self.half_width:{spec or '.2g'}}"

    def __str__(self) -> str:
        return format(self)


@dataclass(frozen=True)
class Comparison:
    """Two alternatives on the same random numbers. ``difference`` is first minus second."""

    first: Estimate
    second: Estimate
    difference: Estimate
    relative: Estimate | None
    """The difference as a share of the first; None if the first may be zero."""

    @classmethod
    def of(cls, first: ArrayLike, second: ArrayLike, confidence: float = 0.95) -> Comparison:
        """Compare observations that are paired by position."""
        first, second = _paired(first, second)
        base, relative = Estimate.of(first, confidence), None
        if 0 not in base:
            relative = Estimate.ratio(first - second, first * np.sign(base.mean), confidence)
        difference = Estimate.of(first - second, confidence)
        return cls(base, Estimate.of(second, confidence), difference, relative)

    @property
    def significant(self) -> bool:
        """Whether the interval of the difference leaves out zero."""
        return 0 not in self.difference

    def __str__(self) -> str:
        verdict = "" if self.significant else " (not significant)"
        return f"{self.first} against {self.second}: difference {self.difference}{verdict}"


def _observations(values: ArrayLike) -> Array:
    values = np.asarray(values, dtype=float)
    if values.ndim != 1 or not values.size:
        raise InputError(f"an estimate needs a list of observations, not shape {values.shape}")
    if not np.isfinite(values).all():
        first = int(np.argmin(np.isfinite(values)))
        raise InputError(f"observation {first} (counting from 0) is {values[first]}")
    return values


def _paired(first: ArrayLike, second: ArrayLike) -> tuple[Array, Array]:
    first, second = _observations(first), _observations(second)
    if first.size != second.size:
        raise InputError(f"cannot pair {first.size} observations with {second.size}")
    return first, second
