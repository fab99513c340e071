"""Scenarios: a grid, a list or a mapping by name, each turned into values of parameters."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from desim.display import keywords
from desim.errors import InputError, unknown_name

Which: TypeAlias = str | int | Mapping[str, Any]
"""A scenario by its name, its position, or enough of its values to tell it from the others."""

VECTOR = "x"
NAME = "scenario"
_LONGEST_LABEL = 40
_MOST_SCENARIOS = 100_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """Values for some parameters. ``named`` says whether the name is the user's own."""

    name: str
    parameters: dict[str, Any]
    named: bool = False

    @classmethod
    def of(cls, given: Any, name: object = None) -> Scenario:
        """From a mapping, or from a decision vector."""
        if not hasattr(given, "items"):
            given = {VECTOR: given}
        values = {str(key): _own_type(value) for key, value in given.items()}
        if name is not None:
            return cls(str(name), values, named=True)
        return cls(", ".join(f"{k}={label(v)}" for k, v in values.items()) or "as given", values)


def label(value: Any) -> str:
    """Return a short text for a value of any type."""
    if isinstance(value, str):
        return value
    name = getattr(value, "name", None)
    if isinstance(name, str):
        return name
    text = " ".join(keywords({"": value})[1:].split())
    if " object at 0x" in text:
        return type(value).__name__
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def read_scenarios(given: Any) -> list[Scenario]:
    """Return the scenarios of any of the forms that ``experiment`` takes."""
    if given is None:
        scenarios = [Scenario.of({})]
    elif hasattr(given, "iterrows"):
        scenarios = _of_frame(given)
    elif isinstance(given, Mapping):
        scenarios = _of_mapping(given)
    elif isinstance(given, Iterable) and not isinstance(given, str):
        scenarios = [Scenario.of(each) for each in given]
    else:
        raise InputError(f"scenarios are a grid, a list or a mapping by name, not {given!r}")
    if not scenarios:
        raise InputError("there are no scenarios")
    return _told_apart(scenarios)


def crossed(scenarios: Any, grid: Mapping[str, Sequence[Any]]) -> Any:
    """Return each of these scenarios, if there are any, at each point of the grid."""
    if scenarios is None or not grid:
        return grid if scenarios is None else scenarios
    pairs = list(product(read_scenarios(scenarios), read_scenarios(grid)))
    if not pairs[0][0].named:
        return [first.parameters | second.parameters for first, second in pairs]
    return {f"{a.name}, {b.name}": a.parameters | b.parameters for a, b in pairs}


def matching(scenarios: Sequence[Scenario], values: Mapping[str, Any]) -> list[int]:
    """Return the positions of the scenarios that have all these values."""
    return [
        i
        for i, each in enumerate(scenarios)
        if all(k in each.parameters and same(each.parameters[k], v) for k, v in values.items())
    ]


def position(scenarios: Sequence[Scenario], which: Which | None) -> int:
    """Return the position of one scenario. None will do if there is only one."""
    if isinstance(which, int | np.integer) and -len(scenarios) <= which < len(scenarios):
        return int(which) % len(scenarios)
    names = [each.name for each in scenarios]
    if which is None or isinstance(which, Mapping):
        found = matching(scenarios, which or {})
        if len(found) == 1:
            return found[0]
        if found:
            some = "; ".join(names[i] for i in found[:3])
            raise InputError(f"say which scenario is meant: {len(found)} fit, such as {some}")
        which = Scenario.of(which).name
    if str(which) in names:
        return names.index(str(which))
    raise unknown_name("scenario", which, names)


def same(first: Any, second: Any) -> bool:
    """Whether two values of a parameter are equal, arrays included."""
    return first is second or bool(np.array_equal(np.array(first, object), second))


def _own_type(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _of_mapping(given: Mapping[Any, Any]) -> list[Scenario]:
    nested = [name for name, each in given.items() if isinstance(each, Mapping)]
    if nested and len(nested) == len(given):
        return [Scenario.of(values, name) for name, values in given.items()]
    if nested:
        raise InputError(
            f"{nested[0]!r} is a named scenario, but other entries are not: give either a list of "
            "values for each parameter, or a mapping for each scenario"
        )
    levels = {name: _levels(name, values) for name, values in given.items()}
    if (size := math.prod(map(len, levels.values()))) > _MOST_SCENARIOS:
        raise InputError(f"the grid has {size:,} scenarios: search it with minimize instead")
    return [Scenario.of(dict(zip(levels, row, strict=True))) for row in product(*levels.values())]


def _levels(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    if isinstance(values, set | frozenset):
        values = sorted(values, key=repr)
    if not (levels := list(values)):
        raise InputError(f"there are no values for {name}")
    return levels


def _of_frame(frame: Any) -> list[Scenario]:
    import pandas as pd

    if NAME in frame.columns:
        frame = frame.set_index(NAME)
    named = frame.index.name == NAME or frame.index.dtype.kind not in "iu"
    scenarios = []
    # A blank in a column of whole numbers has made floats of the others.
    whole = [c for c in frame if frame[c].dtype.kind == "f" and frame[c].isna().any()]
    frame = frame.astype({c: "Int64" for c in whole if not (frame[c].dropna() % 1).any()})
    for name, row in zip(frame.index, frame.to_dict("records"), strict=True):
        values = {key: value for key, value in row.items() if pd.isna(value) is not True}
        scenarios.append(Scenario.of(values, name if named else None))
    return scenarios


def _told_apart(scenarios: list[Scenario]) -> list[Scenario]:
    seen = Counter[str]()
    distinct = []
    for each in scenarios:
        seen[each.name] += 1
        if seen[each.name] > 1:
            each = replace(each, name=f"{each.name} ({seen[each.name]})")
        distinct.append(each)
    return distinct
