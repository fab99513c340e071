"""The objective over two variables: contours, gradient arrows and the paths of searches."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.figures import GREEN, GREY, ORANGE, axes_or_new
from desim.errors import InputError, unknown_name
from desim.estimate import Estimate
from desim.gradients.base import Gradient
from desim.notes import arranged
from desim.problem import Problem
from desim.problem.space import Space
from desim.running import Runner
from desim.running.workers import Workers
from desim.types import Array, Decision

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Landscape", "plot_landscape", "survey"]

_REPAIRS, _WHOLE_REPAIRS = 100, 15
_ARROWS_ACROSS = 9
_LEVELS = 14


@dataclass(eq=False)
class Landscape:
    """Means on a grid: ``means[j, i]`` is at ``(across[i], up[j])``, and NaN if that is infeasible.

    ``half_widths`` are of the 95% intervals. ``gradients`` has the two elements last, and NaN
    where no arrow was taken.
    """

    variables: tuple[int, int]
    across: Array
    up: Array
    means: Array
    half_widths: Array
    gradients: Array
    replications: int
    objective: str = "objective"
    names: tuple[str, ...] = ()
    """Of all the problem's variables."""
    notes: tuple[str, ...] = ()
    """What the runs said of themselves."""

    def __repr__(self) -> str:
        return f"<Landscape of {self.objective} over {' and '.join(self._labels)}>"

    @property
    def _labels(self) -> list[str]:
        return [self.names[i] if self.names else f"x[{i}]" for i in self.variables]


def survey(
    problem: Problem,
    variables: Sequence[int | str] = (0, 1),
    *,
    at: Decision | None = None,
    ranges: ArrayLike | None = None,
    points: int = 15,
    replications: int = 10,
    gradient: Gradient | bool = True,
    seed: int = 0,
    workers: Workers = 1,
) -> Landscape:
    """Simulate a grid over two variables, on common random numbers that no search uses.

    Args:
        problem: it needs a feasible set.
        variables: the names or positions of the two.
        at: where the other variables stay, by default the start. They give way as little as
            they can where constraints tie them to the two.
        ranges: ``((low, high), (low, high))``; by default the bounds.
        points: along each side of the grid.
        replications: at each point.
        gradient: for the arrows. True takes the problem's own, if it has one.
        seed: fixes every random number.
        workers: as for ``minimize``.

    Returns:
        A ``Landscape`` for ``plot_landscape``, in the problem's own sign.
    """
    space = problem.space
    for name in variables:
        if isinstance(name, str) and name not in space.names:
            raise unknown_name("parameter", name, space.names)
    chosen = [space.names.index(each) if isinstance(each, str) else each for each in variables]
    if len(variables) != 2 or len(set(chosen) & set(range(space.size))) != 2:
        raise InputError(f"a landscape needs two of the {space.size} variables, not {variables}")
    if points < 2 or replications < 2:
        raise InputError("a landscape needs 2 points a side and 2 replications at least")
    two = (chosen[0], chosen[1])
    base = problem.start if at is None else problem.check(at, "at")
    across, up = _sides(space, two, ranges, points)
    plane = _Plane(space, base, two, np.array([across[1] - across[0], up[1] - up[0]]))
    cells = {
        (j, i): x
        for j, i in np.ndindex(len(up), len(across))
        if (x := plane.point((across[i], up[j]))) is not None
    }
    if not _has_area(cells):
        first, second = (space.names[i] for i in two)
        raise InputError(f"the feasible set leaves {first} and {second} no area to draw")

    calculator = gradient if isinstance(gradient, Gradient) else None
    if gradient is True and not space.whole.any():
        calculator = problem.gradient
    every = -(-points // _ARROWS_ACROSS)
    arrows = [cell for cell in cells if calculator and {k % every for k in cell} == {every // 2}]
    means, half_widths = np.full((2, len(up), len(across)), np.nan)
    gradients = np.full((*means.shape, 2), np.nan)
    with Runner(problem, seed=seed, workers=workers) as runner:
        numbers = runner.fresh(replications, "final")
        for group, taken in [(arrows, calculator), ([c for c in cells if c not in arrows], None)]:
            samples = runner.evaluate_many([cells[cell] for cell in group], numbers, taken)
            for cell, sample in zip(group, samples, strict=True):
                estimate = Estimate.student(problem.signed(sample).values)
                means[cell], half_widths[cell] = estimate.mean, estimate.half_width
                if taken:
                    gradients[cell] = plane.slopes(cells[cell], sample.gradient)
    about = (problem.name, space.names, tuple(arranged(runner.notes)))
    return Landscape(two, across, up, means, half_widths, gradients, replications, *about)


def plot_landscape(
    landscape: Landscape, paths: Mapping[str, Any] | Sequence[Any] = (), ax: Axes | None = None
) -> Axes:
    """Contours, arrows towards better decisions, and ``paths`` from a ring to a star.

    A path is the ``Result`` of a search, or a table with a row for each decision. A mapping of
    them gives a legend. Arrows show direction alone.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax, 6.4, 5.2)
    across, up, means = landscape.across, landscape.up, landscape.means
    levels = _levels(means[np.isfinite(means)])
    filled = ax.contourf(across, up, means, levels, colors=_shades(len(levels) - 1))
    ax.contour(across, up, means, levels, colors=GREY, linewidths=0.4, linestyles="solid")
    ax.figure.colorbar(filled, ax=ax, label=landscape.objective, format="{x:,.4g}")

    # Each arrow is as long as the next on the page, whatever the units of the two axes.
    spans = np.array([np.ptp(across), np.ptp(up)])
    lengths = np.linalg.norm(landscape.gradients / spans, axis=2)
    if (shown := lengths > 0).any():
        moves = -landscape.gradients[shown] / lengths[shown, None] / (2 * _ARROWS_ACROSS)
        tails = (side[shown] for side in np.meshgrid(across, up))
        ax.quiver(
            *tails,
            *moves.T,
            angles="xy",
            scale_units="xy",
            scale=1,
            pivot="mid",
            width=0.004,
            color="#30343b",
        )

    named = paths.items() if isinstance(paths, Mapping) else [(None, path) for path in paths]
    for (label, path), color in zip(named, cycle([ORANGE, GREEN, "#7b4ea3", "#b8860b"])):
        xs, ys = _decisions(path, landscape.variables).T
        ax.plot(xs, ys, color=color, linewidth=1.6, label=label, clip_on=False)
        ends: dict[str, Any] = {"linestyle": "", "clip_on": False, "zorder": 5}
        ax.plot(xs[0], ys[0], marker="o", color=color, markerfacecolor="white", **ends)
        ax.plot(xs[-1], ys[-1], marker="*", color=color, markersize=14, mec="white", **ends)
    if paths and isinstance(paths, Mapping):
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    ax.set(xlabel=landscape._labels[0], ylabel=landscape._labels[1])
    return ax


def _sides(
    space: Space, variables: tuple[int, int], ranges: ArrayLike | None, points: int
) -> list[Array]:
    bounds = np.column_stack([space.lower, space.upper])[list(variables)]
    limits = bounds if ranges is None else np.asarray(ranges, dtype=float)
    if limits.shape != (2, 2):
        raise InputError(f"ranges must be ((low, high), (low, high)), not {ranges!r}")
    sides = []
    for index, (low, high) in zip(variables, limits, strict=True):
        if not -np.inf < low < high < np.inf:
            raise InputError(
                f"{space.names[index]} runs from {low:g} to {high:g}: give finite ranges"
            )
        side = np.linspace(low, high, points)
        if space.whole[index]:
            side = np.unique(np.rint(np.linspace(np.floor(low), np.ceil(high), points)))
        sides.append(side)
    return sides


class _Plane:
    """The feasible points that two variables pick out, with the others kept near ``base``."""

    def __init__(self, space: Space, base: Array, variables: tuple[int, int], cell: Array) -> None:
        self._space, self._base, self._two, self._cell = space, base, list(variables), cell

    def point(self, values: ArrayLike) -> Array | None:
        """By alternating projections; None if the two cannot take these values."""
        wanted, before, two = self._base.astype(float), None, self._two
        wanted[two] = values
        for _ in range(_WHOLE_REPAIRS if self._space.integer else _REPAIRS):
            x = self._space.project(wanted)
            missed = np.subtract(values, x[two])
            if (np.abs(missed) <= 1e-3 * self._cell).all():
                return x
            if self._space.integer:  # Rounding would undo the same push again, so push harder.
                wanted[two] += missed
            elif before is not None and np.allclose(missed, before, rtol=1e-4, atol=0):
                break
            else:
                wanted, before = x.astype(float), missed
                wanted[two] = values
        return None

    def slopes(self, x: Array, gradient: Array) -> Array:
        """The gradient within the plane, where moving the two may move the others as well."""
        if gradient.shape != x.shape:
            raise InputError(f"arrows need a gradient with one number a variable: {gradient.shape}")
        slopes = gradient[self._two].astype(float)
        for k, step in enumerate(np.diag(self._cell if self._space.integer else self._cell / 4)):
            for moved in (self.point(x[self._two] + sign * step) for sign in (1, -1)):
                if moved is not None and (change := (moved - x)[self._two[k]]):
                    slopes[k] = gradient @ (moved - x) / change
                    break
        return np.asarray(slopes)


def _has_area(cells: Collection[tuple[int, int]]) -> bool:
    corners = ((j, i, side) for j, i in cells for side in (1, -1))
    return any((j + side, i) in cells and (j, i + side) in cells for j, i, side in corners)


def _levels(values: Array) -> Array:
    # Closer together near the bottom, which is where the decision is made.
    levels = np.unique(np.quantile(values, np.linspace(0, 1, _LEVELS + 1) ** 1.5))
    return levels if len(levels) > 1 else levels[0] + np.array([-0.5, 0.5])


def _shades(count: int) -> Any:
    from matplotlib import colormaps

    return colormaps["Blues"](np.linspace(0.02, 0.7, count))


def _decisions(path: Any, variables: tuple[int, int]) -> Array:
    if hasattr(path, "history"):
        # A result that was loaded from a file has only its two ends.
        visited = (step.x for step in path.history if step.x.size)
        path = [path.start_solution, *visited, path.solution]
    table = np.asarray(path, dtype=float)
    if table.ndim != 2 or not len(table) or table.shape[1] <= max(variables):
        raise InputError("a path is a search's result, or a table with a row for each decision")
    return table[:, list(variables)]
