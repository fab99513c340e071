"""What a model's code can reach outside itself: globals, class attributes and closures."""

from __future__ import annotations

import dis
import inspect
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import pairwise
from types import (
    CellType,
    CodeType,
    FunctionType,
    GeneratorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from desim.model.generators import GENERATORS, is_generator
from desim.model.ownership import is_users

CONTAINERS = (list, dict, set, deque)
MISSING: Any = object()

_SETTINGS_SIZE = 200  # A larger container is data, and is not searched for further state.
_DEPTH = 4
_DEPTH_IN_LIBRARIES = 3
_NO_PARTS = (str, int, float, type(None), np.ndarray)
_KEPT_ON_A_MODEL = ("_remembered", "_past", "_arguments")
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
_ADDS_ONLY = ("append", "add", "extend")


@dataclass(frozen=True, eq=False)
class Slot:
    """A named place that holds a value: in a namespace, an object or a closure's cell."""

    holder: Any
    name: Any
    label: str

    def get(self) -> Any:
        """Return what it holds, or ``MISSING``."""
        if isinstance(self.holder, CellType):
            try:
                return self.holder.cell_contents
            except ValueError:
                return MISSING
        if isinstance(self.holder, dict):
            return self.holder.get(self.name, MISSING)
        if isinstance(self.holder, type | ModuleType):
            return vars(self.holder).get(self.name, MISSING)
        return attributes_of(self.holder).get(self.name, MISSING)

    def set(self, value: Any) -> None:
        """Put a value there, or empty it if that is ``MISSING``."""
        holder = self.holder
        if isinstance(holder, CellType):
            holder.cell_contents = value
        elif isinstance(holder, dict):
            holder[self.name] = value
            if value is MISSING:
                del holder[self.name]
        elif value is MISSING:
            delattr(holder, self.name)
        elif isinstance(holder, type | ModuleType):
            setattr(holder, self.name, value)
        else:
            object.__setattr__(holder, self.name, value)  # It may be frozen.


@dataclass
class _Uses:
    """How a function's code, with that of the functions inside it, uses names."""

    names: set[str] = field(default_factory=set)
    read: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)


class References:
    """Everything of the user's own that is reachable from ``root``. Libraries are not entered.

    Attributes:
        slots: the named places.
        values: what else may hold state, such as default arguments, each with a label.
        namespaces: the classes and functions, which may gain attributes.
        generators: the random generators, by label.
        read: the names that the code does more with than add to.
    """

    def __init__(self, root: Any) -> None:
        self.slots: list[Slot] = []
        self.generators: dict[str, Any] = {}
        self.names: set[str] = set()
        self.read: set[str] = set()
        self.imports: set[str] = set()
        self.code: set[CodeType] = set()
        self._seen: dict[Any, Any] = {}
        self._followed: list[tuple[Slot, Any]] = []
        self.owner = getattr(root, "__self__", root)
        self.values: list[tuple[str, Any]] = [("self", self.owner)]
        self.namespaces: list[tuple[str, Any]] = []
        self._visit(root, "self", 0)

    @property
    def is_current(self) -> bool:
        """Whether its functions and generators are still in place. A notebook replaces them."""
        return all(slot.get() is value for slot, value in self._followed)

    @property
    def files(self) -> set[str]:
        """Where its code is written."""
        return {code.co_filename for code in self.code}

    def _add(self, holder: Any, name: str, label: str, depth: int, listed: bool = True) -> None:
        if (id(holder), name) in self._seen:
            return
        self._seen[id(holder), name] = holder
        slot = Slot(holder, name, label)
        value = slot.get()
        if listed:
            self.slots.append(slot)
        if not listed or isinstance(value, (FunctionType, type, *GENERATORS)):
            self._followed.append((slot, value))
        self._visit(value, label, depth)

    def _visit(self, value: Any, label: str, depth: int) -> None:
        if isinstance(value, _NO_PARTS) or id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if is_generator(value):
            while label in self.generators:  # Two with one label would be seeded alike.
                label += "'"
            self.generators[label] = value
        elif is_cache(value) and is_users(value.__module__):
            self.values.append((label, value))
            self._visit(value.__wrapped__, label, 0)
        elif isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, CodeType):
            self._visit_code(value)
        elif isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, ModuleType):
            if is_users(value.__name__):
                for name in public(vars(value)):
                    self._add(vars(value), name, name, 0)
        elif depth < _DEPTH:
            for part_label, part in _parts(value, label):
                self._visit(part, part_label, depth + 1)
                if isinstance(value, partial | MethodType):
                    self.values.append((part_label, part))

    def _visit_function(self, function: FunctionType) -> None:
        self._visit(getattr(function, "__wrapped__", None), function.__name__, 0)
        if not is_users(function.__globals__.get("__name__", "")):
            return
        uses = self._visit_code(function.__code__)
        for name in sorted(uses.names & function.__globals__.keys()):
            self._add(function.__globals__, name, name, 0)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            self._add(cell, name, name, 0)
        for name, default in _defaults(function).items():
            self._visit(default, f"a default argument of {function.__name__}", 1)
            self.values.append((f"the default of {name} in {_short_name(function)}", default))
        self.namespaces.append((function.__name__, function))
        for name in public(vars(function)):
            self._add(vars(function), name, f"{function.__name__}.{name}", 0)

    def _visit_code(self, code: CodeType) -> _Uses:
        self.code.add(code)
        uses = uses_of(code)
        self.names |= uses.names
        self.read |= uses.read
        self.imports |= uses.imports
        for name in sorted(uses.imports):
            self._add(sys.modules, name, name, 0, listed=False)
        return uses

    def _visit_class(self, kind: type) -> None:
        for base in kind.__mro__:
            if not is_users(base.__module__):
                continue
            self.namespaces.append((base.__name__, base))
            for name, member in list(vars(base).items()):
                if not name.startswith("__"):
                    self._add(base, name, f"{base.__name__}.{name}", 0)
                elif isinstance(member, FunctionType):
                    self._visit(member, name, 0)


def attributes_of(value: Any) -> dict[str, Any]:
    """Return an object's own attributes, those in ``__slots__`` too."""
    found = dict(getattr(value, "__dict__", {}))
    for name in _slot_names(type(value)):  # type: ignore[arg-type]
        if hasattr(value, name):
            found[name] = getattr(value, name)
    for name in _KEPT_ON_A_MODEL:
        found.pop(name, None)
    return found


@lru_cache(maxsize=256)
def _slot_names(kind: type) -> list[str]:
    with_slots = [vars(base) for base in kind.__mro__ if "__slots__" in vars(base)]
    members = [item for names in with_slots for item in names.items()]
    return [name for name, member in members if isinstance(member, MemberDescriptorType)]


def is_cache(value: Any) -> bool:
    """Return whether this is a function under ``functools.cache`` or ``lru_cache``."""
    return type(value) is type(_slot_names)


def public(names: Mapping[str, Any]) -> list[str]:
    """The names in a namespace that are not Python's own."""
    return [name for name in names if not name.startswith("__")]


def items_of(container: Any) -> Iterator[tuple[Any, Any]]:
    """The keys or positions and the values of a small container; nothing for a large one."""
    if len(container) <= _SETTINGS_SIZE:
        yield from container.items() if isinstance(container, dict) else enumerate(container)


@lru_cache(maxsize=4096)
def uses_of(code: CodeType) -> _Uses:
    """Read from compiled code which names it uses, and how."""
    uses = _Uses(set(code.co_names) | set(code.co_freevars))
    steps = [each for each in dis.get_instructions(code) if each.opname != "PUSH_NULL"]
    for this, following in pairwise(steps):
        if this.opname == "IMPORT_NAME":
            uses.imports.add(this.argval)
        if this.opname == "IMPORT_FROM":
            uses.read.add(this.argval)
        if not this.opname.startswith("LOAD_") or this.opname == "LOAD_CONST":
            continue
        if this.opname.startswith((*_LOADS, "LOAD_ATTR")) and following.argval not in _ADDS_ONLY:
            uses.read.add(this.argval)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            nested = uses_of(inner)
            uses.names |= nested.names
            uses.read |= nested.read
            uses.imports |= nested.imports
    return uses


@lru_cache(maxsize=4096)
def mentions(code: CodeType, name: str) -> bool:
    """Return whether some code has this name: for a function, a variable or in a text."""
    if name == code.co_name or name in (*code.co_names, *code.co_varnames, *code.co_cellvars):
        return True
    for constant in code.co_consts:
        if isinstance(constant, CodeType) and mentions(constant, name):
            return True
        if name in (constant if isinstance(constant, tuple) else [constant]):
            return True
    return False


def _parts(value: Any, label: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, (*CONTAINERS, tuple)):
        yield from ((f"{label}[{key!r}]", part) for key, part in items_of(value))
    elif isinstance(value, MethodType | staticmethod | classmethod):
        yield label, value.__func__
        yield label, getattr(value, "__self__", None)
    elif isinstance(value, property):
        yield label, value.fget
    elif isinstance(value, partial):
        yield from ((label, part) for part in (value.func, *value.args, *value.keywords.values()))
    elif isinstance(value, GeneratorType):
        variables = inspect.getgeneratorlocals(value)
        yield from ((f"{label}.{name}", part) for name, part in variables.items())
    elif is_users(type(value).__module__):
        yield label, type(value)
        yield from ((f"{label}.{name}", part) for name, part in attributes_of(value).items())
    else:
        yield from _generators_in(value, label, _DEPTH_IN_LIBRARIES)


def _generators_in(value: Any, label: str, depth: int) -> Iterator[tuple[str, Any]]:
    """A library's distribution may hold a generator; the rest of it is its own affair."""
    if is_generator(value):
        yield label, value
    elif not depth or isinstance(value, (*_NO_PARTS, type, ModuleType, FunctionType)):
        return
    elif isinstance(value, (*CONTAINERS, tuple)):
        for place, (_, part) in enumerate(items_of(value)):
            yield from _generators_in(part, f"{label}[{place}]", depth - 1)
    elif callable(value) and hasattr(type(value), "__self__"):
        yield from _generators_in(value.__self__, label, depth)
    else:
        for name, part in attributes_of(value).items():
            yield from _generators_in(part, f"{label}.{name}", depth - 1)


def _defaults(function: FunctionType) -> dict[str, Any]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    last = zip(reversed(names), reversed(function.__defaults__ or ()), strict=False)
    return dict(reversed(list(last))) | (function.__kwdefaults__ or {})


def _short_name(function: FunctionType) -> str:
    return function.__qualname__.rpartition("<locals>.")[2].removesuffix(".__init__")
