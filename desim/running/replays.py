"""A problem's replications by replay, and the check of them against real runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from desim.errors import BudgetExhaustedError, InputError
from desim.measures.named import OUTPUT, Measure, output_table, outputs
from desim.measures.usage import Usage
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.replay.probe import CapacityMap, record_at
from desim.replay.recording import (
    NotReplayableError,
    Recording,
    replayed_totals,
    share_process_names,
)
from desim.running import Runner
from desim.trace import Trace
from desim.types import Array

_T = TypeVar("_T")
_ROUNDING = 1e-9
_BUSY = 0.9  # The utilisation at which a replay is first checked.
_EXACT_RUNS = 6  # So many runs that match to the last digit leave no doubt.
_CHECK_RUNS = 24  # Otherwise means are compared, over so many.
_FALSE_ALARMS = 0.01  # The chance of rejecting a replay that is right, over all its measures.
_NEGLIGIBLE = 0.01  # A smaller relative difference is the edge of the run, and changes no choice.


class Recordings:
    """A model's recorded replications, numbered from 0. Each counts as one of the budget."""

    def __init__(self, runner: Runner, x: Array) -> None:
        self.runner = runner
        self.items: list[Recording] = []
        self._x = x
        self._process_names: list[str] = []

    def extend_to(self, count: int) -> None:
        """Record more replications, until there are so many."""
        for recording in spread(self.runner, record_at, self._x, range(len(self), count)):
            if self.items and recording.names != self.items[0].names:
                raise NotReplayableError("its resources differ from one replication to the next")
            if self.items and not np.array_equal(recording.capacities, self.items[0].capacities):
                raise NotReplayableError("its capacities are random")
            share_process_names(recording, self._process_names)
            self.items.append(recording)

    def measures(self, capacities: Array, count: int, names: list[str]) -> dict[str, Array]:
        """Return these measures of the first so many replays, a row for each."""
        warmup, recordings = self.runner.problem.warmup, self.items[:count]
        together = Usage(replayed_totals(recordings, capacities, warmup), None)
        found = {name: together.read(name) for name in names}
        if by_rows := [name for name in names if found[name] is None]:
            usages = [each.usage(capacities, warmup) for each in recordings]
            found |= {name: [usage.read(name) for usage in usages] for name in by_rows}
        return {name: np.array(values, float) for name, values in found.items()}

    def __len__(self) -> int:
        return len(self.items)


@dataclass(frozen=True)
class Agreement:
    """How replays compare with real runs of the same replications.

    They are ``exact`` if every measure is the same in every run. ``fault`` names a measure whose
    means differ by more than chance.
    """

    runs: int
    exact: bool
    fault: str = ""

    @classmethod
    def of(cls, real: dict[str, Array], replayed: dict[str, Array]) -> Agreement:
        """Compare by paired t tests, with Bonferroni's correction."""
        from scipy.special import stdtrit

        runs = len(next(iter(real.values())))
        exact = True
        fault = ""
        worst = 1.0
        for name, theirs in real.items():
            ours = replayed[name]
            exact &= np.allclose(ours, theirs, _ROUNDING, _ROUNDING, equal_nan=True)
            gaps = (ours - theirs)[np.isfinite(ours - theirs)]
            if len(gaps) < 2:
                continue
            quantile = stdtrit(len(gaps) - 1, 1 - _FALSE_ALARMS / len(real) / 2)
            chance = quantile * gaps.std(ddof=1) / np.sqrt(len(gaps))
            allowed = max(chance, _NEGLIGIBLE * abs(np.nanmean(theirs)), _ROUNDING)
            if abs(gaps.mean()) / allowed > worst:
                worst = abs(gaps.mean()) / allowed
                fault = f"{name} is {np.nanmean(theirs):.3g} in real runs"
                fault += f" and {np.nanmean(ours):.3g} replayed"
        return cls(runs, bool(exact), fault)

    def __str__(self) -> str:
        if self.fault:
            return (
                f"The replay does not hold for this model: {self.fault}. Its processes may act on "
                "a queue, the clock or shared state."
            )
        how = "exactly" if self.exact else "within their error"
        return f"The replay agreed with {self.runs} real runs, {how}."


class Surrogate:
    """A problem's objective and measures at any decision, on recorded replications.

    A measure that the model computes itself is not in a replay. If real runs show it to equal a
    built-in one, that is read in its place; otherwise it is listed in ``unread``.
    """

    def __init__(self, runner: Runner, capacities: CapacityMap) -> None:
        self.problem = problem = runner.problem
        self.capacities = capacities
        self.recordings = Recordings(runner, capacities.origin)
        self.recordings.extend_to(1)
        self.unread: list[str] = []
        real: list[Trace] = []
        self.agreement = self.check(self._busy_decision(), real)
        self._twins = _twins(real)
        self._readers: dict[str | None, Any] = {}
        sample = self._trace(self.recordings.items[0], capacities.origin)
        for name, reader in [(None, problem.objective), *problem.measures.items()]:
            if reader is None or self._is_replayed(reader, real[0], sample):
                self._readers[name] = reader
            else:
                self.unread.append(name or problem.name)

    @property
    def reads_objective(self) -> bool:
        """Whether a replay gives the problem's objective."""
        return None in self._readers

    def is_possible(self, x: Array) -> bool:
        """Whether SimPy would accept the capacities of ``x``."""
        return bool((self.capacities(x) > 0).all())

    def check(self, x: Array, real: list[Trace] | None = None) -> Agreement:
        """Return how real runs at ``x`` compare with replays. They are added to ``real``."""
        return check_replay(self.recordings, _run, x, self.capacities(x), real)

    def sample(self, x: Array, rows: range) -> Sample:
        """Return the replays of these recordings at ``x``, in the sign that optimisers minimise."""
        problem, recordings = self.problem, self.recordings.items[rows.start : rows.stop]
        together = Usage(replayed_totals(recordings, self.capacities(x), problem.warmup), None)
        traces: dict[int, Trace] = {}
        columns = {}
        for name, reader in self._readers.items():
            values = np.zeros(len(rows)) if reader is None else self._at_once(reader, together)
            if values is None or np.isnan(values).any():
                if not traces:
                    traces = {i: self._trace(each, x) for i, each in enumerate(recordings)}
                values = np.array([reader(trace) for trace in traces.values()], float)
            columns[name] = np.asarray(values, float)
        values = problem.sign * columns.pop(None)
        if problem.costs is not None:
            values += problem.costs @ x
        return Sample(values, {str(name): each for name, each in columns.items()}, drew=True)

    def _busy_decision(self) -> Array:
        """A decision with queues. Where nobody waits, any replay would pass its check."""
        found, recording = self.capacities, self.recordings.items[0]
        ample = replayed_totals([recording], np.full(len(found.base), np.inf), None).row(0)
        load = np.where(recording.sites["is_buffer"], 1, ample.held_area / max(ample.span, 1e-300))
        wanted = np.ceil(np.maximum(load / _BUSY, np.maximum(recording.sites["level"], 1)))
        x = found.origin.astype(float)
        for variable, slopes in enumerate(found.slopes.T):
            if (rises := slopes > 0).any():
                x[variable] += np.ceil((wanted - found.base)[rises] / slopes[rises]).max()
        busy = self.problem.space.project(x)
        return busy if self.is_possible(busy) else found.origin

    def _at_once(self, reader: Any, together: Usage) -> Array | None:
        if not isinstance(reader, Measure):
            return None
        values: Array | None = together.read(self._twins.get(reader.name, reader.name))
        return values

    def _trace(self, recording: Recording, x: Array) -> Trace:
        trace = recording.trace(self.capacities(x))
        trace.x = x
        trace.parameters = self.problem.arguments(x)
        counted = self.problem.after_warmup(trace)
        if self._twins:
            stand_ins = {own: Measure(twin)(counted) for own, twin in self._twins.items()}
            trace.tables[OUTPUT] = output_table(stand_ins, trace.end)
        return counted

    def _is_replayed(self, reader: Any, real: Trace, replayed: Trace) -> bool:
        """Whether a reader asks a real trace for nothing that a replayed one lacks."""
        if isinstance(reader, Measure) and reader.name in outputs(real):
            return reader.name in self._twins
        watched = _Watched(**{name: getattr(real, name) for name in real.__dataclass_fields__})
        try:
            reader(watched)
            reader(replayed)
        except (InputError, KeyError):
            return False
        return watched.asked <= replayed.whole.tables.keys()


class _Watched(Trace):
    """A trace that notes which tables are asked for."""

    def __getitem__(self, kind: Any) -> Any:
        if (name := getattr(kind, "__name__", kind)) != "ResourceResized":
            self.asked.add(name)
        return super().__getitem__(kind)

    def after(self, time: float) -> Trace:
        later = super().after(time)
        vars(later)["_asked"] = self.asked
        return later

    @property
    def asked(self) -> set[str]:
        asked: set[str] = vars(self).setdefault("_asked", set())
        return asked


def check_replay(
    recordings: Recordings,
    run: Callable[..., Trace],
    x: Array,
    capacities: Array,
    real: list[Trace] | None = None,
) -> Agreement:
    """Return how real runs compare with replays. ``run`` makes one, which is added to ``real``."""
    real = [] if real is None else real
    for count in (_EXACT_RUNS, _CHECK_RUNS):
        recordings.extend_to(count)
        real += spread(recordings.runner, run, x, range(len(real), count))
        measures = stacked_measures(real)
        agreement = Agreement.of(measures, recordings.measures(capacities, count, list(measures)))
        if agreement.exact or agreement.fault:
            break
    return agreement


def spread(runner: Runner, work: Callable[..., _T], x: Array, numbers: range) -> list[_T]:
    """Return ``work(problem, x, seed, replication)`` for each number, from the runner's workers."""
    if len(numbers) > runner.remaining:
        raise BudgetExhaustedError(f"{len(numbers)} replications are needed")
    tasks = [(work, x, runner.seed, replication) for replication in numbers]
    results = list(runner._pool.map(_work, tasks)) if tasks else []
    runner.used += len(numbers)
    return results


def _work(problem: Problem, task: tuple[Any, ...]) -> Any:
    work, *run = task
    return work(problem, *run)


def stacked_measures(traces: list[Trace]) -> dict[str, Array]:
    """Return the usual measures of resources and processes, a row for each trace."""
    usages = [usage for usage in map(Usage.of, traces) if usage]
    names = dict.fromkeys(name for usage in usages for name in usage.names())
    return {name: np.array([usage.read(name) for usage in usages], float) for name in names}


def _twins(real: list[Trace]) -> dict[str, str]:
    """For each of the model's own outputs, a built-in measure that was the same in every run."""
    built_in = stacked_measures(real)
    twins = {}
    for name in outputs(real[0]):
        own = [outputs(trace).get(name) for trace in real]
        if not all(isinstance(each, int | float | np.number) for each in own) or len(set(own)) < 2:
            continue
        same = [k for k, v in built_in.items() if np.allclose(v, np.array(own), _ROUNDING, 0)]
        if len(same) == 1:
            twins[name] = same[0]
    return twins


def _run(problem: Problem, x: Array, seed: int, replication: int) -> Trace:
    return problem.run(x, seed, replication)
