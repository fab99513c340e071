"""The objective and the constraints together, modelled from part of the evidence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.optimizers.surrogate.chart import Chart, distinct
from desim.optimizers.surrogate.evidence import Evidence
from desim.optimizers.surrogate.noise import Noise
from desim.optimizers.surrogate.response import Belief, Response
from desim.types import Array

# Steps of the hyperparameters' optimiser: from nothing, and from the last round's values.
_FIRST_ITERATIONS, _LATER_ITERATIONS = 30, 8
# They are fitted again once this share of the readings is new.
_NEWS = 0.25
# Standard deviations: by which a move must seem to pay, and a constraint seem to hold.
CAUTION = 0.5
MARGIN = 2.0
_SHORTLIST, _LEADERS = 60, 10
# The solver goes on from where the last round's ended, and keeps within this many spreads.
_SOLVER_ITERATIONS = 15
_REACH = 2.0
_DIFFERENCE = 1e-4
_NOISE_READINGS = 300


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

    chart: Chart
    objective: Response
    constraints: list[Response]
    points: Array
    seen: int
    tuned: int

    @classmethod
    def fit(cls, chart: Chart, evidence: Evidence, rows: Array, last: Models | None) -> Models:
        """Model these rows of the evidence, going on from the ``last`` hyperparameters."""
        seen = len(evidence.points)
        iterations, tuned = _FIRST_ITERATIONS, seen
        if last and seen - last.tuned < _NEWS * len(rows):
            iterations, tuned = 0, last.tuned
        elif last:
            iterations = _LATER_ITERATIONS
        replicated = evidence.outputs[0].count > 1
        measured = rows[replicated[rows]]
        if len(measured) < len(rows) / 4:
            measured = np.flatnonzero(replicated)[-_NOISE_READINGS:]
        places = chart.coordinates(evidence.points[measured])
        responses = []
        for i, readings in enumerate(evidence.outputs):
            response = Response(
                chart,
                evidence.points[rows],
                readings[rows],
                Noise(places, readings[measured]),
                bounded=i > 0,
                logs=last.responses[i].logs if last else None,
                iterations=iterations,
            )
            responses.append(response)
        evidence.set_levels(rows, responses[0].levels())
        return cls(chart, responses[0], responses[1:], distinct(evidence.points[rows]), seen, tuned)

    @property
    def responses(self) -> list[Response]:
        """The objective's, then the constraints'."""
        return [self.objective, *self.constraints]

    def means(self, points: Array, margins: Array) -> tuple[Array, Array]:
        """Return the mean objective at each point, and its shortfall given these ``margins``."""
        coordinates = self.chart.coordinates(points)
        shortfall = np.zeros(len(points))
        for response, margin in zip(self.constraints, margins, strict=True):
            shortfall += np.maximum(response.mean(coordinates) + margin, 0) / response.unit
        return self.objective.mean(coordinates), shortfall

    def ranked(self) -> Array:
        """Return the visited points: those that seem feasible first, and then by their means."""
        values, shortfall = self.means(self.points, np.zeros(len(self.constraints)))
        return np.asarray(self.points[np.lexsort([values, shortfall])])

    def beliefs(self, points: Array) -> list[Belief]:
        """Return the joint posterior of each response."""
        return [each.belief(self.chart.coordinates(points)) for each in self.responses]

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
        belief = self.objective.belief(self.chart.coordinates(np.array([x, other])))
        return float((belief.mean[1] - belief.mean[0]) / belief.deviations_from(0)[1])

    def lowest(self, origin: Array, window: Array, margins: Array) -> Array:
        """Descend the mean from ``origin``, as if whole numbers were real. Choices stay.

        Returns:
            Coordinates within the window, where each constraint has its margin to spare.
        """
        from scipy.optimize import minimize

        chart = self.chart
        start, moving = chart.coordinates(origin), np.flatnonzero(~chart.choices)
        if not len(moving):
            return start
        reach = _REACH * self.objective.kernel.spread
        window = np.array(
            [np.maximum(window[0], start - reach), np.minimum(window[1], start + reach)]
        )
        window = np.array([np.minimum(window[0], start), np.maximum(window[1], start)])
        units = 1 / self.objective.relevance[moving]
        probes = np.vstack([np.zeros(len(moving)), _DIFFERENCE * np.eye(len(moving))])
        probes = np.vstack([probes, -probes[1:]])
        rules = chart.limits
        norms = np.abs(rules.rows) @ np.abs(chart.points(window[1]) - chart.points(window[0]))
        norms[norms == 0] = 1
        known: dict[bytes, tuple[Array, Array]] = {}

        def values_and_slopes(steps: Array) -> tuple[Array, Array]:
            """The objective, then the room in each constraint and in each linear rule."""
            if (key := steps.tobytes()) not in known:
                coordinates = np.tile(start, (len(probes), 1))
                coordinates[:, moving] += (steps + probes) * units
                rows = [self.objective.mean(coordinates) / self.objective.unit]
                for response, margin in zip(self.constraints, margins, strict=True):
                    rows.append(-(response.mean(coordinates) + margin) / response.unit)
                if len(norms):
                    rows += list(
                        ((rules.ends - chart.points(coordinates) @ rules.rows.T) / norms).T
                    )
                table = np.array(rows)
                ahead, behind = np.split(table[:, 1:], 2, axis=1)
                known[key] = table[:, 0], (ahead - behind) / (2 * _DIFFERENCE)
            return known[key]

        def rule(kind: str, rows: Array) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda steps: values_and_slopes(steps)[0][1:][rows],
                "jac": lambda steps: values_and_slopes(steps)[1][1:][rows],
            }

        equal = np.append(np.zeros(len(self.constraints), bool), rules.equal)
        kinds = {"eq": equal, "ineq": ~equal}
        found = minimize(
            lambda steps: values_and_slopes(steps)[0][0],
            np.zeros(len(moving)),
            jac=lambda steps: values_and_slopes(steps)[1][0].copy(),
            method="SLSQP",
            bounds=((window - start)[:, moving] / units).T,
            constraints=[rule(kind, rows) for kind, rows in kinds.items() if rows.any()],
            options={"maxiter": _SOLVER_ITERATIONS, "ftol": 1e-7},
        )
        start[moving] += np.nan_to_num(found.x) * units
        return start


def best_of(values: Array, shortfall: Array) -> Array:
    """Return, along the first axis, the lowest value without shortfall or else the least short."""
    allowed = shortfall <= shortfall.min(axis=0)
    return np.asarray(np.where(allowed, values, np.inf).argmin(axis=0))
