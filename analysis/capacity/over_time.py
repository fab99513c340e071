"""Queues, utilisation and levels through the run, over many replications."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from desim.analysis.capacity.subject import first_trace, problem_and_decision
from desim.analysis.figures import axes_or_new
from desim.errors import InputError, unknown_name
from desim.estimate import Estimate, IntervalWarning
from desim.measures.measure import Measure
from desim.measures.usage import Usage
from desim.model import Build, Model
from desim.notes import arranged
from desim.problem import Problem
from desim.running import Runner
from desim.running.readings import Reading
from desim.running.workers import Workers
from desim.trace import Trace
from desim.types import Decision

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Statistic = Literal["queue", "utilization", "level"]
_PERIODS = 60
_MOST_LINES = 8
_LABELS = {"queue": "waiting", "utilization": "share in use", "level": "level"}


def plot_over_time(
    subject: Problem | Model | Build,
    x: Decision | None = None,
    *,
    statistic: Statistic = "queue",
    resources: Sequence[str] | None = None,
    replications: int = 30,
    until: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    ax: Axes | None = None,
) -> Axes:
    """Draw each resource's mean queue, utilisation or level by time, with its 95% band.

    A line that keeps rising is a queue that never settles; where lines flatten, a warm-up is over.

    Args:
        subject: a model or a problem.
        x: the model's parameters by name, or the problem's decision; by default its start.
        resources: their names. By default, the eight with the largest values.

    Returns:
        The axes.
    """
    if statistic not in get_args(Statistic):
        raise unknown_name("statistic", statistic, get_args(Statistic))
    problem, x = problem_and_decision(subject, x, until, None)
    with Runner(problem, seed=seed, workers=workers) as runner:
        first = first_trace(runner, x)
        names = _chosen(first, statistic, resources)
        every = (first.end - first.start) / _PERIODS or 1.0
        work = partial(_curves, names, statistic, every)
        readings = runner.map("curves", work, x, range(replications))
    runs = np.array([each.details["curves"] for each in readings])
    if runner.notes:  # A plot has no place for them.
        warnings.warn("\n".join(arranged(runner.notes)), IntervalWarning, stacklevel=2)
    ax = axes_or_new(ax)
    middles = every * (first.start // every + np.arange(_PERIODS) + 0.5)
    for name, by_period in zip(names, runs.transpose(1, 2, 0), strict=True):
        known = np.isfinite(by_period).sum(axis=1) > 1
        means = [Estimate.student(each[np.isfinite(each)]) for each in by_period[known]]
        (line,) = ax.plot(middles[known], [each.mean for each in means], label=name)
        band = [max(each.low, 0) for each in means], [each.high for each in means]
        ax.fill_between(middles[known], *band, color=line.get_color(), alpha=0.2, linewidth=0)
    if problem.warmup is not None:
        ax.axvline(problem.warmup, color="grey", linestyle=":", label="end of warm-up")
    ax.set(xlabel="time", ylabel=_LABELS[statistic])
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax


def _chosen(trace: Trace, statistic: str, wanted: Sequence[str] | None) -> list[str]:
    usage = Usage.of(trace)
    known = list(dict.fromkeys(usage.totals.names)) if usage else []
    if usage is None or not known:
        raise InputError("the model has no traced resource: adopt it, or use desim.Resource")
    if wanted is None:
        values = {name: usage.read(f"{name}.{statistic}") for name in known}
        wanted = [name for name in known if values[name] is not None]
        largest = sorted(wanted, key=lambda name: -values[name])[:_MOST_LINES]
        wanted = [name for name in wanted if name in largest]
    for name in [wanted] if isinstance(wanted, str) else wanted:
        trace.measure(f"{name}.{statistic}")
    if not wanted:
        raise InputError("only stores and containers have a level, and the model has none")
    return [wanted] if isinstance(wanted, str) else list(wanted)


def _curves(names: list[str], statistic: str, every: float, problem: Problem, *run: Any) -> Reading:
    counted = problem.run(*run)
    curves = np.full((len(names), _PERIODS), np.nan)
    for curve, name in zip(curves, names, strict=True):
        values = Measure(f"{name}.{statistic}", every=every)(counted.whole)[:_PERIODS]
        curve[: len(values)] = values
    return Reading(notes=counted.notes, drew=counted.drew, details={"curves": curves})
