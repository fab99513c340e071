"""What the replications of one decision say about the constraints."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from desim.estimate import Bounds, Estimate, mean_bounds, unseen_chance
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.types import Array

CUSHION = 1.2
"""Standard errors aimed for beyond what a check asks, so that it passes nine times in ten."""

LIKELY = 0.25
"""The risk of a bound that says what is probably so."""

_UNSEEN_SHARE = 0.05  # A harm at this share of what a check can vouch for is seldom seen in it.
_SELDOM = 0.03  # A denominator that is there in fewer replications than this is hardly seen.
_ROUNDING = 1e-12  # The mean of a constant that equals its bound can miss it by this share.
_SIZES = np.unique(np.geomspace(10, 1e8, 300).astype(int)).tolist()  # In steps of 6%.


@dataclass(frozen=True)
class Standard:
    """A feasibility check that a decision should be likely to pass."""

    size: int
    risk: float
    cushion: float = CUSHION


@dataclass(frozen=True, eq=False)
class Range:
    """One-sided confidence bounds on the mean slack of each element."""

    worst: Array
    best: Array


class Evidence:
    """Arrays have a row for each replication and a column for each element of the constraints.

    Every element is turned into an upper limit on some *harm*: a wait is its own harm, and that of
    a service level is the calls that are late.

    Args:
        event_sizes: the largest harm that each element has shown where it was rare. A rare harm
            is taken to be that large, even if this sample has none.
    """

    def __init__(self, problem: Problem, sample: Sample, event_sizes: Array | float = 0.0) -> None:
        self._problem = problem
        self.sample = sample
        harms, pers, limits, ratios = [], [], [], []
        for constraint in problem.constraints:
            columns = constraint.columns(sample)
            harm = columns.measure
            limit = columns.bound
            if constraint.at_least is not None:
                is_share = ((harm >= 0) & (harm <= columns.per)).all(axis=0) & (limit <= 1)
                harm = is_share * columns.per - harm
                limit = is_share - limit
            harms.append(harm)
            pers.append(columns.per)
            limits.append(limit)
            ratios.append(np.full(limit.size, bool(constraint.per)))
        self.harm = np.hstack(harms)
        self._per = np.hstack(pers)
        self._limit = np.concatenate(limits)
        self.slack = self._limit * self._per - self.harm
        self.slack[np.abs(self.slack) <= _ROUNDING * np.abs(self.harm)] = 0
        self.mean = self.slack.mean(axis=0)
        self._spread = self.slack.std(axis=0, ddof=1) * ~self.uncheckable
        self.harmless = ~self.harm.any(axis=0) & (self.mean >= 0)
        self.rare = 2 * np.count_nonzero(self.harm, axis=0) < len(self)
        # A common harm says little of its size when rare, except that its unit may be small.
        largest = np.minimum(self.harm.max(axis=0), np.where(self.rare, np.inf, 1.0))
        self.event_sizes = np.maximum(event_sizes, largest)
        # Jobs that come once a replication at most are taken to fail one at a time.
        single = np.concatenate(ratios) & (self._per.mean(axis=0) <= 1)
        self._event = np.where(single | (self.event_sizes == 0), 1.0, self.event_sizes)
        self._margins: dict[Standard, Array] = {}

    def __len__(self) -> int:
        return len(self.sample)

    @cached_property
    def uncheckable(self) -> Array:
        """A mask of the elements that never missed, but that no sample could show to hold.

        They have a limit of no harm at all, or are periods that seldom have a job.
        """
        seldom = np.count_nonzero(self._per, axis=0) < _SELDOM * len(self)
        return np.asarray((self.slack >= 0).all(axis=0) & (seldom | (self.mean == 0)))

    def bounds(self, risk: float, size: int | None = None, *, rough: bool = False) -> Range:
        """Return the bounds that these replications give, or that ``size`` like them would.

        ``rough`` is for searching: a harm that every replication has gets Student's bounds, which
        are far quicker to compute.
        """
        from scipy.special import stdtrit

        if self.sample.deterministic:
            return Range(self.mean, self.mean)
        count = size or len(self)
        reach = stdtrit(count - 1, 1 - risk) * self._spread / math.sqrt(count)
        worst = self.mean - reach
        best = self.mean + reach
        plain = rough & self.harm.all(axis=0) & (self._spread > 0)
        scales = self._per.mean(axis=0)
        for element in np.flatnonzero(~plain & ~self.uncheckable & (scales != 0)).tolist():
            level = self._level(element, self.harm[:, element], risk, count)
            ends = (self._limit[element] - np.array(level)) * scales[element]
            worst[element] = ends.min()
            best[element] = ends.max()
        return Range(worst, best)

    def refutes(self, risk: float) -> bool:
        """Whether some element is shown to miss its bound."""
        return bool((self.bounds(risk / self.mean.size).best < 0).any())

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
        return np.where(self.harmless, np.maximum(margin, 0), margin)

    def shortfall(self, standard: Standard) -> float:
        """Return one number for how far the elements fall short; 0 if none does."""
        return float(np.log1p(np.maximum(-self.relative(self.surplus(standard)), 0)).sum())

    def relative(self, slack: Array) -> Array:
        """Return slack as a share of the harm that each element is allowed."""
        allowed = np.abs(self._limit * self._per.mean(axis=0))
        return np.asarray(slack / np.where(allowed > 0, allowed, 1.0))

    def size_needed(self, risk: float, among: Array | None = None) -> int | None:
        """Return about how large a check would pass those elements, or None if none would."""
        elements = slice(None) if among is None else among

        def passes(size: int) -> bool:
            return bool((self.margin(Standard(size, risk))[elements] >= 0).all())

        return _least_size(passes)

    def flawless_size(self, risk: float) -> int:
        """Return the size that a check needs for the rare harms, even if it sees none of them."""
        elements = np.flatnonzero(self.rare & ~self.uncheckable & (self._limit > 0)).tolist()
        if self.sample.deterministic or not elements:
            return 0
        nothing = np.zeros(len(self))

        def passes(size: int) -> bool:
            return all(self._level(e, nothing, risk, size).high <= self._limit[e] for e in elements)

        return _least_size(passes) or _SIZES[-1]

    def tail_gap(self, standard: Standard) -> Array:
        """Return how much further out in a normal tail each rare harm must be, to pass.

        That is in standard deviations, and 0 for other harms. A few events say little, and none
        say less, so it goes by a bound on the harm and not by its mean.
        """
        from scipy.special import ndtri

        allowed = self._limit * self._per.mean(axis=0)
        rare = self.rare & (allowed > 0) & ~self.uncheckable
        feared = (allowed - self.bounds(LIKELY, rough=True).worst) / self._event
        # A check that sees nothing bounds the chance by ``unseen``. One that sees some events
        # needs about as much room on the scale of square roots, where counts vary evenly.
        unseen = unseen_chance(standard.size, standard.risk)
        room = np.maximum(np.sqrt(np.abs(allowed) / self._event) - math.sqrt(unseen), 0)
        passable = np.clip(room**2, _UNSEEN_SHARE * unseen, 0.5)
        return np.where(rare, ndtri(np.clip(feared, passable, 0.5)) - ndtri(passable), 0)

    def describe_worst(self, risk: float) -> str:
        """Return the element that is furthest from being shown to hold, in words."""
        missed = self.mean < 0
        slack = self.mean if missed.any() else self.bounds(risk).worst
        element = int(np.argmin(self.relative(slack)))
        for constraint in self._problem.constraints:
            columns = constraint.columns(self.sample)
            if element < columns.bound.size:
                break
            element -= columns.bound.size
        name = constraint.measure
        if label := getattr(self._problem.measures[name], "label", None):
            name = f"{name} {label(element)}".strip()
        elif columns.bound.size > 1:
            name = f"{name} [{element}]"
        measure = columns.measure[:, element]
        per = columns.per[:, element]
        level = Estimate.of(measure)
        if constraint.per and per.any():
            level = Estimate.ratio(measure, per)
        side = "at most" if constraint.at_least is None else "at least"
        return f"{name} is {level} where {side} {columns.bound[element]:g} is asked"

    def _level(self, element: int, harm: Array, risk: float, size: int) -> Bounds:
        event = float(self._event[element])
        return mean_bounds(harm, risk, per=self._per[:, element], count=size, event_size=event)


def _least_size(passes: Callable[[int], bool]) -> int | None:
    position = bisect.bisect_left(_SIZES, True, key=passes)
    return _SIZES[position] if position < len(_SIZES) else None
