"""The families of distributions that can be fitted.

Chances are scipy's. Draws use the quantile formulas here, since a call to scipy costs as much as a
hundred of them, and since inversion keeps random numbers in step when the family changes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from desim.randomness.distributions import Exponential, Gamma, Lognormal
from desim.types import Array

Values: TypeAlias = tuple[float, ...]

_NEWTON_STEPS = 30
_CONVERGED = 1e-6


@dataclass(frozen=True)
class Family:
    """A family's parameters, and how they are estimated and turned into scipy's arguments."""

    name: str
    parameters: tuple[str, ...]
    scipy_name: str
    arguments: Callable[..., Values]
    estimate: Callable[[Array], Values]
    """From exact, complete values: by likelihood where that is quick, or else by moments."""
    quantile: Callable[..., Array] | None = None
    """Counts have none, and are drawn from a table."""
    log_density: Callable[..., Array] | None = None
    """For the families that are compared on every resample. The others use scipy's."""
    low: float = -math.inf
    high: float = math.inf
    fixed: tuple[str, ...] = ()
    """Whole-number parameters, which keep the value that ``estimate`` gives them."""

    @property
    def counts(self) -> bool:
        """Whether its values are whole numbers."""
        return self.quantile is None

    @property
    def scipy(self) -> Any:
        """scipy's distribution, not frozen."""
        from scipy import stats

        return getattr(stats, self.scipy_name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)  # Its functions cannot be pickled.


def _named(name: str) -> Family:
    return FAMILIES[name]


def _special() -> Any:
    from scipy import special

    return special


def _gamma(x: Array) -> Values:
    special = _special()
    gap = np.log(x.mean()) - np.log(x).mean()
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(3):  # The start is within 2%.
        excess = np.log(shape) - special.digamma(shape) - gap
        shape -= excess / (1 / shape - special.zeta(2, shape))
    return shape, x.mean() / shape


def _weibull(x: Array) -> Values:
    logs = np.log(x / x.max())
    middle = logs.mean()
    shape = math.pi / math.sqrt(6) / logs.std()
    for _ in range(_NEWTON_STEPS):
        weights = np.exp(shape * logs)
        weights /= weights.sum()
        first = weights @ logs
        step = (first - middle - 1 / shape) / (weights @ logs**2 - first**2 + shape**-2)
        shape = max(shape - step, shape / 2)
        if not abs(step) > _CONVERGED * shape:
            break
    return shape, x.max() * np.exp(shape * logs).mean() ** (1 / shape)


def _weibull_log_density(x: Array, shape: float, scale: float) -> Array:
    logs = np.log(x / scale)
    return np.asarray(np.log(shape / scale) + (shape - 1) * logs - np.exp(shape * logs))


def _range(x: Array, below: float, above: float) -> Values:
    low = x.min() - below
    if x.min() >= 0:  # What was never negative must not become so.
        low = max(low, 0.0)
    return low, x.max() + above


def _uniform(x: Array) -> Values:
    gap = np.ptp(x) / (len(x) - 1)
    return _range(x, gap, gap)


def _triangular(x: Array) -> Values:
    """The mode keeps the mean, and each end lies beyond the data by the gap expected there."""
    low, high = _uniform(x)
    for _ in range(3):
        mode = np.clip(3 * x.mean() - low - high, low, high)
        gaps = np.sqrt(np.pi * np.array([mode - low, high - mode]) * (high - low) / (4 * len(x)))
        low, high = _range(x, *gaps)
    return low, np.clip(3 * x.mean() - low - high, low, high), high


def _triangular_quantile(u: Array, low: float, mode: float, high: float) -> Array:
    rising = low + np.sqrt(u * (mode - low) * (high - low))
    falling = high - np.sqrt((1 - u) * (high - mode) * (high - low))
    return np.where(u * (high - low) < mode - low, rising, falling)


def _beta(x: Array) -> Values:
    size = x.mean() * (1 - x.mean()) / x.var() - 1
    return x.mean() * size, (1 - x.mean()) * size


def _negative_binomial(x: Array) -> Values:
    # With no more variance than a Poisson's, the family's best member is nearly that Poisson.
    excess = max(x.var() - x.mean(), x.mean() / 100)
    return x.mean(), x.mean() ** 2 / excess


def _binomial(x: Array) -> Values:
    chance = max(1 - x.var() / x.mean(), 0.01)
    trials = max(round(x.mean() / chance), int(x.max()))
    return trials, x.mean() / trials


_ALL = [
    Family(
        "exponential",
        ("mean",),
        "expon",
        arguments=lambda mean: (0, mean),
        estimate=lambda x: (x.mean(),),
        quantile=lambda u, mean: -mean * np.log1p(-u),
        log_density=lambda x, mean: Exponential(mean).log_density(x),
        low=0,
    ),
    Family(
        "gamma",
        ("shape", "scale"),
        "gamma",
        arguments=lambda shape, scale: (shape, 0, scale),
        estimate=_gamma,
        quantile=lambda u, shape, scale: scale * _special().gammaincinv(shape, u),
        log_density=lambda x, shape, scale: Gamma(shape, scale).log_density(x),
        low=0,
    ),
    Family(
        "lognormal",
        ("mu", "sigma"),
        "lognorm",
        arguments=lambda mu, sigma: (sigma, 0, np.exp(mu)),
        estimate=lambda x: (np.log(x).mean(), np.log(x).std()),
        quantile=lambda u, mu, sigma: np.exp(mu + sigma * _special().ndtri(u)),
        log_density=lambda x, mu, sigma: Lognormal(mu, sigma).log_density(x),
        low=0,
    ),
    Family(
        "weibull",
        ("shape", "scale"),
        "weibull_min",
        arguments=lambda shape, scale: (shape, 0, scale),
        estimate=_weibull,
        quantile=lambda u, shape, scale: scale * (-np.log1p(-u)) ** (1 / shape),
        log_density=_weibull_log_density,
        low=0,
    ),
    Family(
        "normal",
        ("mean", "sd"),
        "norm",
        arguments=lambda mean, sd: (mean, sd),
        estimate=lambda x: (x.mean(), x.std()),
        quantile=lambda u, mean, sd: mean + sd * _special().ndtri(u),
    ),
    Family(
        "uniform",
        ("low", "high"),
        "uniform",
        arguments=lambda low, high: (low, high - low),
        estimate=_uniform,
        quantile=lambda u, low, high: low + (high - low) * u,
    ),
    Family(
        "triangular",
        ("low", "mode", "high"),
        "triang",
        arguments=lambda low, mode, high: ((mode - low) / (high - low), low, high - low),
        estimate=_triangular,
        quantile=_triangular_quantile,
    ),
    Family(
        "beta",
        ("a", "b"),
        "beta",
        arguments=lambda a, b: (a, b),
        estimate=_beta,
        quantile=lambda u, a, b: _special().betaincinv(a, b, u),
        low=0,
        high=1,
    ),
    Family("poisson", ("mean",), "poisson", lambda mean: (mean,), lambda x: (x.mean(),), low=0),
    Family(
        "geometric",
        ("mean", "least"),
        "geom",
        arguments=lambda mean, least: (1 / (mean - least + 1), least - 1),
        estimate=lambda x: (x.mean(), int(x.min() > 0)),
        low=0,
        fixed=("least",),
    ),
    Family(
        "negative binomial",
        ("mean", "size"),
        "nbinom",
        arguments=lambda mean, size: (size, size / (size + mean)),
        estimate=_negative_binomial,
        low=0,
    ),
    Family(
        "binomial",
        ("trials", "chance"),
        "binom",
        arguments=lambda trials, chance: (trials, chance),
        estimate=_binomial,
        low=0,
        fixed=("trials",),
    ),
]
FAMILIES = {family.name: family for family in _ALL}
