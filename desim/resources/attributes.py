"""A process's attributes: the plain arguments of its generator, and plain attributes of one."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np
import simpy
from simpy.resources.base import BaseResource

_PLAIN = (str, int, float, np.number, np.bool_)


def arguments_of(generator: Any) -> dict[str, Any]:
    """Return the arguments of a generator that has not begun."""
    frame = getattr(generator, "gi_frame", None)
    if frame is None:
        return {}
    code, variables = frame.f_code, frame.f_locals
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return {name: variables[name] for name in names if name in variables}


def attributes_in(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes as they are now. Of two with one name, the later argument's stands."""
    found = {}
    for name, value in arguments.items():
        parts = {name: value}
        if isinstance(value, dict):
            parts = value
        elif not isinstance(value, (*_PLAIN, Enum, simpy.Environment, BaseResource, type)):
            parts = getattr(value, "__dict__", {})
        for key, part in parts.items():
            plain = part.name if isinstance(part, Enum) else part
            if isinstance(plain, _PLAIN) and isinstance(key, str) and not key.startswith("_"):
                found[key] = plain
    return found
