"""A mean with its confidence interval."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.estimate.bounds import FEW_EVENTS, is_share, mean_bounds, unseen_chance
from desim.estimate.shape import Shape, are_indicators, is_constant
from desim.types import Array

SAFE_WIDTHS = 3
"""A margin of so many half-widths is taken to survive an interval that is in doubt."""


class IntervalWarning(UserWarning):
    """An interval may be too narrow. The message says why, and what would help."""


@dataclass(frozen=True, repr=False)
class Estimate:
    """A mean and its interval, ``low`` to ``high``, from ``count`` independent observations.

    The interval of a rare or skewed output is longer on one side. ``half_width`` is then the
    longer side, so ``mean ± half_width`` always holds the interval.

    >>> print(Estimate.of([3.0, 4.5, 1.0, 7.0]))
    3.9 ± 4.0
    >>> print(Estimate.of([1] + [0] * 99))
    0.010 (0.000 to 0.054)
    """

    mean: float
    half_width: float
    count: int
    confidence: float = 0.95
    lean: float = 0.0
    """The share of ``half_width`` that the lower side lacks or, if negative, the upper side."""
    doubt: str = ""
    """Why the interval may be too narrow, as a clause; empty if there is no sign of that."""

    @classmethod
    def of(
        cls, values: ArrayLike, confidence: float = 0.95, *, drew: bool | None = None
    ) -> Estimate:
        """Estimate a mean, with an interval that suits the sample.

        It is Student's unless the values are clearly skewed, or are zeros and ones with few of
        either. Then it comes from ``mean_bounds``. One observation gives an infinite half-width.

        Args:
            drew: whether random numbers made the values. If so a constant is in ``doubt``, and if
                not it is exact. Unless told, only a constant 0 or 1 is in doubt.

        Returns:
            The estimate, whose ``doubt`` is set if a few values dominate or nothing was seen.
        """
        values = observations(values)
        if len(values) < 2:
            return cls.student(values, confidence)
        shape = Shape(values)
        plain = _student(shape, confidence)
        if is_constant(values):
            return plain.allowing_for_unseen(drew)
        few = are_indicators(values) and min(values.sum(), (1 - values).sum()) < FEW_EVENTS
        if not (few or shape.skewed):
            return plain
        low, high = mean_bounds(values, (1 - confidence) / 2)
        # A mean does not lie beyond the end of the values that has no tail.
        if shape.skewness > 0:
            low = max(low, values.min())
        else:
            high = min(high, values.max())
        if not few and shape.dominated:
            return plain.between(low, high, shape.describe_tail())
        return plain.between(low, high)

    @classmethod
    def student(cls, values: ArrayLike, confidence: float = 0.95) -> Estimate:
        """Return Student's interval, whatever the shape of the sample."""
        values = observations(values)
        if len(values) > 1:
            return _student(Shape(values), confidence)
        _check(confidence)
        return cls(float(values[0]), math.inf, 1, confidence)

    @classmethod
    def ratio(
        cls,
        above: ArrayLike,
        below: ArrayLike,
        confidence: float = 0.95,
        *,
        drew: bool | None = None,
    ) -> Estimate:
        """Return the ratio of two means from paired observations, by the delta method.

        A share of counts with few events, or few non-events, gets the bounds of ``mean_bounds``,
        unless ``drew`` is False.
        """
        above, below = paired(above, below)
        if below.mean() == 0:
            raise InputError("a ratio cannot be estimated: its denominator has mean zero")
        if (below == 1).all():
            return cls.of(above, confidence, drew=drew)
        ratio = float(above.mean() / below.mean())
        residuals = (above - ratio * below) / below.mean()
        found = replace(cls.of(residuals, confidence, drew=False), mean=ratio)
        if drew is False or len(above) < 2:
            return found
        if is_share(above, below):
            few = min(np.count_nonzero(above), np.count_nonzero(below - above)) < FEW_EVENTS
            bunches = min(above.sum(), (below - above).sum()) / math.sqrt(max(below.mean(), 1))
            if found.lean or (few and bunches < FEW_EVENTS):
                low, high = mean_bounds(above, (1 - confidence) / 2, per=below)
                return replace(found, doubt="").between(low, high)
        elif not above.any():
            nothing = cls.of(above, confidence)
            return replace(nothing, half_width=nothing.half_width / abs(float(below.mean())))
        return found

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Estimate:
        """Undo ``to_dict`` after JSON, which holds an infinite half-width as null."""
        half_width = math.inf if stored["half_width"] is None else stored["half_width"]
        shape = {name: stored[name] for name in ("lean", "doubt") if name in stored}
        return cls(stored["mean"], half_width, stored["count"], stored["confidence"], **shape)

    def to_dict(self) -> dict[str, Any]:
        """Return the first four fields; ``low``, ``high``, ``lean`` and ``doubt`` if they apply."""
        body = {name: getattr(self, name) for name in ("mean", "half_width", "count", "confidence")}
        if self.lean:
            body |= {"low": self.low, "high": self.high, "lean": self.lean}
        if self.doubt:
            body["doubt"] = self.doubt
        return body

    def between(self, low: float, high: float, doubt: str = "") -> Estimate:
        """Return the same mean with an interval from ``low`` to ``high``, and perhaps a doubt."""
        down = max(float(self.mean - low), 0.0)
        up = max(float(high - self.mean), 0.0)
        longer = max(down, up)
        lean = (up - down) / longer if 0 < longer < math.inf else 0.0
        return replace(self, half_width=longer, lean=lean, doubt=doubt or self.doubt)

    def allowing_for_unseen(self, drew: bool | None = None) -> Estimate:
        """Return the estimate from ``count`` equal values, with ``drew`` as in ``of``.

        An unseen outcome is taken to differ by as much as the constant itself, or by 1 from 0.
        """
        if drew is False or (drew is None and self.mean not in (0, 1)):
            return self
        doubt = unvaried_doubt(self.count, self.confidence)
        reach = unseen_chance(self.count, (1 - self.confidence) / 2)
        if self.mean == 0:
            return self.between(0.0, reach, doubt)
        if self.mean == 1:
            return self.between(1 - reach, 1.0, doubt)
        return replace(self, half_width=reach * abs(self.mean), doubt=doubt)

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        return self._end(-self.half_width * (1 - max(self.lean, 0.0)))

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        return self._end(self.half_width * (1 + min(self.lean, 0.0)))

    def __neg__(self) -> Estimate:
        return replace(self, mean=0.0 - self.mean, lean=0.0 - self.lean)

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __format__(self, spec: str) -> str:
        """By default, as many decimals as two digits of the half-width need."""
        if 0 < self.half_width < 1e-14 * abs(self.mean):  # Only rounding.
            return format(replace(self, half_width=0.0, lean=0.0), spec)
        if not spec and 0 < self.half_width < math.inf:
            decimals = max(0, 1 - math.floor(math.log10(self.half_width)))
            spec = f"z,.{decimals}f" if decimals < 10 else ""
        mean = format(self.mean, spec or ",.6g")
        if self.lean:
            ends = f"{self.low:{spec or ',.6g'}} to {self.high:{spec or ',.6g'}}"
            return f"{mean} ({ends}, in doubt)" if self.doubt else f"{mean} ({ends})"
        text = f"{mean} ± {self.half_width:{spec or '.2g'}}"
        return f"{text} (in doubt)" if self.doubt else text

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"<Estimate {self}, from {self.count:,}>"

    def _end(self, distance: float) -> float:
        end = self.mean + distance
        # An end that was set to zero must not come back as a rounding error beside it.
        return 0.0 if self.lean and abs(end) < 1e-14 * self.half_width else end


def unvaried_doubt(count: int, confidence: float) -> str:
    """Return the clause on what a sample of equal values may have missed."""
    chance = unseen_chance(count, 1 - confidence)
    return (
        f"all {count:,} values were the same, so a rare outcome of any size, with a chance of up "
        f"to {100 * chance:.2g}%, may have been missed"
    )


def observations(values: ArrayLike) -> Array:
    """Return ``values`` as a flat array of finite numbers."""
    values = np.asarray(values, dtype=float)
    if values.ndim != 1 or not values.size:
        raise InputError(f"an estimate needs a list of observations, not shape {values.shape}")
    if not np.isfinite(values).all():
        first = int(np.argmin(np.isfinite(values)))
        raise InputError(f"observation {first} (counting from 0) is {values[first]}")
    return values


def paired(first: ArrayLike, second: ArrayLike) -> tuple[Array, Array]:
    """Return two lists of observations of one length."""
    first, second = observations(first), observations(second)
    if first.size != second.size:
        raise InputError(f"cannot pair {first.size} observations with {second.size}")
    return first, second


def _student(shape: Shape, confidence: float) -> Estimate:
    from scipy.special import stdtrit

    _check(confidence)
    quantile = stdtrit(shape.count - 1, (1 + confidence) / 2)
    half_width = float(quantile * shape.spread / math.sqrt(shape.count))
    return Estimate(shape.mean, half_width, shape.count, confidence)


def _check(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must be between 0 and 1, not {confidence}")
