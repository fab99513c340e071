"""The public surface: names, their homes, arguments and defaults, and the commands' flags.

To pin a release: python tests/release/surface.py tests/release/VERSION
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import sys
from pathlib import Path

import typer

import desim
from desim.cli.main import build_app


def public_modules():
    yield desim
    yield importlib.import_module("desim.models.outputs")  # It has moved, so no walk finds it.
    layers = ("optimizers", "analysis", "models", "studies", "cli")
    for top in ("desim", *(f"desim.{layer}" for layer in layers)):
        package = importlib.import_module(top)
        found = pkgutil.walk_packages(package.__path__, f"{top}.", onerror=lambda name: None)
        for name in [top, *(each.name for each in found)]:
            if "._" in name:
                continue
            try:
                module = importlib.import_module(name)
            except (ImportError, desim.InputError):  # An extra that is not installed.
                continue
            if hasattr(module, "__all__"):
                yield module


def arguments(function):
    """Each argument as name, kind and whether it may be left out."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [f"{p.name} {p.kind.name} {p.default is not p.empty}" for p in parameters]


def members(kind):
    names = {name for name in dir(kind) if not name.startswith("_")}
    if dataclasses.is_dataclass(kind):
        names |= {f.name for f in dataclasses.fields(kind) if not f.name.startswith("_")}
    return names


def describe(value):
    if not inspect.isclass(value):
        return {"": arguments(value) if callable(value) else None}
    described = {"": arguments(value)}
    for name in sorted(members(value)):
        member = getattr(value, name, None)
        ours = getattr(member, "__module__", None) or ""
        described[name] = arguments(member) if callable(member) and "desim" in ours else None
    return described


def commands(command=None, path="desim"):
    command = command or typer.main.get_command(build_app())
    if not hasattr(command, "commands"):
        yield path, command
        return
    for name, each in command.commands.items():
        yield from commands(each, f"{path} {name}")


def flags():
    found = {}
    for path, command in commands():
        spellings = [flag for each in command.params for flag in each.opts + each.secondary_opts]
        found[path] = sorted(flag for flag in spellings if flag.startswith("-"))
    return found


def public_names():
    for module in public_modules():
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def homes():
    """The module that defines each class and function, from which a program may import it."""
    found = {}
    for _, value in public_names():
        if inspect.isclass(value) or inspect.isfunction(value):
            found.setdefault(value.__module__, set()).add(value.__name__)
    return {home: sorted(names) for home, names in sorted(found.items()) if "desim" in home}


def defaults():
    """The defaults that are plain values, of each function, method and command."""
    found = {}
    for path, value in public_names():
        callables = {path: value}
        if inspect.isclass(value):
            callables |= {f"{path}.{n}": getattr(value, n, None) for n in sorted(members(value))}
        for name, function in callables.items():
            if callable(function) and "desim" in (getattr(function, "__module__", None) or ""):
                parameters = inspect.signature(function).parameters if arguments(function) else {}
                found[name] = {key: each.default for key, each in parameters.items()}
    for path, command in commands():
        found[path] = {each.opts[0]: each.default for each in command.params}
    plain = str | int | float | tuple | None
    shown = {
        path: {name: repr(value) for name, value in values.items() if isinstance(value, plain)}
        for path, values in found.items()
    }
    return {path: values for path, values in shown.items() if values}


def write(path, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    write(
        folder / "surface.json", {path: describe(each) for path, each in public_names()} | flags()
    )
    write(folder / "homes.json", homes())
    write(folder / "defaults.json", defaults())
