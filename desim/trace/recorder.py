"""The observers that keep every event, in memory or on disk."""

from __future__ import annotations

from operator import attrgetter
from os import PathLike
from types import TracebackType
from typing import Any

import simpy

from desim.errors import InputError
from desim.trace import Table, Trace
from desim.trace.events import Event, field_types
from desim.trace.folder import TraceFolder
from desim.trace.observers import Handler, Observer
from desim.trace.table import plain_time


class Recorder(Observer):
    """Records events; ``trace`` holds those up to now."""

    def __init__(self, *kinds: type[Event], warmup: float | None = None) -> None:
        super().__init__(*kinds, warmup=warmup)
        self._cells: dict[type[Event], list[Any]] = {}
        self._start = 0.0

    def attached(self, sim: simpy.Environment) -> None:
        super().attached(sim)
        self._start = max(self.warmup, sim.now)

    def handler(self, kind: type[Event]) -> Handler:
        return self._after_warmup(self._writer(kind))

    @property
    def trace(self) -> Trace:
        """The events so far, as columns."""
        return self._frame({k.__name__: Table.from_rows(k, c) for k, c in self._cells.items()})

    def _frame(self, tables: dict[str, Table]) -> Trace:
        recorded = None if Event in self.kinds else tuple(kind.__name__ for kind in self.kinds)
        end = plain_time(self.sim.now) if self.sim else 0.0
        return Trace(tables, self._start, end, recorded=recorded)

    def _writer(self, kind: type[Event]) -> Handler:
        if any(other.__name__ == kind.__name__ for other in self._cells):
            raise InputError(f"two event types are called {kind.__name__}; rename one")
        # One flat list a type: keeping the events themselves would burden the garbage collector.
        cells = self._cells[kind] = []
        names = list(field_types(kind))
        if not names:
            return lambda time, event: cells.append(time)
        read, write = attrgetter(*names), cells.extend if len(names) > 1 else cells.append

        def record(time: float, event: Event) -> None:
            cells.append(time)
            write(read(event))

        vars(record)["by_rows"] = cells.extend
        return record


class ParquetRecorder(Recorder):
    """Streams a trace to ``folder``, holding at most ``rows`` events of a type in memory.

    Use it in a ``with`` block; the folder appears, whole, when the block ends without error.
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        *kinds: type[Event],
        rows: int = 100_000,
        warmup: float | None = None,
    ) -> None:
        super().__init__(*kinds, warmup=warmup)
        self.rows = rows
        self._folder = TraceFolder(folder)

    def __enter__(self) -> ParquetRecorder:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if error is None:
                for each in self._cells:
                    self._flush(each)
                self._folder.finish(self._frame({}))
        finally:
            self._folder.discard()

    @property
    def trace(self) -> Trace:
        """The finished trace, read back into memory."""
        return Trace.load(self._folder.path)

    def _writer(self, kind: type[Event]) -> Handler:
        record = super()._writer(kind)
        cells, limit = self._cells[kind], self.rows * (1 + len(field_types(kind)))

        def record_and_flush(time: float, event: Event) -> None:
            record(time, event)
            if len(cells) >= limit:
                self._flush(kind)

        return record_and_flush

    def _flush(self, kind: type[Event]) -> None:
        if cells := self._cells[kind]:
            self._folder.append(kind.__name__, Table.from_rows(kind, cells))
            cells.clear()
