"""Loading ``FILE.py:name``."""

from __future__ import annotations

import inspect
import runpy
import sys
from pathlib import Path
from typing import Any

from desim.adoption.adopt import adopt
from desim.errors import InputError
from desim.model import Model
from desim.problem import Problem

_MODULE = "desim_user_code"


def source_file(spec: str) -> Path:
    """The file of ``FILE.py:name`` or ``FILE.py``."""
    return Path(spec if spec.endswith(".py") else spec.rpartition(":")[0] or spec)


def load_problem(spec: str) -> Problem:
    """The problem of that name in the file, or what a function of that name returns.

    The name defaults to ``problem``. The file's ``__main__`` block does not run.
    """
    name = "problem" if spec.endswith(".py") else spec.rpartition(":")[2]
    found = _defined(source_file(spec), name)
    problem = found() if callable(found) else found
    if not isinstance(problem, Problem):
        raise InputError(f"{spec} gives {type(problem).__name__}, not a desim.Problem")
    return problem


def load_model(spec: str, **options: Any) -> Model | Problem:
    """The model or problem of that name in the file. A function is adopted, with ``options``.

    With no name, the whole file is adopted as a script.
    """
    path = source_file(spec)
    found = path if spec.endswith(".py") else _defined(path, spec.rpartition(":")[2])
    if isinstance(found, Problem):
        adopt(found.model, **options)  # Refuses options that would do nothing.
        return found
    return adopt(found, **options)


def _defined(path: Path, name: str) -> Any:
    if path.suffix != ".py" or not path.is_file():
        raise InputError(f"{path} is not a Python file; expected FILE.py:name")
    # As when Python runs a script, the file can import its neighbours.
    sys.path.insert(0, str(path.resolve().parent))
    try:
        names = runpy.run_path(str(path), run_name=_MODULE)
    except SyntaxError as error:
        place = f"{error.filename or path}" + (f", line {error.lineno}" if error.lineno else "")
        raise InputError(f"{place} is not valid Python in UTF-8: {error.msg}") from None
    if name not in names:
        found = [key for key, value in names.items() if _is_candidate(value)]
        listed = ", ".join(found) or "none"
        raise InputError(f"{path} defines no {name!r}; its problems and models: {listed}")
    return names[name]


def _is_candidate(value: Any) -> bool:
    if inspect.isfunction(value) and not inspect.isgeneratorfunction(value):
        return value.__module__ == _MODULE
    return isinstance(value, Problem | Model)
