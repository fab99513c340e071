"""Heuristics 4 to 7 of Jian (2017), as proposers for ``LocalSearch``.

Each moves bikes alone or docks too, as the feasible set allows.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from desim.gradients import Gradient
from desim.models.bikeshare.gradient import FailureCounts
from desim.optimizers import Proposer
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.problem.space import Space
from desim.types import Array

_TRIES = 50
_OFTEN = 0.5  # Failures a day from which a station counts as empty, or full, in half a day.


@dataclass
class _FromLists(Proposer):
    """Draws stations from lists, ``size`` long, of those that fail most in one way or another."""

    size: int = 20

    max_failures = 100

    def gradient(self, problem: Problem) -> Gradient:
        return FailureCounts()

    def first_step(self, space: Space) -> int:
        return 3

    def next_step(self, step: int) -> int:
        return step - 1

    def propose(
        self, x: Array, sample: Sample, space: Space, step: int, rng: np.random.Generator
    ) -> Array | None:
        failures = sample.gradient
        calm = np.argsort(failures.sum(axis=(0, 1)), kind="stable")
        for _ in range(_TRIES):
            trial = _Trial(x, space, step, calm, self.size, rng)
            self._change(trial, failures)
            if trial.x in space and not np.array_equal(trial.x, x):
                return trial.x
        return None

    @abstractmethod
    def _change(self, trial: _Trial, failures: Array) -> None: ...


class RushHour(_FromLists):
    """Heuristics 4 and 6, for a morning: from stations that run full to those that run empty."""

    def _change(self, trial: _Trial, failures: Array) -> None:
        empty, full = (trial.pick(counts) for counts in failures.sum(axis=1))
        if empty is None or full is None:
            trial.give(empty)
            trial.take(full)
        elif not trial.allows(empty, bikes=1):
            trial.give(empty)
        elif not trial.allows(full, bikes=-1):
            trial.move_docks(full)
        else:
            trial.shift(full, bikes=-1)
            trial.shift(empty, bikes=1)
        trial.balance()


class WholeDay(_FromLists):
    """Heuristics 5 and 7: one station from each of six classes, with the calm ones as back-up."""

    def _change(self, trial: _Trial, failures: Array) -> None:
        chosen = {name: trial.pick(score) for name, score in station_classes(failures).items()}
        for name in ("BI", "BD"):
            trial.move_docks(chosen[name])
        for name in ("FA", "FP", "BD"):
            trial.take(chosen[name])
        for name in ("EA", "EP", "BI"):
            trial.give(chosen[name])
        trial.balance()


def station_classes(failures: Array) -> dict[str, Array]:
    """For each of Jian's six troubled classes, the failures of the stations that are in it.

    E is empty and F full; A is the morning and P the afternoon. BI is full and then empty, and BD
    the reverse. The seventh class, C, is the stations that fail least.
    """
    (empty_am, empty_pm), (full_am, full_pm) = failures
    both_i, both_d = np.minimum(full_am, empty_pm), np.minimum(empty_am, full_pm)
    return {
        "EA": empty_am * (full_pm < _OFTEN),
        "EP": empty_pm * (full_am < _OFTEN),
        "FA": full_am * (empty_pm < _OFTEN),
        "FP": full_pm * (empty_am < _OFTEN),
        "BI": (full_am + empty_pm) * (both_i >= _OFTEN),
        "BD": (empty_am + full_pm) * (both_d >= _OFTEN),
    }


class _Trial:
    """A plan in the making. Every change is in units of the step, w."""

    def __init__(
        self, x: Array, space: Space, step: int, calm: Array, size: int, rng: np.random.Generator
    ) -> None:
        self.x = x.copy()
        self._bikes, self._docks = self.x.reshape(2, -1)
        self._least, self._most = (bound.reshape(2, -1)[1] for bound in (space.lower, space.upper))
        self._fleet = self._bikes.sum()
        self._step, self._calm, self._size, self._rng = step, calm, size, rng

    def pick(self, scores: Array) -> int | None:
        listed = np.argsort(-scores, kind="stable")[: min(self._size, np.count_nonzero(scores))]
        return int(self._rng.choice(listed)) if len(listed) else None

    def allows(self, station: int | Array, bikes: int = 0, docks: int = 0) -> Array:
        level = self._bikes[station] + bikes * self._step
        size = self._docks[station] + docks * self._step
        within = (self._least[station] <= size) & (size <= self._most[station])
        return np.asarray(within & (level >= 0) & (level <= size))

    def shift(self, station: int | None, bikes: int = 0, docks: int = 0) -> bool:
        if station is None or not self.allows(station, bikes, docks):
            return False
        self._bikes[station] += bikes * self._step
        self._docks[station] += docks * self._step
        return True

    def move_docks(self, station: int | None, bikes: int = 0) -> None:
        """Bring docks, with or without bikes in them, from a calm station."""
        possible = station is not None and self.allows(station, bikes, docks=1)
        if possible and self.shift(self._calm_station(-bikes, -1), -bikes, -1):
            self.shift(station, bikes, 1)

    def give(self, station: int | None) -> None:
        if not self.shift(station, bikes=1):
            self.move_docks(station, bikes=1)

    def take(self, station: int | None) -> None:
        if not self.shift(station, bikes=-1):
            self.move_docks(station)

    def balance(self) -> None:
        """Let calm stations make up the fleet."""
        while lacking := int(np.sign(self._fleet - self._bikes.sum())):
            if not self.shift(self._calm_station(lacking, 0), bikes=lacking):
                return

    def _calm_station(self, bikes: int, docks: int) -> int | None:
        able = self._calm[self.allows(self._calm, bikes, docks)]
        listed = able[: max(1, min(self._size, len(self._calm) // 3))]
        return int(self._rng.choice(listed)) if len(listed) else None
