"""The plot of a search's progress, and the look that all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from desim.display.figures import BLUE as BLUE
from desim.display.figures import GREEN as GREEN
from desim.display.figures import GREY as GREY
from desim.display.figures import ORANGE as ORANGE
from desim.display.figures import axes_or_new as axes_or_new
from desim.display.figures import new_figure as new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from desim.estimate import Estimate


def plot_progress(history: list[tuple[int, Estimate]], label: str, ax: Axes | None = None) -> Axes:
    """A search's own estimate, with its band, against the replications used."""
    ax = axes_or_new(ax)
    used = [replications for replications, _ in history]
    mean, low, high = ([getattr(e, end) for _, e in history] for end in ("mean", "low", "high"))
    ax.fill_between(used, low, high, step="post", color=BLUE, alpha=0.2, linewidth=0)
    ax.step(used, mean, where="post", color=BLUE, marker="." if len(used) < 3 else "")
    ax.set(xlabel="replications used", ylabel=label)
    ax.set_xlim(left=0)
    # The first steps rest on two or three replications, and their bands would flatten the rest.
    reach = max(float(np.ptp(mean)) / 2, 2 * float(np.median(np.subtract(high, low))))
    if 0 < reach < np.inf:
        ax.set_ylim(min(mean) - reach, max(mean) + reach)
    return ax
