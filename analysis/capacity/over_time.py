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
from desim.measures.usage import Usage
from desim.model import Build, Model
from desim.notes import arranged
from desim.problem import Problem
from desim.resources import events
from desim.running import Runner
from desim.running.readings import Reading
from desim.running.workers import Workers
from desim.trace import Trace
from desim.types import Array, Decision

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
        edges = np.linspace(first.start, first.end, _PERIODS + 1)
        work = partial(_curves, names, statistic, edges)
        readings = runner.map("curves", work, x, range(replications))
    runs = np.array([each.details["curves"] for each in readings])
    if runner.notes:  # A plot has no place for them.
        warnings.warn("\n".join(arranged(runner.notes)), IntervalWarning, stacklevel=2)
    ax = axes_or_new(ax)
    middles = (edges[1:] + edges[:-1]) / 2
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


def _curves(names: list[str], statistic: str, edges: Array, problem: Problem, *run: Any) -> Reading:
    counted = problem.run(*run)
    trace = counted.whole
    usage = Usage.of(trace)
    assert usage is not None
    curves = []
    for name in names:
        members = usage.members(name)
        if statistic == "queue":
            leaving: list[Any] = [events.ResourceGranted, events.ResourceAbandoned]
            area = _counted(trace, members, edges, events.ResourceRequested, leaving)
        elif members and usage.totals.is_server(members[0]):
            leaving = [events.ResourceReleased]
            area = _counted(trace, members, edges, events.ResourceGranted, leaving)
        else:
            area = _stepped(trace, members, edges, [events.ResourceLevel], "level")
        below = np.diff(edges)
        if statistic == "utilization":
            sizes = [events.ResourceOpened, events.ResourceResized]
            below = _stepped(trace, members, edges, sizes, "capacity")
        lasted = (edges[1:] <= trace.end) & (below > 0)
        curves.append(area / np.where(lasted, below, np.nan))
    return Reading(notes=counted.notes, drew=counted.drew, details={"curves": curves})


def _counted(trace: Trace, members: list[int], edges: Array, up: Any, downs: list[Any]) -> Array:
    """The area by period under a count that events of one type raise and of others lower."""
    asked = trace[events.ResourceRequested]
    ours = asked.request[np.isin(asked.resource, members) & ~asked.put]
    area = np.zeros(len(edges) - 1)
    for kind in (up, *downs):
        times = trace[kind].time[np.isin(trace[kind].request, ours)]
        area += _area(times, np.full(len(times), 1.0 if kind is up else -1.0), edges)
    return area


def _stepped(
    trace: Trace, members: list[int], edges: Array, kinds: list[Any], column: str
) -> Array:
    """The area by period under the sum of the members' latest values."""
    area = np.zeros(len(edges) - 1)
    for member in members:
        tables = [trace[kind][trace[kind].resource == member] for kind in kinds]
        times, values = (np.concatenate([t[name] for t in tables]) for name in ("time", column))
        if np.isfinite(values).all():
            area += _area(times, np.diff(values, prepend=0), edges)
    return area


def _area(times: Array, jumps: Array, edges: Array) -> Array:
    before = np.searchsorted(times, edges)
    level = np.append(0, np.cumsum(jumps))[before]
    moment = np.append(0, np.cumsum(jumps * times))[before]
    return np.asarray(np.diff(level * edges - moment))
