"""Whatever gives a series in each replication, as work for a runner."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from desim.analysis.steady_state.series import Series, TimeWeighted, observations
from desim.errors import InputError
from desim.measures.named import outputs
from desim.problem import Problem
from desim.randomness.streams import Streams
from desim.running import Runner
from desim.running.readings import Job, Reading
from desim.trace import Trace
from desim.types import Array, Decision

Source: TypeAlias = Problem | Callable[[int], Problem] | Callable[[int, Streams], Series]
"""A problem; a function from a run length to a problem; or ``run(length, streams)``."""


class Subject:
    """A source, with what reads its series and the decision at which it runs."""

    def __init__(
        self, source: Any, series: Callable[[Trace], Series] | None, x: Decision | None
    ) -> None:
        if series is None and isinstance(source, Problem):
            raise InputError("a problem needs series, a function that reads them from a trace")
        self._source = source
        self._series = series
        self._x = x
        self._problems: dict[int, Problem] = {}

    def problem(self, length: int) -> Problem:
        """Return the problem whose runs have this length."""
        if isinstance(self._source, Problem):
            return self._source
        if length not in self._problems:
            if self._series is None:
                self._problems[length] = Problem.from_function(partial(_call, self._source, length))
            else:
                self._problems[length] = self._source(length)
        return self._problems[length]

    def runs(
        self, runner: Runner, length: int, numbers: range, warmup: float | None = None
    ) -> list[Reading]:
        """Return a reading of each replication: its series or, given a warm-up, its later mean."""
        problem = self.problem(length)
        x = problem.start if self._x is None else problem.check(self._x)
        name = f"length {length} and warm-up {warmup}"
        work = partial(_read, self._series, warmup)
        return runner.map_many([Job(name, work, x, numbers, problem)])[0]


def series_of(reading: Reading) -> Series:
    """Return the series that a reading holds."""
    if "times" in reading.details:
        return TimeWeighted(**reading.details)
    return np.asarray(reading.details["values"])


def _call(
    run: Callable[[int, Streams], Series], length: int, x: Array, streams: Streams
) -> dict[str, Any]:
    return _as_arrays(run(length, streams), streams.replication)


def _as_arrays(series: Series, replication: int) -> dict[str, Any]:
    if isinstance(series, TimeWeighted):
        return {"times": series.times, "values": series.values, "end": series.end}
    return {"values": observations(series, of=f" of replication {replication}")}


def _read(
    read: Callable[[Trace], Series] | None,
    warmup: float | None,
    problem: Problem,
    x: Array,
    seed: int,
    replication: int,
) -> Reading:
    trace = problem.run(x, seed, replication)
    arrays = outputs(trace) if read is None else _as_arrays(read(trace), replication)
    reading = Reading(notes=trace.notes, drew=trace.drew, details=arrays)
    if warmup is not None:
        reading.value = _mean_after(warmup, series_of(reading), replication)
        reading.details = {}
    return reading


def _mean_after(warmup: float, run: Series, replication: int) -> float:
    if warmup >= (run.end if isinstance(run, TimeWeighted) else np.size(run)):
        raise InputError(f"replication {replication} ended within the warm-up of {warmup:g}")
    if isinstance(run, TimeWeighted):
        return float(run.averages([max(warmup, run.start), run.end])[0])
    kept = np.asarray(run)[int(warmup) :]
    return float(kept[0] + (kept - kept[0]).mean())
