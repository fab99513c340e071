"""One recorded run, and what playing it under given capacities gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from desim.errors import DesimError
from desim.measures.totals import Totals
from desim.measures.usage import Usage, whole_view
from desim.replay import steps as s
from desim.resources import events
from desim.resources.groups import family_of
from desim.resources.ledger import ledger_of
from desim.trace import Table, Trace
from desim.trace.events import Event, field_types
from desim.types import Array

_NO_LOG = np.empty(0, s.ROW)


class NotReplayableError(DesimError):
    """A model does something that a replay cannot follow. The message says what."""


@dataclass(eq=False, repr=False)
class Recording:
    """The steps of each process in one replication, as ``steps`` describes them.

    ``capacities`` are those that the model gave its resources. The run ends at ``until``, when
    ``last_process`` does, or else when nothing is left to happen.
    """

    steps: Array
    needs: Array
    plans: Array
    sites: Array
    names: list[str]
    kinds: list[str]
    capacities: Array
    process_names: list[str]
    start: float
    until: float
    last_process: int

    def usage(self, capacities: Array, warmup: float | None = None) -> Usage:
        """Return the measures under these capacities. Tables are made only if one needs them."""
        if self.needs_rows:
            return Usage.in_view(whole_view(self.trace(capacities, warmup)))
        totals = replayed_totals([self], capacities, warmup).row(0)
        return Usage(totals, lambda: whole_view(self.trace(capacities, warmup)))

    def trace(self, capacities: Array, warmup: float | None = None) -> Trace:
        """Return the tables of resources and processes that a run at these capacities gives."""
        log = np.empty(4 * len(self.needs) + 2 * len(self.plans) + len(self.sites), s.ROW)
        sums = _Sums(1, len(self.sites), len(self.process_names))
        end, rows = self._play(capacities, warmup, sums, 0, log)
        trace = Trace(self._tables(log[:rows], capacities), self.start, end)
        return trace if warmup is None else trace.after(warmup)

    def has_the_steps_of(self, other: Recording) -> bool:
        """Whether the two differ in their capacities alone."""
        arrays = ("steps", "needs", "plans", "sites")
        same = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays)
        return same and self.until == other.until

    def __repr__(self) -> str:
        return f"Recording({len(self.steps):,} steps of {len(self.plans) - 1:,} processes)"

    @cached_property
    def needs_rows(self) -> bool:
        """Whether the kernel's sums may mislead: they know no pools, and no renewed requests."""
        buffers = self.sites["is_buffer"] > 0
        if buffers.any() and ledger_of(self.trace(self.capacities)).serves[buffers].any():
            return True
        actions = self.steps["action"]
        asks = np.flatnonzero(actions == s.REQUEST)
        resources = self.needs["line"][self.steps["target"][asks]] >> 1
        families = np.unique([family_of(name) for name in self.names], return_inverse=True)[1]
        processes = np.searchsorted(self.plans["first_step"], asks, "right")
        again = (np.diff(families[resources]) == 0) & (np.diff(processes) == 0)
        return bool((again & ((np.diff(asks) == 1) | (actions == s.AWAIT_OR_LEAVE).any())).any())

    @cached_property
    def _line_starts(self) -> Array:
        counts = np.bincount(self.needs["line"], minlength=2 * len(self.sites))
        return np.asarray(np.cumsum(counts) - counts)

    def _play(
        self, capacities: Array, warmup: float | None, sums: _Sums, row: int, log: Array
    ) -> tuple[float, int]:
        from desim.replay.kernel import play

        return play(
            *(self.steps, self.needs, self.plans, self.sites, self._line_starts),
            np.asarray(capacities, float),
            *(self.start, self._counts_from(warmup), self.until, self.last_process),
            *(sums.lines[row], sums.sites[row], sums.kinds[row], log),
        )

    def _counts_from(self, warmup: float | None) -> float:
        return self.start if warmup is None else max(self.start, float(warmup))

    def _tables(self, log: Array, capacities: Array) -> dict[str, Table]:
        asked, granted, left, released, levels, started, ended = (
            log[log["type"] == kind] for kind in range(s.ENDED + 1)
        )
        # Kinds of process are numbered as they first appear, which capacities can change.
        firsts = np.sort(np.unique(started["b"], return_index=True)[1])
        seen = started["b"][firsts]
        number = np.zeros(len(self.process_names), int)
        number[seen] = np.arange(len(seen))
        size = len(self.names)
        columns: dict[type[Event], list[Any]] = {
            events.ResourceOpened: [
                *(np.full(size, self.start), np.arange(size)),
                *(self.names, self.kinds, capacities),
            ],
            events.ResourceRequested: [
                *(asked["time"], asked["a"] >> 1, asked["b"], asked["c"], asked["a"] & 1)
            ],
            events.RequestPriority: [asked[name][asked["x"] != 0] for name in ("time", "b", "x")],
            events.ResourceGranted: [granted[name] for name in ("time", "a", "b", "x")],
            events.ResourceAbandoned: [left[name] for name in ("time", "a", "b", "x")],
            events.ResourceReleased: [released[name] for name in ("time", "a", "b", "c")],
            events.ResourceLevel: [levels[name] for name in ("time", "a", "x")],
            events.ProcessKind: [
                *(started["time"][firsts], np.arange(len(seen))),
                [self.process_names[kind] for kind in seen],
            ],
            events.ProcessStarted: [
                *(started["time"], started["a"], number[started["b"]], started["c"])
            ],
            events.ProcessEnded: [ended["time"], ended["a"], number[ended["b"]], ended["x"]],
        }
        return {kind.__name__: _table(kind, each) for kind, each in columns.items()}


def replayed_totals(
    recordings: Sequence[Recording], capacities: Array, warmup: float | None
) -> Totals:
    """Play recordings of one model. The totals have a leading axis, with a row for each."""
    first = recordings[0]
    most = max((each.process_names for each in recordings), key=len)
    sums = _Sums(len(recordings), len(first.sites), len(most))
    span = np.empty(len(recordings))
    for row, recording in enumerate(recordings):
        end, _ = recording._play(capacities, warmup, sums, row, _NO_LOG)
        span[row] = end - recording._counts_from(warmup)
    lines = sums.lines.reshape(len(recordings), -1, 2)
    fields: dict[str, Any] = {
        name: table[name] for table in (lines, sums.sites, sums.kinds) for name in _of(table)
    }
    return Totals(
        span=span,
        names=first.names,
        kinds=first.kinds,
        serves=first.sites["is_buffer"] == 0,
        level_area=fields["held_area"],
        down_area=np.zeros(sums.sites.shape),
        preempted=np.zeros(sums.sites.shape),
        capacity_area=np.outer(np.maximum(span, np.finfo(float).tiny), capacities),
        process_names=most,
        **fields,
    )


def share_process_names(recording: Recording, names: list[str]) -> None:
    """Number the kinds of process by ``names``, which grows, so that recordings can be stacked."""
    names += [name for name in dict.fromkeys(recording.process_names) if name not in names]
    numbers = np.array([*map(names.index, recording.process_names), 0])
    recording.plans["kind"] = numbers[recording.plans["kind"]]
    recording.process_names = list(names)


class _Sums:
    def __init__(self, rows: int, sites: int, kinds: int) -> None:
        self.lines = np.zeros((rows, 2 * sites), s.LINE_SUMS)
        self.sites = np.zeros((rows, sites), s.SITE_SUMS)
        self.kinds = np.zeros((rows, kinds), s.KIND_SUMS)


def _of(table: Array) -> tuple[str, ...]:
    return table.dtype.names or ()


def _table(kind: type[Event], columns: list[Any]) -> Table:
    dtypes: dict[str, Any] = {"float": float, "int": np.int64, "bool": bool}
    types = {"time": "float", **field_types(kind)}
    pairs = zip(types.items(), columns, strict=True)
    return Table({name: np.array(each, dtypes.get(to, object)) for (name, to), each in pairs})
