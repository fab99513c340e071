"""Descent over whole numbers, which is given its moves. They hold the simulator that they use."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import Protocol

from desim.types import Array


class Moves(Protocol):
    """Two neighbourhoods of a decision: one that is cheap to search, and a wider one."""

    def steps(self, x: Array) -> Iterator[Array]:
        """Yield ever better decisions, each a plain step from the last, until none is found."""

    def exchange(self, x: Array) -> Array | None:
        """Return a better decision with more of some variables and fewer of others, or None."""


def descend(x: Array, moves: Moves) -> Generator[Array, None, None]:
    """Yield each better decision, until neither kind of move finds one.

    This is variable neighbourhood descent: the wide moves are tried only where steps are stuck.
    """
    while True:
        for better in moves.steps(x):
            x = better
            yield x
        exchanged = moves.exchange(x)
        if exchanged is None:
            return
        x = exchanged
        yield x
