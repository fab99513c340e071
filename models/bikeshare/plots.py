"""Maps and charts of a bike plan."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from desim.analysis.figures import BLUE, GREY, ORANGE, axes_or_new
from desim.estimate import Estimate
from desim.models.bikeshare.records import Stations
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

    Returns:
        The axes.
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


def plot_failures_by_hour(plans: Mapping[str, Array], hours: Array, ax: Axes | None = None) -> Axes:
    """Draw bars for two plans, from their failures: a row a day, a column for each of ``hours``.

    Returns:
        The axes.
    """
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
