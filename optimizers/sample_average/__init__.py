"""Sample average approximation: fix the random numbers, and solve what remains."""

from desim.optimizers.sample_average.gap import Gap, optimality_gap
from desim.optimizers.sample_average.optimizer import SampleAverage

__all__ = ["Gap", "SampleAverage", "optimality_gap"]
