"""Gradient calculators: they read traces and say which way to move."""

from desim.gradients.base import Gradient, TraceGradient
from desim.gradients.stock_replay import StockReplay

__all__ = ["Gradient", "StockReplay", "TraceGradient"]
