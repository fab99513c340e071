"""A problem's objective and measures at any decision, from replays of recorded runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.measures.named import OUTPUT, output_table, outputs
from desim.measures.usage import Usage
from desim.problem import Problem
from desim.problem.problem import measure_name
from desim.problem.readers import NamedReader, label_of
from desim.problem.sample import Sample, is_part
from desim.replay.recording import Recording, replayed_totals
from desim.replay.validation import ROUNDING, Validation
from desim.resources import events
from desim.running import Runner
from desim.running.readings import Reading
from desim.running.recordings import Recordings, probe_capacities, stacked, usual_measures
from desim.trace import Trace
from desim.types import Array

_BUSY = 0.9  # The utilisation at which a replay is first checked.
_OBJECTIVE = ""  # Its key among the names of the measures.


class Replays:
    """Probes a problem, records its model and validates the replay, or raises why it cannot.

    A measure that the model computes itself is not in a replay. If real runs show it to equal a
    built-in one, that is read in its place; otherwise it is listed in ``unread``.
    """

    def __init__(self, runner: Runner) -> None:
        self.problem = problem = runner.problem
        self.capacities = probe_capacities(runner)
        self.recordings = Recordings(runner, self.capacities.origin)
        self.recordings.extend_to(1)
        self.validation, real = self._validated(self._busy_decision())
        self._twins = _twins(real)
        self._readers: dict[str, Any] = {}
        self.unread: list[str] = []
        replayed = self._trace(self.recordings.items[0], self.capacities.origin)
        for name, read in _readers(problem).items():
            if read is None or self._is_replayed(name, read, real[0], replayed):
                self._readers[name] = read
            else:
                self.unread.append(name or label_of(read) or problem.name)

    @property
    def obstacle(self) -> str:
        """Why a replay cannot give the measures that are ``unread``."""
        names = ", ".join(name for name in self.unread if not is_part(name))
        if self.problem.wanted:
            return f"A replay cannot give {names}, since it has no attributes or observers."
        return f"A replay cannot give {names}, which the model computes."

    @property
    def reads_objective(self) -> bool:
        """Whether a replay gives the problem's objective."""
        return _OBJECTIVE in self._readers

    def is_possible(self, x: Array) -> bool:
        """Whether SimPy would accept the capacities of ``x``."""
        return bool((self.capacities(x) > 0).all())

    def validate(self, x: Array) -> Validation:
        """Return how real runs at ``x`` compare with replays."""
        return self._validated(x)[0]

    def simulate(self, points: list[Array], rows: range) -> list[Sample]:
        """Return the replays of these recordings at each point, in the sign that is minimised."""
        return [self._sample(x, self.recordings.items[rows.start : rows.stop]) for x in points]

    def _validated(self, x: Array) -> tuple[Validation, list[Reading]]:
        run = partial(self.recordings.runner.map, "a real run", _real_run, x)
        return self.recordings.validate(self.capacities(x), run)

    def _sample(self, x: Array, recordings: list[Recording]) -> Sample:
        problem = self.problem
        together = Usage(replayed_totals(recordings, self.capacities(x), problem.warmup), None)
        traces: list[Trace] = []
        columns = {_OBJECTIVE: np.zeros(len(recordings))}
        for name, read in self._readers.items():
            if read is None:
                continue
            values = None
            if (named := measure_name(read)) and not recordings[0].needs_rows:
                values = together.read(self._twins.get(named, named))
            if values is None or np.isnan(values).any():
                traces = traces or [self._trace(each, x) for each in recordings]
                values = [read(trace) for trace in traces]
            columns[name] = np.asarray(values, float)
        values = problem.sign * columns.pop(_OBJECTIVE)
        if problem.costs is not None:
            values += problem.costs @ x
        return Sample(values, columns, drew=True, costs_only=problem.objective is None)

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

    def _trace(self, recording: Recording, x: Array) -> Trace:
        trace = recording.trace(self.capacities(x))
        trace.x = x
        trace.parameters = self.problem.arguments(x)
        counted = self.problem.after_warmup(trace)
        if self._twins:
            stand_ins = {own: NamedReader(twin)(counted) for own, twin in self._twins.items()}
            trace.tables[OUTPUT] = output_table(stand_ins, trace.end)
        return counted

    def _is_replayed(self, name: str, read: Any, real: Reading, replayed: Trace) -> bool:
        """Whether a reader asks a real trace for nothing that a replayed one lacks."""
        if measure_name(read) in real.details["outputs"]:
            return measure_name(read) in self._twins
        try:
            read(replayed)
        except (InputError, KeyError):
            return False
        return set(real.details["asked"][name]) <= replayed.whole.tables.keys()


def _readers(problem: Problem) -> dict[str, Callable[[Trace], Any] | None]:
    return {_OBJECTIVE: problem.objective, **problem.measures}


def _real_run(problem: Problem, x: Array, seed: int, replication: int) -> Reading:
    trace = problem.run(x, seed, replication)
    details = usual_measures(trace)
    own = outputs(trace)
    details["outputs"] = list(own)
    details["own"] = {k: v for k, v in own.items() if isinstance(v, int | float | np.number)}
    if replication == 0:
        readers = _readers(problem).items()
        details["asked"] = {name: _asked(read, trace) for name, read in readers if read}
    outcome = problem.outcome(trace)
    return Reading(outcome.measures, trace.notes, trace.drew, details, outcome.value)


def _asked(read: Callable[[Trace], Any], trace: Trace) -> list[str]:
    """The tables that a reader looks at."""
    watched = _Watched(**{each.name: vars(trace)[each.name] for each in fields(trace)})
    read(watched)
    return sorted(watched.asked)


class _Watched(Trace):
    """A trace that notes which tables are asked for."""

    def __getitem__(self, kind: Any) -> Any:
        name = kind if isinstance(kind, str) else kind.__name__
        if name not in vars(events):  # A replay has these, or else refuses the model.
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


def _twins(real: list[Reading]) -> dict[str, str]:
    """For each of the model's own outputs, a built-in measure that was the same in every run."""
    built_in = stacked(real, "usual")
    twins = {}
    for name, own in stacked(real, "own").items():
        if len(set(own)) < 2:
            continue
        same = [
            other for other, values in built_in.items() if np.allclose(values, own, ROUNDING, 0)
        ]
        if len(same) == 1:
            twins[name] = same[0]
    return twins
