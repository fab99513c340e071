"""Gradient calculators: they read traces and say which way to move."""

from desim.gradients.base import Gradient, TraceGradient
from desim.gradients.differences import SPSA, FiniteDifference
from desim.gradients.stock_replay import StockReplay

__all__ = ["SPSA", "FiniteDifference", "Gradient", "StockReplay", "TraceGradient"]
