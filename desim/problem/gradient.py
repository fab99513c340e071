"""What every gradient calculator offers. The calculators are in ``desim.gradients``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from desim.errors import InputError
from desim.problem.sample import Outcome, Sample
from desim.types import Array

if TYPE_CHECKING:
    from desim.problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Slopes:
    """The objective's slope in each variable.

    Args:
        mean: over the replications.
        rows: a row for each replication; None if the calculator keeps only their sum.
    """

    mean: Array
    rows: Array | None = None

    @classmethod
    def of(cls, sample: Sample, size: int, source: str = "this gradient") -> Slopes:
        """Read the slopes of ``size`` variables, or say that ``source`` gives something else.

        Returns:
            The slopes in the sample.
        """
        mean = sample.gradient
        if mean.shape != (size,):
            raise InputError(
                f"{source} gives no slope of the objective for each of the {size} variables, "
                f"but a table of shape {mean.shape}"
            )
        return cls(mean, sample.gradients)

    def __repr__(self) -> str:
        return f"Slopes({np.array2string(self.mean, precision=4, threshold=8)})"


class Gradient(ABC):
    """Says, for each replication, how the objective would change with the decision.

    The objective is the one that optimisers minimise: ``problem.value``, with its known costs.
    """

    gives: ClassVar[type] = Slopes
    """What its numbers are: ``Slopes``, ``StockCosts`` or ``Margins``."""

    pooled = False
    """Keep only the sum over replications, to six decimals: for gradients that are large tables."""

    uses_duals = False
    """Whether it runs the model on numbers that carry gradients, which a runner then checks."""

    @abstractmethod
    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        """Run one replication of ``problem``.

        Returns:
            Its outcome, with a gradient.
        """

    def cost(self, problem: Problem) -> int:
        """Return how many runs of the model one call of ``replicate`` makes."""
        return 1

    def finish(self, sample: Sample) -> Sample:
        """Take a last step that needs all the replications, such as subtracting a baseline.

        Returns:
            The sample that callers see.
        """
        return sample

    def slopes(self, problem: Problem, x: Array, sample: Sample) -> Slopes:
        """Read a sample that was taken at ``x`` with this calculator.

        Returns:
            The objective's slope in each variable. A calculator that has none raises
            ``InputError``.
        """
        return Slopes.of(sample, x.size, type(self).__name__)

    def __repr__(self) -> str:
        settings = (f"{k}={v!r}" for k, v in vars(self).items() if not k.startswith("_"))
        return f"{type(self).__name__}({', '.join(settings)})"
