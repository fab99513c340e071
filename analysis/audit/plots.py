"""The audit at a glance."""

from __future__ import annotations

from typing import TYPE_CHECKING

from desim.analysis.audit.verdict import Audit
from desim.analysis.figures import BLUE, GREY, ORANGE, axes_or_new
from desim.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_audit(audit: Audit, ax: Axes | None = None) -> Axes:
    """Return a plot of each slope at each point against the reference. Unbiased is on the line."""
    ax = axes_or_new(ax, 6.0, 4.6)
    pairs = [pair for p in audit.points for pair in zip(p.reference, p.estimate, strict=True)]
    opposed = [r.high < 0 < e.low or e.high < 0 < r.low for r, e in pairs]
    for wrong, colour, label in [(False, BLUE, None), (True, ORANGE, "wrong sign")]:
        if chosen := [pair for pair, flag in zip(pairs, opposed, strict=True) if flag == wrong]:
            ax.errorbar(
                [r.mean for r, _ in chosen],
                [e.mean for _, e in chosen],
                xerr=_reaches([r for r, _ in chosen]),
                yerr=_reaches([e for _, e in chosen]),
                fmt="o",
                markersize=4,
                linewidth=1,
                color=colour,
                label=label,
            )
    ends = [min(*ax.get_xlim(), *ax.get_ylim()), max(*ax.get_xlim(), *ax.get_ylim())]
    ax.plot(ends, ends, color=GREY, linewidth=1, zorder=0, label="no bias")
    for zero in (ax.axhline, ax.axvline):
        zero(0, color=GREY, linewidth=0.5, linestyle=":", zorder=0)
    ax.set(xlabel="central differences", ylabel=audit.estimator, xlim=ends, ylim=ends)
    ax.legend(frameon=False)
    return ax


def _reaches(estimates: list[Estimate]) -> list[list[float]]:
    return [[e.mean - e.low for e in estimates], [e.high - e.mean for e in estimates]]
