"""The search that a continuous problem gets when the user names none."""

from __future__ import annotations

from desim.optimizers.base import Optimizer
from desim.optimizers.continuous.approximation import StochasticApproximation
from desim.optimizers.continuous.trust_region import TrustRegion
from desim.problem import Problem


def choose_continuous(problem: Problem) -> Optimizer:
    """Stochastic approximation if the problem has a gradient, or else the trust region."""
    return TrustRegion() if problem.gradient is None else StochasticApproximation()
