"""The prior covariance of a response: a quadratic, a curve in each variable, and a smooth rest."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from desim.optimizers.surrogate.transform import Transform
from desim.types import Array


class Part(IntEnum):
    """Positions in the vector of log hyperparameters. A relevance for each variable follows."""

    LINEAR = 0  # The variances of the parts, as shares of the variance of the data.
    SQUARES = 1
    BOWL = 2  # The curvature that all variables have in common.
    CURVES = 3
    CROSS = 4
    SMOOTH = 5
    ROUGH = 6  # What is peculiar to one decision, and the same in every replication.
    FREQUENCY = 7  # The inverse length scale of the smooth part.
    WHITE = 8  # Multiples of the measured noise: unshared, and shared with near decisions.
    NEARBY = 9
    KNEE = 10  # Of the warp.


RELEVANCE = slice(len(Part), None)

# The mean and the standard deviation of each log hyperparameter's normal prior.
_PRIORS = {
    Part.LINEAR: (-1.0, 2.0),
    Part.SQUARES: (-2.5, 2.5),
    Part.BOWL: (0.0, 2.0),
    Part.CURVES: (-3.0, 3.0),
    Part.CROSS: (-2.5, 2.5),
    Part.SMOOTH: (-1.0, 2.5),
    Part.ROUGH: (-8.0, 3.5),
    Part.FREQUENCY: (0.0, 0.8),
    Part.WHITE: (-0.3, 0.8),
    Part.NEARBY: (-1.5, 0.8),
    Part.KNEE: (1.0, 2.5),
}
_RELEVANCE_PRIOR = (0.0, 0.6)
# A variable's curve is a sum of cosines with these numbers of half waves over the data's range.
_HALF_WAVES = np.arange(2, 9)
_WAVE_WEIGHTS = (_HALF_WAVES / 2) ** -1.5
# The correlation of shared noise falls by e over about the distance between two typical points.
_NOISE_LENGTH = 1.5
_NARROWEST = 1e-9
_SAME = 1e-13


def prior(size: int) -> Array:
    """Return the means and the standard deviations of all the log hyperparameters."""
    return np.array([*_PRIORS.values(), *[_RELEVANCE_PRIOR] * size]).T


@dataclass(eq=False)
class Features:
    """Decisions as the kernel sees them: a ``position`` each, and ``columns`` of a linear model."""

    position: Array
    columns: Array


@dataclass(eq=False)
class Pairs:
    """Matrices over two lists of decisions, from which their covariance is made."""

    products: Array
    distance: Array
    decay: Array
    smooth: Array
    same: Array


class Kernel:
    """Standardises coordinates by the spread of the data, so that it serves at any zoom."""

    def __init__(self, transform: Transform, coordinates: Array) -> None:
        self._ordered = np.flatnonzero(~transform.choices)
        self._low = coordinates.min(axis=0)
        self._center = coordinates.mean(axis=0)
        spread = coordinates.std(axis=0)
        # A variable that has not moved yet is as wide as its range.
        self.spread = np.where((spread > _NARROWEST) & ~transform.choices, spread, 0.3)
        self._range = np.maximum(coordinates.max(axis=0) - self._low, self.spread)
        self._root = math.sqrt(transform.size)
        # A choice has an indicator for each option.
        self._chooser = np.repeat(np.arange(transform.size), transform.options)
        self._option = np.concatenate([np.arange(count) for count in transform.options])
        self._axes = np.concatenate([self._ordered, self._chooser])
        groups = {
            Part.LINEAR: self._axes,
            Part.SQUARES: self._ordered,
            Part.BOWL: np.zeros(1, int),
            Part.CURVES: np.repeat(self._ordered, len(_HALF_WAVES)),
        }
        self._variable = np.concatenate(list(groups.values()))
        self._part = np.repeat(list(groups), [len(each) for each in groups.values()])
        self._power = np.array([1, 2, 0, 1])[self._part]  # Of the relevance, in each part.

    def features(self, coordinates: Array) -> Features:
        """Return what the kernel needs of these decisions, whatever the hyperparameters."""
        standard = ((coordinates - self._center) / self.spread)[:, self._ordered]
        indicators = coordinates[:, self._chooser] == self._option
        position = np.hstack([standard, indicators]) / self._root
        squares = (standard**2 - 1) / self._root
        bowl = squares.sum(axis=1, keepdims=True) / self._root
        shares = ((coordinates - self._low) / self._range)[:, self._ordered].clip(0, 1)
        waves = np.cos(np.pi * shares[:, :, None] * _HALF_WAVES) * (_WAVE_WEIGHTS / self._root)
        columns = [position, squares, bowl, waves.reshape(len(coordinates), -1)]
        return Features(position, np.hstack(columns))

    def scaled(self, features: Features, logs: Array) -> Features:
        """Return the features under these log hyperparameters."""
        relevance = logs[RELEVANCE]
        weights = np.exp(logs[self._part] / 2 + self._power * relevance[self._variable])
        position = features.position * np.exp(relevance[self._axes])
        return Features(position, features.columns * weights)

    def closeness(self, features: Features) -> Array:
        """Return the correlation of the noise that near decisions share, from unscaled features."""
        from scipy.spatial.distance import cdist

        return np.asarray(np.exp(-cdist(features.position, features.position) / _NOISE_LENGTH))

    def pairs(self, first: Features, second: Features, logs: Array) -> Pairs:
        """Return the matrices of two lists of scaled features. The smooth part is Matérn's 5/2."""
        products = first.position @ second.position.T
        lengths = [(each.position**2).sum(axis=1) for each in (first, second)]
        squared = np.maximum(lengths[0][:, None] + lengths[1] - 2 * products, 0)
        distance = np.sqrt(squared) * (math.sqrt(5) * math.exp(logs[Part.FREQUENCY]))
        decay = np.exp(-distance)
        smooth = (1 + distance * (1 + distance / 3)) * decay
        return Pairs(products, distance, decay, smooth, squared < _SAME * (1 + lengths[1]))

    def covariance(self, first: Features, second: Features, pairs: Pairs, logs: Array) -> Array:
        """Return the prior covariance of the response between two lists of scaled features."""
        covariance: Array = first.columns @ second.columns.T
        covariance += math.exp(logs[Part.CROSS]) * pairs.products**2
        covariance += math.exp(logs[Part.SMOOTH]) * pairs.smooth
        return covariance

    def variances(self, features: Features, logs: Array) -> Array:
        """Return the diagonal of the covariance of scaled features with themselves."""
        cross = math.exp(logs[Part.CROSS]) * (features.position**2).sum(axis=1) ** 2
        return np.asarray((features.columns**2).sum(axis=1) + cross + math.exp(logs[Part.SMOOTH]))

    def gradient(self, features: Features, pairs: Pairs, logs: Array, pull: Array) -> Array:
        """Return the gradient in ``logs`` of the sum of ``pull`` times the covariance."""
        gradient, position = np.zeros(len(logs)), features.position
        by_column = ((pull @ features.columns) * features.columns).sum(axis=0)
        np.add.at(gradient, self._part, by_column)
        np.add.at(gradient[RELEVANCE], self._variable, 2 * self._power * by_column)

        crossed = math.exp(logs[Part.CROSS]) * pull * pairs.products
        gradient[Part.CROSS] = np.vdot(crossed, pairs.products)
        gradient[Part.SMOOTH] = math.exp(logs[Part.SMOOTH]) * np.vdot(pull, pairs.smooth)
        gradient[Part.ROUGH] = math.exp(logs[Part.ROUGH]) * pull[pairs.same].sum()

        falls = pull * (1 + pairs.distance) * pairs.decay
        stretch = falls.sum(axis=1) @ position**2 - ((falls @ position) * position).sum(axis=0)
        stretch *= -10 / 3 * math.exp(logs[Part.SMOOTH] + 2 * logs[Part.FREQUENCY])
        gradient[Part.FREQUENCY] = stretch.sum()
        by_axis = stretch + 4 * ((crossed @ position) * position).sum(axis=0)
        np.add.at(gradient[RELEVANCE], self._axes, by_axis)
        return gradient
