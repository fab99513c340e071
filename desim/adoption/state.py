"""Giving each replication a fresh start, though the model keeps results in globals."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from io import IOBase
from itertools import count
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from desim.model.references import CONTAINERS, GENERATORS, References, Slot, is_users, items_of
from desim.notes import Note, tell

_DEPTH = 3
_LARGEST_TABLE = 100_000  # Cells. A larger array or data frame is taken for input, and not copied.
_NO_STATE = (str, int, float, type(None), FunctionType, ModuleType, type, *GENERATORS)


@contextmanager
def fresh_start(references: References) -> Iterator[None]:
    """Undo, after the block, what it did to the state that the model reads.

    A list to which the model only adds cannot change a result, and is left to grow.
    """
    bound: list[tuple[Slot, Any]] = []
    kept: dict[int, _Kept] = {}
    _keep(references.owner, "self", kept, in_closure=False, depth=0)
    for slot in references.slots:
        value = slot.get()
        in_closure = isinstance(slot.holder, CellType)
        if isinstance(value, Iterator) and not (in_closure or isinstance(value, IOBase)):
            slot.set(_twin(value, slot.label))
        if not in_closure:
            bound.append((slot, value))
        if slot.name in references.read:
            _keep(value, slot.label, kept, in_closure, 0)
    modules = len(sys.modules)
    try:
        yield
    finally:
        _forget_modules_after(modules)
        for each in kept.values():
            each.restore()
        for slot, value in bound:
            if slot.get() is not value:
                slot.set(value)


@dataclass
class _Kept:
    """The contents of one object that can change in place."""

    target: Any
    contents: Any
    label: str
    only_if_grown: bool

    def restore(self) -> None:
        target, contents = self.target, self.contents
        grown = len(target) > len(contents)
        if self.only_if_grown and not grown:
            return
        if grown and isinstance(target, list) and contents and target[0] is contents[0]:
            text = (
                f"The model adds to {self.label}, which was not empty before the run. If it holds "
                "an earlier run's results, every replication counts them too: empty it first."
            )
            tell(Note.warning("kept state", text))
        if isinstance(target, np.ndarray):
            target[...] = contents
        elif isinstance(target, CONTAINERS):
            target.clear()
            fill = target.extend if isinstance(target, list | deque) else target.update
            fill(contents)
        elif not target.equals(contents):
            target._update_inplace(contents)  # pandas has no public way to do this.


def _keep(value: Any, label: str, kept: dict[int, _Kept], in_closure: bool, depth: int) -> None:
    if isinstance(value, _NO_STATE) or id(value) in kept or depth > _DEPTH:
        return
    if isinstance(value, (*CONTAINERS, tuple)):
        if not isinstance(value, tuple):
            # A closure's counters are the caller's own way to look on, so only its logs are reset.
            kept[id(value)] = _Kept(value, copy(value), label, only_if_grown=in_closure)
        for _, part in items_of(value):
            _keep(part, label, kept, in_closure, depth + 1)
    elif isinstance(value, np.ndarray):
        if value.ndim and value.flags.writeable and value.size <= _LARGEST_TABLE:
            kept[id(value)] = _Kept(value, value.copy(), label, only_if_grown=in_closure)
    elif type(value).__module__.startswith("pandas") and hasattr(value, "_update_inplace"):
        if value.size <= _LARGEST_TABLE:
            kept[id(value)] = _Kept(value, value.copy(), label, only_if_grown=in_closure)
    elif is_users(type(value).__module__) or type(value).__name__ == "SimpleNamespace":
        _keep(getattr(value, "__dict__", None), label, kept, in_closure, depth)


def _forget_modules_after(count: int) -> None:
    """The user's modules that a replication imports are read anew by the next, globals and all."""
    if len(sys.modules) <= count:
        return
    for name in list(sys.modules)[count:]:
        file = getattr(sys.modules[name], "__file__", None) or ""
        if file.endswith(".py") and name != "__main__" and is_users(name):
            parent, _, child = name.rpartition(".")
            getattr(sys.modules.get(parent), "__dict__", {}).pop(child, None)
            del sys.modules[name]


def _twin(iterator: Iterator[Any], label: str) -> Iterator[Any]:
    """An iterator that stands where this one does, for a replication to use up."""
    if isinstance(iterator, count):
        return count(*_position(iterator))
    if type(iterator).__module__ == "builtins" and type(iterator).__name__.endswith("iterator"):
        return copy(iterator)
    text = (
        f"The iterator {label} was made outside the model, so each replication goes on where the "
        "last stopped, and none can be repeated. Make it inside the model."
    )
    tell(Note.warning("kept state", text))
    return iterator


def _position(counter: count[Any]) -> list[float]:
    """Where an ``itertools.count`` stands, and its step, which only its ``repr`` tells."""
    numbers = repr(counter).removeprefix("count(").removesuffix(")").split(",")
    return [float(each) if "." in each else int(each) for each in numbers]
