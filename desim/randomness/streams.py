"""Named random streams."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import PCG64, SeedSequence  # By name: a replication watches those of np.random.

from desim.errors import InputError


class Streams:
    """The random numbers of one replication: ``streams["arrivals"]`` is a NumPy generator.

    A stream is fixed by (seed, replication, name) alone. Two decisions therefore meet the same
    random numbers, and adding a stream disturbs no other.
    """

    def __init__(self, seed: int = 0, replication: int = 0) -> None:
        if seed < 0 or replication < 0:
            raise InputError(f"seed {seed} and replication {replication} must not be negative")
        self.seed = seed
        self.replication = replication
        self._opened: dict[str, np.random.Generator] = {}

    def __getitem__(self, name: str) -> np.random.Generator:
        if name not in self._opened:
            key = (self.replication, *_words(name))
            self._opened[name] = np.random.Generator(PCG64(SeedSequence(self.seed, spawn_key=key)))
        return self._opened[name]

    def __repr__(self) -> str:
        return f"Streams(seed={self.seed}, replication={self.replication})"


class WrappedStreams(Streams):
    """Streams whose generators ``wrap`` makes from their bit generators, to see their draws."""

    def __init__(self, seed: int, replication: int, wrap: Callable[[Any], Any]) -> None:
        super().__init__(seed, replication)
        self._wrap = wrap

    def __getitem__(self, name: str) -> np.random.Generator:
        if name not in self._opened:
            self._opened[name] = self._wrap(super().__getitem__(name).bit_generator)
        return self._opened[name]


def has_drawn(streams: Streams) -> bool:
    """Return whether any stream was asked for."""
    return bool(streams._opened)


@lru_cache(maxsize=4096)
def _words(name: str) -> tuple[int, ...]:
    if not isinstance(name, str):
        raise InputError(f"a stream's name must be text, not {name!r}")
    digest = hashlib.sha256(name.encode()).digest()
    return tuple(int.from_bytes(digest[i : i + 4], "little") for i in range(0, 16, 4))
