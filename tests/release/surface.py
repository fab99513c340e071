"""The public surface: names, their arguments, and the commands' flags.

To pin a release: python tests/release/surface.py > tests/release/VERSION/surface.json
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil

import typer

import desim
from desim.cli.main import build_app


def public_modules():
    yield desim
    for top in ("desim", "desim.optimizers", "desim.analysis", "desim.models", "desim.cli"):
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


def flags(command=None, path="desim"):
    command = command or typer.main.get_command(build_app())
    if hasattr(command, "commands"):
        nested = (flags(each, f"{path} {name}") for name, each in command.commands.items())
        return {name: found for each in nested for name, found in each.items()}
    spellings = [[*each.opts, *each.secondary_opts] for each in command.params]
    return {path: sorted(flag for each in spellings for flag in each if flag.startswith("-"))}


if __name__ == "__main__":
    names = {
        f"{module.__name__}.{name}": describe(getattr(module, name))
        for module in public_modules()
        for name in module.__all__
    }
    lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in {**names, **flags()}.items()]
    print("{\n" + ",\n".join(lines) + "\n}")
