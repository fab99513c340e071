"""One member of a family: how it is estimated, how well it fits, and how it is drawn from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from desim.inputs.families import Family, Values
from desim.inputs.observations import Observations
from desim.types import Array

EMPIRICAL = "empirical"
# A negative duration stops SimPy, and an experiment can draw this many values.
NEVER = 1e-9

# A hundredth of a unit of log-likelihood is about a seventh of a standard error.
_CLOSE_ENOUGH = 0.01
_FIRST_STEP = 0.1
_POSITIONS = ("low", "mode", "high")
_NEGLIGIBLE_TAIL = 1e-12
_SAME = 1e-6  # Values that differ by less than this share defeat the estimates of a shape.
_SMOOTH_TERMS = 6
# A mean or variance is off if it is beyond both chance and these shares. A variance has a long
# upper tail, so it is given more room.
_STANDARD_ERRORS = np.array([2, 5])
_MEAN_WITHIN = 0.05
_VARIANCE_WITHIN = 0.25


@dataclass(frozen=True, eq=False)
class Tabled:
    """The empirical distribution: each of ``values`` has the ``cumulative`` chance beside it."""

    values: Array
    cumulative: Array
    name = EMPIRICAL

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    @cached_property
    def mean(self) -> float:
        return float(np.diff(self.cumulative, prepend=0) @ self.values)

    def quantile(self, u: Any) -> Any:
        return self.values[self.cumulative[:-1].searchsorted(u, side="right")]

    def cdf(self, x: Array) -> Array:
        return np.asarray(np.append(0, self.cumulative)[self.values.searchsorted(x, side="right")])


@dataclass(frozen=True, eq=False)
class Member:
    """The member of ``family`` whose parameters have these ``values``."""

    family: Family
    values: Values

    @classmethod
    def fit(cls, family: Family, data: Observations) -> Member | None:
        """Return the best member, or None if none can give these values."""
        x = data.values
        if x.min() < family.low or x.max() > family.high or np.ptp(x) <= _SAME * abs(x[0]):
            return None
        rounded = data.coarse and not family.counts
        if rounded:
            x = np.clip(x, family.low + data.step / 4, family.high - data.step / 4)
        with np.errstate(all="ignore"):
            start = cls(family, tuple(map(float, family.estimate(x))))
            if not np.isfinite(start.values).all():
                return None
            if rounded or data.censored.any():
                return start._improved(data)
        return start

    @property
    def name(self) -> str:
        return self.family.name

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.family.parameters, self.values, strict=True))

    @property
    def arguments(self) -> Values:
        """The parameters as scipy takes them."""
        return self.family.arguments(*self.values)

    @cached_property
    def mean(self) -> float:
        return float(self.family.scipy.mean(*self.arguments))

    def quantile(self, u: Any) -> Any:
        if self.family.quantile is None:
            return self._table.quantile(u)
        return self.family.quantile(u, *self.values)

    def cdf(self, x: Any) -> Array:
        return np.asarray(self.family.scipy.cdf(x, *self.arguments))

    def log_likelihood(self, data: Observations) -> float:
        """Of censored values it takes the chance of more; of rounded ones, that of their step."""
        scipy, complete = self.family.scipy, data.values[~data.censored]
        with np.errstate(all="ignore"):
            if self.family.counts:
                total = scipy.logpmf(complete, *self.arguments).sum()
            elif data.coarse:
                distinct, tied = np.unique(complete, return_counts=True)
                total = tied @ self._log_chances(distinct, data.step)
            elif self.family.log_density and not data.censored.any():
                total = self.family.log_density(complete, *self.values).sum()
            else:
                total = scipy.logpdf(complete, *self.arguments).sum()
            if data.censored.any():
                total += scipy.logsf(data.values[data.censored], *self.arguments).sum()
        return float(total) if np.isfinite(total) else -math.inf

    def aic(self, data: Observations) -> float:
        """Akaike's criterion: the lower, the better the fit for its number of parameters."""
        return 2 * len(self.values) - 2 * self.log_likelihood(data)

    def p_value(self, data: Observations) -> float:
        """Neyman's (1937) smooth test that the values' cumulative chances are uniform.

        A count, or a rounded or censored value, stands for a range of chances, and is averaged
        over it, which makes the test lenient. Each fitted parameter costs a degree of freedom.
        """
        from scipy import special, stats

        x = data.values
        if self.family.counts:
            low, high = self.cdf(x - 1), self.cdf(x)
        else:
            low, high = self.cdf(x - data.step / 2), self.cdf(x + data.step / 2)
        low = np.where(data.censored, self.cdf(x), low)
        high = np.where(data.censored, 1.0, high)
        nodes, weights = special.roots_sh_legendre(_SMOOTH_TERMS // 2 + 1)
        u = low[:, None] + (high - low)[:, None] * nodes
        orders = np.arange(1, _SMOOTH_TERMS + 1)
        terms = np.array([special.eval_sh_legendre(k, u).mean(axis=0) @ weights for k in orders])
        statistic = len(x) * (2 * orders + 1) @ terms**2
        estimated = [name for name in self.family.parameters if name not in ("low", "high")]
        return float(stats.chi2.sf(statistic, _SMOOTH_TERMS - len(estimated)))

    def mismatch(self, data: Observations) -> str:
        """How draws would plainly differ from the data, which ``p_value`` can miss; or nothing.

        That test sees only cumulative chances, so one far value or a coarse grid hardly moves it.
        """
        x = data.values
        if data.few_values and not self.family.counts:
            return f"the data have only {len(np.unique(x))} distinct values"
        if x.max() <= 0 and self.cdf(0) < 1 - NEVER:
            return "it can be positive, and no value is"
        if data.censored.any():
            return ""
        with np.errstate(all="ignore"):
            variance, kurtosis = self.family.scipy.stats(*self.arguments, moments="vk")
        sd = math.sqrt(variance)
        if data.coarse and not self.family.counts:
            variance += data.step**2 / 12  # Sheppard's correction.
        errors = np.sqrt(np.array([x.var(), variance**2 * (kurtosis + 2)]) / len(x))
        gaps = np.abs([x.mean() - self.mean, x.var() - variance])
        large = np.array([_MEAN_WITHIN * np.abs(x).mean(), _VARIANCE_WITHIN * variance])
        if not (gaps > np.maximum(_STANDARD_ERRORS * errors, large)).any():
            return ""
        return (
            f"it has a mean of {self.mean:.3g} and a standard deviation of {sd:.3g}, where the "
            f"data, from {x.min():.4g} to {x.max():.4g}, have {x.mean():.3g} and {x.std():.3g}"
        )

    def _log_chances(self, values: Array, step: float) -> Array:
        below, above = self.cdf(values + np.array([[-0.5], [0.5]]) * step)
        logs = np.log(above - below)
        # In a far tail the difference is lost to rounding.
        if (far := above - below < _NEGLIGIBLE_TAIL).any():
            logs[far] = self.family.scipy.logpdf(values[far], *self.arguments) + math.log(step)
        return np.asarray(logs)

    @cached_property
    def _table(self) -> Tabled:
        ends = self.family.scipy.ppf([_NEGLIGIBLE_TAIL, 1 - _NEGLIGIBLE_TAIL], *self.arguments)
        values = np.arange(int(ends[0]), int(ends[1]) + 1)
        return Tabled(values, self.cdf(values))

    def _improved(self, data: Observations) -> Member | None:
        from scipy.optimize import minimize

        family, start = self.family, np.array(self.values)
        steps = _FIRST_STEP * np.diag([self._scale(name, data) for name in family.parameters])
        steps = steps[[name not in family.fixed for name in family.parameters]]
        never_negative = family.parameters[0] == "low" and data.values.min() >= 0

        def member(moves: Array) -> Member:
            values = start + moves @ steps
            if never_negative:
                values[0] = max(values[0], 0.0)
            return Member(family, tuple(values))

        origin = np.zeros(len(steps))
        simplex = np.vstack([origin, np.eye(len(steps))])
        options = {"initial_simplex": simplex, "fatol": _CLOSE_ENOUGH, "xatol": _FIRST_STEP}
        found = minimize(
            lambda moves: -member(moves).log_likelihood(data),
            origin,
            method="Nelder-Mead",
            options=options,
        )
        if not math.isfinite(found.fun):
            return None
        return Member(family, tuple(map(float, member(found.x).values)))

    def _scale(self, name: str, data: Observations) -> float:
        if name in _POSITIONS or self.name == "normal":
            return float(data.values.std())
        if name == "mu":
            return self.parameters["sigma"]
        return self.parameters[name]
