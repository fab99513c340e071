"""The objective and the constraints together, modelled from part of the observations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from desim.optimizers.surrogate.belief import Belief
from desim.optimizers.surrogate.noise import Noise
from desim.optimizers.surrogate.observations import Observations
from desim.optimizers.surrogate.response import Response
from desim.optimizers.surrogate.transform import Transform, distinct
from desim.types import Array

# Steps of the hyperparameters' optimiser: from nothing, and from the last round's values.
_FIRST_ITERATIONS, _LATER_ITERATIONS = 20, 8
# They are fitted again once this share of the readings is new.
_NEWS = 0.25
# Standard deviations: by which a move must seem to pay, and a constraint seem to hold.
CAUTION = 0.5
MARGIN = 2.0
_SHORTLIST, _LEADERS = 60, 10
# If under this share of a model's readings are replicated, the latest that are show the noise.
_REPLICATED, _NOISE_READINGS = 0.25, 300


def capacity(size: int) -> int:
    """Return how many readings a model of ``size`` variables holds. Its time is cubic in them."""
    return min(120 + 9 * size, 320)


@dataclass(eq=False)
class Models:
    """A ``Response`` for the objective, and one for each constraint's excess over its bound.

    Args:
        points: the distinct decisions that they were fitted to.
        seen: how many readings the evidence held then.
        tuned: how many it held when the hyperparameters were last fitted.
    """

    objective: Response
    constraints: list[Response]
    points: Array
    seen: int
    tuned: int

    @classmethod
    def fit(
        cls,
        transforms: Sequence[Transform],
        observations: Observations,
        rows: Array,
        last: Models | None,
        *,
        retune: bool = False,
    ) -> Models:
        """Model these rows of the observations, going on from the ``last`` hyperparameters.

        Each output has its own of ``transforms``.
        """
        seen = len(observations.points)
        iterations, tuned = _FIRST_ITERATIONS, seen
        if last and not retune:
            iterations = _LATER_ITERATIONS
            if seen - last.tuned < _NEWS * len(rows):
                iterations, tuned = 0, last.tuned
        replicated = observations.outputs[0].count > 1
        measured = rows[replicated[rows]]
        if len(measured) < _REPLICATED * len(rows):
            measured = np.flatnonzero(replicated)[-_NOISE_READINGS:]
        responses = []
        for i, (transform, readings) in enumerate(
            zip(transforms, observations.outputs, strict=False)
        ):
            response = Response(
                transform,
                observations.points[rows],
                readings[rows],
                Noise(transform.coordinates(observations.points[measured]), readings[measured]),
                bounded=i > 0,
                logs=last.responses[i].logs if last else None,
                iterations=iterations,
            )
            responses.append(response)
        return cls(responses[0], responses[1:], distinct(observations.points[rows]), seen, tuned)

    @property
    def transform(self) -> Transform:
        """The objective's transform, in which points are drawn."""
        return self.objective.transform

    @property
    def responses(self) -> list[Response]:
        """The objective's, then the constraints'."""
        return [self.objective, *self.constraints]

    def means(self, points: Array, margins: Array) -> tuple[Array, Array]:
        """Return the mean objective at each point, and its shortfall given these ``margins``."""
        shortfall = np.zeros(len(points))
        for response, margin in zip(self.constraints, margins, strict=True):
            shortfall += np.maximum(response.mean(points) + margin, 0) / response.unit
        return self.objective.mean(points), shortfall

    def ranked(self) -> Array:
        """Return the visited points: those that seem feasible first, and then by their means."""
        values, shortfall = self.means(self.points, np.zeros(len(self.constraints)))
        return np.asarray(self.points[np.lexsort([values, shortfall])])

    def beliefs(self, points: Array) -> list[Belief]:
        """Return the joint posterior of each response."""
        return [each.belief(points) for each in self.responses]

    def recommended(self, beliefs: list[Belief], surcharge: Array) -> int:
        """Return the position of the safely feasible point whose mean plus surcharge is least."""
        objective, *constraints = beliefs
        shortfall = np.zeros(len(objective.mean))
        for belief, response in zip(constraints, self.constraints, strict=True):
            shortfall += np.maximum(belief.mean + MARGIN * belief.deviations, 0) / response.unit
        return int(best_of(objective.mean + surcharge, shortfall))

    def best_visited(self, x: Array, caution: float = CAUTION) -> Array:
        """Return the best of ``x`` and the visited points, with a surcharge on what is in doubt."""
        points = distinct(np.vstack([self.ranked()[:_SHORTLIST], x]))
        beliefs = self.beliefs(points)
        # Doubt that all the leaders share, such as that about a level, favours none of them.
        covariance, leaders = beliefs[0].covariance, slice(_LEADERS)
        doubts = covariance.diagonal() - 2 * covariance[:, leaders].mean(axis=1)
        doubts += covariance[leaders, leaders].mean()
        return np.asarray(points[self.recommended(beliefs, caution * np.sqrt(np.abs(doubts)))])

    def lead(self, x: Array, other: Array) -> float:
        """Return by how many standard deviations the objective at ``x`` is below the other's."""
        belief = self.objective.belief(np.array([x, other]))
        return float((belief.mean[1] - belief.mean[0]) / belief.deviations_from(0)[1])


def best_of(values: Array, shortfall: Array) -> Array:
    """Return, along the first axis, the lowest value without shortfall or else the least short."""
    allowed = shortfall <= shortfall.min(axis=0)
    return np.asarray(np.where(allowed, values, np.inf).argmin(axis=0))
