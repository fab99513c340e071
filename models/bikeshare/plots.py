"""Maps and charts of a bike plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from desim.analysis.figures import BLUE, GREY, ORANGE, axes_or_new
from desim.estimate import Estimate
from desim.models.bikeshare.records import Stations
from desim.models.bikeshare.search import CurvePoint
from desim.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_map(
    stations: Stations,
    values: Array,
    title: str,
    ax: Axes | None = None,
    *,
    largest: float | None = None,
    signed: bool = True,
) -> Axes:
    """A circle a station, its area in proportion to the value; ``largest`` fixes the scale.

    With ``signed``, gains are blue and losses orange.
    """
    ax = axes_or_new(ax, 5, 6)
    east, north = stations.longitudes, stations.latitudes
    largest = largest or float(np.abs(values).max()) or 1.0
    area = np.clip(3000 / np.sqrt(len(values)), 40, 350) / largest
    ax.scatter(east, north, s=2, color=GREY, linewidths=0)
    colours = np.where((values > 0) & signed, BLUE, ORANGE)
    ax.scatter(east, north, s=area * np.abs(values), c=colours, alpha=0.65, linewidths=0)
    key = float(f"{0.7 * largest:.1g}")
    key = max(1.0, round(key)) if values.dtype.kind == "i" else key
    for label, colour in (
        [(f"+{key:g}", BLUE), (f"−{key:g}", ORANGE)] if signed else [(f"{key:g}", ORANGE)]
    ):
        ax.scatter([], [], s=area * key, color=colour, alpha=0.65, linewidths=0, label=label)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    ax.set_title(title)
    ax.set_aspect(1 / np.cos(np.radians(north.mean())), adjustable="datalim")
    ax.set_axis_off()
    return ax


def plot_maps(stations: Stations, layers: Mapping[str, Array], *, signed: bool = True) -> Axes:
    """Maps side by side on one scale, by title. Returns the first one's axes."""
    from matplotlib.figure import Figure

    width = np.ptp(stations.longitudes) * np.cos(np.radians(stations.latitudes.mean()))
    shape = np.ptp(stations.latitudes) / width if width else 1.0
    height = float(np.clip(shape * 7 / len(layers), 2.5, 6)) + 0.8
    figure = Figure(figsize=(7, height), layout="constrained")
    largest = max(float(np.abs(values).max()) for values in layers.values())
    for place, (title, values) in enumerate(layers.items(), 1):
        ax = figure.add_subplot(1, len(layers), place)
        plot_map(stations, values, title, ax, largest=largest, signed=signed)
    return figure.axes[0]


def plot_failures_by_hour(plans: Mapping[str, Array], hours: Array, ax: Axes | None = None) -> Axes:
    """Bars for each plan, from its failures: a row a day, a column for each of ``hours``."""
    ax = axes_or_new(ax)
    width = 0.8 / len(plans)
    for place, ((label, days), colour) in enumerate(zip(plans.items(), (GREY, BLUE), strict=False)):
        errors = [Estimate.of(column).half_width for column in days.T] if len(days) > 1 else None
        left = hours + 0.1 + place * width
        style = {"elinewidth": 0.8}
        ax.bar(
            left,
            days.mean(0),
            width,
            align="edge",
            yerr=errors,
            color=colour,
            label=label,
            error_kw=style,
        )
    ax.set(xlabel="hour of the day", ylabel="failed trips an hour", ylim=(0, None))
    ax.set_xticks(range(hours[0], hours[-1] + 2, 1 + len(hours) // 12))
    ax.legend(frameon=False)
    return ax


def plot_gain_curve(points: Sequence[CurvePoint], ax: Axes | None = None) -> Axes:
    """Failures avoided against the bikes and docks that must be moved."""
    ax = axes_or_new(ax)
    moves = [point.bikes_moved + point.docks_moved for point in points]
    gains, errors = [p.gain.mean for p in points], [p.gain.half_width for p in points]
    ax.errorbar([0, *moves], [0, *gains], [0, *errors], color=BLUE, marker="o", markersize=4)
    what = "bikes and docks" if any(point.docks_moved for point in points) else "bikes"
    ax.set(xlabel=f"{what} moved", ylabel="failed trips avoided a day")
    return ax
