"""A map of calls and bases."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.figures import BLUE, GREEN, GREY, ORANGE, axes_or_new
from desim.models.ambulance.roads import Roads
from desim.models.ambulance.system import AmbulanceSystem
from desim.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CALLS = 20_000
_MOST_LABELS = 40
_INK = "#1d2430"


def plot_map(system: AmbulanceSystem, x: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """Draw calls, roads, hospitals and bases, with arrows to the bases' places under ``x``.

    Returns:
        The matplotlib axes.
    """
    before = np.array(system.positions(system.start), float)
    after = before if x is None else np.array(system.positions(x), float)
    moved = (before != after).any(axis=1)
    left = moved & np.array([not base.new for base in system.bases])
    across, up = system.travel.plane.km_per_unit
    ax = axes_or_new(ax, 7.0, 7.0)
    calls = system.demand.typical_points()
    calls = calls[:: len(calls) // _MOST_CALLS + 1]
    alpha = float(np.clip(1200 / len(calls), 0.15, 0.6))
    ax.scatter(calls[:, 0], calls[:, 1], 5, BLUE, alpha=alpha, lw=0, label="calls", zorder=2)
    if system.hospitals:
        _mark(ax, np.array(system.hospitals.points), "hospitals", "P", GREEN, "white")
    _mark(ax, before[~moved], "bases", "s", _INK, "white")
    _mark(ax, before[left], "sites left", "s", "white", _INK)
    _mark(ax, after[moved], "new sites", "D", ORANGE, "white")
    for old, new in zip(before[left], after[left], strict=True):
        style = {"arrowstyle": "->", "color": ORANGE, "linewidth": 1.4, "shrinkA": 5, "shrinkB": 5}
        ax.annotate("", new, old, arrowprops=style, zorder=3)
    if len(system.bases) <= _MOST_LABELS:
        _label(ax, system, after)
    if isinstance(system.travel, Roads):
        _draw_roads(ax, system.travel)
    ax.set_aspect(up / across)
    degrees = system.geographic
    ax.set(xlabel="longitude" if degrees else "x", ylabel="latitude" if degrees else "y")
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=6)
    legend = ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)
    if dots := legend.legend_handles[0]:
        dots.set(alpha=1, sizes=[16])
    return ax


def _mark(ax: Axes, points: Array, label: str, marker: str, fill: str, edge: str) -> None:
    if len(points):
        x, y = points.T
        ax.scatter(x, y, s=60, marker=marker, color=fill, edgecolors=edge, label=label, zorder=4)


def _label(ax: Axes, system: AmbulanceSystem, points: Array) -> None:
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=2.5, foreground="white")]
    for base, point in zip(system.bases, points, strict=True):
        text = ax.annotate(base.id[:14], point, (6, 5), textcoords="offset points", zorder=5)
        # An id comes from the user's file, and must not be read as a formula.
        text.set(parse_math=False, fontsize=8, color=_INK, path_effects=halo)


def _draw_roads(ax: Axes, roads: Roads) -> None:
    from matplotlib.collections import LineCollection

    segments = list(roads.segments())
    width = 0.3 if len(segments) > 5000 else 0.7
    lines = LineCollection(segments, colors=GREY, linewidths=width, alpha=0.6, zorder=1)
    ax.add_collection(lines, autolim=False)
