"""Plots of an analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from desim.analysis.convexity.result import ConvexityResult, Witness
from desim.analysis.figures import BLUE, GREY, ORANGE, axes_or_new
from desim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_probability(result: ConvexityResult, ax: Axes | None = None) -> Axes:
    """Draw each estimate so far, with its 95% band, against the replications.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    used, probability, low, high = np.array(
        [(each.replications, each.probability, each.low, each.high) for each in result.history]
    ).T
    ax.fill_between(used, low, high, color=BLUE, alpha=0.2, linewidth=0)
    ax.vlines(used[-1], low[-1], high[-1], color=BLUE)
    ax.plot(used, probability, color=BLUE, marker="." if len(used) <= 50 else "")
    ax.set(xlabel="replications", ylabel=f"probability that it is {result.shape}")
    ax.set_xlim(left=0)
    ax.set_ylim(-0.03, 1.03)
    return ax


def plot_witness(
    result: ConvexityResult, witness: Witness | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a witness, by default the clearest, and the chord that it breaks, seen edge on.

    Returns:
        The axes.
    """
    if witness is None and not result.witnesses:
        raise InputError(f"there is no witness to plot: the means are {result.shape}")
    witness = witness or result.witnesses[0]
    ax = axes_or_new(ax)
    offsets, heights = result.points[witness.others] - witness.point, result.means[witness.others]
    chord = witness.weights @ heights
    # Along its direction of steepest rise, a chord on any number of points is a straight line.
    slope = np.linalg.lstsq(offsets, heights - chord)[0]
    if len(offsets) == 2 or not slope.any():
        slope = offsets[-1]
    along, middle, label = offsets @ slope / np.linalg.norm(slope), 0.0, "distance along the chord"
    if len(witness.point) == 1:
        along, middle, label = result.points[witness.others, 0], witness.point[0], "x"
        ax.plot(result.points[:, 0], result.means, ".", color=GREY)
    order, top = np.argsort(along), result.means[witness.index]
    ax.plot(along[order], heights[order], "o-", color=BLUE, label="the chord and its points")
    ax.plot([middle, middle], [chord, top], ":", color=ORANGE)
    side = "below" if result.concave else "above"
    text = f"the witness, {witness.excess} {side} it"
    ax.errorbar(middle, top, witness.excess.half_width, fmt="o", color=ORANGE, label=text)
    for index, x in [*zip(witness.others, along, strict=True), (witness.index, middle)]:
        ax.annotate(str(index), (x, result.means[index]), (6, 4), textcoords="offset points")
    ax.set(xlabel=label, ylabel="mean value")
    ax.margins(0.08, 0.15)
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax
