"""Traces on disk: a folder with ``trace.json`` and one Parquet file for each event type."""

from __future__ import annotations

import math
import shutil
import uuid
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.events import Event, field_types
from desim.io.stored import read_json, write_json
from desim.observers import Handler
from desim.recorder import Recorder
from desim.trace import Table, Trace

FORMAT_VERSION = 1
_MANIFEST = "trace.json"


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
        self._folder = _TraceFolder(folder)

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
        return load_trace(self._folder.path)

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


class _TraceFolder:
    """Writes beside the target and swaps at the end, so an earlier trace survives a failure."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.path = Path(folder).resolve()
        if self.path.exists() and not _holds_only_a_trace(self.path):
            raise InputError(f"{folder} holds something other than a trace; name a new folder")
        self._draft = self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex}")
        self._writers: dict[str, Any] = {}

    def append(self, name: str, table: Table) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        self._draft.mkdir(parents=True, exist_ok=True)
        try:
            rows = pa.table(table.to_dict())
            if name not in self._writers:
                self._writers[name] = pq.ParquetWriter(self._draft / f"{name}.parquet", rows.schema)
            self._writers[name].write_table(rows.cast(self._writers[name].schema))
        except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
            raise InputError(f"{name} events hold values that Parquet cannot: {error}") from None

    def finish(self, trace: Trace) -> None:
        self._close()
        manifest = {"start": trace.start, "end": trace.end, "x": trace.x}
        manifest |= {"recorded": trace.recorded, "tables": list(self._writers)}
        write_json(self._draft / _MANIFEST, "trace", FORMAT_VERSION, manifest)
        earlier = self._draft.with_name(self._draft.name + ".earlier")
        if self.path.exists():
            self.path.rename(earlier)
        self._draft.rename(self.path)
        shutil.rmtree(earlier, ignore_errors=True)

    def discard(self) -> None:
        try:
            self._close()
        finally:
            shutil.rmtree(self._draft, ignore_errors=True)

    def _close(self) -> None:
        for writer in self._writers.values():
            writer.close()


def _holds_only_a_trace(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    own: set[str] = set()
    if (folder / _MANIFEST).exists():
        tables = read_json(folder / _MANIFEST, "trace", FORMAT_VERSION)["tables"]
        own = {_MANIFEST, *(f"{name}.parquet" for name in tables)}
    return all(path.name in own for path in folder.iterdir())


def save_trace(trace: Trace, folder: str | PathLike[str]) -> None:
    """See ``Trace.save``."""
    target = _TraceFolder(folder)
    try:
        for name, table in trace.tables.items():
            target.append(name, table)
        target.finish(trace)
    finally:
        target.discard()


def load_trace(folder: str | PathLike[str]) -> Trace:
    """See ``Trace.load``."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    manifest = read_json(Path(folder) / _MANIFEST, "trace", FORMAT_VERSION)
    tables = {}
    for name in manifest["tables"]:
        path = Path(folder) / f"{name}.parquet"
        try:
            rows = pq.read_table(path)
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(f"{path} cannot be read: {error}") from None
        tables[name] = Table({column: rows[column].to_numpy() for column in rows.column_names})
    end = math.inf if manifest["end"] is None else manifest["end"]
    recorded = manifest["recorded"] and tuple(manifest["recorded"])
    return Trace(tables, manifest["start"], end, np.array(manifest["x"]), recorded)
