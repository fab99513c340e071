"""What replications give: one ``Outcome`` each, gathered in a ``Sample``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from desim.errors import InputError, unknown_name
from desim.estimate import Estimate
from desim.trace import Trace
from desim.types import Array


@dataclass
class Outcome:
    """One replication, reduced to its objective value, its measures and perhaps a gradient."""

    value: float
    measures: dict[str, Array] = field(default_factory=dict)
    gradient: Array | None = None
    trace: Trace | None = field(default=None, repr=False, compare=False)


@dataclass(eq=False, repr=False)
class Sample:
    """Replications of one decision. Every array but ``gradient_sum`` has a row for each.

    ``gradients`` is None if no gradient was asked for, or if its calculator is pooled. Final
    samples hold every named measure, with NaN where a replication does not define one. ``notes``
    say what spoils these replications, if anything does.
    """

    values: Array
    measures: dict[str, Array] = field(default_factory=dict)
    gradients: Array | None = None
    gradient_sum: Array | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def join(cls, parts: Sequence[Sample]) -> Sample:
        """The replications of all the parts, in order."""
        rows = [part.gradients for part in parts if part.gradients is not None]
        sums = [part.gradient_sum for part in parts if part.gradient_sum is not None]
        names = dict.fromkeys(name for part in parts for name in part.measures)
        return cls(
            np.concatenate([part.values for part in parts]),
            {name: np.concatenate([part._column(name) for part in parts]) for name in names},
            np.concatenate(rows) if len(rows) == len(parts) else None,
            sum(sums[1:], sums[0]) if len(sums) == len(parts) else None,
            tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        )

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"{self.estimate} from {len(self):,} replications"

    @property
    def mean(self) -> float:
        """The mean objective value."""
        return float(self.values.mean())

    @property
    def estimate(self) -> Estimate:
        """The mean objective value with its 95% interval."""
        return Estimate.of(self.values)

    @property
    def gradient(self) -> Array:
        """The mean gradient."""
        if self.gradients is not None:
            return np.asarray(self.gradients.mean(axis=0))
        if self.gradient_sum is not None:
            return self.gradient_sum / len(self)
        raise InputError("this sample was taken without a gradient")

    def measure(self, name: str) -> Estimate:
        """The mean of a measure that is one number a replication, with its 95% interval."""
        if name not in self.measures:
            raise unknown_name("measure", name, self.measures)
        values = self.measures[name]
        if values.ndim == 1:
            values = values[np.isfinite(values)]
            if not values.size:
                raise InputError(f"{name} is undefined in every replication")
        return Estimate.of(values)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each measure that is one number, over the replications that define it."""
        scalar = (name for name, values in self.measures.items() if values.ndim == 1)
        return {n: self.measure(n) for n in scalar if np.isfinite(self.measures[n]).any()}

    def _column(self, name: str) -> Array:
        return self.measures[name] if name in self.measures else np.full(len(self), np.nan)
