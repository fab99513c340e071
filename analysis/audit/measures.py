"""An estimator's gradients against the reference's at one point, with intervals."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from desim.estimate import Estimate
from desim.types import Array

_DRAWS = 4000


@dataclass(frozen=True)
class Interval:
    """An estimated ``value`` whose interval need not be symmetric."""

    value: float
    low: float
    high: float

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __format__(self, spec: str) -> str:
        value, low, high = (
            f"{number:{spec or '.3g'}}" if number < math.inf else "∞"
            for number in (self.value, self.low, self.high)
        )
        return f"{value} ({low} to {high})"

    def __str__(self) -> str:
        return format(self)

    def to_dict(self) -> dict[str, float]:
        """The three fields by name."""
        return asdict(self)


@dataclass(frozen=True, eq=False, repr=False)
class PointAudit:
    """What the audit found at ``x``, with 95% intervals. Gradients lie in the feasible plane.

    ``estimate``, ``reference`` and ``bias``, their paired difference, have an entry a variable.
    ``relative_bias`` is the length of the bias over that of the reference, and ``angle`` is in
    degrees; both measure each variable as a share of its range. The variances are those of one
    replication, summed over the variables.
    """

    x: Array
    estimate: list[Estimate]
    reference: list[Estimate]
    bias: list[Estimate]
    relative_bias: Interval
    angle: Interval
    variance: Estimate
    reference_variance: Estimate
    estimate_length: Interval
    reference_length: Interval
    bias_length: Interval

    def __repr__(self) -> str:
        return f"<PointAudit at {self.x.tolist()}: relative bias {self.relative_bias:.0%}>"

    def to_dict(self) -> dict[str, Any]:
        """The fields by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class Mean:
    """A mean vector, and simulated ``errors`` of it: a row each, as sampling might have made."""

    value: Array
    errors: Array

    def __sub__(self, other: Mean) -> Mean:
        return Mean(self.value - other.value, self.errors - other.errors)

    def __matmul__(self, matrix: Array) -> Mean:
        return Mean(self.value @ matrix, self.errors @ matrix)

    @classmethod
    def stack(cls, means: list[Mean], weights: Array) -> Mean:
        """Several means, weighted, end to end."""
        parts = list(zip(weights, means, strict=True))
        return cls(
            np.hstack([w * m.value for w, m in parts]), np.hstack([w * m.errors for w, m in parts])
        )

    def blurred(self, spread: float, rng: np.random.Generator) -> Mean:
        """Return the same mean with a further error of this length, in no known direction."""
        extra = rng.normal(0, spread / math.sqrt(self.value.size), self.errors.shape)
        return Mean(self.value, self.errors + extra)

    def length(self, confidence: float = 0.95) -> Interval:
        """By the triangle inequality, which stays honest where the true length is zero."""
        length = float(np.linalg.norm(self.value))
        radius = float(np.quantile(np.linalg.norm(self.errors, axis=1), confidence))
        return Interval(length, max(0.0, length - radius), length + radius)

    def least_length(self, direction: Mean, confidence: float) -> float:
        """A lower bound on the length, from the part that lies along ``direction`` alone."""
        # The errors of the two are correlated, which shifts their product.
        noise = self.errors @ direction.value + (self.errors * direction.errors).sum(axis=1)
        product = abs(self.value @ direction.value - noise.mean())
        clear = product - np.quantile(np.abs(noise - noise.mean()), confidence)
        return float(clear / direction.length().high) if clear > 0 else 0.0


def joint_means(first: Array, second: Array, rng: np.random.Generator) -> tuple[Mean, Mean]:
    """The means of paired rows, with errors from their joint Student distribution."""
    rows = np.hstack([first, second])
    count, shifted = len(rows), rows - rows[0]
    root = np.linalg.qr(shifted - shifted.mean(axis=0), mode="r")
    scale = np.sqrt(count * rng.chisquare(count - 1, (_DRAWS, 1)))
    errors = np.hsplit(rng.standard_normal((_DRAWS, len(root))) @ root / scale, 2)
    return Mean(first.mean(axis=0), errors[0]), Mean(second.mean(axis=0), errors[1])


def ratio(above: Interval, below: Interval) -> Interval:
    """The ratio of two lengths, from the far ends of both."""

    def divide(top: float, bottom: float) -> float:
        return top / bottom if bottom else math.inf

    return Interval(
        divide(above.value, below.value) if above.value else 0.0,
        divide(above.low, below.high) if above.low else 0.0,
        divide(above.high, below.low),
    )


def angle(first: Mean, second: Mean, confidence: float = 0.95) -> Interval:
    """The angle between two means in degrees. A zero vector stands at 90° to all."""
    value = float(_degrees(first.value, second.value))
    moved = [mean.value + mean.errors for mean in (first, second)]
    if not moved[0].any() or not moved[1].any():
        return Interval(value, value, value)
    spread = float(np.quantile(np.abs(_degrees(*moved) - value), confidence))
    # Noise only widens a small angle. How far the two can turn against each other covers that.
    turns = _unit(moved[0]) - _unit(first.value) - _unit(moved[1]) + _unit(second.value)
    chord = min(2.0, float(np.quantile(np.linalg.norm(turns, axis=1), confidence)))
    turn = max(spread, math.degrees(2 * math.asin(chord / 2)))
    inward, outward = (turn, spread) if value < 90 else (spread, turn)
    return Interval(value, max(0.0, value - inward), min(180.0, value + outward))


def total_variance(rows: Array) -> Estimate:
    """The sum of the columns' variances."""
    shifted = rows - rows[0]
    squares = ((shifted - shifted.mean(axis=0)) ** 2).sum(axis=1)
    return Estimate.student(squares * len(rows) / (len(rows) - 1))


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))


def _degrees(first: Array, second: Array) -> Array:
    return np.asarray(np.degrees(np.arccos(np.clip((_unit(first) * _unit(second)).sum(-1), -1, 1))))
