"""Searches over continuous decisions."""

from desim.optimizers.continuous.approximation import Adam, StochasticApproximation
from desim.optimizers.continuous.fixed_path import FixedSamplePath
from desim.optimizers.continuous.steps import KestenSteps, PowerSteps, StepRule
from desim.optimizers.continuous.trust_region import TrustRegion

__all__ = [
    "Adam",
    "FixedSamplePath",
    "KestenSteps",
    "PowerSteps",
    "StepRule",
    "StochasticApproximation",
    "TrustRegion",
]
