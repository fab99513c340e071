"""Changes that last only as long as a replication."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Self

from desim.model.references import Slot


class Patches:
    """Sets attributes and slots, and puts all back when its ``with`` block ends."""

    def __init__(self) -> None:
        self._undo: list[Callable[[], object]] = []

    def set(self, holder: Any, name: str, value: Any) -> None:
        """Set an attribute of a module, class or object, or an entry of a namespace."""
        self.fill(Slot(holder, name, name), value)

    def fill(self, slot: Slot, value: Any) -> None:
        """Set a slot."""
        self.on_exit(partial(slot.set, slot.get()))
        slot.set(value)

    def on_exit(self, undo: Callable[[], object]) -> None:
        """Have something else put back."""
        self._undo.append(undo)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._undo:
            self._undo.pop()()
