"""Running a model for its steady-state mean: to a fixed precision, or on a fixed budget."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from desim.analysis.steady_state.batches import too_correlated, trend
from desim.analysis.steady_state.bias import warm_up
from desim.analysis.steady_state.deletion import Rule, mser
from desim.analysis.steady_state.mean import (
    SteadyState,
    half_width_wanted,
    rarity,
    steady_state_mean,
)
from desim.analysis.steady_state.series import Runs, Series
from desim.analysis.steady_state.subject import Source, Subject, series_of
from desim.errors import InputError
from desim.estimate import Estimate
from desim.notes import arranged, without
from desim.problem import Problem
from desim.problem.sample import DOUBT, any_drew
from desim.running import Runner
from desim.running.checkpoint import Checkpoint, require_checkpoint
from desim.running.readings import Reading
from desim.running.workers import Workers
from desim.trace import Trace
from desim.types import Decision

_PILOTS = 10
_FIRST_REPLICATIONS = 20
_LENGTH_PER_WARMUP = 10
_MOST_FOR_DOUBT = 1000  # Up to so many replications are run for a doubt alone.


def fixed_budget(
    source: Source,
    series: Callable[[Trace], Series] | None = None,
    *,
    length: int | None = None,
    x: Decision | None = None,
    delete: Rule | float = "global",
    batches: int = 20,
    confidence: float = 0.95,
    seed: int = 0,
) -> SteadyState:
    """Spend the whole budget, ``length``, on one run, which then has only one warm-up.

    The arguments are those of ``fixed_precision`` and ``steady_state_mean``.

    Returns:
        What ``steady_state_mean`` finds in that run.
    """
    if (length is None) != isinstance(source, Problem):
        raise InputError("a function needs the length of its run, and a Problem has its own")
    subject = Subject(source, series, x)
    with Runner(subject.problem(length or 0), seed=seed) as runner:
        (run,) = subject.runs(runner, length or 0, range(1))
    drew = run.drew
    found = steady_state_mean(series_of(run), delete=delete, batches=batches, confidence=confidence)
    if drew and not np.ptp(found.curve) and not found.estimate.doubt:
        unseen = replace(found.estimate, count=len(found.curve)).allowing_for_unseen(drew)
        found.estimate = replace(unseen, count=found.estimate.count)
        found.warnings += rarity(found.estimate)
    found.warnings = arranged([*runner.notes, *found.warnings])
    return found


def fixed_precision(
    source: Source,
    series: Callable[[Trace], Series] | None = None,
    *,
    absolute: float | None = None,
    relative: float | None = None,
    x: Decision | None = None,
    length: int = 1000,
    max_length: int | None = None,
    max_replications: int = 10_000,
    confidence: float = 0.95,
    seed: int = 0,
    workers: Workers = 1,
    checkpoint: Checkpoint | None = None,
) -> SteadyState:
    """Find the warm-up from pilot runs, then add fresh replications until the mean is precise.

    Args:
        source: a problem, whose runs are as long as its model makes them; a function from a run
            length to a problem; or, for any simulator, ``run(length, streams)`` giving a series.
        series: reads a problem's series from a trace.
        absolute: the half-width wanted.
        relative: or the error as a share of the mean.
        x: the problem's decision; by default its start.
        length: of the first pilots. It doubles until the warm-up is a tenth of it at most.
        max_length: by default 128 times ``length``.
        checkpoint: where to keep the finished runs, so that work that was stopped can be resumed.

    Returns:
        The estimate, with a warning if the precision was not reached or an event is too rare.

    >>> def noise(length, streams):
    ...     return 5 + streams["noise"].normal(size=length)
    >>> fixed_precision(noise, absolute=0.01).estimate.half_width <= 0.01
    True
    """
    half_width_wanted(Estimate.of([1], confidence), absolute, relative)
    if max_replications < 2:
        raise InputError(f"an interval needs at least 2 replications, not {max_replications}")
    longest = length if isinstance(source, Problem) else max_length or 128 * length
    require_checkpoint(checkpoint)
    if length < 1:
        raise InputError(f"the length must be at least 1, not {length}")
    subject = Subject(source, series, x)
    with Runner(subject.problem(length), seed=seed, workers=workers) as runner:
        if checkpoint:
            runner.keep_in(checkpoint, {"work": "steady-state study", "seed": seed})
        pilot, length = _pilot(subject, runner, length, longest)
        warmup = pilot.start + pilot.deleted if pilot.time_weighted else pilot.deleted
        runs: list[Reading] = []
        wanted = _FIRST_REPLICATIONS
        while len(runs) < (wanted := min(wanted, max_replications)):
            numbers = runner.fresh(wanted - len(runs), "selection")
            runs += subject.runs(runner, length, numbers, warmup)
            found = _with_means(pilot, runs, confidence)
            effort = found.effort_for(absolute=absolute, relative=relative)
            if pilot.warnings:
                break  # More replications would only narrow the interval around a biased mean.
            if found.estimate.doubt and len(runs) < _MOST_FOR_DOUBT:
                wanted *= 2
            elif effort > 1:
                wanted = math.ceil(wanted * min(effort, 2))
    if checkpoint:
        checkpoint.flush()
    found.warnings += rarity(found.estimate)
    if effort > 1:
        found.warnings.append(f"the precision was not reached in {len(runs):,} replications.")
    found.warnings = arranged([*runner.notes, *found.warnings])
    return found


def _with_means(pilot: SteadyState, runs: list[Reading], confidence: float) -> SteadyState:
    means = [run.value for run in runs]
    drew = any_drew(run.drew for run in runs)
    return replace(
        pilot,
        estimate=Estimate.of(means, confidence, drew=drew),
        replications=len(runs),
        deterministic=drew is False and not np.ptp(means),
    )


def _pilot(subject: Subject, runner: Runner, length: int, longest: int) -> tuple[SteadyState, int]:
    """Runs that are long enough, if that can be had, with their warm-up deleted."""
    while True:
        series = [series_of(run) for run in subject.runs(runner, length, range(_PILOTS))]
        runs = Runs.of(series)
        # Deleting a tenth where less would do costs little, and leaves less bias.
        tenth = runs.table.shape[1] // _LENGTH_PER_WARMUP
        cut = mser(runs.curve)
        settled = not (
            cut > tenth or too_correlated(runs.curve[cut:]) or trend(runs.table[:, cut:])
        )
        if settled or 2 * length > longest:
            cut = max(warm_up(runs.curve, "global"), tenth)
            pilot = steady_state_mean(series, delete=cut * runs.step)
            # That an event is rare says nothing of the warm-up, and more replications will tell.
            pilot.warnings = without(pilot.warnings, DOUBT)
            if not (settled or pilot.warnings) and too_correlated(runs.curve[cut:]):
                pilot.warnings.append("the runs are too short to be sure that the warm-up is over.")
            return pilot, length
        length *= 2
