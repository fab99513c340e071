"""The cheapest integer decision that meets constraints on simulated measures."""

from desim.optimizers.staffing.base import StaffingOptimizer, unsuitable
from desim.optimizers.staffing.cutting_planes import CuttingPlanes
from desim.optimizers.staffing.lagrangian import LagrangianSearch
from desim.optimizers.staffing.marginal_search import MarginalSearch
from desim.problem import Problem as _Problem

__all__ = ["CuttingPlanes", "LagrangianSearch", "MarginalSearch"]


def choose_staffing(problem: _Problem) -> StaffingOptimizer | None:
    """The method for this problem, or None if it is not a staffing problem."""
    return None if unsuitable(problem) else MarginalSearch()
