"""The part of a checkpoint that keeps single replications, which are found by what they are."""

from __future__ import annotations

import base64
import gzip
import hashlib
import io
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.notes import tagged, tags_of
from desim.running.checkpoint.spot_checks import are_close
from desim.running.readings import Reading
from desim.running.tasks import Run

_ARRAY = "__array__"


class KeptReadings:
    """Readings by their work, decision and replication, so the order of asking does not matter.

    The 1st, 2nd, 4th, 8th and so on that are recalled are simulated again, as is the first of each
    work, since code and data cannot be compared.

    Args:
        on_record: called after each new reading.
        refusal: gives the error for a run that has come out differently.
    """

    def __init__(
        self,
        parts: Iterable[Path],
        on_record: Callable[[], None],
        refusal: Callable[[Run], InputError],
    ) -> None:
        self.kept: dict[str, str] = {}
        self.pending: dict[str, str] = {}
        for part in parts:
            self.kept |= _read(part)
        self._on_record = on_record
        self._refusal = refusal
        self._recalled = 0
        self._checked: set[str] = set()

    def complete(
        self, runs: Sequence[Run], read: Callable[[Sequence[Run]], Iterator[Reading]]
    ) -> list[Reading]:
        """Return a reading for each run: the one that is kept, or else one from ``read``."""
        keys = {run: _key(run) for run in runs}
        found = {run: _decoded(self.kept[key]) for run, key in keys.items() if key in self.kept}
        due = [run for run in found if self._is_due(run)]
        for run, again in zip(due, read(due), strict=True):
            if not _agree(again, found[run]):
                raise self._refusal(run)
        missing = [run for run in runs if run not in found]
        for run, reading in zip(missing, read(missing), strict=True):
            found[run] = reading
            self.pending[keys[run]] = _encoded(reading)
            self._on_record()
        return [found[run] for run in runs]

    def pending_part(self) -> bytes:
        """Return the content of a file that holds the readings not yet written."""
        lines = (f"{key} {text}\n" for key, text in self.pending.items())
        return gzip.compress("".join(lines).encode(), compresslevel=1, mtime=0)

    def _is_due(self, run: Run) -> bool:
        self._recalled += 1
        is_first = run.name not in self._checked
        self._checked.add(run.name)
        return is_first or self._recalled.bit_count() == 1


def _key(run: Run) -> str:
    identity = f"{run.name} {run.variant} {np.asarray(run.x, float).tolist()} {run.replication}"
    return hashlib.sha256(identity.encode()).hexdigest()[:24]


def _read(part: Path) -> dict[str, str]:
    try:
        lines = gzip.decompress(part.read_bytes()).decode().splitlines()
        return dict(line.split(" ", 1) for line in lines)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"the checkpoint's file {part} is damaged: {error}") from None


def _encoded(reading: Reading) -> str:
    return json.dumps(vars(reading) | {"tags": tags_of(reading.notes)}, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) or not np.ndim(value):
        return np.asarray(value).item()
    content = io.BytesIO()
    np.save(content, value, allow_pickle=False)
    return {_ARRAY: base64.b64encode(content.getvalue()).decode()}


def _decoded(text: str) -> Reading:
    fields = json.loads(text, object_hook=_restored)
    fields["notes"] = tagged(fields["notes"], fields.pop("tags"))
    return Reading(**fields)


def _restored(stored: dict[str, Any]) -> Any:
    if _ARRAY not in stored:
        return stored
    return np.load(io.BytesIO(base64.b64decode(stored[_ARRAY])), allow_pickle=False)


def _agree(fresh: Reading, kept: Reading) -> bool:
    fresh = _decoded(_encoded(fresh))
    return _same(
        [fresh.value, fresh.measures, fresh.details], [kept.value, kept.measures, kept.details]
    )


def _same(now: Any, then: Any) -> bool:
    if isinstance(now, dict) and isinstance(then, dict):
        return now.keys() == then.keys() and all(_same(now[key], then[key]) for key in now)
    if isinstance(now, list) and isinstance(then, list):
        return len(now) == len(then) and all(map(_same, now, then))
    now, then = np.asarray(now), np.asarray(then)
    if now.dtype.names and now.dtype == then.dtype:
        return all(_same(now[name], then[name]) for name in now.dtype.names)
    if now.dtype.kind == then.dtype.kind == "f":
        return are_close(now, then)
    return np.array_equal(now, then)
