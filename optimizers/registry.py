"""The names by which optimisers can be asked for."""

from __future__ import annotations

import pkgutil
import warnings
from collections.abc import Iterator
from typing import Any, TypeVar

from desim.errors import InputError
from desim.optimizers.base import Optimizer

_Kind = TypeVar("_Kind", bound=type[Optimizer])

# Dotted paths, so that a model's own method has its name before that model is imported.
_BUILT_IN = {
    "activity-network-lp": "desim.models.textbook:ActivityNetworkLP",
    "adam": "desim.optimizers:Adam",
    "capacity-replay": "desim.optimizers:CapacitySearch",
    "checked-gradient": "desim.optimizers:CheckedGradient",
    "cutting-planes": "desim.optimizers:CuttingPlanes",
    "fixed-sample-path": "desim.optimizers:FixedSamplePath",
    "hyperbox": "desim.optimizers:Hyperbox",
    "lagrangian": "desim.optimizers:LagrangianSearch",
    "local-search": "desim.optimizers:LocalSearch",
    "marginal-search": "desim.optimizers:MarginalSearch",
    "priced-staffing": "desim.optimizers.staffing.priced:PricedStaffing",
    "random-search": "desim.optimizers:RandomSearch",
    "relocation": "desim.models.ambulance:Relocation",
    "sample-average": "desim.optimizers:SampleAverage",
    "stochastic-approximation": "desim.optimizers:StochasticApproximation",
    "surrogate": "desim.optimizers:SurrogateSearch",
    "trust-region": "desim.optimizers:TrustRegion",
}
_registered: dict[str, type[Optimizer]] = {}


def register_method(kind: _Kind, *, replace: bool = False) -> _Kind:
    """Let an optimiser that needs no arguments be asked for by its ``name``. It can decorate.

    Args:
        kind: a subclass of ``Optimizer`` with a ``name`` of its own.
        replace: allow it to take a name that another method has.

    Returns:
        ``kind`` itself.
    """
    if not (isinstance(kind, type) and issubclass(kind, Optimizer)):
        raise InputError(f"register_method takes a subclass of Optimizer, not {kind!r}")
    name = vars(kind).get("name")
    if not name:
        raise InputError(f'{kind.__name__} needs a name of its own, such as name = "my-search"')
    holder = _holder(name)
    # A notebook cell that is run again defines the same class anew.
    if holder and not replace and _path(holder) != _path(kind):
        raise InputError(
            f"{name!r} is the name of {_path(holder)}; choose another, or pass `replace=True`"
        )
    _registered[name] = kind
    return kind


def methods() -> dict[str, type[Optimizer]]:
    """Every optimiser that can be asked for by name.

    These are desim's own, those given to ``register_method``, and any other subclass of
    ``Optimizer`` whose ``name`` is still free.

    Returns:
        The classes by name, in alphabetical order.
    """
    return {name: _holder(name) or _unregistered()[name] for name in _names()}


def method_named(name: Any) -> type[Optimizer]:
    """Return the optimiser of that name, with a warning if another class lays claim to it."""
    if not isinstance(name, str) or name not in _names():
        raise InputError(f"no method is called {name!r}; there are {', '.join(_names())}")
    kind = _holder(name)
    claimant = _unregistered().get(name)
    if kind and claimant:
        warnings.warn(
            f"{name!r} means {_path(kind)}, though {_path(claimant)} has that name too. For "
            f"yours, pass {claimant.__name__}() as the method, or give it another name",
            stacklevel=2,
        )
    return kind or _unregistered()[name]


def _names() -> list[str]:
    return sorted({*_BUILT_IN, *_registered, *_unregistered()})


def _holder(name: str) -> type[Optimizer] | None:
    if name in _BUILT_IN and name not in _registered:
        kind: type[Optimizer] = pkgutil.resolve_name(_BUILT_IN[name])
        return kind
    return _registered.get(name)


def _unregistered() -> dict[str, type[Optimizer]]:
    """Users' subclasses that have a name but were never registered. The latest of a name counts."""
    known = {_path(kind) for kind in _registered.values()}
    return {
        kind.name: kind
        for kind in _descendants(Optimizer)
        if vars(kind).get("name")
        and _path(kind) not in known
        and not kind.__module__.startswith("desim.")
    }


def _descendants(kind: Any) -> Iterator[type[Optimizer]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def _path(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"
