"""A process's attributes: its generator's plain variables, and the plain attributes of others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from enum import Enum
from functools import lru_cache
from types import CodeType, FrameType
from typing import Any

import numpy as np
import simpy
from simpy.resources.base import BaseResource

from desim.trace import Table, Trace

EVERY = "*"
"""Stands for all the attributes that there are."""
_TABLE = "Attribute "
_PLAIN = (str, int, float, np.number, np.bool_)
_NO_HOLDER = (
    *(*_PLAIN, Enum, type, type(None), list, np.ndarray),
    *(simpy.Environment, simpy.Event, BaseResource),
)
_USUAL = frozenset([str, int, float, bool])


class AttributeReader:
    """Reads some attributes of each process as it ends, since a model sets them on the way."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = tuple(name for name in names if name != EVERY)
        self._reads_all = EVERY in names
        self._frames: dict[Any, FrameType] = {}
        self._cells: dict[str, list[Any]] = defaultdict(list, {n: [] for n in self._names})

    def follow(self, process: Any) -> None:
        """Keep a process's frame, which its generator lets go of at the end."""
        if frame := getattr(process._generator, "gi_frame", None):
            self._frames[process] = frame
            process.callbacks.append(self._read)

    def tables(self) -> dict[str, Table]:
        """Return a table of processes and values for each attribute. The run is over."""
        for process in list(self._frames):
            self._read(process)
        tables = {}
        for name, cells in self._cells.items():
            count = len(cells) // 2
            tables[_TABLE + name] = Table(
                {
                    "time": np.zeros(count),
                    "process": np.array(cells[::2], int),
                    "value": np.fromiter(cells[1::2], object, count),
                }
            )
        return tables

    def _read(self, process: Any) -> None:
        frame = self._frames.pop(process, None)
        if frame is None:
            return
        variables, own = frame.f_locals, _own_variables(frame.f_code)
        names: Collection[str] = self._names
        if self._reads_all:
            names = dict.fromkeys([*names, *_names_in(variables, own)])
        for name in names:
            value = variables[name] if name in own and name in variables else None
            if type(value) not in _USUAL:
                value = _held(name, value, variables, own)
            if value is not None:
                self._cells[name] += (process.desim_number, value)


def attribute_tables(trace: Trace) -> dict[str, Table]:
    """Return the attributes that a trace holds, by name."""
    tables = trace.whole.tables.items()
    return {key.removeprefix(_TABLE): table for key, table in tables if key.startswith(_TABLE)}


def plain_value(value: Any) -> Any:
    """Return the value as an attribute holds it: an enumeration's member by its name."""
    if isinstance(value, Enum) and not isinstance(value, _PLAIN):
        return value.name
    return value


@lru_cache(maxsize=1024)
def _own_variables(code: CodeType) -> dict[str, None]:
    """Arguments come before other variables. ``self`` is as a rule the model, so it comes last."""
    names = dict.fromkeys([*code.co_varnames, *code.co_cellvars])
    return dict.fromkeys(sorted(names, key=lambda name: name == "self"))


def _held(name: str, value: Any, variables: dict[str, Any], own: dict[str, None]) -> Any:
    """The variable's value if that is plain, or else the first plain attribute of this name."""
    if value is not None and isinstance(value := plain_value(value), _PLAIN):
        return value
    for variable in own:
        holder = variables.get(variable)
        kind: Any = type(holder)
        if not _may_hold(kind):
            continue
        try:
            value = variables[variable].get(name) if kind is dict else getattr(holder, name, None)
        except Exception:  # A property that cannot be worked out now is no attribute.
            continue
        if type(value) in _USUAL or isinstance(value := plain_value(value), _PLAIN):
            return value
    return None


@lru_cache(maxsize=1024)
def _may_hold(kind: type) -> bool:
    return not issubclass(kind, _NO_HOLDER)


def _names_in(variables: dict[str, Any], own: dict[str, None]) -> Iterator[str]:
    for variable in own:
        holder = variables.get(variable)
        names: Any = [variable]
        if type(holder) is dict:
            names = holder
        elif not isinstance(holder, _NO_HOLDER):
            kind = type(holder)
            names = [*getattr(holder, "__dict__", ()), *vars(kind)]
            names = [name for name in names if not isinstance(vars(kind).get(name), property)]
            names += getattr(holder, "_fields", ())
        yield from (name for name in names if isinstance(name, str) and not name.startswith("_"))
