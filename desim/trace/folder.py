"""Traces on disk: a folder with ``trace.json`` and one Parquet file for each event type."""

from __future__ import annotations

import math
import shutil
import uuid
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.errors import InputError
from desim.trace.table import Table

if TYPE_CHECKING:
    from desim.trace import Trace

FORMAT_VERSION = 1
_MANIFEST = "trace.json"


class TraceFolder:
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
        from desim.io.stored import write_json

        self._close()
        manifest = {"start": trace.whole.start, "end": trace.end, "x": trace.x}
        manifest["counts_from"] = None if trace.uncut is None else trace.start
        manifest["parameters"] = {
            name: value if isinstance(value, str | int | float | None) else repr(value)
            for name, value in trace.parameters.items()
        }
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
        tables = _manifest(folder)["tables"]
        own = {_MANIFEST, *(f"{name}.parquet" for name in tables)}
    return all(path.name in own for path in folder.iterdir())


def _manifest(folder: Path) -> dict[str, Any]:
    from desim.io.stored import read_json

    return read_json(folder / _MANIFEST, "trace", FORMAT_VERSION)


def read_folder(folder: str | PathLike[str]) -> tuple[dict[str, Any], float | None]:
    """The fields of a stored trace, and the end of its warm-up if it has one."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    manifest = _manifest(Path(folder))
    tables = {}
    for name in manifest["tables"]:
        path = Path(folder) / f"{name}.parquet"
        try:
            rows = pq.read_table(path)
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(f"{path} cannot be read: {error}") from None
        tables[name] = Table({column: rows[column].to_numpy() for column in rows.column_names})
    fields = {
        "tables": tables,
        "start": manifest["start"],
        "end": math.inf if manifest["end"] is None else manifest["end"],
        "x": np.array(manifest["x"]),
        "recorded": manifest["recorded"] and tuple(manifest["recorded"]),
        "parameters": manifest.get("parameters", {}),
    }
    return fields, manifest.get("counts_from")
