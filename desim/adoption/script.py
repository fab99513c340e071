"""A script as a model: it runs from the top in each replication, with some constants replaced."""

from __future__ import annotations

import ast
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import setitem
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeAlias

from desim.errors import InputError, unknown_name
from desim.model.patches import Patches

Outputs: TypeAlias = Callable[[dict[str, Any]], Any] | Sequence[str]
_GIVEN = "__parameters__"


class Script:
    """The text of a script, which travels to workers whole.

    Its parameters are the names that its top level, or a class there, first sets to constants.
    """

    def __init__(self, path: Path, outputs: Outputs) -> None:
        self.path = path.resolve()
        self.__qualname__ = path.name
        self.outputs = [outputs] if isinstance(outputs, str) else outputs
        try:
            self._source = path.read_bytes()
            self.names = list(_settings(ast.parse(self._source, path)))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except SyntaxError as error:
            raise InputError(f"{path}, line {error.lineno} is not Python: {error.msg}") from None

    def __call__(self, /, **parameters: Any) -> Any:
        module = ModuleType("__main__")
        names = vars(module)
        names |= {"__file__": str(self.path), _GIVEN: parameters}
        with Patches() as patches:
            # As when Python runs it: it finds its neighbours, and none of our arguments.
            patches.set(sys, "path", [str(self.path.parent), *sys.path])
            patches.set(sys, "argv", [str(self.path)])
            patches.set(sys.modules, "__main__", module)
            exec(self.code, names)
        if callable(self.outputs):
            return self.outputs(names)
        return {name: _output(name, names) for name in self.outputs}

    @cached_property
    def code(self) -> CodeType:
        """The script, compiled so that each setting first looks for a given value."""
        tree = ast.parse(self._source, self.path)
        for name, setting in _settings(tree).items():
            choice: Any = ast.parse(f"{_GIVEN}.get({name!r}, None)", mode="eval").body
            for node in ast.walk(choice):
                ast.copy_location(node, setting.value)
            choice.args[1] = setting.value
            setting.replace(choice)
        return compile(tree, self.path, "exec")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "code"}


@dataclass
class _Setting:
    """An expression in a script, and the way to put another in its place."""

    value: ast.expr
    replace: Callable[[ast.expr], None]


def _settings(scope: Any, prefix: str = "") -> dict[str, _Setting]:
    found: dict[str, _Setting] = {}
    for statement in scope.body:
        inner: dict[str, _Setting] = {}
        if isinstance(statement, ast.ClassDef) and not prefix:
            inner = _settings(statement, f"{statement.name}.")
        elif isinstance(statement, ast.If) and "__name__" in ast.unparse(statement.test):
            inner = _settings(statement, prefix)
        elif isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value is not None:
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            whole = _Setting(statement.value, partial(setattr, statement, "value"))
            inner = dict(_assigned(target, whole, prefix))
        found |= {name: each for name, each in inner.items() if name not in found}
    return found


def _assigned(target: ast.expr, setting: _Setting, prefix: str) -> Iterator[tuple[str, _Setting]]:
    value = setting.value
    if isinstance(target, ast.Name):
        yield from _with_entries(prefix + target.id, setting)
    elif isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        for place, (name, part) in enumerate(zip(target.elts, value.elts, strict=False)):
            yield from _assigned(name, _Setting(part, partial(setitem, value.elts, place)), prefix)


def _with_entries(name: str, setting: _Setting) -> Iterator[tuple[str, _Setting]]:
    value = setting.value
    if _is_constant(value):
        yield name, setting
    if isinstance(value, ast.Dict):
        for place, key in enumerate(value.keys):
            if isinstance(key, ast.Constant) and isinstance(key.value, str):
                entry = _Setting(value.values[place], partial(setitem, value.values, place))
                yield from _with_entries(f"{name}.{key.value}", entry)


def _is_constant(value: ast.expr | None) -> bool:
    """Whether it is made of literals and other names, with no call."""
    return value is not None and not any(isinstance(each, ast.Call) for each in ast.walk(value))


def _output(name: str, names: Mapping[str, Any]) -> Any:
    """A variable of the script; of a list of observations, their mean."""
    if name not in names:
        plain = [key for key, value in names.items() if isinstance(value, int | float | list)]
        raise unknown_name("variable", name, plain)
    value = names[name]
    if isinstance(value, list):
        return sum(value) / len(value) if value else float("nan")
    return value
