"""The search that a continuous problem gets when the user names none."""

from __future__ import annotations

from desim.optimizers.base import Optimizer
from desim.optimizers.continuous.approximation import StochasticApproximation
from desim.problem import Problem


def choose_continuous(problem: Problem) -> Optimizer:
    """Stochastic approximation, with the problem's own gradient if it has one."""
    return StochasticApproximation()
