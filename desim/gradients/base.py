"""The interface of every gradient calculator."""

from __future__ import annotations

from abc import ABC, abstractmethod

from desim.problem import Problem
from desim.sample import Outcome, Sample
from desim.trace import Trace
from desim.types import Array


class Gradient(ABC):
    """Says, for each replication, how the objective would change with the decision."""

    pooled = False
    """Keep only the sum over replications, to six decimals: for gradients that are large tables."""

    @abstractmethod
    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        """Run one replication of ``problem`` and return its outcome with a gradient."""

    def cost(self, problem: Problem) -> int:
        """How many runs of the model one call of ``replicate`` makes."""
        return 1

    def finish(self, sample: Sample) -> Sample:
        """A last step that needs all the replications together, such as subtracting a baseline."""
        return sample


class TraceGradient(Gradient):
    """A gradient that one ordinary trace gives. Subclass this and write ``from_trace``."""

    @abstractmethod
    def from_trace(self, trace: Trace) -> Array:
        """The gradient of the problem's ``objective`` at ``trace.x``, without its ``costs``."""

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        trace = problem.run(x, seed, replication)
        gradient = self.from_trace(trace)
        if problem.sign < 0:
            gradient = -gradient
        if problem.costs is not None:
            gradient = gradient + self.cost_gradient(problem.costs)
        return problem.outcome(trace, gradient)

    def cost_gradient(self, costs: Array) -> Array:
        """The known unit costs in the shape that ``from_trace`` returns."""
        return costs
