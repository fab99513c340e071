"""The convexity of recorded observations, of a problem or of a built-in example."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from desim.analysis.convexity import (
    ConvexityResult,
    analyze_convexity,
    grid_points,
    random_lines,
    read_observations,
)
from desim.analysis.convexity.files import Observations, read_points
from desim.analysis.convexity.sequential import Source
from desim.errors import InputError
from desim.io import ReadOptions
from desim.io.sources import Location
from desim.problem import Problem
from desim.problem.space import Space
from desim.studies.convexity_examples import Example
from desim.studies.convexity_report import ConvexityStudy
from desim.types import Array


@dataclass(frozen=True)
class _Design:
    """The arguments that say where to simulate."""

    lines: int | None
    even: bool
    grid: int | None
    table: Observations | None

    @property
    def choices(self) -> int:
        return sum(map(bool, [self.lines or self.even, self.grid, self.table]))

    def points(self, space: Space, lines: int | None, seed: int) -> Array:
        if self.choices > 1:
            raise InputError("choose one design: `lines=` and `even=`, or `grid=`, or `points=`")
        if self.table:
            return self.table.points
        if self.grid:
            return grid_points(space, self.grid)
        return random_lines(space, self.lines or lines, even=self.even, seed=seed)


def study_convexity(
    source: Location | Problem | Example,
    options: ReadOptions | None = None,
    *,
    lines: int | None = None,
    even: bool = False,
    grid: int | None = None,
    points: Location | None = None,
    coordinates: Sequence[str] = (),
    replications: int | None = None,
    seed: int = 0,
    title: str | None = None,
    callback: Callable[[ConvexityResult], object] | None = None,
    **settings: Any,
) -> ConvexityStudy:
    """Estimate the probability that a noisy function is convex, and find what speaks against it.

    Args:
        source: a file of observations, or a problem to simulate.
        options: for the reader.
        lines: simulate on this many random lines of three points.
        even: take each line's ends and middle.
        grid: simulate on a grid of this many levels instead.
        points: simulate at the points in this file instead.
        coordinates: the columns of a point, in either file.
        replications: at each point.
        seed: for the design and the simulation.
        title: for the report.
        callback: hears each estimate.
        settings: for ``analyze_convexity``.

    Returns:
        A study of the last estimate, which after Ctrl-C is the last that was finished.
    """
    options = options or ReadOptions()
    table = read_points(points, options, coordinates) if points else None
    design = _Design(lines, even, grid, table)
    observed: Source
    if isinstance(source, Problem):
        observed, places = source, design.points(source.space, None, seed)
    elif isinstance(source, Example):
        places = source.design(seed)
        if design.choices:
            places = design.points(source.space, source.lines, seed)
        replications = replications or source.replications
        observed = source.source(places, replications, seed)
    elif design.choices:
        raise InputError("observations bring their own points: drop the options for a design")
    else:
        table = read_observations(source, options, coordinates)
        observed, places = table.values, table.points
        title = title or Path(source).name
    latest: list[ConvexityResult] = []

    def hear(result: ConvexityResult) -> object:
        latest[:] = [result]
        return callback and callback(result)

    stopped = False
    try:
        settings |= {"replications": replications, "seed": seed, "callback": hear}
        result = analyze_convexity(observed, places, **settings)
    except KeyboardInterrupt:
        if not latest:
            raise
        result, stopped = latest[0], True
    numbered = tuple(f"x{i + 1}" for i in range(places.shape[1]))
    study = ConvexityStudy(
        title or "the problem", result, result.fit(), numbered, (), seed, stopped
    )
    return replace(study, coordinates=table.coordinates, notes=table.notes) if table else study
