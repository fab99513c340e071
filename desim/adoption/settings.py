"""Parameters that are no plain arguments: globals, and the attributes and keys of things."""

from __future__ import annotations

import ast
import linecache
from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import lru_cache
from types import ModuleType
from typing import Any

from desim.model.ownership import is_users
from desim.model.patches import Patches
from desim.model.references import MISSING, References, Slot, items_of, public


def settings_of(references: References, with_modules: bool = True) -> dict[str, list[Slot]]:
    """The globals, and the attributes and keys of global things, that the model's code reads.

    Args:
        with_modules: each global goes by its module's name too, as in ``settings.BAYS``.
    """
    found: dict[str, list[Slot]] = {}
    qualified: dict[str, list[Slot]] = {}
    for slot in references.slots:
        value = slot.get()
        if slot.name not in references.read or value is MISSING:
            continue
        if not (callable(value) or isinstance(value, ModuleType | property | classmethod)):
            # After "from settings import NURSES", several modules hold the one value.
            same = found.setdefault(slot.label, [])
            if not same or same[0].get() is value:
                same.append(slot)
            if module := _module_of(slot):
                shared = same if slot in same else [slot]
                qualified[f"{module}.{slot.label}"] = shared
        if isinstance(value, dict):
            for key, _ in items_of(value):
                if isinstance(key, str):
                    found.setdefault(f"{slot.label}.{key}", [Slot(value, key, key)])
        elif is_users(type(value).__module__) and not isinstance(value, type):
            for name in references.read.intersection(public(getattr(value, "__dict__", {}))):
                found.setdefault(f"{slot.label}.{name}", [Slot(vars(value), name, name)])
    return found | qualified if with_modules else found


def _module_of(slot: Slot) -> str | None:
    if isinstance(slot.holder, type):
        return slot.holder.__module__
    return slot.holder.get("__name__") if isinstance(slot.holder, dict) else None


def apply(slot: Slot, value: Any, patches: Patches) -> None:
    """Set a setting. A dataclass keeps a field's default in its ``__init__`` as well."""
    patches.fill(slot, value)
    holder: Any = slot.holder
    if not (isinstance(holder, type) and is_dataclass(holder)):
        return
    init: Any = vars(holder).get("__init__")
    if slot.name in (getattr(init, "__kwdefaults__", None) or {}):
        patches.set(init.__kwdefaults__, slot.name, value)
    elif defaults := getattr(init, "__defaults__", None):
        names = init.__code__.co_varnames[: init.__code__.co_argcount][-len(defaults) :]
        changed = {**dict(zip(names, defaults, strict=True)), slot.name: value}
        patches.on_exit(lambda: setattr(init, "__defaults__", defaults))
        init.__defaults__ = tuple(changed[name] for name in names)


def computed_from(name: str, references: References) -> Iterator[str]:
    """What a run uses that took its value from this setting when its module was read."""
    for file in sorted(references.files):
        for source, dependent in _dependents("".join(linecache.getlines(file))):
            if source == name and dependent.split()[-1].rpartition(".")[2] in references.read:
                yield dependent


@lru_cache(maxsize=64)
def _dependents(text: str) -> list[tuple[str, str]]:
    try:
        return list(_uses_on_import(ast.parse(text), ""))
    except SyntaxError:  # A notebook's cell may hold more than Python.
        return []


def _uses_on_import(scope: Any, prefix: str) -> Iterator[tuple[str, str]]:
    """Pairs of a name, and of a variable or a default that is computed from it."""
    for statement in scope.body:
        values: list[Any] = []
        dependent = ""
        if isinstance(statement, ast.ClassDef):
            yield from _uses_on_import(statement, f"{statement.name}.")
        elif isinstance(statement, ast.FunctionDef):
            values = [*statement.args.defaults, *statement.args.kw_defaults]
            owner = prefix[:-1] if statement.name == "__init__" else statement.name
            dependent = f"a default of {owner}"
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            values = [statement.value]
            dependent = prefix + ast.unparse(target)
        for value in values:
            if value is None or isinstance(value, ast.Lambda):
                continue
            for node in ast.walk(value):
                if isinstance(node, ast.Name | ast.Attribute):
                    yield from ((p + ast.unparse(node), dependent) for p in {"", prefix})
