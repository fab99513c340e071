"""The trace: what happened in one replication, as a table of columns for each event type."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from desim.errors import InputError
from desim.events import Event, field_types
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd

_DTYPES = {"float": np.float64, "int": np.int64, "bool": np.bool_}


class Table:
    """The events of one type, in order. ``table.wait`` is a column; ``table[mask]`` picks rows."""

    def __init__(self, columns: Mapping[str, Array]) -> None:
        self._columns = dict(columns)

    @classmethod
    def from_rows(cls, kind: type[Event], cells: Sequence[Any] = ()) -> Table:
        """Build from the rows (time, then each field of ``kind``) laid end to end."""
        types = {"time": "float", **field_types(kind)}
        return cls(
            {
                name: _column(cells[index :: len(types)], annotation)
                for index, (name, annotation) in enumerate(types.items())
            }
        )

    @overload
    def __getitem__(self, key: str) -> Array: ...
    @overload
    def __getitem__(self, key: Array | slice) -> Table: ...
    def __getitem__(self, key: str | Array | slice) -> Array | Table:
        if isinstance(key, str):
            return self._columns[key]
        return Table({name: column[key] for name, column in self._columns.items()})

    def __getattr__(self, name: str) -> Array:
        columns: dict[str, Array] = vars(self).get("_columns", {})
        if name not in columns:
            raise AttributeError(f"no column {name!r}; the table has {', '.join(columns)}")
        return columns[name]

    def __len__(self) -> int:
        return len(self._columns["time"])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Table)
            and list(self._columns) == list(other._columns)
            and all(_same(column, other[name]) for name, column in self._columns.items())
        )

    def __repr__(self) -> str:
        return f"Table({len(self)} rows: {', '.join(self._columns)})"

    def to_dict(self) -> dict[str, Array]:
        """The columns by name."""
        return dict(self._columns)

    def to_pandas(self) -> pd.DataFrame:
        """The table as a data frame."""
        import pandas as pd

        return pd.DataFrame(self._columns)


@dataclass(eq=False, repr=False)
class Trace:
    """``trace[Served]`` is the table of ``Served`` events, empty if there was none.

    Tables go by the event class's name, and a subclass has its own. ``x`` is the decision that
    was simulated, from ``start`` to ``end``. ``recorded`` names the only types that were
    recorded, or is None if all were.
    """

    tables: dict[str, Table]
    start: float = 0.0
    end: float = math.inf
    x: Array = field(default_factory=lambda: np.empty(0))
    recorded: tuple[str, ...] | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __getitem__(self, kind: type[Event] | str) -> Table:
        name = kind if isinstance(kind, str) else kind.__name__
        if name in self.tables:
            return self.tables[name]
        if isinstance(kind, str):
            raise InputError(f"the trace has no {name} events; it has {', '.join(self)}")
        if self.recorded is not None and not {k.__name__ for k in kind.__mro__} & {*self.recorded}:
            raise InputError(f"{name} was not recorded, only {', '.join(self.recorded)}")
        return Table.from_rows(kind)

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __eq__(self, other: object) -> bool:
        """Whether both hold the same events."""
        return isinstance(other, Trace) and self._occupied() == other._occupied()

    def __repr__(self) -> str:
        return f"Trace({', '.join(f'{k}: {len(t)}' for k, t in self.tables.items())})"

    def after(self, time: float) -> Trace:
        """The trace without its warm-up: the events from ``time`` on."""
        tables = {name: table[table.time >= time] for name, table in self.tables.items()}
        return replace(self, tables=tables, start=max(self.start, time))

    def to_pandas(self) -> dict[str, pd.DataFrame]:
        """A data frame for each event type."""
        return {name: table.to_pandas() for name, table in self.tables.items()}

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a folder with one Parquet file for each event type."""
        from desim.trace_files import save_trace

        save_trace(self, folder)

    @staticmethod
    def load(folder: str | PathLike[str]) -> Trace:
        """Read what ``save`` wrote."""
        from desim.trace_files import load_trace

        return load_trace(folder)

    def _occupied(self) -> dict[str, Table]:
        return {name: table for name, table in self.tables.items() if len(table)}


def _column(values: Sequence[Any], annotation: str) -> Array:
    dtype = _DTYPES.get(annotation)
    if not values:
        return np.empty(0, dtype or object)
    if dtype is None and not all(isinstance(value, int | float | np.number) for value in values):
        return np.fromiter(values, object, len(values))
    column = np.array(values)
    # An annotation may widen a column, but never cuts 2.5 down to an int.
    return (
        column.astype(dtype, copy=False) if dtype and np.can_cast(column.dtype, dtype) else column
    )


def _same(first: Array, second: Array) -> bool:
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")
