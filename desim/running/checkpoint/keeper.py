"""Keeping a search's journal, and deciding whether one that was kept can be trusted."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from desim.errors import InputError
from desim.problem.sample import Sample
from desim.running.checkpoint.journal import Journal, entry, key_of, part_of
from desim.running.checkpoint.readings import KeptReadings
from desim.running.checkpoint.spot_checks import Simulate, SpotChecks, agree, repeats
from desim.types import Array

FORMAT_VERSION = 3
_MANIFEST = "checkpoint.json"
_PARTS = "part-*.parquet"
_READINGS = "readings-*.gz"
_PATH_ONLY = ("method", "budget")  # These steer a search, and change none of its evaluations.


class Checkpoint:
    """Keeps the runs of a search or an experiment in ``folder``, every ``interval`` seconds.

    With ``resume`` it takes up the work that the folder holds. It refuses one that had other
    settings or another ``label``, which is any text that identifies your input data, and one whose
    entries come out differently when a few are simulated again. Of a journal that other versions of
    desim or NumPy wrote, it uses the evaluations that the search asks for, and ``notes`` say so.
    """

    _derived: ClassVar[bool] = False
    """Whether desim itself made the problem and the label, which a release may then change."""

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
        self._begin({})

    def _begin(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        self._journal = Journal([])
        self._positions: dict[str, list[int]] = defaultdict(list)
        self._checks = SpotChecks()
        self._origin = ""
        self._distrusted = False
        self._calculators: dict[type, bool] = {}
        self._used = 0
        self._pending: list[dict[str, Any]] = []
        self._parts = 0
        self.readings = self._kept_readings([])
        self._written_at = time.monotonic()

    def __repr__(self) -> str:
        return f"Checkpoint({str(self.folder)!r}, resume={self.resume})"

    def stored_budget(self) -> int | None:
        """Return the budget of the search that would be resumed, or None if there is none."""
        budget: int | None = self._manifest().get("settings", {}).get("budget")
        return budget

    def stored_method(self) -> str | None:
        """Return the description of that search's method, or None."""
        method: str | None = self._manifest().get("settings", {}).get("method")
        return method

    @property
    def notes(self) -> list[str]:
        """What the result should say about a journal from other versions."""
        if not self._origin:
            return []
        opening = f"Resumed from a checkpoint of {self._origin}"
        if self._distrusted:
            text = f"{opening}, but the model gives other values now, so all was simulated anew."
        elif len(self._journal):
            counts = f"{self._used:,} of its {len(self._journal):,} evaluations"
            text = f"{opening}: {counts} matched this search and were used."
        else:
            text = f"{opening}."
        return [text]

    def open(self, settings: Mapping[str, Any], *, built_in: bool = False) -> None:
        """Begin a search that has these settings. Nothing is written yet.

        A model that is ``built_in`` may have another start, and draw other numbers, than it did in
        another release.
        """
        from desim.io.stored import plain

        self._begin(plain({**settings, "inputs": self.label}))
        if not (manifest := self._manifest()):
            return
        stored = {"work": "search"} | manifest["settings"]
        changed = [name for name, now in self._settings.items() if stored.get(name, now) != now]
        self._origin = _other_versions(manifest.get("versions"))
        if self._origin:
            changed = [name for name in changed if name not in _PATH_ONLY]
            redrawn = built_in and "model" in changed and set(changed) <= {"model", "start"}
            if redrawn or (self._derived and changed and "seed" not in changed):
                self._checks.every = True
                changed = []
        if changed:
            raise self._refusal(f"it differs in {' and '.join(changed)}")
        parts = sorted(self.folder.glob(_PARTS))
        self._journal = Journal(parts)
        for position, key in enumerate(self._journal.keys):
            self._positions[key].append(position)
        more_parts = sorted(self.folder.glob(_READINGS))
        self.readings = self._kept_readings(more_parts)
        if self._origin:  # What is used goes into a new journal, in this order.
            self.readings.pending = dict(self.readings.kept)
        else:
            self._parts = len(parts) + len(more_parts)

    def recall(
        self,
        decisions: Sequence[Array],
        numbers: range,
        simulate: Simulate | None = None,
        gradient: object = None,
    ) -> list[Sample] | None:
        """Return the recorded answer to the search's next request, or None if there is none.

        ``simulate`` runs replications as the request would, for the spot checks, and ``gradient``
        is the request's calculator.
        """
        if self._origin:
            return self._salvage(decisions, numbers, simulate, gradient) if simulate else None
        if self._used + len(decisions) > len(self._journal):
            self._used = len(self._journal)
            return None
        samples = []
        for x in decisions:
            if self._journal.keys[self._used] != key_of(x, numbers):
                raise self._refusal("it took another path")
            samples.append(self._journal.sample(self._used))
            if simulate and not self._passes(x, numbers, samples[-1], simulate, self._used):
                raise self._changed(_shown(x))
            self._used += 1
        return samples

    def record(self, decisions: Sequence[Array], numbers: range, samples: list[Sample]) -> None:
        """Add one request and its answer."""
        self._append(decisions, numbers, samples)
        self._flush_if_due()

    def flush(self) -> None:
        """Write what has been recorded since the last time."""
        if not (self._pending or self.readings.pending):
            return
        from desim.io.stored import write_json

        if not self._parts:
            self.remove()
            manifest = {"versions": _versions(), "settings": self._settings}
            write_json(self.folder / _MANIFEST, "checkpoint", FORMAT_VERSION, manifest)
        if self._pending:
            self._write(_PARTS, part_of(self._pending))
            self._pending = []
        if self.readings.pending:
            self._write(_READINGS, self.readings.pending_part())
            self.readings.pending = {}
        self._written_at = time.monotonic()

    def remove(self) -> None:
        """Delete the checkpoint's own files, and its folder if nothing else is in it."""
        for pattern in (_MANIFEST, _PARTS, _READINGS):
            for path in [*self.folder.glob(pattern), *self.folder.glob(f".{pattern}.*")]:
                path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _kept_readings(self, parts: Sequence[Path]) -> KeptReadings:
        return KeptReadings(parts, self._flush_if_due, lambda run: self._changed(run.name))

    def _flush_if_due(self) -> None:
        if time.monotonic() - self._written_at >= self.interval:
            self.flush()

    def _write(self, pattern: str, content: bytes) -> None:
        from desim.io.stored import write_files

        write_files({self.folder / pattern.replace("*", f"{self._parts:08d}"): content})
        self._parts += 1

    def _manifest(self) -> dict[str, Any]:
        from desim.io.stored import read_json

        if not (self.resume and (self.folder / _MANIFEST).exists()):
            return {}
        return read_json(self.folder / _MANIFEST, "checkpoint", FORMAT_VERSION)

    def _append(self, decisions: Sequence[Array], numbers: range, samples: list[Sample]) -> None:
        pairs = zip(decisions, samples, strict=True)
        self._pending += [entry(key_of(x, numbers), sample) for x, sample in pairs]

    def _passes(
        self, x: Array, numbers: range, sample: Sample, simulate: Simulate, position: int
    ) -> bool:
        due = self._checks.due(x, sample, last=position == len(self._journal) - 1)
        return not due or repeats(x, numbers, sample, simulate)

    def _salvage(
        self, decisions: Sequence[Array], numbers: range, simulate: Simulate, gradient: object
    ) -> list[Sample] | None:
        """Answer a request from another release's journal, and simulate what that lacks."""
        found = [self._match(x, numbers, simulate, gradient) for x in decisions]
        if all(sample is None for sample in found):
            return None
        missing = [x for x, sample in zip(decisions, found, strict=True) if sample is None]
        fresh = iter(simulate(missing, numbers) if missing else [])
        samples = [next(fresh) if sample is None else sample for sample in found]
        self._append(decisions, numbers, samples)
        return samples

    def _match(
        self, x: Array, numbers: range, simulate: Simulate, gradient: object
    ) -> Sample | None:
        if self._distrusted:
            return None
        for position in self._positions.get(key_of(x, numbers), []):
            sample = self._journal.sample(position)
            if (gradient is None) == (sample.gradients is None and sample.gradient_sum is None):
                break
        else:
            return None
        if gradient is not None:
            # The journal does not say which calculator made an entry, so try one in full.
            if type(gradient) not in self._calculators:
                self._calculators[type(gradient)] = agree(simulate([x], numbers)[0], sample)
            if not self._calculators[type(gradient)]:
                return None
        if not self._passes(x, numbers, sample, simulate, position):
            if not self._checks.every:
                raise self._changed(_shown(x))
            self._distrusted = True
            return None
        self._positions[key_of(x, numbers)].remove(position)
        self._used += 1
        return sample

    def _changed(self, where: str) -> InputError:
        return self._refusal(
            f"simulated again at {where}, the model gives other values, so its code or data changed"
        )

    def _refusal(self, reason: str) -> InputError:
        origin = f" (it was written by {self._origin})" if self._origin else ""
        work = self._settings.get("work", "search")
        return InputError(
            f"the checkpoint in {self.folder} is from another {work}: {reason}{origin}. "
            "Restore the inputs, or start afresh without resuming"
        )


def _shown(x: Array) -> str:
    return np.array2string(np.asarray(x), precision=4, separator=", ", threshold=8)


def require_checkpoint(checkpoint: object) -> None:
    """Refuse a folder, or anything else, in the place of a checkpoint."""
    if not isinstance(checkpoint, Checkpoint | None):
        raise InputError(
            f"checkpoint takes desim.Checkpoint(folder, resume=True), not {checkpoint!r}"
        )


def _versions() -> dict[str, str]:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return {"desim": version("desim"), "numpy": np.__version__}
    except PackageNotFoundError:  # A checkout that was put on the path, not installed.
        return {"desim": "unknown", "numpy": np.__version__}


def _other_versions(stored: Mapping[str, str] | None) -> str:
    """Who wrote a journal, if it was not these versions."""
    if stored is None:
        return "an earlier release of desim"
    if stored == _versions():
        return ""
    return f"desim {stored.get('desim')} with NumPy {stored.get('numpy')}"
