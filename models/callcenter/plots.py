"""Agents against demand, and the service level through the day."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from desim.analysis.figures import BLUE, GREEN, GREY, ORANGE, axes_or_new
from desim.estimate import Estimate
from desim.models.callcenter.system import CallCenter, clock
from desim.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_staffing(
    center: CallCenter, plan: Array, before: Array | None = None, ax: Axes | None = None
) -> Axes:
    """Agents on duty under ``plan``, and under ``before``, against the work that arrives.

    Returns:
        The Matplotlib axes.
    """
    ax, roster = axes_or_new(ax), center.roster
    edges = np.unique(np.concatenate([center.edges, roster.spells.start, roster.spells.end]))
    cover = roster.cover(edges)
    on_duty = roster.counts(plan).sum(axis=0) @ cover
    ax.stairs(on_duty, edges, fill=True, color=BLUE, alpha=0.35, label="agents on duty")
    if before is not None:
        earlier = roster.counts(before).sum(axis=0) @ cover
        ax.stairs(earlier, edges, baseline=None, color=GREY, linestyle="--", label="at the start")
    load = center.handle_minutes @ center.rates / (1 - center.shrinkage)
    ax.stairs(load, center.edges, baseline=None, color=ORANGE, linewidth=2, label="work arriving")
    ax.set(ylabel="agents", ylim=(0, None))
    return _by_the_clock(ax, edges)


def plot_service_level(
    center: CallCenter, levels: Mapping[str, Sequence[Estimate | None]], ax: Axes | None = None
) -> Axes:
    """Named series of levels by period, such as ``{"plan": assessment.by_period}``, with bands.

    Returns:
        The Matplotlib axes.
    """
    from matplotlib.ticker import PercentFormatter

    ax, edges, target = axes_or_new(ax), center.counted_edges, center.target
    for position, (label, series) in enumerate(levels.items()):
        colour = (BLUE, GREY, GREEN)[position % 3]
        ends = [(e.mean, e.low, e.high) if e else [np.nan] * 3 for e in series]
        mean, low, high = np.clip([*ends, ends[-1]], 0, 1).T
        ax.fill_between(edges, low, high, step="post", color=colour, alpha=0.2, linewidth=0)
        ax.step(edges, mean, where="post", color=colour, label=label.replace("$", r"\$"))
    ax.axhline(target.level, color=ORANGE, linewidth=1, label="target for the day")
    if target.each_period:
        ax.axhline(target.each_period, color=ORANGE, linestyle=":", label="for each period")
    ax.set(ylabel="calls answered in time", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    return _by_the_clock(ax, edges)


def _by_the_clock(ax: Axes, edges: Array) -> Axes:
    from matplotlib.ticker import MultipleLocator

    span = edges[-1] - edges[0]
    step = next((s for s in (15, 30, 60, 120, 180, 360, 720) if span <= 10 * s), span // 600 * 60)
    ax.xaxis.set_major_locator(MultipleLocator(step))
    ax.xaxis.set_major_formatter(lambda minutes, _: clock(minutes))
    ax.set_xlim(edges[0], edges[-1])
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    return ax
