"""Calling a user's function with a decision: as one vector ``x``, or as keywords."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from desim.errors import InputError, unknown_name
from desim.types import Array

_STARRED = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


class Arguments:
    """The arguments of a function that parameters can set: all but the first ``skip``."""

    def __init__(self, function: Callable[..., Any], skip: int = 0) -> None:
        try:
            listed = list(inspect.signature(function).parameters.values())[skip:]
        except (TypeError, ValueError):  # Compiled functions have no signature.
            listed = []
        plain = [each for each in listed if each.kind not in _STARRED]
        self.names = [each.name for each in plain]
        self.required = [each.name for each in plain if each.default is each.empty]
        self.defaults = {
            each.name: each.default for each in plain if each.default is not each.empty
        }
        self._needs_one = bool(self.required) or any(p.kind is p.VAR_POSITIONAL for p in listed)
        self.takes_any = any(each.kind is each.VAR_KEYWORD for each in listed)

    def check(self, given: Iterable[str], supplied: Iterable[str] = ()) -> None:
        """Refuse a name that is no argument, and an argument that nothing gives a value."""
        given, supplied = list(given), list(supplied)
        for name in given:
            if name not in self.names and not self.takes_any:
                known = [each for each in self.names if each not in supplied]
                raise unknown_name("parameter", name, known)
        if missing := [name for name in self.required if name not in given + supplied]:
            raise InputError(f"the model needs a value for {', '.join(missing)}")

    def wants_vector(self, given: Collection[str], size: int = 0) -> bool:
        """Whether the function is written for one vector, of this size, and not for keywords."""
        if self.names[:1] == ["x"]:
            return "x" not in given
        return not given and (size > 0 or self._needs_one)

    def among(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters that a function of ``x`` takes as further keywords."""
        return {name: value for name, value in parameters.items() if name in self.names}


class NamedVector(np.ndarray[Any, Any]):
    """A decision that can be read by name too: ``x["nurses"]``."""

    parameters: Mapping[str, Any]

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self.view(np.ndarray)[key]
        if key not in self.parameters:
            raise unknown_name("parameter", key, self.parameters)
        return self.parameters[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain[()] if return_scalar else plain


def with_names(x: Array, parameters: Mapping[str, Any]) -> Array:
    """``x``, readable by name if it has names."""
    if not parameters or type(x) is not np.ndarray:
        return x
    named = x.view(NamedVector)
    named.parameters = parameters
    return named
