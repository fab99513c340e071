"""Swapping each fitted input for a refit to resampled data, wherever a model keeps it."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from desim.notes import Note, tell
from desim.randomness.streams import Streams
from desim.types import Array

INPUTS = "input error"
"""The kind of the note which says whether intervals cover the error of fitted inputs."""
LEFT_OUT = Note(
    "The model draws on inputs fitted to data, and the intervals leave out the error of those "
    "fits, which may be far larger. In a search or an experiment, "
    "`input_uncertainty=True` adds it.",
    INPUTS,
)

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Use:
    """An input that a replication drew on. ``summary`` says how its resampled data came out."""

    name: str
    observations: int
    summary: Array


@dataclass
class Resample:
    """One draw of all the data, or with no ``number`` the data as they are.

    In its ``with`` block every fitted input is its refit to this resample, and ``used`` collects
    the inputs that the model draws on.
    """

    seed: int
    number: int | None = None
    used: dict[str, Use] = field(default_factory=dict)

    def __enter__(self) -> None:
        self._token = _IN_FORCE.set(self)

    def __exit__(self, *_: object) -> None:
        _IN_FORCE.reset(self._token)


_IN_FORCE: ContextVar[Resample | None] = ContextVar("resample", default=None)


@dataclass(frozen=True, eq=False)
class Refit(Generic[_T]):
    """A fit to resampled data, and a few means that sum those data up."""

    fit: _T
    summary: Array


class FromData(ABC, Generic[_T]):
    """An input that remembers its data, and so can be fitted again.

    It is known by a digest of the data, which is the same in every worker and in every copy.
    """

    def __init__(
        self, name: str, fit: _T, observations: int, data: Iterable[Array], doubts: Iterable[str]
    ) -> None:
        self.name = name
        self._fit = fit
        self._observations = observations
        self._key = hashlib.sha256(b"".join(each.tobytes() for each in data)).hexdigest()
        self._told = [LEFT_OUT, *(f"Input {name}: {doubt}" for doubt in doubts)]
        self._latest: dict[tuple[int, int], Refit[_T]] = {}

    @abstractmethod
    def _refit(self, rng: np.random.Generator) -> Refit[_T]:
        """Resample the data and fit them."""

    def _current(self) -> _T:
        """The fit for a model to use now."""
        for text in self._told:
            tell(text)
        resample = _IN_FORCE.get()
        if resample is None:
            return self._fit
        refit = self._resampled(resample.seed, resample.number)
        if self._key not in resample.used:
            resample.used[self._key] = Use(self.name, self._observations, refit.summary)
        return refit.fit

    def _resampled(self, seed: int, number: int | None) -> Refit[_T]:
        if number is None:
            return Refit(self._fit, np.empty(0))
        refit = self._latest.get((seed, number))
        if refit is None:
            refit = self._refit(Streams(seed, number)[f"desim.inputs {self._key}"])
            self._latest = {(seed, number): refit}
        return refit
