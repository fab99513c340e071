"""Running a model for its steady-state mean: to a fixed precision, or on a fixed budget."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.steady_state.batches import too_correlated, trend
from desim.analysis.steady_state.deletion import Rule, mser
from desim.analysis.steady_state.mean import SteadyState, half_width_wanted, steady_state_mean
from desim.analysis.steady_state.series import Runs, Series, TimeWeighted, observations
from desim.errors import InputError
from desim.estimate import Estimate
from desim.problem import Problem
from desim.streams import Streams
from desim.trace import Trace
from desim.workers import Pool, Workers, open_pool

Source: TypeAlias = Problem | Callable[[int], Problem] | Callable[[int, Streams], Series]
"""A problem; a function from a run length to a problem; or ``run(length, streams)``."""

_PILOTS = 10
_FIRST_REPLICATIONS = 20
_LENGTH_PER_WARMUP = 10
_AFTER_PILOTS = 10**9


def fixed_budget(
    source: Source,
    series: Callable[[Trace], Series] | None = None,
    *,
    length: int | None = None,
    x: ArrayLike | None = None,
    delete: Rule | float = "global",
    batches: int = 20,
    confidence: float = 0.95,
    seed: int = 0,
) -> SteadyState:
    """Spend the whole budget, ``length``, on one run, which then has only one warm-up.

    The arguments are those of ``fixed_precision`` and ``steady_state_mean``.
    """
    if (length is None) != isinstance(source, Problem):
        raise InputError("a function needs the length of its run, and a Problem has its own")
    run = _Experiment(source, series, x, seed).run(length or 0, 0)
    return steady_state_mean(run, delete=delete, batches=batches, confidence=confidence)


def fixed_precision(
    source: Source,
    series: Callable[[Trace], Series] | None = None,
    *,
    absolute: float | None = None,
    relative: float | None = None,
    x: ArrayLike | None = None,
    length: int = 1000,
    max_length: int | None = None,
    max_replications: int = 10_000,
    confidence: float = 0.95,
    seed: int = 0,
    workers: Workers = 1,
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
    """
    half_width_wanted(Estimate.of([1], confidence), absolute, relative)
    if max_replications < 2:
        raise InputError(f"an interval needs at least 2 replications, not {max_replications}")
    longest = length if isinstance(source, Problem) else max_length or 128 * length
    with closing(open_pool(_Experiment(source, series, x, seed), workers)) as pool:
        pilot, length = _pilot(pool, length, longest)
        warmup = pilot.start + pilot.deleted if pilot.time_weighted else pilot.deleted
        means: list[float] = []
        wanted = _FIRST_REPLICATIONS
        while len(means) < (wanted := min(wanted, max_replications)):
            tasks = [(length, _AFTER_PILOTS + j, warmup) for j in range(len(means), wanted)]
            means += pool.map(_mean_after_warmup, tasks)
            found = replace(pilot, estimate=Estimate.of(means, confidence), replications=wanted)
            effort = found.effort_for(absolute=absolute, relative=relative)
            # More replications would only narrow the interval around a biased mean.
            if effort > 1 and not pilot.warnings:
                wanted = math.ceil(wanted * min(effort, 2))
    if effort > 1:
        found.warnings.append(f"the precision was not reached in {len(means):,} replications.")
    return found


@dataclass
class _Experiment:
    source: Any
    series: Callable[[Trace], Series] | None
    x: ArrayLike | None
    seed: int

    def run(self, length: int, replication: int) -> Series:
        if self.series is not None:
            problem = self.source if isinstance(self.source, Problem) else self.source(length)
            x = problem.start if self.x is None else problem.check(self.x)
            output = self.series(problem.run(x, self.seed, replication))
        elif isinstance(self.source, Problem):
            raise InputError("a problem needs series, a function that reads them from a trace")
        else:
            output = self.source(length, Streams(self.seed, replication))
        if isinstance(output, TimeWeighted):
            return output
        return observations(output, of=f" of replication {replication}")


def _pilot(pool: Pool, length: int, longest: int) -> tuple[SteadyState, int]:
    """Runs that are long enough, if that can be had, with their warm-up deleted."""
    if length < 1:
        raise InputError(f"the length must be at least 1, not {length}")
    while True:
        series = list(pool.map(_run, [(length, j) for j in range(_PILOTS)]))
        runs = Runs.of(series)
        # Deleting a tenth where less would do costs little, and leaves less bias.
        tenth = runs.table.shape[1] // _LENGTH_PER_WARMUP
        cut = mser(runs.curve)
        settled = not (
            cut > tenth or too_correlated(runs.curve[cut:]) or trend(runs.table[:, cut:])
        )
        if settled or 2 * length > longest:
            pilot = steady_state_mean(series, delete=max(cut, tenth) * runs.step)
            if not (settled or pilot.warnings) and too_correlated(runs.curve[cut:]):
                pilot.warnings.append("the runs are too short to be sure that the warm-up is over.")
            return pilot, length
        length *= 2


def _run(experiment: _Experiment, task: tuple[int, int]) -> Series:
    return experiment.run(*task)


def _mean_after_warmup(experiment: _Experiment, task: tuple[int, int, float]) -> float:
    length, replication, warmup = task
    run = experiment.run(length, replication)
    if warmup >= (run.end if isinstance(run, TimeWeighted) else np.size(run)):
        raise InputError(f"replication {replication} ended within the warm-up of {warmup:g}")
    if isinstance(run, TimeWeighted):
        return float(run.averages([max(warmup, run.start), run.end])[0])
    kept = np.asarray(run)[int(warmup) :]
    return float(kept[0] + (kept - kept[0]).mean())
