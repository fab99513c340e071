"""Random draws that move with their parameters, the underlying random numbers held fixed."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from desim.dual import Dual, as_numbers, has_dual, value_of
from desim.dual.lost import lost
from desim.randomness.distributions import Discrete, Distribution, WatchedGenerator

_JUMPS = "its draws jump instead of moving; use LikelihoodRatio() or FiniteDifference()"


def _as_numpy_does(draw: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy returns a single draw as Python's own float, whose comparisons give Python's bool."""

    @wraps(draw)
    def method(*arguments: Any, **keywords: Any) -> Any:
        drawn = draw(*arguments, **keywords)
        if isinstance(drawn, np.ndarray) and not drawn.ndim:
            drawn = drawn[()]
        return drawn.item() if type(drawn) is Dual else drawn

    return method


class PathGenerator(WatchedGenerator):
    """NumPy's generator, with the same draws, for parameters that carry gradients."""

    def watch_sample(self, distribution: Distribution, size: int) -> None:
        if isinstance(distribution, Discrete) and has_dual(distribution.probabilities):
            raise lost("IPA cannot follow the weights of a Discrete", _JUMPS)

    @_as_numpy_does
    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        if not has_dual(scale):
            return super().exponential(scale, size)
        return _scale(scale) * self.standard_exponential(_shape(size, scale))

    @_as_numpy_does
    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if not has_dual((loc, scale)):
            return super().normal(loc, scale, size)
        return numbers(loc) + _scale(scale) * self.standard_normal(_shape(size, loc, scale))

    @_as_numpy_does
    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        if not has_dual((mean, sigma)):
            return super().lognormal(mean, sigma, size)
        return np.exp(self.normal(mean, sigma, size))

    @_as_numpy_does
    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if not has_dual((low, high)):
            return super().uniform(low, high, size)
        low, high = numbers(low), numbers(high)
        return low + _scale(high - low) * self.random(_shape(size, low, high))

    @_as_numpy_does
    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        if not has_dual((shape, scale)):
            return super().gamma(shape, scale, size)
        unit = self.standard_gamma(value_of(shape), _shape(size, shape, scale))
        if has_dual(shape):
            from scipy.special import gammainc, gammaincinv

            # NumPy draws by rejection. Holding the draw's quantile fixed has the right mean.
            moving = gammaincinv(numbers(shape), gammainc(value_of(shape), unit))
            unit = unit + (moving - value_of(moving))
        return _scale(scale) * unit

    @_as_numpy_does
    def triangular(self, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
        if not has_dual((left, mode, right)):
            return super().triangular(left, mode, right, size)
        left, mode, right = numbers(left), numbers(mode), numbers(right)
        u, base = self.random(_shape(size, left, mode, right)), right - left
        rising = left + np.sqrt(u * (_scale(mode - left) * base))
        falling = right - np.sqrt((1 - u) * (_scale(right - mode) * base))
        return np.where(u <= (mode - left) / base, rising, falling)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        if has_dual(lam):
            raise lost("IPA cannot follow the mean of a Poisson count", _JUMPS)
        return super().poisson(lam, size)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        if has_dual(p):
            raise lost("IPA cannot follow the chance of a binomial count", _JUMPS)
        return super().binomial(n, p, size)

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: Any = True,
        p: Any = None,
        *rest: Any,
        **options: Any,
    ) -> Any:
        if has_dual(p):
            raise lost("IPA cannot follow the chances of a choice", _JUMPS)
        return super().choice(a, size, replace, p, *rest, **options)


def numbers(parameter: Any) -> Any:
    """A list or an array as an array that keeps its gradients; a number as it is."""
    return as_numbers(parameter) if isinstance(parameter, list | tuple | np.ndarray) else parameter


def _scale(parameter: Any) -> Any:
    scale = numbers(parameter)
    negative = scale < 0
    if negative.any() if isinstance(negative, np.ndarray) else negative:
        raise ValueError(f"the spread of a distribution must not be negative: {value_of(scale)}")
    return scale


def _shape(size: Any, *parameters: Any) -> Any:
    if size is not None:
        return size
    shapes = [np.shape(each) for each in parameters if isinstance(each, list | tuple | np.ndarray)]
    return np.broadcast_shapes(*shapes) if shapes else None
