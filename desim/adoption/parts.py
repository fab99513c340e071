"""Parts of a setting, as in ``CONFIG.staff[1]``: its keys, attributes and elements."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from functools import partial
from operator import setitem
from types import SimpleNamespace
from typing import Any

import numpy as np

from desim.errors import InputError, unknown_name
from desim.model.ownership import is_users
from desim.model.patches import Patches
from desim.model.references import attributes_of

_MOST_LISTED = 12  # Of one list's elements. The others can be set all the same.
_DEPTH = 3


def is_within(name: str, whole: str) -> bool:
    """Return whether ``name`` is a part of the setting called ``whole``."""
    return name.startswith((f"{whole}.", f"{whole}["))


def part_of(whole: Any, label: str, name: str) -> Any:
    """Return the part called ``name`` of the value called ``label``."""
    while label != name:
        label, _, whole = _step(whole, label, name)
    return whole


def with_part(whole: Any, label: str, name: str, value: Any, patches: Patches) -> Any:
    """Return the value called ``label`` with its part ``name`` set, in place where it can be."""
    if label == name:
        return value
    inner, key, old = _step(whole, label, name)
    new = with_part(old, inner, name, value, patches)
    if new is old:
        return whole
    if isinstance(whole, dict | list | np.ndarray):
        patches.on_exit(partial(setitem, whole, key, np.copy(old) if _is_row(old, whole) else old))
        whole[key] = new
        if isinstance(whole, np.ndarray) and not np.array_equal(whole[key], new):
            raise InputError(f"{label} holds {whole.dtype}, so {name} cannot be {value!r}")
    elif isinstance(whole, tuple) and isinstance(key, str):
        return whole._replace(**{key: new})  # type: ignore[attr-defined]
    elif isinstance(whole, tuple):
        return (*whole[:key], new, *whole[key + 1 :])
    elif is_dataclass(whole) and not isinstance(whole, type) and key in _given_fields(whole):
        return replace(whole, **{key: new})  # So that what it computes from the part follows.
    else:
        patches.set(whole, key, new)
    return whole


def plain_parts(whole: Any, label: str, depth: int = _DEPTH) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of each number or text in a setting, and each long list whole."""
    is_long = isinstance(whole, list | tuple | np.ndarray) and len(_parts(whole)) > _MOST_LISTED
    if is_long or isinstance(whole, str | int | float | np.number | None):
        yield label, whole
    elif depth:
        for step, (_, part) in _parts(whole).items():
            yield from plain_parts(part, label + step, depth - 1)


def _step(whole: Any, label: str, name: str) -> tuple[str, Any, Any]:
    """The label, key and value of the part on the way to ``name``. A key may hold a dot."""
    parts = {label + step: found for step, found in _parts(whole).items()}
    on_the_way = [each for each in parts if each == name or is_within(name, each)]
    if not on_the_way:
        raise unknown_name("parameter", name, parts or [label])
    inner = max(on_the_way, key=len)
    return inner, *parts[inner]


def _parts(whole: Any) -> dict[str, tuple[Any, Any]]:
    if isinstance(whole, dict):
        steps = {key: f".{key}" if isinstance(key, str) else f"[{key}]" for key in whole}
        return {step: (key, whole[key]) for key, step in steps.items()}
    if isinstance(whole, tuple) and hasattr(whole, "_fields"):
        return {f".{name}": (name, getattr(whole, name)) for name in whole._fields}
    if isinstance(whole, list | tuple) or (isinstance(whole, np.ndarray) and whole.ndim):
        return {f"[{place}]": (place, part) for place, part in enumerate(whole)}
    kind = whole if isinstance(whole, type) else type(whole)
    if not (is_users(kind.__module__) or isinstance(whole, SimpleNamespace | argparse.Namespace)):
        return {}
    names = [name for base in reversed(kind.__mro__) for name in vars(base)]
    values = {}
    for name in [*names, *attributes_of(whole)]:
        is_computed = isinstance(getattr(kind, name, None), property)
        if not name.startswith("_") and not is_computed and hasattr(whole, name):
            values[name] = getattr(whole, name)
    return {f".{name}": (name, part) for name, part in values.items() if not callable(part)}


def _given_fields(instance: Any) -> list[str]:
    return [each.name for each in fields(instance) if each.init]


def _is_row(part: Any, whole: Any) -> bool:
    return isinstance(whole, np.ndarray) and isinstance(part, np.ndarray)
