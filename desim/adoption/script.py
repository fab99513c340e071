"""A script as a model: it runs from the top in each replication, with some settings replaced."""

from __future__ import annotations

import ast
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from desim.adoption.parts import is_within, part_of, plain_parts
from desim.adoption.returned import mean_of_list, measures_in
from desim.adoption.source import GIVEN, Given, Source, modules_imported, read_anew
from desim.adoption.surroundings import OPTIONS, check_exit, give_options
from desim.errors import InputError, unknown_name
from desim.model.patches import Patches
from desim.notes import Note, tell

Outputs: TypeAlias = Callable[[dict[str, Any]], Any] | Sequence[str]


class Script:
    """The text of a script, which travels to workers whole.

    Its parameters are its own settings, those of the user's modules that it imports, the arguments
    that it gives to argparse, and the parts of all these.
    """

    def __init__(self, path: Path, outputs: Outputs) -> None:
        self.source = Source(path, with_main=True)
        self.__qualname__ = path.name
        self.outputs = [outputs] if isinstance(outputs, str) else outputs
        self.modules = modules_imported(self.source.imports, [*self.source.folders, *sys.path])
        self._defaults = self.source.defaults()
        for module, source in self.modules.items():
            self._defaults |= {f"{module}.{k}": v for k, v in source.defaults().items()}
        for source in (*self.modules.values(), self.source):
            self._defaults |= {f"{OPTIONS}.{k}": v for k, v in source.options.items()}

    def __call__(self, /, **parameters: Any) -> Any:
        values = {self.full_name(name): value for name, value in parameters.items()}
        used: set[str] = set()
        module = ModuleType("__main__")
        names = vars(module)
        path = self.source.path
        with Patches() as patches:
            given = Given(values, patches, used)
            names |= {
                "__file__": str(path),
                "__package__": self.source.package or None,
                GIVEN: given,
            }
            # As when Python runs it: it finds its neighbours, and none of our arguments.
            patches.set(sys, "path", [*self.source.folders, *sys.path])
            patches.set(sys, "argv", [str(path)])
            patches.set(sys.modules, "__main__", module)
            give_options(given, patches, ignore_command_line=True)
            if any(is_within(name, module) for name in values for module in self.modules):
                read_anew(self.modules, given, patches)
            try:
                exec(self.source.code, names)
            except SystemExit as exit:
                check_exit(exit)
            if unused := values.keys() - used:
                raise InputError(f"{path.name} never reached the line that sets {min(unused)}")
            if callable(self.outputs):
                return self.outputs(names)
            return {name: _output(name, names) for name in self.outputs}

    def full_name(self, name: str) -> str:
        """Return a parameter's name with its module, if the script imports it by another name."""
        candidates = [name]
        for alias, full in self.source.aliases.items():
            if alias.startswith("*"):
                candidates.append(full.removesuffix("*") + name)
            elif name == alias or is_within(name, alias):
                candidates.append(full + name.removeprefix(alias))
        for candidate in candidates:
            if self._setting_of(candidate):
                return candidate
        raise unknown_name("parameter", name, self.parameters())

    def default(self, name: str) -> Any:
        """Return the value that a parameter has unless it is given one; None if it is computed."""
        name = self.full_name(name)
        setting = self._setting_of(name)
        whole = self._defaults[setting]
        return None if isinstance(whole, ast.AST) else part_of(whole, setting, name)

    def parameters(self) -> dict[str, Any]:
        """Return its plain settings. One that is computed has its expression for a value."""
        found = {}
        for name, value in self._defaults.items():
            if name in self.source.counters:
                continue
            if isinstance(value, ast.AST):
                if _computes_a_number(value):
                    found[name] = value
            else:
                found |= dict(plain_parts(value, name))
        return found

    def asked_for(self) -> list[str]:
        """Return the settings whose values it takes from the keyboard."""
        computed = {k: v for k, v in self._defaults.items() if isinstance(v, ast.AST)}
        return [name for name, value in computed.items() if "input(" in ast.unparse(value)]

    def seed(self) -> str | None:
        """Return the one setting whose name ends in seed and that is no call, if there is one."""
        for names in (self.source.settings, self._defaults):
            seeds = [name for name in names if name.lower().endswith("seed")]
            seeds = [name for name in seeds if not _has_call(self._defaults[name])]
            if seeds:
                return seeds[0] if len(seeds) == 1 else None
        return None

    def _setting_of(self, name: str) -> str:
        holding = [each for each in self._defaults if each == name or is_within(name, each)]
        return max(holding, key=len, default="")


def _computes_a_number(value: ast.AST) -> bool:
    """Any setting can be given, but one such as ``env`` is not worth suggesting."""
    calls = [node.func for node in ast.walk(value) if isinstance(node, ast.Call)]
    return all(
        ast.unparse(call) in ("int", "float", "round", "input", "max", "min") for call in calls
    )


def _has_call(value: Any) -> bool:
    return isinstance(value, ast.AST) and any(isinstance(n, ast.Call) for n in ast.walk(value))


def _summary(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        value = {key: mean_of_list(part) for key, part in value.items()}
    value = mean_of_list(value)
    if not measures_in({name: value}, (), is_traced=False):
        text = (
            f"The output {name} is left out, since it is no number nor a list of numbers. In "
            "Python, outputs may be a function of the script's variables."
        )
        tell(Note.warning("no summary", text))
    return value


def _output(name: str, names: Mapping[str, Any]) -> Any:
    """A variable of the script, or a part of one; of a list of observations, their mean."""
    for variable, value in names.items():
        if name == variable or is_within(name, variable):
            return _summary(name, part_of(value, variable, name))
    plain = [key for key, value in names.items() if isinstance(value, int | float | list)]
    raise unknown_name("variable", name, plain)
