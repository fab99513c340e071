"""What a model's code can reach outside itself: globals, class attributes and closures."""

from __future__ import annotations

import dis
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import pairwise
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
CONTAINERS = (list, dict, set, deque)
MISSING: Any = object()

_SETTINGS_SIZE = 200  # A larger container is data, and is not searched for further state.
_DEPTH = 4
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
_ADDS_ONLY = ("append", "add", "extend")
# These are classes, so no stand-in can watch their seeds while a model runs.
_SEEDED_CLASSES = ("RandomState", "PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


@dataclass(frozen=True, eq=False)
class Slot:
    """A named place that holds a value: in a namespace, a class or a closure's cell."""

    holder: Any
    name: str
    label: str

    def get(self) -> Any:
        """Return what it holds, or ``MISSING``."""
        if isinstance(self.holder, CellType):
            try:
                return self.holder.cell_contents
            except ValueError:
                return MISSING
        names = self.holder if isinstance(self.holder, dict) else vars(self.holder)
        return names.get(self.name, MISSING)

    def set(self, value: Any) -> None:
        """Put a value there, or empty it if that is ``MISSING``."""
        if isinstance(self.holder, CellType):
            self.holder.cell_contents = value
        elif isinstance(self.holder, dict):
            self.holder[self.name] = value
            if value is MISSING:
                del self.holder[self.name]
        elif value is MISSING:
            delattr(self.holder, self.name)
        else:
            setattr(self.holder, self.name, value)


@dataclass
class _Uses:
    """How a function's code, with that of the functions inside it, uses names."""

    names: set[str] = field(default_factory=set)
    read: set[str] = field(default_factory=set)
    fixed_seeds: list[str] = field(default_factory=list)
    imports: set[str] = field(default_factory=set)


class References:
    """Everything of the user's own that is reachable from ``root``. Libraries are not entered.

    ``slots`` are the named places, ``generators`` the random generators by label, and ``read`` the
    names that the code does more with than add to.
    """

    def __init__(self, root: Any) -> None:
        self.slots: list[Slot] = []
        self.generators: dict[str, Any] = {}
        self.names: set[str] = set()
        self.read: set[str] = set()
        self.fixed_seeds: list[str] = []
        self.files: set[str] = set()
        self._seen: dict[Any, Any] = {}
        self._followed: list[tuple[Slot, Any]] = []
        self.owner = getattr(root, "__self__", root)
        self._visit(root, "self", 0)

    @property
    def is_current(self) -> bool:
        """Whether its functions and generators are still in place. A notebook replaces them."""
        return all(slot.get() is value for slot, value in self._followed)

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
        if isinstance(value, str | int | float | np.ndarray) or id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if isinstance(value, GENERATORS):
            if not isinstance(value, random.SystemRandom):
                self.generators[label] = value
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
        for default in [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]:
            self._visit(default, f"a default argument of {function.__name__}", 1)

    def _visit_code(self, code: CodeType) -> _Uses:
        self.files.add(code.co_filename)
        uses = uses_of(code)
        self.names |= uses.names
        self.read |= uses.read
        self.fixed_seeds += uses.fixed_seeds
        for name in sorted(uses.imports):
            self._add(sys.modules, name, name, 0, listed=False)
        return uses

    def _visit_class(self, kind: type) -> None:
        for base in kind.__mro__:
            if not is_users(base.__module__):
                continue
            for name, member in list(vars(base).items()):
                if not name.startswith("__"):
                    self._add(base, name, f"{base.__name__}.{name}", 0)
                elif isinstance(member, FunctionType):
                    self._visit(member, name, 0)


def is_users(module: str) -> bool:
    """Whether a module is the user's own, and neither desim nor an installed library."""
    top = module.partition(".")[0]
    if top == "desim" or top in sys.builtin_module_names:
        return False
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return module == "__main__" or (not file.startswith(_LIBRARIES) and "site-packages" not in file)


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
        is_number = following.opname in ("LOAD_CONST", "LOAD_SMALL_INT")
        if this.argval in _SEEDED_CLASSES and is_number and type(following.argval) is int:
            line = this.positions.lineno if this.positions else code.co_firstlineno
            place = f"{code.co_filename}, line {line}"
            uses.fixed_seeds.append(f"{this.argval}({following.argval}) at {place}")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            nested = uses_of(inner)
            uses.names |= nested.names
            uses.read |= nested.read
            uses.imports |= nested.imports
            uses.fixed_seeds += nested.fixed_seeds
    return uses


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
    elif isinstance(owner := getattr(value, "__self__", None), GENERATORS):
        yield label, owner
    else:
        own = getattr(value, "__dict__", {})
        users = is_users(type(value).__module__)
        if users:
            yield label, type(value)
        for name, part in list(own.items()):
            # A library's distribution may hold a generator; the rest of it is its own affair.
            if users or isinstance(part, GENERATORS):
                yield f"{label}.{name}", part
