"""Optimisers and feasible sets. They see a ``Problem`` and know nothing of its model."""

from desim.optimizers import continuous, discrete, selection, staffing
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.continuous import *  # noqa: F403
from desim.optimizers.discrete import *  # noqa: F403
from desim.optimizers.levels import ConstraintLevel
from desim.optimizers.local_search import LocalSearch
from desim.optimizers.methods import methods
from desim.optimizers.proposers import Matches, Proposer, Transfers, Windows
from desim.optimizers.result import Result
from desim.optimizers.sample_average import Gap, SampleAverage, optimality_gap
from desim.optimizers.search import Search, minimize
from desim.optimizers.selection import *  # noqa: F403
from desim.optimizers.spaces import Allocation, Box, FixedSum, Polytope
from desim.optimizers.staffing import *  # noqa: F403
from desim.optimizers.stock_allocation import StockAllocation

__all__ = [
    "Allocation",
    "Box",
    "ConstraintLevel",
    "FixedSum",
    "Gap",
    "LocalSearch",
    "Matches",
    "Optimizer",
    "Polytope",
    "Proposer",
    "Result",
    "SampleAverage",
    "Search",
    "Step",
    "StockAllocation",
    "Transfers",
    "Windows",
    "methods",
    "minimize",
    "optimality_gap",
]
__all__ += continuous.__all__
__all__ += discrete.__all__
__all__ += selection.__all__
__all__ += staffing.__all__
