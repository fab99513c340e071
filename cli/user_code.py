"""Loading ``FILE.py:problem``."""

from __future__ import annotations

import runpy
import sys
from pathlib import Path

from desim.errors import InputError
from desim.problem import Problem


def source_file(spec: str) -> Path:
    """The file of ``FILE.py:name`` or ``FILE.py``."""
    return Path(spec if spec.endswith(".py") else spec.rpartition(":")[0] or spec)


def load_problem(spec: str) -> Problem:
    """The problem of that name in the file, or what a function of that name returns.

    The name defaults to ``problem``. The file's ``__main__`` block does not run.
    """
    path = source_file(spec)
    name = "problem" if spec.endswith(".py") else spec.rpartition(":")[2]
    if path.suffix != ".py" or not path.is_file():
        raise InputError(f"{path} is not a Python file; expected FILE.py:problem")
    # As when Python runs a script, the file can import its neighbours.
    sys.path.insert(0, str(path.resolve().parent))
    try:
        names = runpy.run_path(str(path), run_name="desim_user_code")
    except SyntaxError as error:
        place = f"{error.filename or path}" + (f", line {error.lineno}" if error.lineno else "")
        raise InputError(f"{place} is not valid Python in UTF-8: {error.msg}") from None
    if name not in names:
        found = [key for key, value in names.items() if isinstance(value, Problem)]
        raise InputError(f"{path} defines no {name!r}; its problems: {', '.join(found) or 'none'}")
    problem = names[name]() if callable(names[name]) else names[name]
    if not isinstance(problem, Problem):
        raise InputError(f"{name} in {path} gives {type(problem).__name__}, not a desim.Problem")
    return problem
