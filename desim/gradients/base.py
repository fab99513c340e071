"""The base of every calculator that reads one ordinary trace."""

from __future__ import annotations

from abc import abstractmethod

from desim.problem import Problem
from desim.problem.gradient import Gradient as Gradient
from desim.problem.gradient import Slopes
from desim.problem.sample import Outcome
from desim.trace import Trace
from desim.types import Array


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
