"""Seeing a model's resources: their bottlenecks, their queues over time, and their rotas."""

from desim.analysis.capacity.bottlenecks import Bottlenecks, bottlenecks
from desim.analysis.capacity.over_time import plot_over_time
from desim.analysis.capacity.rotas import plot_rota

__all__ = ["Bottlenecks", "bottlenecks", "plot_over_time", "plot_rota"]
