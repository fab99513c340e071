"""Four ways to estimate the posterior's mass inside the cone."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from desim.analysis.convexity._posterior import Posterior
from desim.analysis.convexity.cone import ConvexCone
from desim.estimate import Estimate
from desim.types import Array

_TAIL = 0.025
_BATCH = 2000
_MOST_REUSES = 4


@dataclass(frozen=True)
class Mass:
    """An estimate, its 95% interval, and the variance of one of its samples."""

    mean: float
    low: float
    high: float
    variance: float
    effective_samples: float
    reused: int = 0
    warning: str | None = None


@dataclass(frozen=True)
class _Draws:
    posterior: Posterior
    values: Array
    inside: Array

    def serve(self, posterior: Posterior, samples: int) -> bool:
        return (
            len(self.values) == samples
            and posterior is not self.posterior
            and posterior.shares_support(self.posterior)
        )

    def log_ratios(self, posterior: Posterior) -> Array:
        old = self.posterior.log_density(self.values)
        return np.asarray(posterior.log_density(self.values) - old)


class Estimator(ABC):
    """Called with each posterior in turn, so that it may keep samples from the one before."""

    def __init__(self, cone: ConvexCone, tolerance: float) -> None:
        self.cone = cone
        self.tolerance = tolerance
        self._earlier: _Draws | None = None

    @abstractmethod
    def __call__(self, posterior: Posterior, samples: int, rng: np.random.Generator) -> Mass: ...

    def _batches(
        self, posterior: Posterior, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        for size in _sizes(count):
            values = posterior.draw(size, rng)
            yield values, self.cone.contains(values, self.tolerance)

    def _remember(self, posterior: Posterior, batches: list[tuple[Array, Array]]) -> Mass:
        values, inside = (np.concatenate(part) for part in zip(*batches, strict=True))
        self._earlier = _Draws(posterior, values, inside)
        return _share(inside)


class Plain(Estimator):
    """The share of posterior draws that are convex."""

    def __call__(self, posterior: Posterior, samples: int, rng: np.random.Generator) -> Mass:
        return _share(np.concatenate([each for _, each in self._batches(posterior, samples, rng)]))


class ChangeOfMeasure(Estimator):
    """Reweights earlier draws. It draws afresh every fifth time, and after a warning."""

    _reuses_left = 0

    def __call__(self, posterior: Posterior, samples: int, rng: np.random.Generator) -> Mass:
        earlier = self._earlier
        if not (self._reuses_left and earlier and earlier.serve(posterior, samples)):
            self._reuses_left = _MOST_REUSES
            return self._remember(posterior, list(self._batches(posterior, samples, rng)))
        self._reuses_left -= 1
        logs = earlier.log_ratios(posterior)
        relative = np.exp(logs - logs.max())
        effective = float(relative.sum() ** 2 / (relative**2).sum())
        mass = replace(_average(earlier.inside * np.exp(logs), effective), reused=samples)
        if effective >= max(samples / 10, 30):
            return mass
        self._reuses_left = 0
        warning = (
            f"The {samples:,} reweighted samples are worth only {effective:,.0f}, so this estimate "
            "cannot be trusted. Estimate more often, or use the conditional method."
        )
        return replace(mass, low=0.0, high=1.0, warning=warning)


class AcceptanceRejection(Estimator):
    """Thins the last draws into draws from the new posterior, and tops them up."""

    def __call__(self, posterior: Posterior, samples: int, rng: np.random.Generator) -> Mass:
        earlier, batches, reused = self._earlier, [], 0
        if earlier and earlier.serve(posterior, samples):
            bound = posterior.log_ratio_bound(earlier.posterior)
            kept = rng.random(samples) < np.exp(earlier.log_ratios(posterior) - bound)
            batches, reused = [(earlier.values[kept], earlier.inside[kept])], int(kept.sum())
        batches += self._batches(posterior, samples - reused, rng)
        return replace(self._remember(posterior, batches), reused=reused)


class Conditional(Estimator):
    """Draws lines through the posterior mean, and integrates each exactly."""

    def __call__(self, posterior: Posterior, samples: int, rng: np.random.Generator) -> Mass:
        masses = []
        for size in _sizes(samples):
            directions = posterior.directions(size, rng)
            least, greatest = self.cone.steps(posterior.mean, directions, self.tolerance)
            masses.append(posterior.step_cdf(greatest) - posterior.step_cdf(least))
        return _average(np.concatenate(masses), samples)


ESTIMATORS: dict[str, type[Estimator]] = {
    "conditional": Conditional,
    "plain": Plain,
    "change-of-measure": ChangeOfMeasure,
    "acceptance-rejection": AcceptanceRejection,
}


def _sizes(count: int) -> list[int]:
    return [min(_BATCH, count - done) for done in range(0, count, _BATCH)]


def _share(inside: Array) -> Mass:
    """With Clopper and Pearson's interval, which has a width even at 0 and 1."""
    from scipy.special import betaincinv

    hits, misses = int(inside.sum()), int((~inside).sum())
    low = float(betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0
    return Mass(hits / len(inside), low, high, float(inside.var(ddof=1)), len(inside))


def _average(terms: Array, effective: float) -> Mass:
    """With Student's interval, widened for outcomes too rare to have been drawn."""
    estimate = Estimate.of(terms)
    mean, unseen = min(estimate.mean, 1.0), -math.expm1(math.log(_TAIL) / effective)
    low = min(mean - estimate.half_width, mean * (1 - unseen))
    high = max(mean + estimate.half_width, mean + unseen * (1 - mean))
    return Mass(mean, max(low, 0.0), min(high, 1.0), float(terms.var(ddof=1)), effective)
