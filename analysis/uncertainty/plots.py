"""Pictures of a fit against its data, and of where an interval's width comes from."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from desim.analysis.experiments.plots import literal
from desim.analysis.figures import BLUE, GREY, ORANGE, new_figure
from desim.inputs import Fitted, FittedArrivals
from desim.inputs.fitted import data_of
from desim.inputs.laws import Tabled
from desim.inputs.rates import cycles_of
from desim.inputs.spread import InputUncertainty
from desim.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 40
_MOST_POINTS = 2000
_TICKS = 7
_SHOWN = 0.995  # The histogram leaves out a far tail, which the quantile plot shows.


def plot_fit(fitted: Fitted | FittedArrivals) -> Axes:
    """Draw a fit beside its data, in a new figure.

    A distribution gets a histogram, a quantile plot, the values in order, and each value against
    the one before. Arrivals get their rates, and each cycle's total beside what Poisson allows.

    Returns:
        The first axes; ``ax.figure`` has them all.
    """
    if isinstance(fitted, FittedArrivals):
        rates, totals = _panels(1, 3.4)
        _plot_rates(fitted, rates)
        _plot_totals(fitted, totals)
        return rates
    shape, quantiles, order, lag = _panels(2, 6.0)
    _plot_shape(fitted, shape)
    _plot_quantiles(fitted, quantiles)
    values = fitted.data
    shown = _thinned(len(values) - 1)
    order.plot(shown + 1, values[shown], ".", color=GREY, markersize=3)
    parts = np.array_split(np.arange(len(values)), min(10, len(values)))
    middles = [part.mean() + 1 for part in parts]
    order.plot(middles, [values[part].mean() for part in parts], color=ORANGE)
    order.set(title="In order: the mean should be level", xlabel="observation")
    lag.plot(values[shown], values[shown + 1], ".", color=GREY, markersize=3)
    lag.set(title="Independent values show no slope", xlabel="value", ylabel="next value")
    return shape


def plot_uncertainty(found: InputUncertainty) -> Axes:
    """Draw the mean on each resample with both intervals, and each source's share of the variance.

    Returns:
        The first axes; ``ax.figure`` has both.
    """
    spread, shares = _panels(1, 3.2)
    heights, _, _ = spread.hist(found.means, bins=24, color=GREY, alpha=0.5)
    top = max(float(np.max(heights)), 1.0)
    for height, estimate, colour, name in [
        (1.25, found.estimate, BLUE, "with the error of the fits"),
        (1.1, found.simulation, ORANGE, "without"),
    ]:
        spread.plot([estimate.low, estimate.high], [height * top] * 2, color=colour, label=name)
        spread.plot(estimate.mean, height * top, "o", color=colour, markersize=4)
    spread.set(xlabel=literal(found.name), ylabel="resamples", ylim=(0, 1.7 * top))
    spread.legend(frameon=False, loc="upper left", fontsize=8)
    table = found.to_pandas()
    colours = [BLUE] * (len(table) - 1) + [ORANGE]
    shares.barh(range(len(table)), 100 * table["share"], color=colours)
    shares.set_yticks(range(len(table)), map(literal, table["source"]))
    shares.invert_yaxis()
    shares.set(xlabel="share of the variance, %", xlim=(0, 100))
    return spread


def _panels(rows: int, height: float) -> list[Axes]:
    figure = new_figure(8.0, height)
    panels = [figure.add_subplot(rows, 2, i + 1) for i in range(2 * rows)]
    for ax in panels:
        ax.spines[["top", "right"]].set_visible(False)
    return panels


def _plot_shape(fitted: Fitted, ax: Axes) -> None:
    data = data_of(fitted)
    observed = Tabled(*data.chances())
    low, high = observed.values[0], observed.quantile(_SHOWN)
    bins = min(int(np.sqrt(len(data))) + 2, _MOST_BINS)
    width = (high - low) / bins or 1.0
    if data.step:  # Each bin must hold as many of the possible values as the next.
        width = data.step * np.ceil(width / data.step)
    edges = low - (data.step or width / 100) / 2 + width * np.arange((high - low) // width + 2)
    ax.stairs(np.diff(observed.cdf(edges)), edges, fill=True, color=GREY, alpha=0.5, label="data")
    chances = np.diff(fitted.cdf(edges))
    ax.plot(edges[:-1] + width / 2, chances, ".-", color=BLUE, label=fitted.family)
    ax.set(title="The fit and the data", xlabel=literal(fitted.name), ylabel="share")
    ax.legend(frameon=False)


def _plot_quantiles(fitted: Fitted, ax: Axes) -> None:
    data = data_of(fitted)
    observed = Tabled(*data.chances())
    chances = (_thinned(len(data)) + 0.5) / len(data)
    if data.censored.any():
        chances = chances[chances <= observed.cdf(data.values[~data.censored].max() - 1e-12)]
    ax.plot(fitted.quantile(chances), observed.quantile(chances), ".", color=GREY, markersize=4)
    ax.axline((data.values.min(),) * 2, slope=1, color=BLUE, linewidth=1)
    ax.set(title="Quantiles should lie on the line", xlabel="fitted", ylabel="observed")


def _plot_rates(fitted: FittedArrivals, ax: Axes) -> None:
    means = fitted.rates * fitted.period
    halves = fitted.to_pandas().half_width.to_numpy() * fitted.period
    edges = np.arange(len(means) + 1)
    low = np.maximum(means - halves, 0)
    ax.stairs(means + halves, edges, baseline=low, fill=True, color=BLUE, alpha=0.2)
    ax.stairs(means, edges, color=BLUE, baseline=None)
    used = np.flatnonzero(means)
    first, last = max(used[0] - 1, 0), min(used[-1] + 2, len(means))
    ax.set_xlim(first, last)
    ticks = range(first, last, math.ceil((last - first) / _TICKS))
    ax.set_xticks(ticks, [cycles_of(fitted).label(i).replace(" ", "\n") for i in ticks])
    ax.set(title="Rates, with 95% intervals", ylabel="arrivals in a period")
    ax.set_ylim(bottom=0)


def _plot_totals(fitted: FittedArrivals, ax: Axes) -> None:
    from matplotlib.ticker import MaxNLocator
    from scipy.stats import poisson

    totals = fitted.counts.sum(axis=1)
    ax.axhspan(*poisson.interval(0.95, totals.mean()), color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(np.arange(len(totals)) + 1, totals, "o", color=GREY, markersize=4)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(title="Poisson keeps 95% in the band", xlabel=cycles_of(fitted).word, ylabel="arrivals")


def _thinned(count: int) -> Array:
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int))
