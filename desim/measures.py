"""Measures that have names: a model's own outputs, and those of its resources and processes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from desim.errors import InputError, unknown_name
from desim.trace import Table, Trace

OUTPUT = "Output"
_STAMP = "time"
_OWN_TIME = "time (output)"  # Where an output called "time" is kept, beside the time stamp.


class Measure:
    """Reads the measure of this name from a trace. ``others`` are names to suggest as well."""

    def __init__(self, name: str, others: Sequence[str] = ()) -> None:
        self.name = name
        self._others = others

    def __call__(self, trace: Trace) -> Any:
        own = outputs(trace)
        if self.name not in own:
            raise unknown_name("measure", self.name, [*self._others, *every_measure(trace)])
        return own[self.name]

    def __repr__(self) -> str:
        return f"Measure({self.name!r})"


def output_table(named: Mapping[str, Any], time: Any = 0.0) -> Table:
    """What a model returned, as a table of one row."""
    columns = {_OWN_TIME if name == _STAMP else name: value for name, value in named.items()}
    try:
        return Table({name: np.array([each]) for name, each in {_STAMP: time, **columns}.items()})
    except ValueError as error:
        raise InputError(f"the model's outputs must be numbers or arrays: {error}") from None


def outputs(trace: Trace) -> dict[str, Any]:
    """What the model returned, by name."""
    if OUTPUT not in trace.tables or len(trace.tables[OUTPUT]) != 1:
        return {}
    columns = trace.tables[OUTPUT].to_dict()
    del columns[_STAMP]
    return {_STAMP if name == _OWN_TIME else name: each[0] for name, each in columns.items()}


def every_measure(trace: Trace) -> dict[str, float]:
    """Each named measure that is one number. One that this run does not define is NaN."""
    numbers = int | float | np.number | np.bool_
    return {name: float(each) for name, each in outputs(trace).items() if isinstance(each, numbers)}
