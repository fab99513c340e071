"""Finding an optimiser by its name, or choosing one for a problem."""

from __future__ import annotations

from desim.errors import InputError
from desim.optimizers.base import Optimizer
from desim.optimizers.capacity import CapacitySearch, suits_replay
from desim.optimizers.choice import choose_by_runs
from desim.optimizers.registry import method_named
from desim.optimizers.registry import methods as methods
from desim.problem import Problem


def resolve(method: str | Optimizer | None, problem: Problem) -> tuple[Optimizer, str]:
    """Return the optimiser that ``method`` stands for and, if it had to be chosen, the reason."""
    if method is None:
        return choose(problem)
    if isinstance(method, Optimizer):
        return method, ""
    if isinstance(method, type):
        raise InputError(f"method takes an instance or a name: write {method.__name__}()")
    return method_named(method)(), ""


def choose(problem: Problem) -> tuple[Optimizer, str]:
    """Return a suitable optimiser, and the reason."""
    if suits_replay(problem):
        return CapacitySearch(), "the decision sets capacities, so its runs can be replayed"
    return choose_by_runs(problem)
