"""Lists that say when something joins or leaves them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import Any


def unheard(_: Any) -> None:
    """Take no note of what joins or leaves."""


def _unwatched(kind: Any, items: list[Any], attributes: dict[str, Any]) -> Any:
    plain = kind()
    plain.extend(items)
    for name, value in attributes.items():
        setattr(plain, name, value)
    return plain


@lru_cache(maxsize=32)
def watched_type(base: Any) -> Any:
    """Return a subclass of a kind of list, which calls its ``_joined`` and ``_left``."""

    class Watched(base):  # type: ignore[misc]
        __slots__ = ("_joined", "_left")

        def __init__(self, *arguments: Any) -> None:
            base.__init__(self, *arguments)
            self._joined = self._left = unheard

        def append(self, request: Any) -> None:
            base.append(self, request)
            self._joined(request)

        def extend(self, requests: Iterable[Any]) -> None:
            added = list(requests)
            base.extend(self, added)
            for request in added:
                self._joined(request)

        def __iadd__(self, requests: Iterable[Any]) -> Any:
            self.extend(requests)
            return self

        def insert(self, index: int, request: Any) -> None:
            base.insert(self, index, request)
            self._joined(request)

        def pop(self, *index: int) -> Any:
            request = base.pop(self, *index)
            self._left(request)
            return request

        def remove(self, request: Any) -> None:
            base.remove(self, request)
            self._left(request)

        def __delitem__(self, index: int | slice) -> None:
            gone = self[index] if isinstance(index, slice) else [self[index]]
            base.__delitem__(self, index)
            for request in gone:
                self._left(request)

        def __setitem__(self, index: int | slice, value: Any) -> None:
            # To set one place is as a rule half of a swap, in which nobody leaves.
            before = self[index] if isinstance(index, slice) else []
            base.__setitem__(self, index, value)
            present = set(self) if before else ()
            for request in before:
                if request not in present:
                    self._left(request)

        def clear(self) -> None:
            while self:
                self.pop()

        def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
            """A copy is a plain list: what happens to it does not happen to the resource."""
            return _unwatched, (base, list(self), getattr(self, "__dict__", {}))

    return Watched
