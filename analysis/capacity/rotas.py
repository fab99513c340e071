"""A rota beside the demand that it meets and the service that it gives, through the day."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.analysis.capacity.subject import first_trace
from desim.analysis.figures import BLUE, GREY, ORANGE, new_figure
from desim.errors import InputError
from desim.estimate import Estimate, IntervalWarning
from desim.measures.measure import Measure
from desim.measures.usage import split_name
from desim.notes import Weight, of_weight
from desim.problem import Problem
from desim.problem.readers import PooledReader
from desim.problem.sample import CASES, SUM, Sample
from desim.resources.ledger import ledger_of
from desim.running import Runner
from desim.running.readings import Reading, sample_of
from desim.running.workers import Workers
from desim.server_pool.rota import Rota, rotas_in, staff_name
from desim.trace import Trace
from desim.types import Array, Decision

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_PERIODS, _MOST_PERIODS = 18, 170


def plot_rota(
    problem: Problem,
    x: Decision | None = None,
    *,
    replications: int = 50,
    seed: int = 0,
    workers: Workers = 1,
) -> Figure:
    """Draw each rota's staff against its demand, and beside that the service in each period.

    Demand is the staff that the requests of a period would keep busy. Service is each limit that
    the problem has by period, or else the wait. Both come from real runs that no search has seen.

    Args:
        x: the decision, such as a result's ``solution``; by default the problem's start.

    Returns:
        The figure.
    """
    x = problem.start if x is None else problem.decision(x)
    rotas = rotas_in(problem.arguments(x))
    if not rotas:
        raise InputError("the problem has no rota: give one of its Parameters a Headcount")
    with Runner(problem, seed=seed, workers=workers) as runner:
        first = first_trace(runner, x)
        rotas = {_resource_of(first, name, rota): rota for name, rota in rotas.items()}
        periods = {name: _periods(first, rota) for name, rota in rotas.items()}
        services, bounds = _services(problem, periods)
        work = partial(_read, periods, [each for own in services.values() for each in own])
        sample = sample_of(runner.map("the rota", work, x, runner.fresh(replications, "final")))
    if doubts := of_weight(runner.notes, Weight.WARNING):  # A plot has no place for them.
        warnings.warn("\n".join(doubts), IntervalWarning, stacklevel=2)
    staffing = [partial(_plot_staff, name, rotas[name], periods[name], sample) for name in rotas]
    serving = [
        partial(_plot_service, m, bounds.get(m.label), sample)
        for own in services.values()
        for m in own
    ]
    figure = new_figure(10, 0.4 + 2 * max(len(staffing), len(serving)))
    sides: Any = figure.subfigures(1, 2)
    for side, plots in zip(sides, (staffing, serving), strict=True):
        column = side.subplots(len(plots), squeeze=False)[:, 0]
        for ax, plot in zip(column, plots, strict=True):
            ax.spines[["top", "right"]].set_visible(False)
            plot(first.start, ax)
        column[-1].set_xlabel("time")
        column[0].legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))
    return figure


def _resource_of(trace: Trace, parameter: str, rota: Rota) -> str:
    """The resource that a parameter names, or else the one that has followed its rota."""
    ledger = ledger_of(trace)
    if staff_name(parameter) != parameter:
        return staff_name(parameter)
    for number, name in enumerate(ledger.names):
        times, sizes = ledger.sizes(number)
        if len(times) > 1 and sizes.tolist() == [rota.at(time) for time in times.tolist()]:
            return name
    raise InputError(f"no traced resource has {parameter} for its capacity")


def _periods(trace: Trace, rota: Rota) -> dict[str, Any]:
    """Periods that the rota's changes of shift fall between, as far as their number allows."""
    length = rota.cycle or trace.end - trace.start
    gaps = np.diff(rota.times, append=rota.times[0] + (rota.cycle or math.inf))
    every = float(np.clip(gaps.min(), length / _MOST_PERIODS, length))
    every /= math.ceil(_FEWEST_PERIODS * every / length)
    if rota.cycle:
        every = length / round(length / every)
    return {"every": every, "cycle": rota.cycle}


def _services(
    problem: Problem, periods: Mapping[str, Any]
) -> tuple[dict[str, list[Measure]], dict[str, Array]]:
    """The measures to draw, by what they are of, and their bounds."""
    services: dict[str, list[Measure]] = {name: [] for name in periods}
    bounds = {}
    for constraint in problem.constraints:
        read = problem.measures.get(constraint.name)
        if isinstance(read, PooledReader) and read.measure.every:
            services.setdefault(split_name(read.measure.name)[0], []).append(read.measure)
            bounds[read.measure.label] = constraint.bound
    if not bounds:
        services = {name: [Measure(f"{name}.wait", **own)] for name, own in periods.items()}
    return services, bounds


def _read(
    periods: Mapping[str, Any], services: list[Measure], problem: Problem, *run: Any
) -> Reading:
    trace = problem.run(*run)
    found: dict[str, Any] = {}
    for measure in services:
        found[measure.label + SUM], found[measure.label + CASES] = PooledReader(measure).parts(
            trace
        )
    for name, own in periods.items():
        requests = Measure(f"{name}.requests", **own)
        found[name + SUM] = requests(trace)
        found[name + CASES] = requests.usage(trace).totals.span
        found |= {
            f"{name}.{each}": trace.measure(f"{name}.{each}") for each in ("busy", "throughput")
        }
    return Reading(found, trace.notes, trace.drew)


def _plot_staff(
    name: str, rota: Rota, periods: Mapping[str, Any], sample: Sample, start: float, ax: Axes
) -> None:
    busy, served = (sample.measures[f"{name}.{each}"].mean() for each in ("busy", "throughput"))
    demand = _means(sample.by_period(name)) * busy / (served or np.nan)
    edges = _edges(len(demand), periods["every"], 0 if rota.cycle else start)
    ax.stairs(demand, edges, fill=True, color=ORANGE, alpha=0.35, label="demand")
    times = np.unique(np.clip([edges[0], *rota.times, edges[-1]], edges[0], edges[-1]))
    staff = [rota.at(time) for time in times[:-1].tolist()]
    ax.stairs(
        staff, times, baseline=None, clip_on=False, color=BLUE, linewidth=1.8, label="on duty"
    )
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set_title(name, loc="left", fontsize=10)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, None))


def _plot_service(
    measure: Measure, bound: Array | None, sample: Sample, start: float, ax: Axes
) -> None:
    assert measure.every is not None
    levels = sample.by_period(measure)
    edges = _edges(len(levels), measure.every, 0 if measure.cycle else start)
    low, high = (
        np.array([getattr(each, end, np.nan) for each in levels]) for end in ("low", "high")
    )
    ax.bar(edges[:-1], high - low, measure.every, low, align="edge", color=BLUE, alpha=0.2)
    ax.stairs(_means(levels), edges, baseline=None, color=BLUE, label="mean and interval")
    if bound is not None:
        bounds = np.pad(np.atleast_1d(bound), (0, len(levels)), "edge")[: len(levels)]
        ax.stairs(bounds, edges, baseline=None, color=GREY, linestyle="--", label="limit")
    ax.use_sticky_edges = False
    ax.set_title(measure.class_label, loc="left", fontsize=10)
    ax.set_xlim(edges[0], edges[-1])


def _means(levels: list[Estimate | None]) -> Array:
    return np.array([each.mean if each else np.nan for each in levels])


def _edges(count: int, every: float, start: float) -> Array:
    return every * (start // every + np.arange(count + 1))
