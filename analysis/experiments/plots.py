"""A measure against a parameter, by class and by period, and one measure against another."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from desim.analysis.figures import BLUE, GREEN, GREY, ORANGE, axes_or_new
from desim.errors import InputError, unknown_name
from desim.estimate import Estimate
from desim.experiments import Experiment
from desim.experiments.scenarios import label
from desim.measures.measure import Measure, name_of
from desim.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (BLUE, ORANGE, GREEN, "#7d5ba6", "#b8922a", GREY)
_MARKERS = "osD^v"
_MOST_LINES = 12
_MOST_LABELS = 16
_LOG_SPAN = 100  # Values that span this ratio were most likely chosen by ratios.
_UNDEFINED = Estimate(math.nan, math.nan, 0)


def plot_sweep(
    table: Experiment,
    measure: str | Measure,
    parameter: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot a measure against a parameter, with a line for each setting of the other parameters.

    By default the parameter is the one with most values, but scenarios that have names, or that
    form no grid, each get a row. Bars are the intervals, and dashes a constraint's bound.

    Returns:
        The axes.
    """
    measure = name_of(measure)
    if parameter is not None and parameter not in table.parameters:
        raise unknown_name("parameter", parameter, table.parameters)
    estimates = _estimates(table, measure)
    swept = parameter or _swept(table)
    if swept is None:
        return _plot_rows(table, measure, estimates, ax)
    ax = axes_or_new(ax)
    values = [each.parameters[swept] for each in table.scenarios]
    numeric = all(isinstance(each, Real) and not isinstance(each, bool) for each in values)
    if numeric and np.isfinite(values).all():
        places = np.array(values, float)
        if places.min() > 0 and places.max() >= _LOG_SPAN * places.min():
            ax.set_xscale("log")
        elif len(set(values)) <= _MOST_LABELS:
            ax.set_xticks(np.unique(places))
    else:
        numeric, levels = False, list(dict.fromkeys(map(label, values)))
        places = np.array([levels.index(label(each)) for each in values], float)
        ax.set_xticks(range(len(levels)), map(literal, levels))
        ax.set_xlim(-0.5, len(levels) - 0.5)
    lines = _lines(table, swept)
    for i, (name, members) in enumerate(lines.items()):
        members.sort(key=places.__getitem__)
        chosen = [estimates[j] for j in members]
        apart = 0 if numeric else 0.4 * (i + 0.5) / len(lines) - 0.2
        ax.errorbar(
            places[members] + apart,
            [each.mean for each in chosen],
            _bars(chosen),
            color=_COLOURS[i % len(_COLOURS)],
            marker=_MARKERS[i % len(_MARKERS)],
            markersize=4,
            linestyle="-" if numeric else "",
            capsize=2,
            label=literal(name),
        )
    for bound in _bounds(table, measure):
        ax.axhline(bound, color=GREY, linestyle="--", linewidth=1)
    if 1 < len(lines) <= _MOST_LINES:
        ax.legend(frameon=False)
    ax.set(xlabel=literal(swept), ylabel=literal(measure))
    return ax


def plot_tradeoff(
    table: Experiment, x: str, y: str, *, maximize: Collection[str] = (), ax: Axes | None = None
) -> Axes:
    """Plot each scenario by two measures, and join those that no other beats on both.

    Either may be a numeric parameter instead. Less is better, but for a problem's objective if it
    maximises, and for the names in ``maximize``. The frontier goes by the means, so a scenario
    whose bars reach it may belong on it.

    Returns:
        The axes.
    """
    larger = {maximize} if isinstance(maximize, str) else set(maximize)
    for name in larger - {x, y}:
        raise unknown_name("axis", name, [x, y])
    if table.maximize:
        larger.add(table.objective or "")
    across, up = _estimates(table, x), _estimates(table, y)
    points = np.array([[a.mean, b.mean] for a, b in zip(across, up, strict=True)])
    best = _frontier(points * [-1 if name in larger else 1 for name in (x, y)])
    ax = axes_or_new(ax, height=4.4)
    xs, ys = points.T
    ax.errorbar(xs, ys, _bars(up), _bars(across), "o", color=GREY, markersize=4, linewidth=1)
    ax.plot(*points[best].T, "o-", color=BLUE, zorder=3, label="frontier")
    for i in best if len(points) > _MOST_LABELS // 2 else range(len(points)):
        if len(best) <= _MOST_LABELS and np.isfinite(points[i]).all():
            name = literal(table.scenarios[i].name)
            ax.annotate(name, points[i], (5, 5), textcoords="offset points", fontsize=8)
    for draw, name in [(ax.axvline, x), (ax.axhline, y)]:
        for bound in _bounds(table, name):
            draw(bound, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.legend(frameon=False)
    return ax


def plot_classes(table: Experiment, measure: str | Measure, *, ax: Axes | None = None) -> Axes:
    """Plot a measure for each class of an experiment with ``by=``, with a mark for each scenario.

    Returns:
        The axes.
    """
    measure = name_of(measure)
    classes = table.classes(measure)
    if not classes:
        raise InputError(f"{measure} has no classes in this table: give the experiment `by=`")
    ax = axes_or_new(ax)
    columns = [_estimates(table, name) for name in classes.values()]
    for i, scenario in enumerate(table.scenarios):
        own = [column[i] for column in columns]
        places = np.arange(len(own)) + 0.4 * (i + 0.5) / len(table.scenarios) - 0.2
        colour, marker = _COLOURS[i % len(_COLOURS)], _MARKERS[i % len(_MARKERS)]
        means, name = [each.mean for each in own], literal(scenario.name)
        ax.errorbar(places, means, _bars(own), fmt=marker, color=colour, capsize=2, label=name)
    ax.set_xticks(range(len(classes)), map(literal, classes), rotation=30 * (len(classes) > 6))
    ax.set(xlim=(-0.5, len(classes) - 0.5), ylabel=literal(measure))
    if 1 < len(table.scenarios) <= _MOST_LINES:
        ax.legend(frameon=False)
    return ax


def plot_periods(table: Experiment, measure: str | Measure, *, ax: Axes | None = None) -> Axes:
    """Plot a measure by period, with a line and a band for each scenario and class.

    Dashes mark a constraint's bound.

    Returns:
        The axes.
    """
    measure = name_of(measure)
    every = table.period_length(measure)
    stems = [name.removesuffix("[0]") for name in table.measures if name.endswith("[0]")]
    stems = [stem for stem in stems if stem == measure or stem.startswith(f"{measure}[")]
    if not every or not stems:
        raise InputError(f"{measure} has no periods in this table: give the experiment `every=`")
    ax = axes_or_new(ax)
    lines = list(product(enumerate(table.scenarios), stems))
    for place, ((i, scenario), stem) in enumerate(lines):
        own = [_estimates(table, name)[i] for name in table.periods(stem)]
        parts = [scenario.name * (len(table.scenarios) > 1), stem.removeprefix(measure).strip("[]")]
        edges, colour = every * np.arange(len(own) + 1), _COLOURS[place % len(_COLOURS)]
        means = np.array([each.mean for each in own])
        below, above = _bars(own)
        name = literal(", ".join(filter(None, parts)))
        ax.stairs(means, edges, baseline=None, color=colour, linewidth=1.5, label=name)
        ax.bar(
            edges[:-1], below + above, every, means - below, align="edge", color=colour, alpha=0.15
        )
    for bound in set(_bounds(table, f"{measure}[0]")):
        ax.axhline(bound, color=GREY, linestyle="--", linewidth=1)
    ax.use_sticky_edges = False
    ax.set(xlabel=f"time, in periods of {every:g}", ylabel=literal(measure))
    if 1 < len(lines) <= _MOST_LINES:
        ax.legend(frameon=False)
    return ax


def _plot_rows(table: Experiment, measure: str, estimates: list[Estimate], ax: Axes | None) -> Axes:
    rows = np.arange(len(estimates))
    ax = axes_or_new(ax, height=min(1.2 + 0.3 * len(rows), 14))
    means = [each.mean for each in estimates]
    ax.errorbar(means, rows, xerr=_bars(estimates), fmt="o", color=BLUE, capsize=2)
    for bound in _bounds(table, measure):
        ax.axvline(bound, color=GREY, linestyle="--", linewidth=1)
    ax.set_yticks(rows, [literal(each.name) for each in table.scenarios])
    ax.set(xlabel=literal(measure), ylim=(len(rows) - 0.5, -0.5))
    return ax


def _swept(table: Experiment) -> str | None:
    if not table.parameters or any(each.named for each in table.scenarios):
        return None
    swept = min(table.parameters, key=lambda name: len(_lines(table, name)))
    return swept if 2 * len(_lines(table, swept)) <= len(table.scenarios) else None


def _lines(table: Experiment, swept: str) -> dict[str, list[int]]:
    """The positions of the scenarios, grouped by the other parameters that vary."""
    labels = [{k: label(v) for k, v in each.parameters.items()} for each in table.scenarios]
    varying = [k for k in labels[0] if k != swept and len({each[k] for each in labels}) > 1]
    lines: dict[str, list[int]] = {}
    for i, each in enumerate(labels):
        lines.setdefault(", ".join(f"{k}={each[k]}" for k in varying), []).append(i)
    return lines


def _estimates(table: Experiment, name: str) -> list[Estimate]:
    if name in table.measures or name not in table.parameters:
        return [estimate or _UNDEFINED for estimate in table.estimates(name)]
    try:
        return [Estimate(float(each.parameters[name]), 0.0, 1) for each in table.scenarios]
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a number in every scenario, so it makes no axis") from None


def _bars(estimates: Sequence[Estimate]) -> Array:
    sides = np.array([[each.mean - each.low, each.high - each.mean] for each in estimates]).T
    return np.where(np.isfinite(sides), np.abs(sides), 0.0)


def _bounds(table: Experiment, measure: str) -> list[float]:
    return [limit.bound for limit in table.levels(0) if limit.name == measure]


def _frontier(points: Array) -> list[int]:
    """The points that no other is below on one coordinate without being above on the other."""
    best: list[int] = []
    for i in np.lexsort(points.T[::-1]).tolist():
        if np.isfinite(points[i]).all() and (not best or points[i, 1] < points[best[-1], 1]):
            best.append(i)
    return best


def literal(text: str) -> str:
    """Return text that matplotlib shows as it is."""
    return text.replace("$", r"\$")  # Between two of them matplotlib reads a formula.
