"""What a model's variables hold, so that the changes of a run can be named and undone."""

from __future__ import annotations

from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import count
from operator import is_, length_hint
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from desim.model.generators import GENERATORS
from desim.model.ownership import is_users
from desim.model.references import MISSING, References, Slot, attributes_of, is_cache, public
from desim.notes import Note

KEPT_STATE = "kept state"
"""The kind of note which says that one replication leaves something to the next."""
_NO_STATE = (str, bytes, int, float, type(None), FunctionType, ModuleType, type, *GENERATORS)
_SEQUENCES = (list, deque, array, bytearray)
_LEAP = 2**16  # A whole number that moves so far in a run is no counter: it may be a generator's.


@dataclass(frozen=True)
class Extent:
    """How far a snapshot goes. What is larger is taken for input."""

    depth: int
    items: int
    """The most that a container may hold for its items to be looked into."""
    cells: int
    objects: int


QUICK = Extent(depth=3, items=200, cells=100_000, objects=50_000)
THOROUGH = Extent(depth=8, items=10_000, cells=2_000_000, objects=50_000)


@dataclass
class Change:
    """One thing that a run has changed. ``undo`` is None if it cannot be put back."""

    label: str
    undo: Callable[[], object] | None
    added: int = 0
    """The items by which a container grew."""
    earlier: int = 0
    """The items with which a list that only grew began."""
    leaps: bool = False

    def warning(self) -> Note | None:
        """Return a note if the list that grew may have held the results of an earlier run."""
        if not self.earlier or 4 * self.earlier < self.added:
            return None
        text = (
            f"The model adds to {self.label}, which was not empty before the run. If it holds an "
            "earlier run's results, every replication counts them too: empty it first."
        )
        return Note.warning(KEPT_STATE, text)


class Snapshot:
    """What ``slots`` hold now, and the contents of those ``entered`` and of ``values``."""

    def __init__(
        self,
        slots: Iterable[Slot],
        entered: Iterable[Slot],
        values: Iterable[tuple[str, Any]],
        extent: Extent,
    ) -> None:
        self._extent = extent
        self._bound = [(slot, slot.get()) for slot in slots]
        self._looks: list[Callable[[], Iterator[Change]]] = []
        self._seen: dict[int, Any] = {}
        for slot in entered:
            self._keep(slot.get(), slot.label, slot, 0)
        for label, value in values:
            self._keep(value, label, None, 0)

    @classmethod
    def of(cls, references: References) -> Snapshot:
        """Return a snapshot of all that a model's code can reach."""
        snapshot = cls(references.slots, references.slots, references.values, THOROUGH)
        for label, holder in references.namespaces:
            known = set(vars(holder))
            snapshot._looks.append(partial(_new_attributes, holder, label, known))
        return snapshot

    def changes(self) -> list[Change]:
        """Return what is no longer as it was."""
        found = [change for look in self._looks for change in look()]
        for slot, value in self._bound:
            if slot.get() is not value:
                found.append(_rebound(slot, value))
        return found

    def restore(self) -> None:
        """Undo every change that can be undone."""
        undo(self.changes())

    def _keep(self, value: Any, label: str, place: Slot | None, depth: int) -> None:
        extent = self._extent
        if isinstance(value, _NO_STATE) or id(value) in self._seen:
            return
        if depth > extent.depth or len(self._seen) > extent.objects:
            return
        self._seen[id(value)] = value
        parts: Iterable[tuple[Any, str, Slot | None]] = ()
        if isinstance(value, dict):
            self._looks.append(partial(_changed_entries, value, dict(value), label))
            if len(value) <= extent.items:
                parts = _entries(value, label)
        elif isinstance(value, (*_SEQUENCES, set, tuple)):
            if not isinstance(value, tuple):
                self._looks.append(partial(_changed_items, value, copy(value), label))
            if len(value) <= extent.items:
                parts = _items(value, label)
        elif isinstance(value, np.ndarray) or _is_frame(value):
            if value.ndim and value.size <= extent.cells:
                self._looks.append(partial(_changed_cells, value, value.copy(), label))
        elif is_cache(value):
            self._looks.append(partial(_filled_cache, value, value.cache_info().currsize, label))
        elif isinstance(value, Iterator) and not is_users(type(value).__module__):
            twin = _twin(value)
            put_back = partial(place.set, twin) if place and twin else None
            self._looks.append(partial(_advanced, value, _position(value), Change(label, put_back)))
        elif is_users(type(value).__module__) or isinstance(value, SimpleNamespace):
            attributes = attributes_of(value)
            self._looks.append(partial(_changed_attributes, value, attributes, label))
            slots = [Slot(value, name, f"{label}.{name}") for name in attributes]
            parts = [(attributes[slot.name], slot.label, slot) for slot in slots]
        for part in parts:
            self._keep(*part, depth + 1)


def undo(changes: Iterable[Change]) -> None:
    """Undo those of the changes that can be undone."""
    for change in changes:
        if change.undo:
            change.undo()


def _entries(holder: dict[Any, Any], label: str) -> Iterator[tuple[Any, str, Slot]]:
    for key, part in holder.items():
        if not isinstance(part, _NO_STATE):
            slot = Slot(holder, key, _entry_label(label, key))
            yield part, slot.label, slot


def _items(holder: Iterable[Any], label: str) -> Iterator[tuple[Any, str, None]]:
    for position, part in enumerate(holder):
        if not isinstance(part, _NO_STATE):
            yield part, f"{label}[{position}]", None


def _entry_label(label: str, key: Any) -> str:
    if isinstance(key, str | int):
        return f"{label}[{key!r}]"
    return label


def _rebound(slot: Slot, before: Any) -> Change:
    after = slot.get()

    def undo() -> None:
        if slot.get() is after:  # Else the user has set it since.
            slot.set(before)

    whole = type(before) is int and type(after) is int
    return Change(slot.label, undo, leaps=whole and before != 0 and abs(after - before) > _LEAP)


def _changed_entries(
    target: dict[Any, Any], before: dict[Any, Any], label: str
) -> Iterator[Change]:
    if len(target) >= len(before) and all(map(is_, target, before)):
        for key, value in before.items():
            if target[key] is not value:
                yield _rebound(Slot(target, key, _entry_label(label, key)), value)
        if added := list(target)[len(before) :]:
            yield Change(label, lambda: [target.pop(key, None) for key in added], len(added))
    else:  # Only filling it anew gives the keys their order again.
        yield Change(label, partial(_refill, target, before), len(target) - len(before))


def _changed_items(target: Any, before: Any, label: str) -> Iterator[Change]:
    if isinstance(target, list | deque):
        extended = len(target) >= len(before) and all(map(is_, target, before))
    else:
        extended = target == before
    added = len(target) - len(before)
    if added or not extended:
        yield Change(label, partial(_refill, target, before), added, len(before) * extended)


def _refill(target: Any, contents: Any) -> None:
    if isinstance(target, array):
        target[:] = contents
        return
    target.clear()
    if isinstance(target, _SEQUENCES):
        target.extend(contents)
    else:
        target.update(contents)


def _changed_cells(target: Any, before: Any, label: str) -> Iterator[Change]:
    if isinstance(target, np.ndarray):
        if target.tobytes() != before.tobytes():
            yield Change(label, partial(np.copyto, target, before))
    elif not target.equals(before):
        # pandas has no public way to do this.
        restore = partial(target._update_inplace, before.copy())
        yield Change(label, restore, len(target) - len(before))


def _changed_attributes(target: Any, before: Mapping[str, Any], label: str) -> Iterator[Change]:
    after = attributes_of(target)
    for name in {**before, **after}:
        if after.get(name, MISSING) is not before.get(name, MISSING):
            yield _rebound(Slot(target, name, f"{label}.{name}"), before.get(name, MISSING))


def _new_attributes(holder: Any, label: str, known: set[str]) -> Iterator[Change]:
    for name in public(vars(holder)):
        if name not in known:
            yield _rebound(Slot(holder, name, f"{label}.{name}"), MISSING)


def _filled_cache(function: Any, size: int, label: str) -> Iterator[Change]:
    if function.cache_info().currsize != size:
        yield Change(f"the cache of {label}", function.cache_clear)


def _advanced(iterator: Any, position: Any, change: Change) -> Iterator[Change]:
    if _position(iterator) != position:
        yield change


def _twin(iterator: Iterator[Any]) -> Iterator[Any] | None:
    """An iterator that stands where this one does, if one can be made."""
    kind = type(iterator)
    if kind is count:  # Only its repr tells where it stands, and its step.
        numbers = repr(iterator).removeprefix("count(").removesuffix(")").split(",")
        with suppress(ValueError):
            return count(*[float(each) if "." in each else int(each) for each in numbers])
    elif kind.__module__ == "builtins" and kind.__name__.endswith("iterator"):
        with suppress(TypeError):
            return copy(iterator)
    return None


def _position(iterator: Any) -> Any:
    """Where an iterator stands, as far as it will say."""
    if isinstance(iterator, count):
        return repr(iterator)
    if frame := getattr(iterator, "gi_frame", None):
        numbers = [each for each in frame.f_locals.values() if isinstance(each, int | float)]
        return frame.f_lasti, numbers
    return length_hint(iterator)


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "_update_inplace")
