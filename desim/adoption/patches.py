"""Changes that last only as long as a replication."""

from __future__ import annotations

from typing import Any, Self

from desim.adoption.reach import Slot


class Patches:
    """Sets attributes and slots, and puts all back when its ``with`` block ends."""

    def __init__(self) -> None:
        self._earlier: list[tuple[Slot, Any]] = []

    def set(self, holder: Any, name: str, value: Any) -> None:
        """Set an attribute of a module, class or object, or an entry of a namespace."""
        self.fill(Slot(holder, name, name), value)

    def fill(self, slot: Slot, value: Any) -> None:
        """Set a slot."""
        self._earlier.append((slot, slot.get()))
        slot.set(value)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._earlier:
            slot, value = self._earlier.pop()
            slot.set(value)
