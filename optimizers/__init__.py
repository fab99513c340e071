"""Optimisers and feasible sets. They see a ``Problem`` and know nothing of its model."""

from desim.optimizers.base import Optimizer, Step
from desim.optimizers.calibration import Calibration, calibrate
from desim.optimizers.capacity import CapacitySearch, Frontier, frontier
from desim.optimizers.checked_gradient import CheckedGradient
from desim.optimizers.continuous import (
    Adam,
    FixedSamplePath,
    KestenSteps,
    PowerSteps,
    StepRule,
    StochasticApproximation,
    TrustRegion,
)
from desim.optimizers.contract import check_optimizer
from desim.optimizers.discrete import AdaptivePenalty, Hyperbox, RandomSearch
from desim.optimizers.local_search import LocalSearch
from desim.optimizers.methods import methods
from desim.optimizers.proposers import Matches, Proposer, Transfers, Windows
from desim.optimizers.registry import register_method
from desim.optimizers.result import Result
from desim.optimizers.sample_average import Gap, SampleAverage, optimality_gap
from desim.optimizers.search import Search, minimize
from desim.optimizers.selection import (
    CleanUp,
    Feasibility,
    Selection,
    check_feasibility,
    select_best,
    select_subset,
)
from desim.optimizers.spaces import Allocation, Box, FixedSum, Polytope
from desim.optimizers.spaces.parameters import Choice, Headcount, Integer, Parameters, Real, Total
from desim.optimizers.spaces.stock_allocation import StockAllocation
from desim.optimizers.staffing import CuttingPlanes, LagrangianSearch, MarginalSearch
from desim.optimizers.surrogate import SurrogateSearch
from desim.problem.levels import ConstraintLevel

__all__ = [
    "Adam",
    "AdaptivePenalty",
    "Allocation",
    "Box",
    "Calibration",
    "CapacitySearch",
    "CheckedGradient",
    "Choice",
    "CleanUp",
    "ConstraintLevel",
    "CuttingPlanes",
    "Feasibility",
    "FixedSamplePath",
    "FixedSum",
    "Frontier",
    "Gap",
    "Headcount",
    "Hyperbox",
    "Integer",
    "KestenSteps",
    "LagrangianSearch",
    "LocalSearch",
    "MarginalSearch",
    "Matches",
    "Optimizer",
    "Parameters",
    "Polytope",
    "PowerSteps",
    "Proposer",
    "RandomSearch",
    "Real",
    "Result",
    "SampleAverage",
    "Search",
    "Selection",
    "Step",
    "StepRule",
    "StochasticApproximation",
    "StockAllocation",
    "SurrogateSearch",
    "Total",
    "Transfers",
    "TrustRegion",
    "Windows",
    "calibrate",
    "check_feasibility",
    "check_optimizer",
    "frontier",
    "methods",
    "minimize",
    "optimality_gap",
    "register_method",
    "select_best",
    "select_subset",
]
