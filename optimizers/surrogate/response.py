"""A Gaussian process for one output, which knows that a round shares its random numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.optimizers.surrogate.belief import Belief
from desim.optimizers.surrogate.kernel import RELEVANCE, Features, Kernel, Pairs, Part, prior
from desim.optimizers.surrogate.noise import Noise
from desim.optimizers.surrogate.observations import Readings
from desim.optimizers.surrogate.transform import Transform
from desim.problem.sample import Sample
from desim.types import Array

# The warp leaves alone what is within this many standard deviations of noise of the best.
_UNWARPED = 3.0
# Variances, as multiples of the data's: of the constant, and the most for a round's level.
_CONSTANT = 10.0
_FREE_LEVEL = 100.0
# Noise is uneven if it varies by this factor, and faint below this share of the data's spread.
_UNEVEN, _FAINT = 2.0, 0.1
_JITTER, _FACTORISATIONS = 1e-9, 8
_PRIOR_DEVIATIONS = 4.0  # Bounds on the hyperparameters.
_KNEE_STEP = 1e-5


@dataclass(eq=False)
class _Warped:
    """Readings on the model's scale, which is ``(warp(value) − center) / unit``."""

    target: Array
    slope: Array
    knee: float
    center: float
    unit: float


class Response:
    """The posterior of one output, given the readings at some decisions.

    A reading is the response, plus a level that its round shares, noise that near decisions of
    the round share, and white noise. Values far above the best, or above a constraint's bound,
    are warped by a logarithm, so that an exploding queue does not drown the detail that matters.
    Predictions are on that scale, which is the output's own below the knee.

    Args:
        bounded: the output is an excess over a bound, so that what matters is near zero.
        logs: the log hyperparameters to start from.
        iterations: how many steps to improve them by, towards the highest posterior density.
    """

    def __init__(
        self,
        transform: Transform,
        points: Array,
        readings: Readings,
        noise: Noise,
        *,
        bounded: bool,
        logs: Array | None,
        iterations: int,
    ) -> None:
        self.transform, self.readings, self.noise = transform, readings, noise
        coordinates = transform.coordinates(points)
        self.kernel = Kernel(transform, coordinates)
        self._features = self.kernel.features(coordinates)
        self._values = readings.mean - readings.level
        self._own = noise.deviations(coordinates, readings.middle - readings.level)
        self._together = (readings.round[:, None] == readings.round) / readings.count
        self._closeness = self.kernel.closeness(self._features) * self._together

        closest = np.argsort(np.abs(self._values) if bounded else self._values)
        self.noise_there = float(np.median(self._own[closest[: 1 + len(closest) // 5]]))
        """The standard deviation of a replication near the best decisions, or near the bound."""
        if bounded:
            self.noise_there = math.hypot(self.noise_there, math.sqrt(noise.shared))
        self._least_knee = _UNWARPED * self.noise_there
        self._floor = (0.0 if bounded else self._values.min()) + self._least_knee
        self._height = float(np.median(np.abs(self._values - self._floor))) or np.ptp(self._values)
        self._height = self._height or 1.0

        self._prior = prior(transform.size)
        self.logs = self._prior[0] if logs is None else logs
        self._warped = self._warp(self.logs[Part.KNEE])
        # A level that dwarfs the rest is as good as free, and a wider prior would only lose digits.
        self._shared = min(noise.shared, _FREE_LEVEL * self._warped.unit**2)
        self.misfit = math.inf
        """Twice the negative log posterior density of the hyperparameters, if they were fitted."""
        if iterations:
            self._tune(iterations)
        self._factorise(self.logs)

    @property
    def relevance(self) -> Array:
        """How much a step in each coordinate matters."""
        return np.asarray(np.exp(self.logs[RELEVANCE]) / self.kernel.spread)

    @property
    def unit(self) -> float:
        """The standard deviation of the warped readings."""
        return self._warped.unit

    @property
    def has_uneven_noise(self) -> bool:
        """Whether the noise matters, and differs so much that it must be measured as it comes."""
        quiet, loud = np.quantile(self._own, [0.1, 0.9])
        return bool(loud > max(_UNEVEN * quiet, _FAINT * self.unit))

    def levels(self) -> Array:
        """Return, for each reading, how far shared noise has most probably lifted its round."""
        found = self._shared * self._together @ self._weights / self.unit
        return np.asarray(self.readings.level - self._pulled_level() + found)

    def level_of(self, x: Array, sample: Sample) -> float:
        """Return how far shared noise seems to have lifted a new round, judging by one decision."""
        shared, coordinates = self.noise.shared, self.transform.coordinates(x[None])
        if not shared:
            return 0.0
        mean, doubt = self.margins(x[None])
        expected = self.unwarped(mean)
        unshared = self.noise.deviations(coordinates, expected) ** 2 + len(sample) * doubt**2
        return float(((sample.mean - expected) * shared / (shared + unshared))[0])

    def mean(self, points: Array) -> Array:
        """Return the posterior mean."""
        _, cross = self._cross(points)
        return np.asarray(self._warped.center + self.unit * (cross @ self._weights))

    def margins(self, points: Array) -> Array:
        """Return two rows: the posterior means, and their standard deviations."""
        features, cross = self._cross(points)
        variances = self.kernel.variances(features, self.logs) + self._constant() + self._rough()
        variances -= (self._whitened(cross) ** 2).sum(axis=0)
        mean = self._warped.center + self.unit * (cross @ self._weights)
        return np.array([mean, self.unit * np.sqrt(np.maximum(variances, _JITTER))])

    def belief(self, points: Array) -> Belief:
        """Return the joint posterior."""
        features, cross = self._cross(points)
        pairs = self.kernel.pairs(features, features, self.logs)
        covariance = self.kernel.covariance(features, features, pairs, self.logs) + self._constant()
        whitened = self._whitened(cross)
        covariance -= whitened.T @ whitened
        covariance.flat[:: len(covariance) + 1] += self._rough()
        mean = self._warped.center + self.unit * (cross @ self._weights)

        values, coordinates = self.unwarped(mean), self.transform.coordinates(points)
        own = self.noise.deviations(coordinates, values)
        own /= 1 + np.maximum(values - self._floor, 0) / self._warped.knee
        closeness = self.kernel.closeness(self.kernel.features(coordinates))
        noise = self._shared + math.exp(self.logs[Part.NEARBY]) * np.outer(own, own) * closeness
        noise.flat[:: len(noise) + 1] += math.exp(self.logs[Part.WHITE]) * own**2
        quirk = math.exp(self.logs[Part.ROUGH]) - self._rough() + _JITTER * self._largest
        return Belief(mean, self.unit**2 * covariance, noise, self.unit**2 * quirk)

    def unwarped(self, values: Array) -> Array:
        """Return predictions on the output's own scale."""
        above, knee = np.maximum(values - self._floor, 0), self._warped.knee
        return np.asarray(values - above + knee * np.expm1(np.minimum(above / knee, 50)))

    def _cross(self, points: Array) -> tuple[Features, Array]:
        plain = self.kernel.features(self.transform.coordinates(points))
        features = self.kernel.scaled(plain, self.logs)
        pairs = self.kernel.pairs(features, self._scaled, self.logs)
        cross = self.kernel.covariance(features, self._scaled, pairs, self.logs)
        cross[pairs.same] += self._rough()
        return features, cross + self._constant()

    def _rough(self) -> float:
        """Among real numbers a single decision's quirk is noise, and not worth chasing."""
        return math.exp(self.logs[Part.ROUGH]) if self.transform.whole.all() else 0.0

    def _whitened(self, cross: Array) -> Array:
        from scipy.linalg import solve_triangular

        return np.asarray(solve_triangular(self._factor, cross.T, lower=True, check_finite=False))

    def _constant(self) -> float:
        return _CONSTANT + _FREE_LEVEL * bool(self._shared)

    def _pulled_level(self) -> Array:
        """The part of each level that its prior pulls back to zero."""
        return self.readings.level * (self._shared / self.noise.shared if self._shared else 1.0)

    def _warp(self, log_knee: float) -> _Warped:
        knee = self._least_knee + self._height * math.exp(log_knee)
        above = np.maximum(self._values - self._floor, 0)
        warped = self._values - above + knee * np.log1p(above / knee)
        center, unit = float(warped.mean()), float(warped.std())
        unit = max(unit, 1e-9 * abs(center)) or 1.0
        return _Warped((warped - center) / unit, 1 / (1 + above / knee) / unit, knee, center, unit)

    def _target(self, warped: _Warped) -> Array:
        return np.asarray(warped.target + self._pulled_level() / warped.unit)

    def _factorise(self, logs: Array) -> tuple[Pairs, Array, Array]:
        """Condition on the readings. Returns their pairs, and the near and the shared noise."""
        from scipy.linalg import lapack

        self._warped = warped = self._warp(logs[Part.KNEE])
        self._scaled = scaled = self.kernel.scaled(self._features, logs)
        pairs = self.kernel.pairs(scaled, scaled, logs)
        own = self._own * warped.slope
        nearby = np.outer(math.exp(logs[Part.NEARBY]) * own, own) * self._closeness
        levels = self._shared / warped.unit**2 * self._together
        self._white = math.exp(logs[Part.WHITE]) * own**2 / self.readings.count
        covariance = self.kernel.covariance(scaled, scaled, pairs, logs)
        covariance += nearby + levels + self._constant()
        covariance[pairs.same] += math.exp(logs[Part.ROUGH])
        covariance.flat[:: len(own) + 1] += self._white
        self._largest = max(1.0, covariance.diagonal().max() / 1e3)
        for jitter in _JITTER * 100.0 ** np.arange(_FACTORISATIONS):
            covariance.flat[:: len(own) + 1] += jitter * self._largest
            self._factor, failed = lapack.dpotrf(covariance, lower=True)
            if not failed:
                break
        else:
            raise InputError("the model's outputs are too large to square; scale them down")
        self._weights = lapack.dpotrs(self._factor, self._target(warped), lower=True)[0]
        return pairs, nearby, levels

    def _cost(self, logs: Array) -> tuple[float, Array]:
        """Twice the negative log posterior density of the hyperparameters, and its gradient."""
        from scipy.linalg import lapack

        pairs, nearby, levels = self._factorise(logs)
        warped, weights = self._warped, self._weights
        misfit = weights @ self._target(warped) + 2 * np.log(self._factor.diagonal()).sum()
        misfit -= 2 * np.log(warped.slope).sum()

        lower = lapack.dpotri(self._factor, lower=True)[0]
        pull = lower + lower.T - np.outer(weights, weights)
        pull.flat[:: len(pull) + 1] -= lower.diagonal()
        gradient = self.kernel.gradient(self._scaled, pairs, logs, pull)
        by_white, by_nearby = pull.diagonal() * self._white, (pull * nearby).sum(axis=1)
        gradient[Part.WHITE] = by_white.sum()
        gradient[Part.NEARBY] = by_nearby.sum()
        bent = self._warp(logs[Part.KNEE] + _KNEE_STEP)
        change = 2 * weights @ (self._target(bent) - self._target(warped))
        change += 2 * (by_white + by_nearby - 1) @ np.log(bent.slope / warped.slope)
        change -= 2 * np.vdot(pull, levels) * math.log(bent.unit / warped.unit)
        gradient[Part.KNEE] = change / _KNEE_STEP

        mean, deviation = self._prior
        surprise = (logs - mean) / deviation
        return misfit + surprise @ surprise, gradient + 2 * surprise / deviation

    def _tune(self, iterations: int) -> None:
        from scipy.optimize import minimize

        mean, deviation = self._prior
        # In units of the prior the first step is of a sensible length, and the curvature more even.
        size = len(self._values)

        def misfit(scores: Array) -> tuple[float, Array]:
            value, gradient = self._cost(mean + deviation * scores)
            return value / size, gradient * deviation / size

        found = minimize(
            misfit,
            (self.logs - mean) / deviation,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_PRIOR_DEVIATIONS, _PRIOR_DEVIATIONS)] * len(mean),
            options={"maxfun": iterations, "maxiter": iterations, "ftol": 1e-4, "maxls": 5},
        )
        self.logs = mean + deviation * found.x
        self.misfit = found.fun * size
