"""Where to look: points on random lines, or on a grid."""

from __future__ import annotations

import itertools
import math

import numpy as np

from desim.analysis.convexity._faces import MOST_POINTS
from desim.errors import InputError
from desim.problem.space import Space
from desim.randomness.streams import Streams
from desim.types import Array

_TRIES = 200


def random_lines(
    space: Space, lines: int | None = None, *, even: bool = False, seed: int = 0
) -> Array:
    """Draw a design on ``lines`` random lines, by default one more than there are variables.

    The points fall at random along each line, as in Jian and Henderson. With ``even`` they are
    its ends and its middle, which shows curvature with far fewer replications. In an integer
    space they are always evenly spaced.

    Returns:
        Three feasible points for each line, a row each.
    """
    _require_bounds(space)
    lines = space.size + 1 if lines is None else lines
    if not 1 <= lines <= MOST_POINTS // 3:
        raise InputError(f"the number of lines must be from 1 to {MOST_POINTS // 3}, not {lines}")
    rng = Streams(seed)["convexity design"]
    return np.vstack([_three_points(space, even, rng) for _ in range(lines)])


def grid_points(space: Space, levels: int | None = None) -> Array:
    """Return the feasible points of a grid with ``levels`` values of each variable.

    The default is every value in an integer space, and five in a continuous one.
    """
    _require_bounds(space)
    if levels is not None and levels < 3:
        raise InputError(f"a grid needs at least 3 levels to show curvature, not {levels}")
    widths = space.upper - space.lower
    if space.integer:
        counts = [min(int(width) + 1, levels or int(width) + 1) for width in widths]
    else:
        counts = [(levels or 5) if width else 1 for width in widths]
    too_many = f"a design may have {MOST_POINTS:,} points: take fewer levels, or random lines"
    if math.prod(counts) > 100 * MOST_POINTS:
        raise InputError(too_many)
    axes = map(np.linspace, space.lower, space.upper, counts)
    nodes = np.array(list(itertools.product(*axes)))
    points = [
        x for x in (np.rint(nodes).astype(np.int64) if space.integer else nodes) if x in space
    ]
    if len(points) > MOST_POINTS:
        raise InputError(too_many)
    if not points:
        raise InputError("no point of the grid is feasible: take other levels, or random lines")
    return np.array(points)


def _require_bounds(space: Space) -> None:
    if not isinstance(space, Space):
        raise InputError(f"space must be a feasible set such as a Box, not {space!r}")
    if not np.isfinite([space.lower, space.upper]).all():
        raise InputError("a design needs finite bounds on every variable; or give your own points")


def _three_points(space: Space, even: bool, rng: np.random.Generator) -> Array:
    for _ in range(_TRIES):
        if space.integer:
            points = _whole_steps(space, rng)
        else:
            first, last = _segment(space, rng)
            along = np.array([0, 0.5, 1]) if even else np.sort(rng.random(3))
            points = np.clip(first + along[:, None] * (last - first), space.lower, space.upper)
        apart = np.abs(points[2] - points[0]) > 1e-6 * (space.upper - space.lower)
        if apart.any() and all(x in space for x in points):
            return points
    raise InputError("found no three feasible points on a line; give your own points")


def _whole_steps(space: Space, rng: np.random.Generator) -> Array:
    first, towards = space.random(rng), space.random(rng)
    middle = space.project(first + rng.uniform(0, 0.5) * (towards - first))
    return np.array([first, middle, 2 * middle - first])


def _segment(space: Space, rng: np.random.Generator) -> tuple[Array, Array]:
    through = space.random(rng)
    direction = rng.standard_normal(space.size) * (space.upper - space.lower)
    if (moves := direction != 0).any():
        walls = (np.array([space.lower, space.upper]) - through)[:, moves] / direction[moves]
        first = through + walls.min(axis=0).max() * direction
        last = through + walls.max(axis=0).min() * direction
        if first in space and last in space:
            return first, last
    # The set is more than a box, and a line between two of its points stays inside it.
    return through, space.random(rng)
