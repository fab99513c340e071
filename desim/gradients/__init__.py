"""Gradient calculators: they read traces and say which way to move."""

from desim.dual import Dual, LostGradientError, value_of
from desim.gradients.base import Gradient, TraceGradient
from desim.gradients.differences import SPSA, FiniteDifference
from desim.gradients.flat import ZeroGradientWarning
from desim.gradients.ipa import IPA
from desim.gradients.likelihood import LikelihoodRatio
from desim.gradients.stock_replay import StockReplay

__all__ = [
    "IPA",
    "SPSA",
    "Dual",
    "FiniteDifference",
    "Gradient",
    "LikelihoodRatio",
    "LostGradientError",
    "StockReplay",
    "TraceGradient",
    "ZeroGradientWarning",
    "value_of",
]
