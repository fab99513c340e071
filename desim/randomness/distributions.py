"""Distributions. They hold no random state: a stream is handed in at each draw.

Each takes a fixed amount of randomness per value whatever its parameters, so that common random
numbers stay in step when a parameter is a decision.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import wraps
from itertools import chain
from typing import Any

import numpy as np
from numpy.random import PCG64
from numpy.typing import ArrayLike

from desim.dual import as_numbers, has_dual, value_of
from desim.errors import InputError
from desim.types import Array

_FIRST_BLOCK = 16
_LARGEST_BLOCK = 2048


class WatchedGenerator(np.random.Generator):
    """A stream through which a gradient estimator sees the draws, and may make them itself."""

    def watch_sample(self, distribution: Distribution, size: int) -> Array | None:
        """The values to return from ``distribution.sample``, or None to let it draw."""
        return None

    def watch_sampler(self, distribution: Distribution) -> Callable[[], Any] | None:
        """The same for ``distribution.sampler``."""
        return None

    def watch_arrivals(self, rates: Array, edges: Array, counts: Array, times: Array) -> Array:
        """The times to return for Poisson arrivals that came ``counts`` to a period."""
        return times


def block_sizes() -> Iterator[int]:
    """Blocks grow, so that a short replication does not pay for values it never uses."""
    size = _FIRST_BLOCK
    while True:
        yield size
        size = min(4 * size, _LARGEST_BLOCK)


def source_of(rng: Any) -> Any:
    """Return something with NumPy's ways of drawing, for any generator or for none."""
    if isinstance(rng, np.random.Generator):
        return rng
    if rng is None:
        return np.random
    if isinstance(rng, int | np.integer):
        raise InputError(f"expected a generator, not {rng}; for that many values write size={rng}")
    if hasattr(rng, "getrandbits"):  # Python's own.
        return np.random.Generator(PCG64(rng.getrandbits(64)))
    return rng


def _watched(sample: Callable[[Any, Any, int], Array]) -> Callable[..., Any]:
    @wraps(sample)
    def draw(self: Distribution, rng: Any = None, size: int | None = None) -> Any:
        if size is None:
            return draw(self, rng, 1).tolist()[0]
        values = rng.watch_sample(self, size) if isinstance(rng, WatchedGenerator) else None
        return sample(self, source_of(rng), size) if values is None else values

    return draw


class Distribution(ABC):
    """Subclass this and write ``sample``; for likelihood ratio gradients, ``log_density`` too.

    Callers may leave out either argument of ``sample``. Without ``size`` it returns one value,
    and without ``rng`` it draws from ``np.random``, which is seeded for each replication.

    >>> Uniform(3, 3).sample()
    3.0
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "sample" in vars(cls):
            cls.sample = _watched(cls.sample)  # type: ignore[method-assign]

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Return an array of ``size`` draws."""

    def log_density(self, values: Array) -> Array:
        """Return the logarithm of the density, or of the chance, of values within the range."""
        raise NotImplementedError(f"give {type(self).__name__} a method log_density(values)")

    def sampler(self, rng: np.random.Generator) -> Callable[[], Any]:
        """Return a function that gives one value a call, from blocks drawn ahead."""
        if isinstance(rng, WatchedGenerator) and (sampler := rng.watch_sampler(self)):
            return sampler
        return chain.from_iterable(self.sample(rng, n).tolist() for n in block_sizes()).__next__

    def _require(self, holds: bool, rule: str) -> None:
        if not holds:
            raise InputError(f"{self!r}: {rule}")


@dataclass(frozen=True)
class Exponential(Distribution):
    """Exponential, given its mean (not its rate): the density is exp(−x / mean) / mean."""

    mean: float

    def __post_init__(self) -> None:
        self._require(0 <= self.mean < math.inf, "the mean must be finite and not negative")

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.mean * rng.standard_exponential(size)

    def log_density(self, values: Array) -> Array:
        self._require(self.mean > 0, "there is no density with a mean of zero")
        return as_numbers(-np.log(self.mean) - values / self.mean)


@dataclass(frozen=True)
class Gamma(Distribution):
    """Gamma with mean ``shape * scale``."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._require(self.shape > 0 and self.scale > 0, "shape and scale must be positive")

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        from scipy.special import gammaincinv

        return as_numbers(self.scale * gammaincinv(self.shape, rng.random(size)))

    def log_density(self, values: Array) -> Array:
        from scipy.special import gammaln, xlogy

        constant = gammaln(self.shape) + self.shape * np.log(self.scale)
        return as_numbers(xlogy(self.shape - 1, values) - values / self.scale - constant)


@dataclass(frozen=True)
class Lognormal(Distribution):
    """Lognormal whose logarithm has mean ``mu`` and standard deviation ``sigma``."""

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        self._require(-math.inf < self.mu < math.inf, "mu must be finite")
        self._require(self.sigma >= 0, "sigma must not be negative")

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> Lognormal:
        """Return the lognormal whose own mean and standard deviation are these.

        >>> round(float(Lognormal.from_moments(8, 3).sigma), 3)
        0.363
        """
        if not (mean > 0 and sd >= 0):
            raise InputError(f"a lognormal needs mean > 0 and sd >= 0, not {mean} and {sd}")
        variance = np.log1p((sd / mean) ** 2)
        return cls(np.log(mean) - variance / 2, np.sqrt(variance))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.exp(self.mu + self.sigma * rng.standard_normal(size))

    def log_density(self, values: Array) -> Array:
        self._require(self.sigma > 0, "there is no density with a sigma of zero")
        z = (np.log(values) - self.mu) / self.sigma
        return as_numbers(-z * z / 2 - np.log(values * math.sqrt(math.tau) * self.sigma))


@dataclass(frozen=True)
class Uniform(Distribution):
    """Uniform between ``low`` and ``high``."""

    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        self._require(-math.inf < self.low <= self.high < math.inf, "needs finite low <= high")

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.low + (self.high - self.low) * rng.random(size)

    def log_density(self, values: Array) -> Array:
        return np.zeros(np.shape(values)) - math.log(_fixed_width(self))


@dataclass(frozen=True)
class Beta(Distribution):
    """The beta distribution with shapes ``a`` and ``b``, stretched from ``low`` to ``high``."""

    a: float
    b: float
    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        self._require(self.a > 0 and self.b > 0, "a and b must be positive")
        self._require(self.low <= self.high, "low must not exceed high")

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        from scipy.special import betaincinv

        unit = betaincinv(self.a, self.b, rng.random(size))
        return as_numbers(self.low + (self.high - self.low) * unit)

    def log_density(self, values: Array) -> Array:
        from scipy.special import betaln, xlog1py, xlogy

        width = _fixed_width(self)
        unit, constant = (values - self.low) / width, betaln(self.a, self.b) + math.log(width)
        return as_numbers(xlogy(self.a - 1, unit) + xlog1py(self.b - 1, -unit) - constant)


def _fixed_width(distribution: Uniform | Beta) -> float:
    if has_dual((distribution.low, distribution.high)):
        raise NotImplementedError(f"keep the range of a {type(distribution).__name__} fixed")
    return distribution.high - distribution.low


class Discrete(Distribution):
    """One of ``values``, which may be any objects, with chances in proportion to ``weights``."""

    def __init__(self, values: Sequence[Any] | Array, weights: ArrayLike | None = None) -> None:
        objects = np.fromiter(values, dtype=object, count=len(values))
        numeric = all(isinstance(value, int | float | np.number) for value in objects)
        self.values = np.array(values) if numeric else objects
        weights = np.ones(len(objects)) if weights is None else as_numbers(weights)
        if weights.shape != objects.shape:
            raise InputError(f"Discrete has {len(objects)} values but {weights.size} weights")
        if not ((weights >= 0).all() and 0 < weights.sum() < math.inf):
            raise InputError(
                "Discrete needs finite weights, none negative and one at least above 0"
            )
        self.probabilities = weights / weights.sum()
        cumulative = np.cumsum(value_of(weights))
        self._cumulative = cumulative / cumulative[-1]

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.values[self.indices(rng, size)]

    def indices(self, rng: np.random.Generator, size: int) -> Array:
        """Return ``size`` random positions in ``values``."""
        return np.searchsorted(self._cumulative, rng.random(size), side="right")

    def __repr__(self) -> str:
        return f"<Discrete of {len(self.values):,} values>"


class Empirical(Distribution):
    """Resamples observations; with ``interpolate``, also the values between neighbours.

    It takes them as exact. ``desim.inputs.fit(values, "empirical")`` allows for their error.
    """

    def __init__(self, observations: ArrayLike, *, interpolate: bool = False) -> None:
        self.observations = np.sort(np.asarray(observations, dtype=float).ravel())
        self.interpolate = interpolate
        if not (self.observations.size and np.isfinite(self.observations).all()):
            raise InputError("Empirical needs at least one observation, and all of them finite")

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        count, u = self.observations.size, rng.random(size)
        if self.interpolate:
            return np.asarray(np.interp(u * (count - 1), np.arange(count), self.observations))
        return self.observations[(u * count).astype(np.intp)]

    def __repr__(self) -> str:
        return f"<Empirical of {self.observations.size:,}, mean {self.observations.mean():.4g}>"


@dataclass(frozen=True)
class _FromScipy(Distribution):
    frozen: Any

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if hasattr(self.frozen, "rvs"):
            return np.asarray(self.frozen.rvs(size=size, random_state=rng))
        return np.asarray(self.frozen.sample(size, rng=rng))

    def log_density(self, values: Array) -> Array:
        raise NotImplementedError("put the decision in a desim distribution, not in one of scipy's")


def as_distribution(source: Any) -> Distribution:
    """Accept one of ours or a frozen scipy distribution, which samples in scipy's own way."""
    if isinstance(source, Distribution):
        return source
    if hasattr(source, "rvs") or hasattr(source, "icdf"):
        return _FromScipy(source)
    raise InputError(f"{source!r} is neither a desim distribution nor a frozen scipy one")
