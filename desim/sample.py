"""What replications give: one ``Outcome`` each, gathered in a ``Sample``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.types import Array


@dataclass
class Outcome:
    """One replication, reduced to its objective value, its measures and perhaps a gradient."""

    value: float
    measures: dict[str, Array] = field(default_factory=dict)
    gradient: Array | None = None


@dataclass(eq=False, repr=False)
class Sample:
    """Replications of one decision. Every array but ``gradient_sum`` has a row for each.

    ``gradients`` is None if no gradient was asked for, or if its calculator is pooled.
    """

    values: Array
    measures: dict[str, Array] = field(default_factory=dict)
    gradients: Array | None = None
    gradient_sum: Array | None = None

    @classmethod
    def join(cls, parts: Sequence[Sample]) -> Sample:
        """The replications of all the parts, in order."""
        rows = [part.gradients for part in parts if part.gradients is not None]
        sums = [part.gradient_sum for part in parts if part.gradient_sum is not None]
        return cls(
            np.concatenate([part.values for part in parts]),
            {name: np.concatenate([p.measures[name] for p in parts]) for name in parts[0].measures},
            np.concatenate(rows) if len(rows) == len(parts) else None,
            sum(sums[1:], sums[0]) if len(sums) == len(parts) else None,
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
            raise InputError(f"no measure {name!r}; there are {', '.join(self.measures) or 'none'}")
        return Estimate.of(self.measures[name])
