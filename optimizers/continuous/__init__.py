"""Searches over continuous decisions."""

from desim.optimizers.continuous.approximation import Adam, StochasticApproximation
from desim.optimizers.continuous.defaults import choose_continuous as choose_continuous
from desim.optimizers.continuous.steps import KestenSteps, PowerSteps, StepRule
from desim.optimizers.continuous.trust_region import TrustRegion

__all__ = [
    "Adam",
    "KestenSteps",
    "PowerSteps",
    "StepRule",
    "StochasticApproximation",
    "TrustRegion",
]
