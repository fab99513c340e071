"""The journal's files: an entry for each decision of each request, in Parquet."""

from __future__ import annotations

import hashlib
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.notes import tags_of
from desim.problem.sample import Sample, restored_notes
from desim.types import Array

_MEASURE = "measure:"


class Journal:
    """The entries that some parts hold, in the order in which they were recorded."""

    def __init__(self, parts: Sequence[Path]) -> None:
        tables = [_read(part) for part in parts]
        self.keys: list[str] = [key for table in tables for key in table["key"].to_pylist()]
        self._places = [(table, row) for table in tables for row in range(len(table))]

    def __len__(self) -> int:
        return len(self.keys)

    def sample(self, position: int) -> Sample:
        """Return the sample of one entry."""
        table, row = self._places[position]
        names, shapes = table["names"][row].as_py(), table["shapes"][row].as_py()
        arrays: dict[str, Any] = {
            name: np.array(flat.values).reshape(shape)
            for name, shape, flat in zip(names, shapes, table["numbers"][row], strict=True)
        }
        measured = [name for name in arrays if name.startswith(_MEASURE)]
        measures = {name.removeprefix(_MEASURE): arrays.pop(name) for name in measured}
        sample = Sample(measures=measures, **arrays)
        if "drew" in table.column_names:  # The first format has none of these.
            tags = None
            if "tags" in table.column_names:
                tags = json.loads(table["tags"][row].as_py())
            sample.notes = tuple(restored_notes(table["notes"][row].as_py(), tags))
            sample.drew = table["drew"][row].as_py()
            sample.costs_only = table["costs_only"][row].as_py()
        return sample


def key_of(x: Array, numbers: range) -> str:
    """Return what identifies a decision on some replications."""
    return hashlib.sha256(np.asarray(x, float).tobytes() + repr(numbers).encode()).hexdigest()[:24]


def entry(key: str, sample: Sample) -> dict[str, Any]:
    """Return a row of the journal."""
    arrays = {name: each for name, each in vars(sample).items() if isinstance(each, np.ndarray)}
    arrays |= {_MEASURE + name: each for name, each in sample.measures.items()}
    return {
        "key": key,
        "names": list(arrays),
        "shapes": [list(each.shape) for each in arrays.values()],
        "numbers": [each.astype(float).ravel() for each in arrays.values()],
        "notes": list(map(str, sample.notes)),
        "tags": json.dumps(tags_of(sample.notes)),
        "drew": sample.drew,
        "costs_only": sample.costs_only,
    }


def part_of(entries: list[dict[str, Any]]) -> bytes:
    """Return the content of a file that holds these rows."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    content = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(entries), content, compression="zstd")
    return content.getvalue()


def _read(part: Path) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return pq.read_table(part)
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"the checkpoint's file {part} is damaged: {error}") from None
