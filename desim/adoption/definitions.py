"""``definitions``: the classes and functions of a file, without the study that it runs."""

from __future__ import annotations
import __future__

import ast
import builtins
import inspect
import io
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

import simpy

from desim.adoption.source import GIVEN, Given, Source
from desim.adoption.surroundings import OPTIONS, CommandLineError, give_options, hide_plots
from desim.errors import InputError, unknown_name
from desim.model import Model
from desim.model.patches import Patches
from desim.model.references import References
from desim.model.snapshot import Snapshot
from desim.problem import Problem
from desim.simulation.loop import EventLoop

MODULE = "desim_user_code"
"""The ``__name__`` of a file that was read by ``definitions``."""
_RUNS = "runs a simulation"
_DEFINITIONS = (ast.Import, ast.ImportFrom, ast.FunctionDef, ast.ClassDef)


def definitions(path: str | os.PathLike[str], /, **settings: Any) -> Any:
    """Read a Python file for its classes, functions and settings, and leave out what it runs.

    A statement of its top level is left out, and what it changed is put back, if it runs a
    simulation, asks for input or for a command line, exits or would overwrite a file. So are those
    that need its results.

    Args:
        path: the file.
        settings: values for names that its top level sets, such as those that it asks for.

    Returns:
        A module. ``definitions("clinic.py").Clinic`` is that file's class.
    """
    return _Reader(Source(Path(path)), settings).read(guarded=True)


def defined_in(path: Path, name: str) -> Any:
    """Return one thing that a file defines. The whole top level runs only if that needs it."""
    if path.suffix != ".py" or not path.is_file():
        raise InputError(f"{path} is not a Python file; expected FILE.py:name")
    source = Source(path)
    reader = _Reader(source, {})
    names = vars(reader.read(guarded=True))
    needed = {name} | References(_with_its_model(names.get(name))).names
    if any(each in reader.left_out and each not in names for each in needed):
        names = vars(_Reader(source, {}).read(guarded=False))
    if name not in names:
        found = [key for key, value in names.items() if _is_candidate(value)]
        listed = ", ".join(found) or "none"
        raise InputError(f"{path} defines no {name!r}; its problems and models: {listed}")
    return names[name]


class _LeftOut(BaseException):
    """Stops a statement. It is no ``Exception``, so that the file's own handlers let it pass."""


class _Module(ModuleType):
    """A worker reads the file itself, since what its top level has made may not travel."""

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(definitions, str(self.__file__), **vars(self)["__settings__"]), ()


class _Reader:
    """Runs a file's top level, one statement at a time."""

    def __init__(self, source: Source, settings: Mapping[str, Any]) -> None:
        self.left_out: dict[str, str] = {}
        self._source = source
        self._settings = settings
        self._module = _Module(MODULE)
        self._reasons: list[str] = []

    def read(self, guarded: bool) -> ModuleType:
        source, names = self._source, vars(self._module)
        known = [*source.settings, *(f"{OPTIONS}.{name}" for name in source.options)]
        for name in self._settings.keys() - known:
            raise unknown_name("setting", name, known)
        # As when Python runs a script, the file can import its neighbours, now and later.
        sys.path[:] = dict.fromkeys([*source.folders, *sys.path])
        names["__package__"] = source.package or None
        with Patches() as patches:
            given = Given(self._settings, patches, set())
            names |= {"__file__": str(source.path), "__settings__": self._settings, GIVEN: given}
            patches.set(sys.modules, MODULE, self._module)
            patches.set(sys, "argv", [str(source.path)])
            give_options(given, patches, ignore_command_line=True)
            if any(name.startswith("matplotlib") for name in source.imports):
                hide_plots(patches)
            if not guarded:
                exec(source.code, names)
                return self._module
            self._guard(patches)
            flags = source.code.co_flags
            with redirect_stdout(io.StringIO()):
                for statement in source.tree().body:
                    self._run(statement, flags)
        names["__getattr__"] = partial(_missing, source.path.name, self.left_out)
        return self._module

    def _run(self, statement: ast.stmt, flags: int) -> None:
        names = vars(self._module)
        bound = _bound_by(statement)
        is_new = isinstance(statement, _DEFINITIONS) or (bound and bound.isdisjoint(names))
        if _RUNS in self._reasons and not is_new:
            return  # What follows a first run, and defines nothing, sets up the next or reports.
        future = flags & __future__.annotations.compiler_flag
        code = compile(ast.Module([statement], []), self._source.path, "exec", future, True)
        before = dict(names)
        snapshot = None
        if not isinstance(statement, _DEFINITIONS) and _calls(statement):
            snapshot = Snapshot.of(References(self._module))
        try:
            exec(code, names)
        except _LeftOut as stop:
            reason = stop.args[0]
        except CommandLineError:
            reason = "lacks an argument of its command line"
        except SystemExit:
            reason = "exits"
        except Exception:
            if not self._reasons:
                raise
            reason = f"needs an earlier line that {self._reasons[-1]}"
        else:
            return
        if not reason.startswith("needs"):
            self._reasons.append(reason)
        self.left_out |= dict.fromkeys(bound, f"line {statement.lineno} {reason}")
        if snapshot:
            snapshot.restore()
        names.clear()
        names |= before

    def _guard(self, patches: Patches) -> None:
        for kind in (simpy.Environment, EventLoop):
            for name in ("run", "step"):
                patches.set(kind, name, partial(_leave_out, _RUNS))
        patches.set(builtins, "input", partial(_leave_out, "asks for input"))
        for name in ("exit", "quit"):
            patches.set(builtins, name, sys.exit)
        careful = partial(_open_carefully, open)
        for module in (builtins, io):
            patches.set(module, "open", careful)


def _leave_out(reason: str, *_: object, **__: object) -> NoReturn:
    raise _LeftOut(reason)


def _open_carefully(
    original: Callable[..., Any], file: Any, mode: str = "r", *more: Any, **named: Any
) -> Any:
    """The results of the user's last study must not be emptied."""
    overwrites = "w" in mode and isinstance(file, str | os.PathLike) and Path(file).is_file()
    if overwrites and MODULE in sys.modules:  # A library that was imported meanwhile keeps this.
        raise _LeftOut(f"would overwrite {file}")
    return original(file, mode, *more, **named)


def _missing(file: str, left_out: Mapping[str, str], name: str) -> NoReturn:
    if name in left_out:
        raise AttributeError(
            f"{name} was left out of {file}, since {left_out[name]}. If it is a setting, give "
            "its value, as in definitions(FILE, NAME=3)"
        )
    raise AttributeError(f"{file} defines no {name}")


def _bound_by(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def _calls(statement: ast.stmt) -> bool:
    calls = (node for node in ast.walk(statement) if isinstance(node, ast.Call))
    return any(GIVEN not in ast.unparse(call.func) for call in calls)


def _with_its_model(found: Any) -> Any:
    """desim's own objects are not looked into, so their functions are listed."""
    if isinstance(found, Problem):
        return found.objective, *found.measures.values(), _with_its_model(found.model)
    if isinstance(found, Model):
        return found, *vars(found).values()
    return found


def _is_candidate(value: Any) -> bool:
    if inspect.isfunction(value) and not inspect.isgeneratorfunction(value):
        return value.__module__ == MODULE
    return isinstance(value, Problem | Model)
