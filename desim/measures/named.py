"""Measures that have names: a model's own outputs, and those of its resources and processes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from desim.errors import InputError, UnknownNameError, unknown_name
from desim.measures.undone import UNFINISHED
from desim.measures.usage import Usage
from desim.notes import Note
from desim.trace import Trace
from desim.trace.table import Table

OUTPUT = "Output"
_STAMP = "time"
_OWN_TIME = "time (output)"  # Where an output called "time" is kept, beside the time stamp.


class Measure:
    """Reads the measure of this name for a problem. ``others`` are names to suggest as well.

    A problem needs a number from every run, so a resource that nobody asked for made nobody wait.
    """

    def __init__(self, name: str, others: Sequence[str] = (), default: float | None = None) -> None:
        self.name = name
        self._others = others
        self._default = default

    def __call__(self, trace: Trace) -> Any:
        if self._default is not None and self.name not in outputs(trace):
            return self._default
        value = read_measure(trace, self.name, self._others)
        if "." not in self.name or (usage := Usage.of(trace)) is None:
            return value
        if warning := usage.starvation(self.name):
            trace.notes += (Note.warning(UNFINISHED, warning),)
        if (
            np.ndim(value) == 0
            and value != value
            and (stand_in := usage.if_unused(self.name)) is not None
        ):
            return stand_in
        return value

    def __repr__(self) -> str:
        return f"Measure({self.name!r})"


def read_measure(trace: Trace, name: str, others: Sequence[str] = ()) -> Any:
    """The measure of this name. A model's own output comes before a built-in one."""
    own = outputs(trace)
    usage = None if name in own else Usage.of(trace)
    value = usage.read(name) if usage else own.get(name)
    if value is not None:
        return value.item() if isinstance(value, np.generic) else value
    error = unknown_name("measure", name, [*others, *own, *(usage.names() if usage else ())])
    if "." in name and not usage:
        raise UnknownNameError(
            f"{error}. Resources have measures once they are desim's, or adopted"
        )
    raise error


def output_table(named: Mapping[str, Any], time: Any = 0.0) -> Table:
    """What a model returned, as a table of one row."""
    columns = {_OWN_TIME if name == _STAMP else name: value for name, value in named.items()}
    try:
        return Table({name: np.array([each]) for name, each in {_STAMP: time, **columns}.items()})
    except ValueError as error:
        raise InputError(f"the model's outputs must be numbers or arrays: {error}") from None


def outputs(trace: Trace) -> dict[str, Any]:
    """What the model returned, by name."""
    tables = trace.whole.tables
    if OUTPUT not in tables or len(tables[OUTPUT]) != 1:
        return {}
    columns = tables[OUTPUT].to_dict()
    del columns[_STAMP]
    return {_STAMP if name == _OWN_TIME else name: each[0] for name, each in columns.items()}


def every_measure(trace: Trace) -> dict[str, float]:
    """Each named measure that is one number. One that this run does not define is NaN."""
    numbers = int | float | np.number | np.bool_
    named = {name: each for name, each in outputs(trace).items() if isinstance(each, numbers)}
    if usage := Usage.of(trace):
        for name in usage.names():
            named.setdefault(name, usage.read(name))
    return {name: float(value) for name, value in named.items()}
