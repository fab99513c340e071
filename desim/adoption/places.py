"""Where each parameter of an adopted function lives, and setting it there for one run."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal

from desim.adoption.parts import is_within, part_of, plain_parts, with_part
from desim.adoption.settings import apply, computed_from, settings_of
from desim.adoption.source import Given, Source, modules_imported, read_anew
from desim.adoption.surroundings import OPTIONS, give_options
from desim.errors import InputError, unknown_name
from desim.model.arguments import Arguments
from desim.model.patches import Patches
from desim.model.references import References, Slot
from desim.notes import Note, tell

_Kind = Literal["argument", "global", "module", "option"]


class Places:
    """A parameter is an argument, a global, a setting of a module that a run imports, or an option.

    Args:
        environment: the argument that desim gives, if there is one.
    """

    def __init__(
        self, arguments: Arguments, references: References, environment: str | None
    ) -> None:
        self._arguments = arguments
        self._references = references
        self._own = [name for name in arguments.names if name != environment]
        self._parses = not references.names.isdisjoint(("parse_args", "parse_known_args"))

    def keywords_among(self, names: Iterable[str]) -> list[str]:
        """Return the names that are whole arguments, and refuse any that is no parameter."""
        keywords = []
        for name in names:
            if self._place(name) == ("argument", name):
                keywords.append(name)
            else:
                self.default(name)
        return keywords

    def default(self, name: str) -> Any:
        """Return the value that a parameter has unless it is given one; None if that is unknown."""
        kind, whole = self._place(name)
        if kind == "global":
            return part_of(self._globals[whole][0].get(), whole, name)
        if kind == "argument" and self._arguments.defaults.get(whole) is not None:
            return part_of(self._arguments.defaults[whole], whole, name)
        return self._in_sources.get(name)

    def defaults(self) -> dict[str, Any]:
        """Return the plain parameters, each with its value."""
        found: dict[str, Any] = {}
        for name in self._own:
            default = self._arguments.defaults.get(name)
            found |= dict(plain_parts(default, name)) or {name: default}
        for name, slots in settings_of(self._references, with_modules=False).items():
            found |= dict(plain_parts(slots[0].get(), name))
        return found | self._in_sources

    def set(
        self, parameters: Mapping[str, Any], patches: Patches, ignore_command_line: bool
    ) -> dict[str, Any]:
        """Set the parameters until the patches end, and return the keywords for the call."""
        keywords: dict[str, Any] = {}
        given = Given(parameters, patches, set())
        kinds = set()
        for name in sorted(parameters, key=len):  # A whole before its parts.
            kind, whole = self._place(name)
            kinds.add(kind)
            if kind == "argument":
                old = keywords.get(whole, self._arguments.defaults.get(whole))
                keywords[whole] = with_part(old, whole, name, parameters[name], patches)
            elif kind == "global":
                slots = self._globals[whole]
                self._note_stale(whole, parameters)
                if whole.endswith(f".{slots[0].label}"):  # It was named with its module.
                    self._note_stale(slots[0].label, parameters)
                value = with_part(slots[0].get(), whole, name, parameters[name], patches)
                for slot in slots:
                    apply(slot, value, patches)
        if "module" in kinds:
            read_anew(self._modules, given, patches)
        if self._parses:
            give_options(given, patches, ignore_command_line)
        return keywords

    def _place(self, name: str) -> tuple[_Kind, str]:
        """What kind of thing holds a parameter, and that thing's name."""
        for argument in self._arguments.names:
            if name == argument or is_within(name, argument):
                return "argument", argument
        if whole := _holding(name, self._globals):
            return "global", whole
        if whole := _holding(name, self._in_sources):
            return "option" if is_within(name, OPTIONS) else "module", whole
        if self._arguments.takes_any:
            return "argument", name
        if any(slot.label == name for slot in self._references.slots):
            raise InputError(
                f"a run never reads {name} as a setting: set what was computed from it instead"
            )
        raise unknown_name("parameter", name, [*self._own, *self.defaults()])

    @cached_property
    def _globals(self) -> dict[str, list[Slot]]:
        return settings_of(self._references)

    @cached_property
    def _modules(self) -> dict[str, Source]:
        """Those that only a run imports, so that they have no globals yet."""
        unloaded = tuple(sorted(self._references.imports - sys.modules.keys()))
        return _modules_imported(unloaded, tuple(sys.path))

    @cached_property
    def _in_sources(self) -> dict[str, Any]:
        found = {}
        for module, source in self._modules.items():
            for name, value in source.defaults().items():
                found[f"{module}.{name}"] = None if isinstance(value, ast.AST) else value
        files = self._references.files if self._parses else ()
        for file in filter(Path.is_file, map(Path, files)):
            found |= {f"{OPTIONS}.{name}": value for name, value in Source(file).options.items()}
        return found

    def _note_stale(self, name: str, parameters: Mapping[str, Any]) -> None:
        for dependent in computed_from(name, self._references):
            if not any(each.endswith(dependent) for each in parameters):
                text = (
                    f"When its module was read, {dependent} was computed from {name}, and it does "
                    "not follow that parameter. Set it too, or adopt the file as a script."
                )
                tell(Note.warning("stale setting", text))


def _holding(name: str, wholes: Iterable[str]) -> str | None:
    found = [whole for whole in wholes if whole == name or is_within(name, whole)]
    return max(found, key=len, default=None)


@lru_cache(maxsize=16)
def _modules_imported(names: tuple[str, ...], folders: tuple[str, ...]) -> dict[str, Source]:
    return modules_imported(names, list(folders))
