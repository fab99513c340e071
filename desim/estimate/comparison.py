"""Two alternatives on the same random numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from desim.estimate.bounds import unseen_chance
from desim.estimate.interval import Estimate, paired, unvaried_doubt
from desim.estimate.shape import are_indicators, is_constant
from desim.types import Array

CANCELLED = 1000
"""A difference that is the same in so many pairs of varying values is taken as exact."""
_CERTAIN = 8.0  # As a normal score.
_ROUNDING = 1e-12


@dataclass(frozen=True, repr=False)
class Comparison:
    """Two alternatives on the same random numbers. ``difference`` is first minus second.

    >>> print(Comparison.of([12, 15, 11, 14], [10, 12, 10, 11]))
    13.0 ± 2.9 against 10.8 ± 1.5: difference 2.2 ± 1.5
    """

    first: Estimate
    second: Estimate
    difference: Estimate
    relative: Estimate | None
    """The difference as a share of the first; None if the first may be zero."""
    notes: tuple[str, ...] = ()
    """What the reader should know before relying on the intervals."""
    informative: bool = True
    """False if a random model gave one pair of values every time, as a fixed seed would."""

    @classmethod
    def of(
        cls,
        first: ArrayLike,
        second: ArrayLike,
        confidence: float = 0.95,
        *,
        drew: bool | None = None,
    ) -> Comparison:
        """Compare observations that are paired by position.

        ``drew`` is as in ``Estimate.of``. Give it only if the alternatives differ, for it puts a
        constant difference in doubt.

        Returns:
            The three estimates, and the difference relative to the first.
        """
        first, second = paired(first, second)
        base = Estimate.of(first, confidence, drew=drew)
        other = Estimate.of(second, confidence, drew=drew)
        difference = _difference(first, second, confidence, drew)
        relative = None
        if 0 not in base:
            scale = first * np.sign(base.mean)
            relative = Estimate.ratio(first - second, scale, confidence, drew=False)
            if difference.lean or difference.doubt:
                relative = share_of(difference, base, at_least=relative.half_width)
        frozen = bool(drew) and is_constant(first) and is_constant(second)
        informative = not frozen or are_indicators(np.append(first, second))
        return cls(base, other, difference, relative, informative=informative)

    @property
    def significant(self) -> bool:
        """Whether the interval of the difference leaves out zero.

        An interval that is in doubt must do so even at twice its length.
        """
        difference = self.difference
        if difference.doubt:
            difference = replace(difference, half_width=2 * difference.half_width)
        return self.informative and 0 not in difference

    def score(self, event_size: float = 0.0) -> float:
        """Return the evidence that the difference is above zero, as a normal score.

        It follows the interval, so 1.96 is just significant. ``event_size`` leaves room for an
        outcome of that size which none of the pairs has met.
        """
        from scipy.special import ndtri, stdtr, stdtrit

        difference = self.difference
        if difference.count < 2 or difference.mean == 0:
            return 0.0
        size = abs(difference.mean)
        nearer_end = difference.low if difference.mean > 0 else difference.high
        error = abs(difference.mean - nearer_end)
        if difference.doubt:
            error *= 2
        risk = (1 - difference.confidence) / 2
        error += event_size * unseen_chance(difference.count, risk)
        score = _CERTAIN
        if error > _ROUNDING * size:
            degrees = difference.count - 1
            score = min(score, -ndtri(stdtr(degrees, stdtrit(degrees, risk) * size / error)))
        return math.copysign(score, difference.mean)

    def __repr__(self) -> str:
        verdict = "" if self.significant else " (not significant)"
        line = f"{self.first} against {self.second}: difference {self.difference}{verdict}"
        return "\n".join([line, *self.notes])


def share_of(difference: Estimate, base: Estimate, at_least: float = 0.0) -> Estimate:
    """Return a difference whose error dwarfs that of ``base``, as a share of it."""
    scale = abs(base.mean)
    half_width = max(difference.half_width / scale, at_least)
    return replace(difference, mean=difference.mean / scale, half_width=half_width)


def _difference(first: Array, second: Array, confidence: float, drew: bool | None) -> Estimate:
    differences = first - second
    count = len(differences)
    scale = float(max(np.abs(first).max(), np.abs(second).max()))
    if not is_constant(differences, scale):
        if are_indicators(-differences):
            return -Estimate.of(-differences, confidence)
        return Estimate.of(differences, confidence)
    plain = Estimate.student(differences, confidence)
    if not drew or count < 2 or (count >= CANCELLED and not is_constant(first)):
        return plain
    # The unseen outcome is taken to undo the difference or, if there is none, to be of usual size.
    size = abs(plain.mean)
    if math.isclose(size, 0, abs_tol=_ROUNDING * scale):
        size = float(np.ptp(first)) or scale or 1.0
    reach = size * unseen_chance(count, (1 - confidence) / 2)
    return replace(plain, half_width=reach, doubt=unvaried_doubt(count, confidence))
