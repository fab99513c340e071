"""The interface of every gradient calculator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from desim.gradients.kinds import Slopes
from desim.problem import Problem
from desim.problem.sample import Outcome, Sample
from desim.trace import Trace
from desim.types import Array


class Gradient(ABC):
    """Says, for each replication, how the objective would change with the decision.

    The objective is the one that optimisers minimise: ``problem.value``, with its known costs.
    """

    gives: ClassVar[type] = Slopes
    """What its numbers are: ``Slopes``, ``StockCosts`` or ``Margins``."""

    pooled = False
    """Keep only the sum over replications, to six decimals: for gradients that are large tables."""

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


class TraceGradient(Gradient):
    """A gradient that one ordinary trace gives. Subclass this and write ``from_trace``."""

    @abstractmethod
    def from_trace(self, trace: Trace) -> Array:
        """Differentiate the problem's ``objective`` as it is written, even if it is maximised.

        Returns:
            The gradient at ``trace.x``, without the problem's ``costs``.
        """

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        trace = problem.run(x, seed, replication)
        gradient = self.from_trace(trace)
        if problem.sign < 0 and self.gives is Slopes:  # A table of costs is minimised as it is.
            gradient = -gradient
        if problem.costs is not None:
            gradient = gradient + self.cost_gradient(problem.costs)
        return problem.outcome(trace, gradient)

    def cost_gradient(self, costs: Array) -> Array:
        """Return the known unit costs in the shape that ``from_trace`` returns."""
        return costs
