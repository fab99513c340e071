"""Plots by which to judge the warm-up."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from desim.analysis.figures import BLUE, GREY, ORANGE, axes_or_new
from desim.analysis.steady_state.batches import batched
from desim.analysis.steady_state.deletion import mser_curve
from desim.analysis.steady_state.mean import SteadyState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 400


def plot_mean(result: SteadyState, label: str = "output", ax: Axes | None = None) -> Axes:
    """Return a plot of the mean across replications, with the warm-up and the estimate."""
    ax = axes_or_new(ax)
    means, sizes = batched(result.curve, _POINTS)
    places = result.start + (np.cumsum(sizes) - sizes / 2) * result.length / len(result.curve)
    first, last = result.start + result.deleted, result.start + result.length
    estimate = result.estimate
    ax.plot(places, means, color=BLUE, linewidth=1, label="output")
    ax.axvspan(result.start, first, color=GREY, alpha=0.3, linewidth=0, label="deleted")
    ax.fill_between([first, last], estimate.low, estimate.high, color=ORANGE, alpha=0.3, lw=0)
    ax.hlines(estimate.mean, first, last, color=ORANGE, label=f"mean {estimate}")
    ax.set_xlabel("time" if result.time_weighted else "observation")
    ax.set_ylabel(label, parse_math=False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def plot_cumulative_mean(
    result: SteadyState, label: str = "output", ax: Axes | None = None
) -> Axes:
    """Plot the mean so far against the length of the run (Nelson 2015), with and without warm-up.

    A curve that still drifts at its end means that the run is too short.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    step = result.length / len(result.curve)
    curves = [(0, BLUE, "from the start")]
    if result.deleted:
        curves = [
            (0, GREY, "from the start"),
            (round(result.deleted / step), BLUE, "after deletion"),
        ]
    estimate = result.estimate
    later = [estimate.low, estimate.high]
    for first, colour, name in curves:
        means, sizes = batched(result.curve[first:], 5 * _POINTS)
        so_far = np.cumsum(means * sizes) / np.cumsum(sizes)
        places = result.start + (first + np.cumsum(sizes)) * step
        ax.plot(places, so_far, color=colour, linewidth=1.2, label=name)
        later += so_far[len(so_far) // 20 :].tolist()
    ax.axhspan(estimate.low, estimate.high, color=ORANGE, alpha=0.3, lw=0, label=f"mean {estimate}")
    # The first few means swing so widely that they would flatten the rest.
    if margin := (max(later) - min(later)) / 5:
        ax.set_ylim(min(later) - margin, max(later) + margin)
    ax.set_xlabel("time" if result.time_weighted else "observation")
    ax.set_ylabel(f"mean {label} so far", parse_math=False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def plot_mser(result: SteadyState, ax: Axes | None = None) -> Axes:
    """Return a plot of the MSER statistic against the amount deleted, with the amount that was."""
    ax = axes_or_new(ax)
    curve = mser_curve(result.curve)
    # Closer together near the start, where the minimum usually is.
    shown = np.unique(np.rint(np.linspace(0, 1, 5 * _POINTS) ** 2 * (len(curve) - 1)).astype(int))
    ax.plot(shown * result.length / len(result.curve), curve[shown], color=BLUE)
    ax.axvline(result.deleted, color=ORANGE, linestyle="--")
    if curve.max() > 20 * curve.min() > 0:
        ax.set_yscale("log")
    ax.set(xlabel=f"{'time' if result.time_weighted else 'observations'} deleted", ylabel="MSER")
    return ax
