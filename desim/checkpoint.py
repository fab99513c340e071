"""Checkpoints: a journal of a search's evaluations, from which the search is replayed.

A search is a function of its seed and of what it is told, so no optimiser has state to save.
"""

from __future__ import annotations

import hashlib
import io
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.sample import Sample
from desim.types import Array

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.json"
_PARTS = "part-*.parquet"
_MEASURE = "measure:"


class Checkpoint:
    """Keeps a search's progress in ``folder``, writing at most once in ``interval`` seconds.

    With ``resume`` it takes up the search that the folder holds, and refuses one that had other
    settings or another ``label``, which is any text that identifies your input data.
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        *,
        resume: bool = False,
        label: str = "",
        interval: float = 2.0,
    ) -> None:
        self.folder = Path(folder)
        self.resume = resume
        self.label = label
        self.interval = interval
        self._settings: dict[str, Any] = {}
        self._recorded: Iterator[tuple[str, Sample]] = iter(())
        self._pending: list[dict[str, Any]] = []
        self._parts = 0
        self._written_at = time.monotonic()

    def open(self, settings: Mapping[str, Any]) -> None:
        """Begin a search that has these settings. Nothing is written yet."""
        from desim.io.stored import plain, read_json

        self._settings = plain({**settings, "inputs": self.label})
        self._pending, self._parts, self._recorded = [], 0, iter(())
        if not (self.resume and (self.folder / _MANIFEST).exists()):
            return
        stored = read_json(self.folder / _MANIFEST, "checkpoint", FORMAT_VERSION)["settings"]
        if changed := [name for name, now in self._settings.items() if stored.get(name) != now]:
            raise self._refusal(f"it differs in {' and '.join(changed)}")
        parts = sorted(self.folder.glob(_PARTS))
        self._parts, self._recorded = len(parts), _read(parts)

    def recall(self, decisions: Sequence[Array], numbers: range) -> list[Sample] | None:
        """The recorded answer to the search's next request, or None past the journal's end."""
        samples = []
        for x in decisions:
            key, sample = next(self._recorded, (None, None))
            if sample is None:
                return None
            if key != _key(x, numbers):
                raise self._refusal("it took another path")
            samples.append(sample)
        return samples

    def record(self, decisions: Sequence[Array], numbers: range, samples: list[Sample]) -> None:
        """Add one request and its answer."""
        pairs = zip(decisions, samples, strict=True)
        self._pending += [_row(_key(x, numbers), sample) for x, sample in pairs]
        if time.monotonic() - self._written_at >= self.interval:
            self.flush()

    def flush(self) -> None:
        """Write what has been recorded since the last time."""
        if not self._pending:
            return
        import pyarrow as pa
        import pyarrow.parquet as pq

        from desim.io.stored import write_files, write_json

        if not self._parts:
            self.remove()
            manifest = {"settings": self._settings}
            write_json(self.folder / _MANIFEST, "checkpoint", FORMAT_VERSION, manifest)
        content = io.BytesIO()
        pq.write_table(pa.Table.from_pylist(self._pending), content, compression="zstd")
        write_files({self.folder / f"part-{self._parts:08d}.parquet": content.getvalue()})
        self._pending, self._parts, self._written_at = [], self._parts + 1, time.monotonic()

    def remove(self) -> None:
        """Delete the checkpoint's own files, and its folder if nothing else is in it."""
        drafts = self.folder.glob(f".{_PARTS}.*")
        for path in [self.folder / _MANIFEST, *self.folder.glob(_PARTS), *drafts]:
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"the checkpoint in {self.folder} is from another search: {reason}. "
            "Restore the inputs, or start afresh without resuming"
        )


def _key(x: Array, numbers: range) -> str:
    return hashlib.sha256(np.asarray(x, float).tobytes() + repr(numbers).encode()).hexdigest()[:24]


def _row(key: str, sample: Sample) -> dict[str, Any]:
    arrays = {name: each for name, each in vars(sample).items() if isinstance(each, np.ndarray)}
    arrays |= {_MEASURE + name: each for name, each in sample.measures.items()}
    return {
        "key": key,
        "names": list(arrays),
        "shapes": [list(each.shape) for each in arrays.values()],
        "numbers": [each.astype(float).ravel() for each in arrays.values()],
    }


def _read(parts: Sequence[Path]) -> Iterator[tuple[str, Sample]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    for part in parts:
        try:
            table = pq.read_table(part)
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(f"the checkpoint's file {part} is damaged: {error}") from None
        columns = (table[name] for name in ("key", "names", "shapes", "numbers"))
        for key, names, shapes, numbers in zip(*columns, strict=True):
            arrays: dict[str, Any] = {
                name: np.array(flat.values).reshape(shape)
                for name, shape, flat in zip(names.as_py(), shapes.as_py(), numbers, strict=True)
            }
            measured = [name for name in arrays if name.startswith(_MEASURE)]
            measures = {name.removeprefix(_MEASURE): arrays.pop(name) for name in measured}
            yield key.as_py(), Sample(measures=measures, **arrays)
