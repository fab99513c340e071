"""A fitted system on disk: one Parquet file, with flows as rows and the rest as metadata."""

from __future__ import annotations

import io
import json
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.io.stored import check_format, to_json, write_files
from desim.models.bikeshare.records import Stations
from desim.models.bikeshare.system import BikeSystem, Flows, RideTimes

FORMAT_VERSION = 1
_KIND, _KEY = "bike system", b"desim"
_TEXT = ("ids", "names", "short_names")


def system_bytes(system: BikeSystem) -> bytes:
    """The content of the file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    stations = {name: each for name, each in vars(system.stations).items() if name != "notes"}
    body = {"format": _KIND, "format_version": FORMAT_VERSION}
    body |= {
        name: getattr(system, name) for name in ("opens", "closes", "bikes", "notes", "dropped")
    }
    body |= {"stations": stations, "ride_times": vars(system.ride_times)}
    content = io.BytesIO()
    table = pa.table(vars(system.flows), metadata={_KEY: to_json(body, indent=None)})
    pq.write_table(table, content, compression="zstd")
    return content.getvalue()


def save_system(system: BikeSystem, path: str | PathLike[str]) -> None:
    """Write a system, to be read by ``load_system`` or given to any ``desim bikes`` command."""
    write_files({Path(path): system_bytes(system)})


def is_saved_system(path: Path) -> bool:
    """Whether the file says that desim saved it."""
    return _metadata(path) is not None


def load_system(path: str | PathLike[str]) -> BikeSystem:
    """Read what ``save_system`` or ``desim bikes fit`` wrote."""
    import pyarrow.parquet as pq

    body = check_format(_metadata(Path(path)), path, _KIND, FORMAT_VERSION)
    try:
        rows, places = pq.read_table(path), body["stations"]
        columns: Any = {k: np.array(v, object if k in _TEXT else None) for k, v in places.items()}
        return BikeSystem(
            Stations(**columns),
            Flows(**{name: rows[name].to_numpy() for name in rows.column_names}),
            RideTimes(**body["ride_times"]),
            body["opens"],
            body["closes"],
            None if body["bikes"] is None else np.array(body["bikes"]),
            tuple(body["notes"]),
            Counter(body["dropped"]),
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _metadata(path: Path) -> Any:
    import pyarrow.parquet as pq

    try:
        return json.loads((pq.read_schema(path).metadata or {})[_KEY])
    except (OSError, ValueError, KeyError):
        return None
