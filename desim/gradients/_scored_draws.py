"""Random draws that stay put while their parameters move, and report their likelihood instead."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any

import numpy as np

from desim.dual import Dual, as_numbers, gradient_of, has_dual, value_of
from desim.errors import InputError
from desim.gradients._path_draws import PathGenerator, numbers
from desim.randomness.distributions import Discrete, Distribution, WatchedGenerator, block_sizes
from desim.types import Array

_INSTEAD = "use IPA() or FiniteDifference()"


class Ledger:
    """The log-likelihood of one replication's draws, up to a constant."""

    def __init__(self) -> None:
        self._total: Any = 0.0
        self._deferred: list[tuple[Callable[[Array], Any], list[Any]]] = []

    def add(self, terms: Any) -> None:
        """Add one log-density, or an array of them."""
        self._total = self._total + (terms if type(terms) is Dual else np.sum(terms))

    def account(self, log_density: Callable[[Array], Any]) -> list[Any]:
        """A list for values as they are used, to be scored together at the end."""
        self._deferred.append((log_density, []))
        return self._deferred[-1][1]

    def score(self, size: int) -> Array:
        """The gradient of the log-likelihood."""
        while self._deferred:
            log_density, used = self._deferred.pop()
            if used:
                self.add(log_density(np.array(used)))
        return gradient_of(self._total, size)


class ScoreGenerator(WatchedGenerator):
    """NumPy's generator, with the same draws, which enters their log-densities in a ledger."""

    def __init__(self, ledger: Ledger, bit_generator: np.random.BitGenerator) -> None:
        super().__init__(bit_generator)
        self._ledger = ledger
        self._unscored = PathGenerator(bit_generator)

    def watch_sample(self, distribution: Distribution, size: int) -> Array | None:
        if isinstance(distribution, Discrete):
            chosen = distribution.indices(self, size)
            self._score_choices(distribution.probabilities, chosen)
            return distribution.values[chosen]
        values, scored = self._draw(distribution, size)
        if scored:
            self._ledger.add(_log_density(distribution, values))
        return values

    def watch_sampler(self, distribution: Distribution) -> Callable[[], Any] | None:
        if isinstance(distribution, Discrete):
            return self._choices(distribution).__next__
        return self._values(distribution).__next__

    def _score_choices(self, probabilities: Array, chosen: Any) -> None:
        if has_dual(probabilities):
            self._ledger.add(_log(probabilities, "a chance")[chosen])

    def watch_arrivals(self, rates: Array, edges: Array, counts: Array, times: Array) -> Array:
        if has_dual(edges):
            raise InputError(f"the likelihood ratio cannot move arrivals' periods; {_INSTEAD}")
        for rate, count, length in zip(rates, counts, np.diff(edges), strict=True):
            if type(rate) is Dual:
                self._ledger.add(_log(rate, "an arrival rate") * count - rate * length)
        return np.asarray(value_of(times))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self.gamma(1.0, scale, size) if has_dual(scale) else super().exponential(scale, size)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        drawn = super().gamma(value_of(shape), value_of(scale), size)
        if has_dual((shape, scale)):
            shape, scale = numbers(shape), numbers(scale)
            terms = -shape * _log(scale, "a scale") - drawn / scale
            if has_dual(shape):
                from scipy.special import gammaln

                terms = terms + shape * np.log(drawn) - gammaln(shape)
            self._ledger.add(terms)
        return drawn

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        drawn = super().normal(value_of(loc), value_of(scale), size)
        self._score_normal(drawn, loc, scale)
        return drawn

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        drawn = super().lognormal(value_of(mean), value_of(sigma), size)
        self._score_normal(np.log(drawn), mean, sigma)
        return drawn

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        drawn = super().poisson(value_of(lam), size)
        if has_dual(lam):
            self._ledger.add(drawn * _log(numbers(lam), "a Poisson mean") - numbers(lam))
        return drawn

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        drawn = super().binomial(n, value_of(p), size)
        if has_dual(p):
            hit, miss = _log(numbers(p), "a chance"), _log(1 - numbers(p), "a chance")
            self._ledger.add(drawn * hit + (n - drawn) * miss)
        return drawn

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: Any = True,
        p: Any = None,
        *rest: Any,
        **options: Any,
    ) -> Any:
        if not has_dual(p):
            return super().choice(a, size, replace, p, *rest, **options)
        if not replace or rest or options:
            raise InputError("the likelihood ratio scores only a plain choice with replacement")
        chosen = super().choice(len(a) if np.ndim(a) else a, size, p=value_of(p))
        self._score_choices(as_numbers(p), chosen)
        return np.asarray(a)[chosen] if np.ndim(a) else chosen

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if has_dual((low, high)):
            raise InputError(f"a uniform draw has no score, since its range moves; {_INSTEAD}")
        return super().uniform(low, high, size)

    def _score_normal(self, drawn: Any, mean: Any, sd: Any) -> None:
        if has_dual((mean, sd)):
            mean, sd = numbers(mean), numbers(sd)
            self._ledger.add(-_log(sd, "a standard deviation") - ((drawn - mean) / sd) ** 2 / 2)

    def _draw(self, distribution: Distribution, size: int) -> tuple[Array, bool]:
        """Plain values, and whether their distribution depends on the decision."""
        moving = {name: value_of(v) for name, v in vars(distribution).items() if has_dual(v)}
        if moving:
            distribution = copy(distribution)
            vars(distribution).update(moving)
        values = distribution.sample(self._unscored, size)
        return value_of(values), bool(moving) or has_dual(values)

    # A value is scored when it is handed out. The rest of its block would add only noise.
    def _values(self, distribution: Distribution) -> Iterator[Any]:
        used = self._ledger.account(lambda values: _log_density(distribution, values))
        for size in block_sizes():
            block, scored = self._draw(distribution, size)
            for value in block.tolist():
                if scored:
                    used.append(value)
                yield value

    def _choices(self, distribution: Discrete) -> Iterator[Any]:
        chances, values = distribution.probabilities, distribution.values.tolist()
        scored = has_dual(chances)
        used = self._ledger.account(lambda chosen: _log(chances, "a chance")[chosen])
        for size in block_sizes():
            for index in distribution.indices(self._unscored, size).tolist():
                if scored:
                    used.append(index)
                yield values[index]


def _log_density(distribution: Distribution, values: Array) -> Any:
    try:
        return distribution.log_density(values)
    except NotImplementedError as error:
        raise InputError(f"the likelihood ratio has no score: {error}; or {_INSTEAD}") from None


def _log(positive: Any, what: str) -> Any:
    """The logarithm. A parameter at zero opens up draws that this replication could never see."""
    each = np.asarray(positive).ravel()
    if any(e <= 0 and (type(e) is Dual or each.size == 1) for e in each):
        raise InputError(f"the likelihood ratio has no score where {what} is zero; {_INSTEAD}")
    with np.errstate(divide="ignore"):
        return np.log(positive)
