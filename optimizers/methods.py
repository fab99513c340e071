"""Finding an optimiser by its name, or choosing one for a problem."""

from __future__ import annotations

from desim.errors import InputError
from desim.gradients.stock_replay import StockReplay
from desim.optimizers.base import Optimizer
from desim.optimizers.continuous import choose_continuous
from desim.optimizers.discrete import Hyperbox
from desim.optimizers.local_search import LocalSearch
from desim.optimizers.registry import method_named
from desim.optimizers.registry import methods as methods
from desim.optimizers.sample_average import SampleAverage
from desim.optimizers.spaces import Allocation
from desim.optimizers.staffing import choose_staffing
from desim.optimizers.stock_allocation import StockAllocation
from desim.problem import Problem

_EXPLORE = 0.1  # A few draws from anywhere let the hyperbox leave a poor local optimum.


def resolve(method: str | Optimizer | None, problem: Problem) -> tuple[Optimizer, str]:
    """The optimiser that ``method`` stands for and, if it had to be chosen, the reason."""
    if method is None:
        return choose(problem)
    if isinstance(method, Optimizer):
        return method, ""
    if isinstance(method, type):
        raise InputError(f"method takes an instance or a name: write {method.__name__}()")
    return method_named(method)(), ""


def choose(problem: Problem) -> tuple[Optimizer, str]:
    """A suitable optimiser, from the feasible set and the gradient at hand, and the reason."""
    space, gradient = problem.space, problem.gradient
    if staffing := choose_staffing(problem):
        return staffing, "the costs are known and the constraints are simulated"
    if problem.constraints:
        if not space.integer:
            return SampleAverage(), "the decision is continuous and its constraints are simulated"
        return Hyperbox(explore=_EXPLORE), "the decision is whole and its constraints are simulated"
    if not space.integer:
        at_hand = "a gradient" if gradient else "no gradient"
        return choose_continuous(problem), f"the decision is continuous and has {at_hand}"
    if isinstance(space, Allocation | StockAllocation) and isinstance(gradient, StockReplay):
        return LocalSearch(), "the decision shares out stock and the trace can be replayed"
    if isinstance(space, Allocation) and gradient:
        return LocalSearch(), "the decision shares out whole units and has a gradient"
    return Hyperbox(explore=_EXPLORE), "the decision is made of whole numbers"
