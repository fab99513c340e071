"""Proving that a replication repeats: run one, then another, then the first again."""

from __future__ import annotations

import gc
import hashlib
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from types import CodeType
from typing import Any, TypeAlias

import numpy as np
from numpy.random import BitGenerator

from desim.errors import InputError
from desim.measures.named import OUTPUT
from desim.model.forking import (
    CopyDiedError,
    NoForkError,
    NoNewProcessError,
    in_new_processes,
)
from desim.model.generators import GENERATORS, fingerprint, is_generator
from desim.model.history import History, Verdict
from desim.model.ownership import is_users
from desim.model.references import References
from desim.model.seeding import FIXED_SEED, SeedLog, held
from desim.model.snapshot import KEPT_STATE, Change, Snapshot, undo
from desim.notes import Note, listed
from desim.trace import Trace

Digest: TypeAlias = dict[str, bytes]
"""A few bytes for each thing that a replication gave, by that thing's name."""

UNREPEATABLE = "unrepeatable"
_ERROR = "its error"
_EVENTS = "the times of its events"
_FIELD = "field "
_UNSEEN = "something that desim cannot see, perhaps in a library or an iterator"
_MOST_FAILED = 3


def digest_of(trace: Trace | None, readings: Mapping[str, Any]) -> Digest:
    """Return the digest of a trace, and of the numbers that were read from it."""
    digest = {name: _hashed(value) for name, value in readings.items()}
    if trace is None:
        return digest
    times = [_hashed(trace.end)]
    for kind, table in trace.whole.tables.items():
        for name, column in table.to_dict().items():
            if name == "time":
                times.append(_hashed(column))
            elif kind == OUTPUT:
                digest[name] = _hashed(column)
            else:
                digest[f"{_FIELD}{kind}.{name}"] = _hashed(column)
    return digest | {_EVENTS: b"".join(times)}


@dataclass
class _Trial:
    """What the three runs gave."""

    first: Digest
    other: Digest
    again: Digest
    changes: list[Change]
    undoable: bool
    seeds: SeedLog
    libraries: tuple[str, ...]


@dataclass
class RepeatCheck:
    """The check of one model. It gives the ``history`` its verdict.

    The runs are made in a forked process, so they change nothing and are not counted. Where there
    is none, they are made here and their changes are undone.

    Args:
        first: makes one replication.
        other: makes another, at another decision if ``varied``.
        readers: the user's code that reads the traces in those two.
    """

    history: History
    references: References
    first: Callable[[], Digest]
    other: Callable[[], Digest]
    varied: bool
    readers: frozenset[CodeType] = frozenset()
    _forks: bool = True

    def run(self) -> None:
        """Make the check, unless an earlier one covers it."""
        history = self.history
        with held():
            if history.failed_checks >= _MOST_FAILED:
                return
            if not history.needs_check(self.readers, self.varied):
                return
            try:
                self._judge()
            except NoForkError:
                self._forks = False
                self._judge()
            except CopyDiedError:  # So will the real run, and that is reported.
                history.failed_checks += 1

    def _judge(self) -> None:
        history = self.history
        trial: _Trial = self._afresh(self._three_runs)
        if _ERROR in trial.first:
            history.failed_checks += 1
            return
        differing = _differences(trial.first, trial.again)
        if differing or trial.changes:
            # What the first run leaves may suit itself, and spoil only another decision.
            differing += _differences(trial.other, self._afresh(partial(_attempt, self.other)))
        verdict = Verdict(libraries=trial.libraries)
        if differing:
            verdict = self._explained(differing, trial)
        if trial.seeds.overlap:
            verdict = replace(verdict, notes=(*verdict.notes, _SAME_NUMBERS))
        if verdict.leaks:
            undo(history.residue)
        history.verdict = verdict
        history.seeds = SeedLog(trial.seeds.latest)
        history.stateless = not (differing or trial.changes)
        history.checks.add((self.readers, self.varied))

    def _explained(self, differing: list[str], trial: _Trial) -> Verdict:
        """Tell state that leaks from what differs even between two fresh starts."""
        if trial.undoable and trial.first != trial.again:
            twin, hidden = trial.first, False  # With its changes undone, it has repeated already.
        else:
            twin, hidden = self._afresh(self._run_and_look_for_generators)
        unsteady = _differences(trial.first, twin)
        changed = listed(change.label for change in trial.changes)
        if hidden:
            return Verdict(repeats=False, notes=(_HIDDEN_GENERATOR,))
        stuck = listed(change.label for change in trial.changes if not change.undo)
        if unsteady and not self._forks and (stuck or self._leaks_unseen()):
            raise InputError(
                f"a replication of this model depends on those before it, since it uses up "
                f"{stuck or _UNSEEN}, and no process can be forked for each. Make that inside the "
                "model"
            )
        leaking = [name for name in differing if name not in unsteady]
        if unsteady and not (leaking and changed and _EVENTS not in unsteady):
            return Verdict(repeats=False, notes=_unsteady_notes(unsteady))
        if not changed and not trial.seeds.drew:  # Isolated, all its runs would be the same.
            return Verdict(repeats=False, notes=(_HIDDEN_GENERATOR,))
        notes = [self._leak_note(changed), *_unsteady_notes(unsteady)]
        notes += filter(None, (change.warning() for change in trial.changes))
        repeats = trial.undoable and not unsteady and not any(c.leaps for c in trial.changes)
        return Verdict(True, trial.undoable, repeats, tuple(notes), trial.libraries)

    def _leak_note(self, changed: str) -> Note:
        cause = changed or _UNSEEN
        remedy = "starts each in a copy of this process, which takes some milliseconds"
        if not self._forks:
            remedy = "undoes that after each"
        text = (
            f"The model keeps state from one replication to the next: it changes {cause}. So desim "
            f"{remedy}, and what a run writes to your variables is not kept. To avoid this, make "
            "such things inside the model."
        )
        history = self.history
        undone = history.runs == 1 and history.residue and all(c.undo for c in history.residue)
        if history.runs and not undone:
            text += (
                " What earlier runs have left could not be undone: restart Python to be rid of it."
            )
            return Note.warning(KEPT_STATE, text)
        return Note(text, KEPT_STATE)

    def _afresh(self, work: Callable[[], Any]) -> Any:
        def with_no_seeds_known() -> Any:
            self.history.seeds = SeedLog()
            return work()

        seeds = self.history.seeds
        try:
            return self.history.from_the_start(with_no_seeds_known, self.references, self._forks)
        finally:
            self.history.seeds = seeds

    def _leaks_unseen(self) -> bool:
        """Whether new processes agree on a replication that differs from run to run in this one."""
        with suppress(NoNewProcessError):
            first, second = in_new_processes(partial(_attempt, self.first))
            return bool(first == second and _ERROR not in first)
        return False

    def _three_runs(self) -> _Trial:
        modules = len(sys.modules)
        snapshot = Snapshot.of(self.references)
        seeds = self.history.seeds = SeedLog(ahead=[])
        first = _attempt(self.first)
        changes = snapshot.changes()
        other = again = first
        if _ERROR not in first:
            other = _attempt(self.other)
            self.history.seeds = SeedLog()
            again = _attempt(self.first)
        changes = changes or snapshot.changes()
        undoable = False
        if changes and all(change.undo for change in changes):
            undoable = first == again  # Then at most another decision was spoilt, by these changes.
            if not undoable:
                snapshot.restore()
                undoable = _attempt(self.first) == first
        # An undo cannot leave this process. It is enough to know that there is one.
        portable = [replace(change, undo=change.undo and object) for change in changes]
        libraries = tuple(name for name in list(sys.modules)[modules:] if not is_users(name))
        return _Trial(first, other, again, portable, undoable, seeds.concluded(), libraries)

    def _run_and_look_for_generators(self) -> tuple[Digest, bool]:
        """desim puts back every generator that it seeds, so one that has moved is another."""
        if self._forks:
            gc.unfreeze()
        objects = gc.get_objects()
        kinds = {kind for kind in set(map(type, objects)) if issubclass(kind, GENERATORS)}
        found = compress(objects, map(kinds.__contains__, map(type, objects)))
        # Seeding the global generator changes its bit generator, beyond what is put back.
        generators = [g for g in found if is_generator(g) and not isinstance(g, BitGenerator)]
        if self._forks:
            gc.freeze()
        before = list(map(fingerprint, generators))
        with held(again=True):
            digest = _attempt(self.first)
        return digest, before != list(map(fingerprint, generators))


_SAME_NUMBERS = Note.warning(
    FIXED_SEED,
    "Two replications drew the same random numbers, as when a model gives a generator a fixed seed "
    "or state. So the intervals are too narrow. Seed it from an argument called seed.",
)
_HIDDEN_GENERATOR = Note.warning(
    UNREPEATABLE,
    "The model depends on a generator or other state that desim cannot reach, as inside a library. "
    "So no replication can be repeated, and workers may draw alike. Make it inside the model, and "
    "seed it from an argument called seed.",
)


def _unsteady_notes(names: list[str]) -> tuple[Note, ...]:
    """An event's field may be an address or a unique id, which harms nothing."""
    shown = listed(name for name in names if not name.startswith(_FIELD))
    if not shown:
        return ()
    text = (
        f"Two runs of the same replication differed in {shown}. The model may read the clock, a "
        "file that an earlier run wrote, a generator that desim cannot seed, or a set of objects, "
        "whose order varies."
    )
    return (Note(text, UNREPEATABLE),)


def _attempt(run: Callable[[], Digest]) -> Digest:
    try:
        return run()
    except (Exception, SystemExit) as error:
        return {_ERROR: type(error).__name__.encode()}


def _differences(first: Digest, second: Digest) -> list[str]:
    return [name for name in first | second if first.get(name) != second.get(name)]


def _hashed(value: Any) -> bytes:
    cells = np.asarray(value)
    content = cells.tobytes()
    if cells.dtype == object:
        plain = [each for each in cells.flat if isinstance(each, str | int | float | np.number)]
        content = repr(plain).encode()
    return hashlib.sha1(content, usedforsecurity=False).digest()
