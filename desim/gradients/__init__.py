"""Gradient calculators: they read traces and say which way to move."""

from desim.dual import Dual, LostGradientError, value_of
from desim.gradients.base import Gradient, TraceGradient
from desim.gradients.capacity_replay import CapacityReplay
from desim.gradients.differences import SPSA, FiniteDifference
from desim.gradients.flat import ZeroGradientWarning
from desim.gradients.ipa import IPA
from desim.gradients.kinds import Slopes, StockCosts
from desim.gradients.late_and_last import LateAndLast
from desim.gradients.likelihood import LikelihoodRatio
from desim.gradients.margins import MarginalGradient, Margins, UnitDifferences
from desim.gradients.pool_replay import PoolReplay
from desim.gradients.service_rate import ServiceRateIPA, ServiceRateLR
from desim.gradients.stock_replay import StockReplay

__all__ = [
    "IPA",
    "SPSA",
    "CapacityReplay",
    "Dual",
    "FiniteDifference",
    "Gradient",
    "LateAndLast",
    "LikelihoodRatio",
    "LostGradientError",
    "MarginalGradient",
    "Margins",
    "PoolReplay",
    "ServiceRateIPA",
    "ServiceRateLR",
    "Slopes",
    "StockCosts",
    "StockReplay",
    "TraceGradient",
    "UnitDifferences",
    "ZeroGradientWarning",
    "value_of",
]
