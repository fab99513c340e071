"""Finding an optimiser by its name, or choosing one for a problem."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from desim.errors import InputError
from desim.optimizers.base import Optimizer
from desim.optimizers.local_search import LocalSearch
from desim.problem import Problem


def methods() -> dict[str, type[Optimizer]]:
    """Every optimiser that has a name of its own, users' included."""
    named = {kind.name: kind for kind in _descendants(Optimizer) if vars(kind).get("name")}
    return dict(sorted(named.items()))


def resolve(method: str | Optimizer | None, problem: Problem) -> Optimizer:
    """The optimiser that ``method`` stands for."""
    if method is None:
        return choose(problem)
    if isinstance(method, Optimizer):
        return method
    known = methods()
    if method not in known:
        raise InputError(f"no method is called {method!r}; there are {', '.join(known)}")
    return known[method]()


def choose(problem: Problem) -> Optimizer:
    """A suitable optimiser, from the feasible set and the gradient at hand."""
    return LocalSearch()


def _descendants(kind: Any) -> Iterator[type[Optimizer]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)
