"""How a decision is likely to fare in a check of its limits, and how large that must be."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from desim.estimate import unseen_chance
from desim.problem import Problem
from desim.problem.constraints import Constraint
from desim.problem.limits import LimitSample
from desim.problem.sample import Sample
from desim.types import Array

CUSHION = 1.2
"""Standard errors aimed for beyond what a check asks, so that it passes nine times in ten."""

LIKELY = 0.25
"""The risk of a bound that says what is probably so."""

_UNSEEN_SHARE = (
    0.05  # A violation at this share of what a check can vouch for is seldom seen in it.
)
_FEWEST_EVENTS = 3
_SIZES = np.unique(np.geomspace(10, 1e8, 300).astype(int)).tolist()  # In steps of 6%.


@dataclass(frozen=True)
class Standard:
    """A feasibility check that a decision should be likely to pass."""

    size: int
    risk: float
    cushion: float = CUSHION

    @property
    def errors(self) -> float:
        """The standard errors of the check by which a normal mean must clear its bound."""
        from scipy.special import stdtrit

        return float(stdtrit(self.size - 1, 1 - self.risk)) + self.cushion


@dataclass(frozen=True, eq=False)
class Range:
    """One-sided confidence bounds on the mean slack of each element."""

    worst: Array
    best: Array


class Forecast(LimitSample):
    """What larger samples like this one would show. It steers a search, and gives no verdict."""

    def __init__(
        self, constraints: Sequence[Constraint], sample: Sample, event_sizes: Array | float = 0.0
    ) -> None:
        super().__init__(constraints, sample, event_sizes)
        self.flawless = ~self.violation.any(axis=0) & (self.mean >= 0)
        self._spread = self.slack.std(axis=0, ddof=1) * ~self.uncheckable
        self._margins: dict[Standard, Array] = {}

    def bounds(self, risk: float, size: int | None = None, *, rough: bool = False) -> Range:
        """Return the bounds that these replications give, or that ``size`` like them would.

        ``rough`` is for searching: a violation that every replication has gets Student's bounds,
        which are far quicker to compute.
        """
        from scipy.special import stdtrit

        if self.sample.deterministic:
            return Range(self.mean, self.mean)
        count = size or len(self)
        reach = stdtrit(count - 1, 1 - risk) * self._spread / math.sqrt(count)
        worst = self.mean - reach
        best = self.mean + reach
        plain = rough & self.violation.all(axis=0) & (self._spread > 0)
        scales = self.per.mean(axis=0)
        for element in np.flatnonzero(~plain & ~self.uncheckable & (scales != 0)).tolist():
            level = self.violation_bounds(element, self.violation[:, element], risk, count)
            ends = (self.limit[element] - np.array(level)) * scales[element]
            worst[element] = ends.min()
            best[element] = ends.max()
        return Range(worst, best)

    def margin(self, standard: Standard) -> Array:
        """Return the slack that each element has beyond what the standard asks."""
        if standard not in self._margins:
            worst = self.bounds(standard.risk, standard.size, rough=True).worst
            error = self._spread / math.sqrt(standard.size)
            self._margins[standard] = worst - standard.cushion * error
        return self._margins[standard]

    def surplus(self, standard: Standard) -> Array:
        """Return the margin, but no shortfall where more staff could not make it up."""
        margin = self.margin(standard)
        return np.where(self.flawless, np.maximum(margin, 0), margin)

    def shortfall(self, standard: Standard) -> float:
        """Return one number for how far the elements fall short; 0 if none does."""
        return float(np.log1p(np.maximum(-self.relative(self.surplus(standard)), 0)).sum())

    def relative(self, slack: Array) -> Array:
        """Return slack as a share of the violation that each element is allowed."""
        allowed = np.abs(self.limit * self.per.mean(axis=0))
        return np.asarray(slack / np.where(allowed > 0, allowed, 1.0))

    def size_needed(self, risk: float, among: Array | None = None) -> int | None:
        """Return about how large a check would pass those elements, or None if none would."""
        elements = slice(None) if among is None else among

        def passes(size: int) -> bool:
            return bool((self.margin(Standard(size, risk))[elements] >= 0).all())

        return _least_size(passes)

    def flawless_size(self, risk: float) -> int:
        """Return the size that a check needs for rare violations, even if it sees none."""
        elements = np.flatnonzero(self.rare & ~self.uncheckable & (self.limit > 0)).tolist()
        if self.sample.deterministic or not elements:
            return 0
        nothing = np.zeros(len(self))

        def passes(size: int) -> bool:
            return all(
                self.violation_bounds(e, nothing, risk, size).high <= self.limit[e]
                for e in elements
            )

        return _least_size(passes) or _SIZES[-1]

    def tail_gap(self, standard: Standard) -> Array:
        """Return how much further out in a normal tail each rare violation must be, to pass.

        That is in standard deviations, and 0 for other violations. A few events say little, and
        none say less, so it goes by a bound on the violation and not by its mean.
        """
        from scipy.special import ndtri

        allowed = self.limit * self.per.mean(axis=0)
        rare = self.rare & (allowed > 0) & ~self.uncheckable
        event = self._usual_event()
        feared = (allowed - self.bounds(LIKELY, rough=True).worst) / event
        # A check that sees nothing bounds the chance by ``unseen``. One that sees some events
        # needs about as much room on the scale of square roots, where counts vary evenly.
        unseen = unseen_chance(standard.size, standard.risk)
        room = np.maximum(np.sqrt(np.abs(allowed) / event) - math.sqrt(unseen), 0)
        passable = np.clip(room**2, _UNSEEN_SHARE * unseen, 0.5)
        return np.where(rare, ndtri(np.clip(feared, passable, 0.5)) - ndtri(passable), 0)

    def _usual_event(self) -> Array:
        """The size of equal events that would vary as much as these, if enough were seen."""
        seen = np.count_nonzero(self.violation, axis=0) >= _FEWEST_EVENTS
        sums = np.where(seen, np.abs(self.violation).sum(axis=0), 1)
        return np.where(
            seen, np.minimum((self.violation**2).sum(axis=0) / sums, self.event), self.event
        )

    def describe_worst(self, problem: Problem, risk: float) -> str:
        """Return the element that is furthest from being shown to hold, in words."""
        missed = self.mean < 0
        slack = self.mean if missed.any() else self.bounds(risk).worst
        element = self.elements[int(np.argmin(self.relative(slack)))]
        name = element.constraint.measure
        read = problem.measures[name]
        if isinstance(read, _Labelled):
            name = f"{name} {read.label(element.position or 0)}".strip()
        elif element.position is not None:
            name = f"{name} [{element.position}]"
        level = element.level(0.95, drew=None)
        side = level.sense.replace("_", " ")
        return f"{name} is {level.best} where {side} {level.bound:g} is asked"


@runtime_checkable
class _Labelled(Protocol):
    """A measure that has a name for each of its elements, such as the period."""

    def label(self, element: int) -> str: ...


def _least_size(passes: Callable[[int], bool]) -> int | None:
    position = bisect.bisect_left(_SIZES, True, key=passes)
    return _SIZES[position] if position < len(_SIZES) else None
