"""Trying decisions on common random numbers, each for only as long as it is in doubt."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from desim.errors import BudgetExhaustedError
from desim.optimizers.checks.forecast import Forecast, Standard
from desim.problem.sample import Sample
from desim.running import Runner
from desim.running.cache import SampleCache
from desim.types import Array

FIRST = 3
"""The replications that a decision gets at first: the fewest that show a spread."""

_MOST = 10**7  # The replication numbers set aside, far more than any decision gets.
_REAL = 2.0  # An effect of this many standard errors is taken to be real.
_UNSEEN_GAIN = 0.5  # Returns diminish: one more is guessed to gain this share of one fewer's loss.
_LEAST_GAIN = 0.05  # A variable that matters gains at least this share of that guess.


@dataclass(frozen=True, eq=False)
class _Effect:
    mean: Array
    real: Array
    seen: Array  # Whether the costlier decision's replications had any violation to lessen.


class Trials:
    """Simulates every decision on the first so many of the same replications, and remembers.

    Attributes:
        keep: the replications that must be left in the budget. A request that would take them
            raises ``BudgetExhaustedError``.
    """

    def __init__(self, runner: Runner) -> None:
        self.keep = 0
        self._runner = runner
        self._numbers = range(0)
        self._forecasts = SampleCache(self._simulate, self.read)
        self._event_sizes: Array | float = 0.0

    def read(self, sample: Sample) -> Forecast:
        """Return the forecast of any sample, in the light of the rare violations seen so far."""
        forecast = Forecast(self._runner.problem.constraints, sample, self._event_sizes)
        self._event_sizes = forecast.event_sizes
        return forecast

    def known(self, x: Array) -> Forecast | None:
        """Return what has been simulated of ``x``, if anything."""
        return self._forecasts.known(x)

    def forecast(self, x: Array, count: int = FIRST) -> Forecast:
        """Return the forecast of at least ``count`` replications of ``x``."""
        return self._forecasts.get(x, count)

    def meets(self, x: Array, standard: Standard, most: int) -> bool:
        """Whether ``x`` meets the standard. Its replications double until that is clear.

        After ``most`` the estimate decides. The more that is, the clearer an early verdict must
        be, so a later and longer race reopens what a short one got wrong.
        """
        forecast = self.forecast(x)
        while True:
            if len(forecast) >= most:
                return bool((forecast.surplus(standard) >= 0).all())
            bounds = forecast.bounds(1 / (2 * most), rough=True)
            if (bounds.best < 0).any():
                return False
            error = forecast.mean - bounds.worst
            if (bounds.worst >= 0).all() and (forecast.surplus(standard) >= error).all():
                return True
            forecast = self.forecast(x, min(2 * len(forecast), most))

    def gains(self, x: Array, can_add: Array, count: int) -> Array:
        """Estimate the slack from one more of each variable: a row an element.

        That is simulated on ``count`` replications, if there are any. Where one fewer has been
        tried it says which elements a variable matters to, for its effect is far larger.
        """
        gains = np.zeros((x.size, np.size(self._event_sizes)))
        for variable, unit in enumerate(np.eye(x.size, dtype=x.dtype)):
            if count >= FIRST and can_add[variable]:
                self.forecast(x, count)
                self.forecast(x + unit, count)
            rise = self._effect(x, x + unit)
            if not (rise or self.known(x - unit)):
                gains[variable] = self._gain_elsewhere(x, variable)
            fall = self._effect(x - unit, x)
            if fall:
                violation = np.abs(self.forecast(x).violation).mean(axis=0)
                guess = _UNSEEN_GAIN * np.minimum(
                    fall.mean, np.where(violation > 0, violation, np.inf)
                )
                gain = guess
                if rise:
                    simulated = np.maximum(np.minimum(rise.mean, fall.mean), _LEAST_GAIN * guess)
                    gain = np.where(rise.seen, simulated, guess)
                gains[variable] = gain * fall.real
            if rise:
                gains[variable] = np.where(rise.real, rise.mean, gains[variable])
        return gains.T

    def slopes(self, x: Array, can_cut: Array, can_add: Array) -> Array:
        """Estimate the slack that one fewer of each variable loses: a row an element.

        For a variable that cannot be cut, it is judged from one more.
        """
        slopes = np.zeros((x.size, np.size(self._event_sizes)))
        for variable, unit in enumerate(np.eye(x.size, dtype=x.dtype)):
            if can_cut[variable] or can_add[variable]:
                below, above = (x - unit, x) if can_cut[variable] else (x, x + unit)
                self.forecast(below)
                self.forecast(above)
                effect = self._effect(below, above)
                assert effect is not None
                slopes[variable] = effect.mean
        return slopes.T

    def better(self, x: Array, than: Array) -> Array:
        """Return a mask of the elements that are clearly better off at ``x``."""
        effect = self._effect(than, x)
        assert effect is not None
        return effect.real

    def _gain_elsewhere(self, x: Array, variable: int) -> Array | float:
        """A guess from the nearest two decisions that differ in this variable alone."""
        lines: dict[bytes, list[Array]] = defaultdict(list)
        for tried, _ in self._forecasts:
            lines[np.delete(tried, variable).tobytes()].append(tried)
        pairs = [
            p for line in lines.values() for p in pairwise(sorted(line, key=lambda y: y[variable]))
        ]
        if not pairs:
            return 0.0
        below, above = min(
            pairs,
            key=lambda p: (
                abs(p[0][variable] - x[variable]),
                np.abs(p[0] - x).sum() + np.abs(p[1] - x).sum(),
            ),
        )
        effect = self._effect(below, above)
        assert effect is not None
        # Each unit gains a share of what the one before it did.
        first = effect.mean * (1 - _UNSEEN_GAIN) / (1 - _UNSEEN_GAIN ** (above - below)[variable])
        return np.asarray(
            effect.real * first * _UNSEEN_GAIN ** max(x[variable] - below[variable], 0)
        )

    def _simulate(self, points: list[Array], rows: range) -> list[Sample]:
        self._numbers = self._numbers or self._runner.fresh(_MOST)
        if len(points) * len(rows) > self._runner.remaining - self.keep:
            raise BudgetExhaustedError("the rest of the budget is kept for the feasibility check")
        return self._runner.evaluate_many(points, self._numbers[rows.start : rows.stop])

    def _effect(self, before: Array, after: Array) -> _Effect | None:
        first = self.known(before)
        second = self.known(after)
        if first is None or second is None:
            return None
        count = min(len(first), len(second))
        change = second.slack[:count] - first.slack[:count]
        mean = change.mean(axis=0)
        real = mean > _REAL * change.std(axis=0, ddof=1) / math.sqrt(count)
        # A rare or skewed violation gives few standard errors, but its change has only one sign.
        real |= (change >= 0).all(axis=0) & (mean > 0)
        return _Effect(mean, real, np.asarray(first.violation[:count].any(axis=0)))
