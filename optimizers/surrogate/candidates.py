"""The decisions that a round of refinement chooses among: the models' minimum, and its vicinity."""

from __future__ import annotations

import numpy as np

from desim.optimizers.surrogate.models import MARGIN, Models, best_of
from desim.optimizers.surrogate.transform import distinct
from desim.types import Array

# How many of each kind.
_NEAR, _ALONG, _ANYWHERE, _VISITED = 110, 40, 25, 20
_FRACTIONS = np.array([1.0, 0.7, 0.45, 0.25, 0.1])[:, None]  # Of the way to the minimum.
# Steps are between these multiples of the spread of the data, evenly in the logarithm.
_SHORTEST, _LONGEST = 0.03, 2.0
_SWEEP = np.linspace(0, 1, 13)[:, None]
_POLISHES, _POLISH_DRAWS = 8, 60
_SOLVER_ITERATIONS = 15  # Few, since the next round goes on from where this one ends.
_DIFFERENCE = 1e-4


def candidates(models: Models, x: Array, rng: np.random.Generator, roam: bool) -> Array:
    """Return ``x`` first, the way to the models' minimum, and points at all scales around both."""
    transform, good = models.transform, models.ranked()
    margins = MARGIN * np.array([each.margins(x[None])[1, 0] for each in models.constraints])
    target = _target(models, x, margins, rng)
    here, there = transform.coordinates(np.array([x, target]))
    way = np.where(transform.choices, there, here + _FRACTIONS * (there - here))

    centers = np.array([x, target, target])[rng.integers(3, size=_NEAR)]
    near = transform.around(centers, _radii(models, _NEAR, rng), x, rng)
    # Differences of good points run along a narrow valley, as steps in single variables do not.
    ends = transform.coordinates(good[rng.integers(1 + len(good) // 3, size=(2, _ALONG))])
    lengths = _LONGEST * _SHORTEST ** rng.random((_ALONG, 1))
    along = np.where(transform.choices, ends[0], there + lengths * (ends[0] - ends[1]))
    parts = [x, target, transform.settle(np.vstack([way, along]), x, rng), near, good[:_VISITED]]
    if roam:
        parts.append(transform.anywhere(x, _ANYWHERE, rng))
    return distinct(np.vstack(parts))


def _radii(models: Models, count: int, rng: np.random.Generator) -> Array:
    sizes = _LONGEST * (_SHORTEST / _LONGEST) ** rng.random((count, 1))
    spread = models.objective.kernel.spread
    return np.asarray(sizes * np.sqrt(spread / models.objective.relevance))


def _target(models: Models, x: Array, margins: Array, rng: np.random.Generator) -> Array:
    """The feasible point with the best mean: by a sweep, a solver, and whole steps."""
    transform = models.transform

    def best(*points: Array) -> Array:
        every = np.vstack(points)
        return np.asarray(every[best_of(*models.means(every, margins))])

    target = best(x, transform.settle(_swept(models, x), x, rng))
    if not transform.choices.all():
        solved = _Relaxation(models, target, margins).solve(transform.window(x))
        target = best(target, transform.settle(solved[None], x, rng))
    for _ in range(_POLISHES if transform.whole.any() else 0):
        centers = np.tile(target, (_POLISH_DRAWS, 1))
        steps = transform.around(centers, _SHORTEST * _radii(models, _POLISH_DRAWS, rng), x, rng)
        last, target = target, best(target, steps)
        if (target == last).all():
            break
    return target


def _swept(models: Models, x: Array) -> Array:
    """Coordinates: each variable alone at its best in the data's range, and all of them at once."""
    transform = models.transform
    here, seen = transform.coordinates(x), transform.coordinates(models.points)
    values = seen.min(axis=0) + _SWEEP * np.ptp(seen, axis=0)
    values[:, transform.choices] = np.rint(values[:, transform.choices])
    lines = np.where(np.eye(transform.size, dtype=bool), values[:, None], here)
    heights = models.objective.mean(transform.points(lines.reshape(-1, transform.size)))
    heights = heights.reshape(values.shape)
    each, lowest = np.arange(transform.size), heights.argmin(axis=0)
    better = heights.min(axis=0) < models.objective.mean(x[None])
    return np.vstack([np.where(better, values[lowest, each], here), lines[lowest, each]])


class _Relaxation:
    """The models' means as a smooth programme, in which whole numbers are real and choices stay.

    Its variables are steps from ``origin``, in units that matter about alike.
    """

    def __init__(self, models: Models, origin: Array, margins: Array) -> None:
        self._models, transform = models, models.transform
        self._origin = transform.coordinates(origin)
        self._moving = np.flatnonzero(~transform.choices)
        self._units = 1 / models.objective.relevance[self._moving]
        # A solver ends on a margin or a rounding beyond it, so it aims a little further in.
        self._margins = 1.05 * margins + 1e-6 * np.array([c.unit for c in models.constraints])
        ahead = _DIFFERENCE * np.eye(len(self._moving))
        self._probes = np.vstack([np.zeros(len(self._moving)), ahead, -ahead])
        self._norms = np.abs(transform.limits.rows) @ (
            np.abs(origin) + np.ptp(models.points, axis=0)
        )
        self._norms[self._norms == 0] = 1
        self._known: dict[bytes, Array] = {}

    def solve(self, window: Array) -> Array:
        """Return the coordinates of a local minimum, in the window and not far from the data."""
        from scipy.optimize import minimize

        reach = _LONGEST * self._models.objective.kernel.spread
        low, high = (window - self._origin).clip(-reach, reach)[:, self._moving] / self._units
        inequalities = np.ones(len(self._margins), bool)
        unequal = np.append(inequalities, ~self._models.transform.limits.equal)
        rules = [
            {
                "type": kind,
                "fun": self._values,
                "jac": self._slopes,
                "args": (1 + rows.nonzero()[0],),
            }
            for kind, rows in [("eq", ~unequal), ("ineq", unequal)]
            if rows.any()
        ]
        found = minimize(
            self._values,
            np.zeros(len(self._moving)),
            args=(0,),
            jac=self._slopes,
            method="SLSQP",
            bounds=np.column_stack([np.minimum(low, 0), np.maximum(high, 0)]),
            constraints=rules,
            options={"maxiter": _SOLVER_ITERATIONS, "ftol": 1e-7},
        )
        return np.asarray(self._coordinates(np.nan_to_num(found.x)[None])[0])

    def _values(self, steps: Array, rows: Array) -> Array:
        return np.asarray(self._table(steps)[rows, 0])

    def _slopes(self, steps: Array, rows: Array) -> Array:
        ahead, behind = np.split(self._table(steps)[rows, 1:], 2, axis=-1)
        return np.asarray((ahead - behind) / (2 * _DIFFERENCE))

    def _table(self, steps: Array) -> Array:
        """A column a probe: the objective, then the room in each constraint and linear rule."""
        if (key := steps.tobytes()) not in self._known:
            models, limits = self._models, self._models.transform.limits
            points = models.transform.points(self._coordinates(steps + self._probes))
            rows = [models.objective.mean(points) / models.objective.unit]
            for response, margin in zip(models.constraints, self._margins, strict=True):
                rows.append(-(response.mean(points) + margin) / response.unit)
            room = (limits.ends - points @ limits.rows.T) / self._norms
            self._known[key] = np.vstack([*rows, room.T])
        return self._known[key]

    def _coordinates(self, steps: Array) -> Array:
        coordinates = np.tile(self._origin, (len(steps), 1))
        coordinates[:, self._moving] += steps * self._units
        return coordinates
