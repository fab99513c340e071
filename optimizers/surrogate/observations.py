"""What a search has simulated: rounds of decisions, each round on replications of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from desim.problem.constraints import Constraint, slacks
from desim.problem.sample import Sample
from desim.types import Array

# Each modelled output costs as much time as the objective. More elements than this are grouped.
MOST_CONSTRAINTS = 24
_ROUNDING = 1e-12


@dataclass(eq=False)
class Readings:
    """One output, with an element for each decision of each round.

    Args:
        round: the number of the round.
        count: its replications.
        mean: over those replications.
        middle: the height by which its noise is judged, which no single large value may move:
            their lower median or, with one replication, no more than was expected.
        own: the variance of the noise that the decision does not share with its round.
        shared: the variance of the noise that the round's better decisions share.
        level: how far that shared noise is thought to have lifted the round.
    """

    round: Array
    count: Array
    mean: Array
    middle: Array
    own: Array
    shared: Array
    level: Array

    @classmethod
    def of(cls, values: Array, number: int) -> Readings:
        """Summarise a round, which has a row for each decision and a column a replication."""
        size, count = values.shape
        mean = values.mean(axis=1)
        middle = np.quantile(values, 0.5, axis=1, method="lower")
        residuals = values - mean[:, None]
        # Poor decisions are often far noisier, and must not lend their noise to the good ones.
        better = np.argsort(middle, kind="stable")[: max(4, size // 2)]
        common = np.median(residuals[better], axis=0)
        common -= common.mean()
        freedom = max(1, count - 1)
        own = ((residuals - common) ** 2).sum(axis=1) / freedom * size / max(1, size - 1)
        shared = common @ common / freedom - own[better].mean() / len(better)
        each = np.ones(size)
        return cls(number * each, count * each, mean, middle, own, shared * each, 0 * each)

    def __getitem__(self, rows: Array) -> Readings:
        return Readings(*(getattr(self, field.name)[rows] for field in fields(self)))

    def extend(self, more: Readings) -> None:
        """Append a round."""
        for field in fields(self):
            joined = np.append(getattr(self, field.name), getattr(more, field.name))
            setattr(self, field.name, joined)


class Observations:
    """All decisions so far, and their ``outputs``: the objective, then each excess over a bound."""

    def __init__(self, constraints: Sequence[Constraint], size: int) -> None:
        self.points = np.empty((0, size))
        self.outputs: list[Readings] = []
        self.rounds = 0
        self._constraints = constraints
        self._units: Array | None = None

    @property
    def heights(self) -> Array:
        """The objective's readings, without the noise that each round shares."""
        return np.asarray(self.outputs[0].mean - self.outputs[0].level)

    @property
    def typical(self) -> float:
        """The median objective of the first round, against which progress is measured."""
        return float(np.median(self.heights[self.outputs[0].round == 0]))

    @property
    def noise_cancels(self) -> bool:
        """Whether each round's decisions have shared all their noise."""
        objective = self.outputs[0]
        return bool(np.sqrt(objective.own.max()) <= _ROUNDING * np.abs(objective.mean).max())

    def set_levels(self, rows: Array, levels: Array) -> None:
        """Give whole rounds the levels that a model has found for these of their rows."""
        objective, by_round = self.outputs[0], np.zeros(self.rounds)
        numbers = objective.round.astype(int)
        by_round[numbers] = objective.level
        by_round[numbers[rows]] = levels
        objective.level = by_round[numbers]

    def add(
        self, points: Array, samples: Sequence[Sample], level: float, expected: Sequence[Array]
    ) -> None:
        """Take in one round, whose shared noise has lifted the objective by about ``level``.

        ``expected`` is what the models, if there are any yet, predicted of each output.
        """
        tables = [np.array([sample.values for sample in samples])]
        if self._constraints:
            tables += self._excesses(samples)
        new = [Readings.of(table, self.rounds) for table in tables]
        new[0].level += level
        if len(samples[0]) == 1:
            for readings, values in zip(new, expected, strict=False):
                readings.middle = np.minimum(readings.middle, values + readings.level)
        self.points = np.vstack([self.points, points])
        for old, more in zip(self.outputs, new, strict=False):
            old.extend(more)
        self.outputs = self.outputs or new
        self.rounds += 1

    def _excesses(self, samples: Sequence[Sample]) -> list[Array]:
        """A table for each group of elements, of whichever is tightest at each decision."""
        excess = -np.array([slacks(self._constraints, sample) for sample in samples])
        if self._units is None:
            typical = np.median(np.abs(excess), axis=(0, 1))
            self._units = np.where(typical > 0, typical, 1.0)
        groups = np.array_split(excess / self._units, min(excess.shape[2], MOST_CONSTRAINTS), 2)
        each = np.arange(len(samples))
        return [group[each, :, group.mean(axis=1).argmax(axis=1)] for group in groups]
