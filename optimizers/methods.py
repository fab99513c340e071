"""Finding an optimiser by its name, or choosing one for a problem."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from desim.errors import InputError
from desim.optimizers.base import Optimizer
from desim.optimizers.continuous import choose_continuous
from desim.optimizers.local_search import LocalSearch
from desim.problem import Problem


def methods() -> dict[str, type[Optimizer]]:
    """Every optimiser that has a name of its own, users' included."""
    named = {kind.name: kind for kind in _descendants(Optimizer) if vars(kind).get("name")}
    return dict(sorted(named.items()))


def resolve(method: str | Optimizer | None, problem: Problem) -> tuple[Optimizer, str]:
    """The optimiser that ``method`` stands for and, if it had to be chosen, the reason."""
    if method is None:
        return choose(problem)
    if isinstance(method, Optimizer):
        return method, ""
    known = methods()
    if method not in known:
        raise InputError(f"no method is called {method!r}; there are {', '.join(known)}")
    return known[method](), ""


def choose(problem: Problem) -> tuple[Optimizer, str]:
    """A suitable optimiser, from the feasible set and the gradient at hand, and the reason."""
    if not problem.space.integer:
        return choose_continuous(problem), "the decision is continuous"
    return LocalSearch(), "the decision shares out whole units"


def _descendants(kind: Any) -> Iterator[type[Optimizer]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)
