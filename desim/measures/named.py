"""Measures that have names: a model's own outputs, and those of its resources and processes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from desim.errors import InputError, UnknownNameError, unknown_name
from desim.measures.cautions import pooled_unlike
from desim.measures.usage import Usage, split_name
from desim.trace import Trace
from desim.trace.table import Table

OUTPUT = "Output"
_STAMP = "time"
_OWN_TIME = "time (output)"  # Where an output called "time" is kept, beside the time stamp.


def read_measure(trace: Trace, name: str, others: Sequence[str] = ()) -> Any:
    """The measure of this name. A model's own output comes before a built-in one."""
    own = outputs(trace)
    usage = None if name in own else Usage.of(trace)
    value = usage.read(name) if usage else own.get(name)
    if value is not None:
        if usage:
            add_notes(trace, pooled_unlike(usage, name))
        return value.item() if isinstance(value, np.generic) else value
    error = unknown_name("measure", name, [*others, *own, *(usage.names() if usage else ())])
    if "." in name and not usage:
        raise UnknownNameError(
            f"{error}. Resources have measures once they are desim's, or adopted"
        )
    if usage and (thing := split_name(name)[0]) and not usage.members(thing) + usage.kinds(thing):
        raise UnknownNameError(f"{error}. A pool whose class is not SimPy's has no measures")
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


def add_notes(trace: Trace, notes: Iterable[str]) -> None:
    """Give a trace those of the notes that it lacks."""
    trace.notes = tuple(dict.fromkeys([*trace.notes, *notes]))
