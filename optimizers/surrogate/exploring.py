"""A round that looks elsewhere, and the choice of another basin to descend into."""

from __future__ import annotations

import numpy as np

from desim.optimizers.checks.gain import CLEAR
from desim.optimizers.surrogate.models import Models
from desim.optimizers.surrogate.transform import Transform, distinct
from desim.types import Array

# Candidates: drawn anywhere, and then near the likeliest for some generations.
_ANYWHERE, _NEAR, _GENERATIONS = 200, 150, 3
_SURROUNDINGS = 0.03  # The share of the feasible set that a chosen point rules out.
# Shares of a round's points.
_NEAR_THE_START = 1 / 6
_FILLERS, _FILLERS_IF_FLAT = 1 / 4, 2 / 3
_FEW = 0.25  # The share of clearly worse points, below which a response looks flat.
_RIDGE = 0.02  # The least height of a ridge, as a share of the response's spread.
_SHORTEST, _LONGEST = 0.03, 0.3  # Steps from good points, as shares of each range.
# Points take turns to aim at beating the best by these shares of the response's spread. The
# modest aims refine each promising basin, and the bold ones go where nothing is known.
_AIMS = (0.1, 1.0)
_BETWEEN = np.array([0.15, 0.3, 0.5, 0.7, 0.85])[:, None]
_FAVOUR = 4.0  # In squared distance: good points may stand twice as close as poor ones.
_DRAWS_FOR_A_GAP = 8
_TRIED_AS_STARTS = 40


def spread_out(transform: Transform, points: Array, order: Array, count: int) -> Array:
    """Return the positions of ``count`` points that cover the set, favouring the early in order."""
    if len(points) <= count:
        return np.arange(len(points))
    coordinates = transform.coordinates(points)
    favour = np.empty(len(points))
    favour[order] = np.linspace(_FAVOUR, 1, len(points))
    chosen, gaps = [int(order[0])], np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, transform.squared_gaps(coordinates, coordinates[chosen[-1]]))
        gaps[chosen[-1]] = -1
        chosen.append(int((gaps * favour).argmax()))
    return np.sort(chosen)


def survey(transform: Transform, x: Array, size: int, rng: np.random.Generator) -> Array:
    """Return a first round: a few points near ``x``, which may be good, and the rest anywhere."""
    nearby = int(_NEAR_THE_START * size)
    near = transform.around(np.tile(x, (nearby, 1)), _radii(nearby, rng), x, rng)
    return np.vstack([near, transform.anywhere(x, size - 1 - nearby, rng)])


def featureless(models: Models) -> bool:
    """Return whether few of the visited points are clearly worse than the best, as on a plateau."""
    if models.constraints:
        return False
    belief = models.objective.belief(models.points)
    best = int(belief.mean.argmin())
    worse = belief.mean - belief.mean[best] > CLEAR * belief.deviations_from(best)
    return bool(worse.mean() < _FEW)


def explorers(models: Models, x: Array, size: int, flat: bool, rng: np.random.Generator) -> Array:
    """Return ``x`` and further points to look at: promising ones, and ones far from all others."""
    fillers = int(size * (_FILLERS_IF_FLAT if flat else _FILLERS))
    points = _promising(models, x, size - fillers, rng)
    gaps = _gap_fillers(models.transform, x, np.vstack([models.points, points]), fillers, rng)
    return distinct(np.vstack([points, gaps]))


def _radii(count: int, rng: np.random.Generator) -> Array:
    return np.asarray(_LONGEST * (_SHORTEST / _LONGEST) ** rng.random((count, 1)))


def _gap_fillers(
    transform: Transform, x: Array, visited: Array, size: int, rng: np.random.Generator
) -> Array:
    """Return points in the widest gaps, in case the model is wrong about what it has not seen."""
    points = np.vstack([x, transform.anywhere(x, 1 + _DRAWS_FOR_A_GAP * size, rng)])
    gaps, chosen = transform.distances(points[:, None], visited).min(axis=1), []
    for _ in range(size):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, transform.distances(points, points[chosen[-1]]))
    return np.asarray(points[chosen])


def _promising(models: Models, x: Array, size: int, rng: np.random.Generator) -> Array:
    """Return ``x`` and points that are likely to beat it by a good way (Jones 2001).

    Each point chosen rules out its surroundings, so that every promising basin gets a share.
    """
    from scipy.special import log_ndtr

    transform, visited = models.transform, models.points
    values, shortfall = models.means(visited, np.zeros(len(models.constraints)))
    order = np.lexsort([values, shortfall])
    best = values[order[0]] if not shortfall.min() else values.max() + models.objective.unit
    aims = best - models.objective.unit * np.array(_AIMS)

    def chances(points: Array) -> Array:
        mean, deviation = models.objective.margins(points)
        logs = log_ndtr((aims[:, None] - mean) / deviation)
        for response in models.constraints:
            excess, deviation = response.margins(points)
            logs += log_ndtr(-excess / deviation)
        return np.asarray(logs)

    def near(centers: Array) -> Array:
        drawn = centers[rng.integers(len(centers), size=_NEAR)]
        return transform.around(drawn, _radii(_NEAR, rng), x, rng)

    anywhere = transform.anywhere(x, _ANYWHERE, rng)
    points = np.vstack([x, anywhere])
    logs = chances(points)
    centers = visited[order[: 1 + len(order) // 3]]
    for _ in range(_GENERATIONS):
        more = near(centers)
        points, logs = np.vstack([points, more]), np.hstack([logs, chances(more)])
        centers = points[_apart(transform, points, logs, len(anywhere), size - 1)]
    return distinct(np.vstack([x, centers]))


def _apart(
    transform: Transform, points: Array, chances: Array, uniform: int, count: int
) -> list[int]:
    """The likeliest points for each aim in turn, none near another of the same aim."""
    coordinates = transform.coordinates(points)
    chosen, allowed = [], np.ones(chances.shape, bool)
    fresh = (points != points[0]).any(axis=1)
    for turn in range(max(1, count)):
        aim = turn % len(chances)
        if not (allowed[aim] & fresh).any():
            allowed[aim] = True
        chosen.append(int(np.where(allowed[aim] & fresh, chances[aim], -np.inf).argmax()))
        gaps = transform.squared_gaps(coordinates, coordinates[chosen[-1]])
        reach = np.sort(gaps[: uniform + 1])[int(_SURROUNDINGS * uniform)]
        allowed[aim] &= gaps > reach
        fresh &= gaps > reach / 16  # Nor may another aim come within a quarter of that distance.
    return chosen


def other_basin(models: Models, known: list[Array]) -> Array | None:
    """Return the best visited point that a ridge, or a choice, parts from every ``known`` one."""
    transform, visited, margins = models.transform, models.points, np.zeros(len(models.constraints))
    values, shortfall = models.means(visited, margins)
    for i in np.lexsort([values, shortfall])[:_TRIED_AS_STARTS]:
        here = transform.coordinates(visited[i])
        for there in map(transform.coordinates, known):
            if (here != there)[transform.choices].any():
                continue
            line = np.where(transform.choices, here, here + _BETWEEN * (there - here))
            heights, missed = models.means(transform.points(line), margins)
            ridge = heights.max() > values[i] + _RIDGE * models.objective.unit
            if not (ridge or missed.max() > shortfall[i] + _RIDGE):
                break
        else:
            return np.asarray(visited[i])
    return None
