"""What a model returned, as measures by name."""

from __future__ import annotations

import ast
import inspect
import textwrap
from collections.abc import Callable, Generator, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.model.ownership import is_users
from desim.model.references import attributes_of
from desim.notes import Note, tell

_ADVICE = "return a number, a tuple, a mapping from names to numbers, or a summary of one row"


def measures_in(returned: Any, names: Sequence[str | None], is_traced: bool) -> dict[str, Any]:
    """Return the numbers in it by name.

    Args:
        names: for the entries of a tuple.
        is_traced: whether the run has built-in measures. Then what is no summary may be left out.
    """
    if returned is None:
        return {}
    if isinstance(returned, Generator):
        raise InputError(
            "adopt takes a function that makes a whole run, and this is one process; to have it "
            "started for you, call its first argument env and give until="
        )
    if _is_number(returned):
        return {"value": returned}
    if isinstance(returned, tuple) and not hasattr(returned, "_asdict"):
        return _of_tuple(returned, names)
    if (entries := _entries(returned)) is not None:
        return _flattened(entries, "")
    what = f"a {type(returned).__name__}"
    if _is_frame(returned):
        what = f"a data frame of {len(returned)} rows"
    if not is_traced:
        raise InputError(f"the model returned {what}: {_ADVICE}")
    text = f"The model returns no summary, so only desim's measures are shown. For more, {_ADVICE}."
    tell(Note.remark("no summary", text))
    return {}


def names_returned(function: Callable[..., Any]) -> list[str | None]:
    """Return the variable in each place of the tuple that a function returns, where it is plain."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, TypeError, SyntaxError, IndexError):
        return []
    last = definition.body[-1] if isinstance(definition, ast.FunctionDef) else None
    if not isinstance(last, ast.Return) or not isinstance(last.value, ast.Tuple):
        return []
    names: list[str | None] = []
    for entry in last.value.elts:
        name = ast.unparse(entry).rpartition(".")[2]
        is_plain = isinstance(entry, ast.Name | ast.Attribute)
        names.append(name if is_plain and name not in names else None)
    return names


def mean_of_list(value: Any) -> Any:
    """Return the mean of a list of observations, and anything else as it is."""
    if not isinstance(value, list) or not _is_array(value):
        return value
    return sum(value) / len(value) if value else float("nan")


def _of_tuple(returned: tuple[Any, ...], names: Sequence[str | None]) -> dict[str, Any]:
    if len(names) != len(returned):
        names = [None] * len(returned)
    entries = {}
    for place, (name, value) in enumerate(zip(names, returned, strict=True)):
        entries[name or f"value[{place}]"] = _entries(value) or mean_of_list(value)
    return _flattened(entries, "")


def _entries(value: Any) -> dict[Any, Any] | None:
    if _is_frame(value):
        return dict(value.iloc[0].items()) if len(value) == 1 else None
    if hasattr(value, "_asdict"):
        return dict(value._asdict())
    if hasattr(value, "items") and callable(value.items):
        return dict(value.items())
    if hasattr(value, "__dataclass_fields__"):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    if is_users(type(value).__module__):
        attributes = attributes_of(value).items()
        return {k: v for k, v in attributes if _is_number(v) and not k.startswith("_")}
    return None


def _flattened(entries: Mapping[Any, Any], prefix: str) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for key, value in entries.items():
        if isinstance(value, Mapping):
            named |= _flattened(value, f"{prefix}{key}.")
        elif value is None:
            named[f"{prefix}{key}"] = np.nan
        elif _is_number(value) or _is_array(value):
            named[f"{prefix}{key}"] = value
    return named


def _is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "iloc")


def _is_number(value: Any) -> bool:
    return isinstance(value, Number | np.bool_) or hasattr(value, "gradient")


def _is_array(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return isinstance(value, list | tuple) and all(map(_is_number, value))
