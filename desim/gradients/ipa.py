"""Infinitesimal perturbation analysis of any model, with no derivative written by hand."""

from __future__ import annotations

from numpy.typing import ArrayLike

from desim.gradients._dual_run import dual_outcome, dual_trace
from desim.gradients._path_draws import PathGenerator
from desim.gradients.flat import WarnsIfFlat
from desim.problem import Problem
from desim.problem.sample import Outcome
from desim.trace import Trace
from desim.types import Array


class IPA(WarnsIfFlat):
    """The derivative of each replication's objective, its random numbers held fixed: one run.

    The model receives ``x`` as ``Dual`` numbers, whose gradients pass through distributions, the
    clock and resources into the trace and the objective. The estimate is unbiased if the objective
    is continuous along each sample path; ``desim.analysis.audit`` checks.
    """

    uses_duals = True
    _why_flat = (
        "If the objective is a count or a share, such as the fraction on time, or if the decision "
        "acts only through comparisons and rounding, each sample path is a staircase: flat "
        "wherever IPA looks, whatever the mean does. Use FiniteDifference(), SPSA() or, for "
        "parameters of distributions, LikelihoodRatio()."
    )

    def trace(self, problem: Problem, x: ArrayLike, seed: int = 0, replication: int = 0) -> Trace:
        """The trace of one replication, in which whatever depends on ``x`` is a ``Dual``."""
        return dual_trace(problem, x, seed, replication, PathGenerator)

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        outcome = dual_outcome(problem, self.trace(problem, x, seed, replication))
        self._mark(problem, outcome)
        return outcome
