"""A local quadratic model of the objective, fitted to the latest rounds of simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from desim.optimizers.continuous.geometry import Geometry
from desim.types import Array

_MOST_VARIABLES_WITH_CROSS_TERMS = 20
_CUBIC_SHARE = 0.1
_CROSS_SHARE = 0.7
_INDEPENDENT_SHARE = 0.05
_RIDGE = 1e-4
_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Round:
    """Points simulated on the same replications: a row of ``values`` each, the centre's first."""

    points: Array
    values: Array

    @property
    def count(self) -> int:
        """The replications of each point."""
        return int(self.values.shape[1])

    @cached_property
    def means(self) -> Array:
        """How far each point lies above the centre."""
        return np.asarray((self.values - self.values[0]).mean(axis=1))

    @cached_property
    def scatter(self) -> Array:
        """``scatter @ scatter.T`` is the covariance of ``means``."""
        residuals = self.values - self.values[0] - self.means[:, None]
        return np.asarray(residuals / math.sqrt(self.count * max(1, self.count - 1)))

    @cached_property
    def noises(self) -> Array:
        """For each point, the standard deviation of one replication's height above the centre."""
        own = np.linalg.norm(self.scatter, axis=1) * math.sqrt(self.count)
        # Few replications give rough estimates, so each point borrows from the others.
        return np.asarray(np.maximum(own, own.sum() / max(1, len(own) - 1)))


class Surface:
    """``slope @ z + z @ curvature @ z / 2``, where ``z = (x - center) / radius``.

    It is fitted by weighted least squares around the last round's centre, with a level for each
    round. A point counts for less the noisier it is and the farther away, since the error of a
    quadratic grows as the cube of the distance.
    """

    def __init__(self, rounds: Sequence[Round], radius: Array) -> None:
        latest, size = rounds[-1], len(radius)
        self.center, self.radius = latest.points[0], radius
        recent = list(rounds)[-3:]
        self._noise = math.sqrt(
            np.average([r.noises[0] ** 2 for r in recent], weights=[r.count for r in recent])
        )
        self._unit = float(np.abs(latest.means[1:]).mean()) if latest.means.any() else 1.0
        self._pairs = np.triu_indices(size if size <= _MOST_VARIABLES_WITH_CROSS_TERMS else 0, 1)
        parts = [self._normal_equations(each) for each in rounds]
        information, moments, noise = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        own, bent = slice(2 * size), slice(size, 2 * size)
        ridge = _RIDGE * np.eye(2 * size)

        # Near a minimum a cross term is no larger than its two squares allow.
        first, second = self._pairs
        bend = np.abs(np.linalg.solve(information[own, own] + ridge, moments[own])[bent]) + 1e-3
        cross = (size - 1) / (_CROSS_SHARE**2 * bend[first] * bend[second])
        inverse = np.linalg.inv(information + np.diag(np.append(ridge.diagonal(), cross)))
        fitted = self._unit * inverse @ moments
        self.slope, self.curvature = fitted[:size], np.diag(fitted[bent])
        self.curvature[first, second] = self.curvature[second, first] = fitted[2 * size :]
        self._doubt = self._errors(inverse, noise)[bent]

        information, _, noise = parts[-1]
        alone = np.linalg.inv(information[own, own] + ridge)
        errors = self._errors(alone, noise[own, own])
        # Independent noise gives a second difference 12 times the variance of a first. Noise that
        # common random numbers cancel gives it less, and then a small radius loses nothing.
        ratio = (errors[bent].sum() / errors[:size].sum()) ** 2 / 12 if errors[:size].any() else 0
        # The curvature of each variable that one round at this radius can tell from noise.
        self.resolution = errors[bent] * min(1, ratio)

    def noise_of(self, step: Array) -> float:
        """The standard deviation to expect of one replication's gain from this step."""
        return self._noise * math.sqrt(max(1.0, float(np.linalg.norm(step / self.radius))))

    def lowest(self, geometry: Geometry, reach: float) -> Array:
        """The model's lowest feasible point within ``reach`` radii, by projected descent."""
        # A flatness that noise could explain is not to be relied on for a long step.
        values, vectors = np.linalg.eigh(self.curvature)
        values = np.maximum(values, np.sqrt(self._doubt**2 @ vectors**2))
        curvature = (vectors * values) @ vectors.T
        steepest = max(values.max(), np.abs(self.slope).max() / (10 * reach))
        if not steepest:
            return np.asarray(self.center)
        space = geometry.space
        room = geometry.room(self.center, 0.75, 0.1 * self.radius)
        down, up = np.minimum(reach, room / self.radius)
        z = ahead = np.zeros(len(self.center))
        for done in range(_ITERATIONS):
            wanted = ahead - (self.slope + curvature @ ahead) / steepest
            if geometry.is_box:
                wanted = wanted.clip(-down, up)
            new = (space.project(self.center + self.radius * wanted) - self.center) / self.radius
            if (excess := np.maximum(new / up, -new / down).max()) > 1 + 1e-6:
                z = new / excess
                break
            z, ahead, change = new, new + (new - z) * done / (done + 3), np.abs(new - z).max()
            if change < 1e-4:
                break
        return space.project(self.center + self.radius * z)

    def _normal_equations(self, each: Round) -> tuple[Array, Array, Array]:
        """One round's share of XᵀWX, of XᵀWy, and of the covariance of XᵀWy."""
        z, (first, second) = (each.points - self.center) / self.radius, self._pairs
        columns = np.hstack([z, z**2 / 2, z[:, first] * z[:, second]])
        # A round whose few replications happened to agree must not outweigh the rest.
        variances = (np.maximum(each.noises, self._noise) / self._unit) ** 2 / (2 * each.count)
        weights = 1 / (variances + _CUBIC_SHARE**2 * np.maximum((z**2).sum(axis=1), 1) ** 3)
        columns -= weights @ columns / weights.sum()
        weighted = columns.T * weights
        scatter = weighted @ each.scatter / self._unit
        noise = scatter @ scatter.T + _INDEPENDENT_SHARE * (weighted * variances) @ weighted.T
        return weighted @ columns, weighted @ each.means / self._unit, noise

    def _errors(self, inverse: Array, noise: Array) -> Array:
        return np.asarray(self._unit * np.sqrt(np.abs(((inverse @ noise) * inverse).sum(axis=1))))
