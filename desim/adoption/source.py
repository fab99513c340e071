"""Settings in a file's text. It is compiled so that each first looks for a given value.

So what the file computes from a setting follows it, in a script and in the modules that it imports.
"""

from __future__ import annotations

import ast
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from itertools import takewhile
from operator import setitem
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from desim.adoption.parts import is_within, with_part
from desim.errors import InputError
from desim.model.ownership import is_installed, is_users
from desim.model.patches import Patches

GIVEN = "__parameters__"
"""The variable in which rewritten code finds its ``Given``."""
_SWITCHES: dict[Any, bool] = {"store_true": False, "store_false": True}
_BLOCKS = (ast.If, ast.With, ast.Try, ast.ExceptHandler)


class Given:
    """The parameters of one run, for the settings whose names begin with ``prefix``."""

    def __init__(
        self, values: Mapping[str, Any], patches: Patches, used: set[str], prefix: str = ""
    ) -> None:
        self._values = values
        self._patches = patches
        self._used = used
        self._prefix = prefix

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self._values

    def __getitem__(self, name: str) -> Any:
        self._used.add(self._prefix + name)
        return self._values[self._prefix + name]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # It has done its work once the file has been read.

    def with_parts(self, name: str, whole: Any) -> Any:
        """Return a setting's value, with the parts of it that were given."""
        label = self._prefix + name
        for part, value in self._values.items():
            if is_within(part, label):
                whole = with_part(whole, label, part, value, self._patches)
                self._used.add(part)
        return whole

    def within(self, prefix: str) -> Given:
        """Return the same parameters, for the settings of a module or a parser."""
        return Given(self._values, self._patches, self._used, f"{prefix}.")


@dataclass
class _Setting:
    """An expression in a file, and the way to put another in its place."""

    value: ast.expr
    replace: Callable[[ast.expr], None]


class Source:
    """A Python file. Its settings are the names that its top level, or a class there, sets.

    Args:
        with_main: the numbers that its function ``main`` sets are settings too.
    """

    def __init__(self, path: Path, with_main: bool = False) -> None:
        self.path = path.resolve()
        self._with_main = with_main
        try:
            self._text = path.read_bytes()
            tree = ast.parse(self._text, path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (SyntaxError, ValueError) as error:
            line = (
                f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
            )
            raise InputError(
                f"{path}{line} is not valid Python in UTF-8: {error.args[0]}"
            ) from None
        self.settings = {name: each[0].value for name, each in self._settings_in(tree).items()}
        self.options = dict(_options(tree))
        imports, aliases = _imports(tree)
        levels = [len(name) - len(name.lstrip(".")) for name in imports]
        packages = takewhile(lambda folder: (folder / "__init__.py").is_file(), self.path.parents)
        depth = min(max(len(list(packages)), *levels, 0), len(self.path.parents) - 1)
        self.package = ".".join(self.path.parts[-1 - depth : -1]) if any(levels) else ""
        self.folders = list(dict.fromkeys([str(self.path.parent), str(self.path.parents[depth])]))
        """Where its imports are found: beside it, and beside the package that it is in."""
        self.imports = [_absolute(name, self.package) for name in imports]
        self.aliases = {alias: _absolute(name, self.package) for alias, name in aliases.items()}
        stepped = (node.target for node in ast.walk(tree) if isinstance(node, ast.AugAssign))
        self.counters = set(map(ast.unparse, stepped))

    def tree(self) -> ast.Module:
        """Return its syntax tree, in which each setting looks for a given value."""
        tree = ast.parse(self._text, self.path)
        for name, settings in self._settings_in(tree).items():
            text = f"{GIVEN}.with_parts({name!r}, {GIVEN}[{name!r}] if {name!r} in {GIVEN} else 0)"
            for setting in settings:
                choice: Any = ast.parse(text, mode="eval").body
                for node in ast.walk(choice):
                    ast.copy_location(node, setting.value)
                choice.args[1].orelse = setting.value
                setting.replace(choice)
        return tree

    @property
    def code(self) -> CodeType:
        """The compiled ``tree``."""
        return _compiled(self)

    def defaults(self) -> dict[str, Any]:
        """Return the value of each setting that is written out. Of any other, its expression."""
        found = {}
        for name, value in self.settings.items():
            try:
                found[name] = ast.literal_eval(value)
            except (ValueError, TypeError):
                found[name] = value
        return found

    def _settings_in(self, tree: ast.Module) -> dict[str, list[_Setting]]:
        found = _settings(tree.body)
        for statement in tree.body if self._with_main else ():
            if isinstance(statement, ast.FunctionDef) and statement.name == "main":
                for name, settings in _settings(statement.body, "main.").items():
                    if isinstance(settings[0].value, ast.Constant):
                        found[name] = settings
        return found


@lru_cache(maxsize=64)
def _compiled(source: Source) -> CodeType:
    return compile(source.tree(), source.path, "exec", dont_inherit=True)


def modules_imported(names: Iterable[str], folders: list[str]) -> dict[str, Source]:
    """Return the user's own modules among these, and those that they import in turn."""
    found: dict[str, Source] = {}
    waiting, seen = list(names), {"desim"}
    while waiting:
        name = waiting.pop()
        if name in seen or name.partition(".")[0] == "desim":
            continue
        seen.add(name)
        if file := _file_of(name, folders):
            try:
                found[name] = Source(Path(file))
            except InputError:  # The model will say so, if it does import it.
                continue
            waiting += found[name].imports
    return found


def read_anew(modules: Mapping[str, Source], given: Given, patches: Patches) -> None:
    """Until the patches end, these modules are imported afresh, with the given settings."""

    class Loader(SourceFileLoader):
        def exec_module(self, module: ModuleType) -> None:
            vars(module)[GIVEN] = given.within(self.name)
            exec(modules[self.name].code, vars(module))

    class Finder:
        @staticmethod
        def find_spec(name: str, path: Any = None, _: object = None) -> ModuleSpec | None:
            spec = PathFinder.find_spec(name, path) if name in modules else None
            if spec and spec.origin:
                spec.loader = Loader(name, spec.origin)
            return spec

    patches.set(sys, "meta_path", [Finder, *sys.meta_path])
    tops = {name.partition(".")[0] for name in modules}
    loaded = {name: each for name, each in sys.modules.items() if name.partition(".")[0] in tops}
    for name in filter(is_users, loaded):
        del sys.modules[name]

    def restore() -> None:
        for name in [name for name in sys.modules if name.partition(".")[0] in tops]:
            del sys.modules[name]
        sys.modules.update(loaded)

    patches.on_exit(restore)


def _file_of(module: str, folders: list[str]) -> str | None:
    """Found without importing anything."""
    if module.partition(".")[0] in sys.stdlib_module_names:
        return None
    spec = None
    for part in module.split("."):
        spec = PathFinder.find_spec(part, folders) if part else None
        if spec is None or (spec.origin and is_installed(spec.origin)):
            return None
        folders = list(spec.submodule_search_locations or ())
    return spec.origin if spec and spec.origin and spec.origin.endswith(".py") else None


def _absolute(name: str, package: str) -> str:
    bare = name.lstrip(".")
    if bare == name:
        return name
    parents = package.split(".")
    return ".".join([*parents[: len(parents) + 1 - (len(name) - len(bare))], bare]).strip(".")


def _imports(tree: ast.Module) -> tuple[list[str], dict[str, str]]:
    """What may be a module that it imports, and the full name of each thing that it renames."""
    modules: list[str] = []
    aliases: dict[str, str] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [each.name for each in node.names]
            aliases |= {each.asname: each.name for each in node.names if each.asname}
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            modules.append(module)
            for each in node.names:
                full = f"{module}.{each.name}" if node.module else module + each.name
                modules.append(full)
                aliases[f"*{module}" if each.name == "*" else each.asname or each.name] = full
    return modules, aliases


def _options(tree: ast.Module) -> Iterator[tuple[str, Any]]:
    """The name and default of each argument that it gives to argparse."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(".add_argument"):
            written = {each.arg: each.value for each in node.keywords}
            plain = {k: v.value for k, v in written.items() if isinstance(v, ast.Constant)}
            flags = [str(each.value) for each in node.args if isinstance(each, ast.Constant)]
            flags.sort(key=lambda flag: not flag.startswith("--"))
            if flags:
                name = plain.get("dest") or flags[0].lstrip("-").replace("-", "_")
                yield str(name), plain.get("default", _SWITCHES.get(plain.get("action")))


def _settings(body: list[Any], prefix: str = "") -> dict[str, list[_Setting]]:
    """A name may be first set in several branches of one statement."""
    found: dict[str, list[_Setting]] = {}
    for statement in body:
        inner: dict[str, list[_Setting]] = {}
        if isinstance(statement, ast.ClassDef) and not prefix:
            inner = _settings(statement.body, f"{statement.name}.")
        elif isinstance(statement, _BLOCKS):
            for part in ("body", "orelse", "handlers"):
                for name, settings in _settings(getattr(statement, part, []), prefix).items():
                    inner.setdefault(name, []).extend(settings)
        elif isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value is not None:
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            whole = _Setting(statement.value, partial(setattr, statement, "value"))
            inner = {prefix + name: [each] for name, each in _assigned(target, whole)}
        found |= {name: each for name, each in inner.items() if name not in found}
    return found


def _assigned(target: ast.expr, setting: _Setting) -> Iterator[tuple[str, _Setting]]:
    value = setting.value
    if isinstance(target, ast.Name):
        yield target.id, setting
    elif isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        if any(isinstance(each, ast.Starred) for each in [*target.elts, *value.elts]):
            return
        for place, (name, part) in enumerate(zip(target.elts, value.elts, strict=False)):
            yield from _assigned(name, _Setting(part, partial(setitem, value.elts, place)))
