"""Seeing a model's resources: their bottlenecks, and their queues over time."""

from desim.analysis.capacity.bottlenecks import Bottlenecks, bottlenecks
from desim.analysis.capacity.over_time import plot_over_time

__all__ = ["Bottlenecks", "bottlenecks", "plot_over_time"]
