"""A fitted system on disk, as one Parquet file.

Its rows are the flows and then the recorded trips, each with columns of their own. The rest is
JSON in the metadata. Format 1 had flows alone.
"""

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
from desim.models.bikeshare.records import Day, History, Stations
from desim.models.bikeshare.system import BikeSystem, Flows, RideTimes
from desim.notes import tagged, tags_of
from desim.types import Array

FORMAT_VERSION = 2
SYSTEM_FILE = "system.parquet"
_KIND, _KEY = "bike system", b"desim"
_TEXT = ("ids", "names", "short_names", "kinds", "other_names", "towns")
_FLOWS = ("periods", "origins", "destinations", "trips")
_MS_A_MINUTE = 60_000


def system_bytes(system: BikeSystem) -> bytes:
    """Return the content of the file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    body: dict[str, Any] = {"format": _KIND, "format_version": FORMAT_VERSION}
    for name in ("opens", "closes", "bikes", "notes", "dropped", "variation"):
        body[name] = getattr(system, name)
    body["note_tags"] = tags_of(system.notes)
    body["stations"] = system.stations.columns
    body["timezone"] = system.stations.timezone
    body["ride_times"] = vars(system.ride_times)
    tables = [pa.table(vars(system.flows))]
    if system.history is not None:
        days = system.history.days
        counts = {date: len(day.starts) for date, day in days.items()}
        body["history"] = vars(system.history) | {"days": counts}
        tables += [pa.table(_trip_columns(day)) for day in days.values()]
    table = pa.concat_tables(tables, promote_options="permissive")
    table = table.replace_schema_metadata({_KEY: to_json(body, indent=None)})
    content = io.BytesIO()
    pq.write_table(table, content, compression="zstd", use_dictionary=["trips"])
    return content.getvalue()


def save_system(system: BikeSystem, path: str | PathLike[str]) -> None:
    """Write a system with its recorded days, for ``load_system`` or a ``desim bikes`` command."""
    write_files({Path(path): system_bytes(system)})


def is_saved_system(path: Path) -> bool:
    """Return whether the file says that desim saved it."""
    return _metadata(path) is not None


def load_system(path: str | PathLike[str]) -> BikeSystem:
    """Return the system that ``save_system`` or ``desim bikes fit`` wrote to a file or folder."""
    import pyarrow.parquet as pq

    path = Path(path, SYSTEM_FILE) if Path(path).is_dir() else Path(path)
    body = check_format(_metadata(path), path, _KIND, FORMAT_VERSION)
    try:
        rows, places = pq.read_table(path), body["stations"]
        columns: Any = {k: np.array(v, object if k in _TEXT else None) for k, v in places.items()}
        flows = len(rows) - rows["trips"].null_count
        return BikeSystem(
            Stations(**columns, timezone=body.get("timezone")),
            Flows(*(rows[name][:flows].to_numpy() for name in _FLOWS)),
            RideTimes(**body["ride_times"]),
            body["opens"],
            body["closes"],
            _array(body["bikes"]),
            tuple(tagged(body["notes"], body.get("note_tags", {}))),
            Counter(body["dropped"]),
            variation=_array(body.get("variation")),
            history=_history(body["history"], rows[flows:]) if "history" in body else None,
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _trip_columns(day: Day) -> dict[str, Array]:
    starts = np.rint(day.starts * _MS_A_MINUTE).astype(np.int64)
    lengths = np.rint(day.ends * _MS_A_MINUTE).astype(np.int64) - starts
    ends = {"origins": day.origins, "destinations": day.destinations}
    return ends | {"start_ms": starts, "length_ms": lengths}


def _history(stored: dict[str, Any], rows: Any) -> History:
    days, first = {}, 0
    for date, count in stored["days"].items():
        own = rows[first : first + count]
        starts = own["start_ms"].to_numpy()
        days[date] = Day(
            starts / _MS_A_MINUTE,
            (starts + own["length_ms"].to_numpy()) / _MS_A_MINUTE,
            own["origins"].to_numpy(),
            own["destinations"].to_numpy(),
        )
        first += count
    return History(days, stored["smoothing"], _array(stored["stocked"]), stored["trips_a_day"])


def _array(stored: Any) -> Array | None:
    return None if stored is None else np.array(stored)


def _metadata(path: Path) -> Any:
    import pyarrow.parquet as pq

    try:
        return json.loads((pq.read_schema(path).metadata or {})[_KEY])
    except (OSError, ValueError, KeyError):
        return None
