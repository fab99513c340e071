"""The library's messages name arguments; the command line shows them as flags.

An argument that has a flag stands in backticks, as Python would take it.
"""

import ast
import re
import shlex
from typing import Any

_ARGUMENT = re.compile(r"`([a-z][a-z_]*)=([^`]*)`")


def as_flags(message: str) -> str:
    """Turn `` `date_order="dmy"` `` into ``--date-order dmy``, and so on for each argument."""
    return _ARGUMENT.sub(lambda found: _flag(found[1], found[2]), message)


def _flag(argument: str, written: str) -> str:
    name = argument.replace("_", "-")
    try:
        value = ast.literal_eval(written)
    except (ValueError, SyntaxError):  # Nothing, or a placeholder such as ZONE.
        return f"--{name} {written}".rstrip()
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name} {shlex.quote(_spelt(value))}"


def _spelt(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={_spelt(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_spelt, value))
    return "none" if value is None else str(value)
