"""Choosing among the methods that need nothing but a problem's runs."""

from __future__ import annotations

from desim.gradients.kinds import Slopes, StockCosts
from desim.optimizers.base import Optimizer
from desim.optimizers.checked_gradient import CheckedGradient
from desim.optimizers.continuous import StochasticApproximation, TrustRegion
from desim.optimizers.discrete import Hyperbox
from desim.optimizers.local_search import LocalSearch
from desim.optimizers.sample_average import SampleAverage
from desim.optimizers.spaces import Allocation
from desim.optimizers.spaces.stock_allocation import StockAllocation
from desim.optimizers.staffing import choose_staffing
from desim.optimizers.staffing.priced import PricedStaffing, may_be_staffing
from desim.optimizers.surrogate import SurrogateSearch
from desim.problem import Problem

_MOST_MODELLED = 50  # With more variables, a surrogate holds too few points for each.
_EXPLORE = 0.1  # A few draws from anywhere let the hyperbox leave a poor local optimum.


def choose_by_runs(problem: Problem) -> tuple[Optimizer, str]:
    """Return a suitable optimiser, from the feasible set and the gradient at hand, and why."""
    space, gradient = problem.space, problem.gradient
    if staffing := choose_staffing(problem):
        return staffing, "the costs are known and the constraints are simulated"
    if may_be_staffing(problem):
        return PricedStaffing(), "the decision counts staff, and cost and constraints are simulated"
    if gradient and not problem.constraints:
        if isinstance(space, Allocation | StockAllocation) and gradient.gives is StockCosts:
            return LocalSearch(), "the decision shares out stock and the trace can be replayed"
        if isinstance(space, Allocation) and gradient.gives is Slopes:
            return LocalSearch(), "the decision shares out whole units and has a gradient"
        if gradient.gives is Slopes and not (space.whole | space.logarithmic).any():
            if gradient.cost(problem) > 1:
                return StochasticApproximation(), "the decision has a gradient from differences"
            return CheckedGradient(), "the decision is continuous and has a gradient"
    if (space.lower < space.upper).sum() > _MOST_MODELLED and (simpler := _for_many(problem)):
        return simpler, "the decision has too many variables to model"
    return SurrogateSearch(), "the decision can be judged by simulation alone"


def _for_many(problem: Problem) -> Optimizer | None:
    space = problem.space
    if space.integer:
        return Hyperbox(explore=_EXPLORE)
    if (space.whole | space.logarithmic).any():
        return None
    return SampleAverage() if problem.constraints else TrustRegion()
