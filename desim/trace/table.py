"""The events of one type, as columns."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from desim.trace.events import Event, field_types
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd

_DTYPES = {"float": np.float64, "int": np.int64, "bool": np.bool_}
_CODES = {"float": "d", "int": "q", "bool": "?"}


class Table:
    """The events of one type, in order. ``table.wait`` is a column; ``table[mask]`` picks rows."""

    def __init__(self, columns: Mapping[str, Array]) -> None:
        self._columns = dict(columns)

    @classmethod
    def from_rows(cls, kind: type[Event], cells: Sequence[Any] = ()) -> Table:
        """Build from the rows (time, then each field of ``kind``) laid end to end."""
        types = {"time": "float", **field_types(kind)}
        if kind._numeric:
            with suppress(struct.error):  # Times that carry gradients take the slower way.
                columns = enumerate(types.items())
                return cls({name: _packed(cells[i :: len(types)], to) for i, (name, to) in columns})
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


def plain_time(time: Any) -> Any:
    """Return a time as a number. After ``timeout(rng.exponential(size=1))`` it is an array."""
    return time.item() if type(time) is np.ndarray and time.size == 1 else time


def _packed(values: Sequence[Any], annotation: str) -> Array:
    """Several times as fast as ``np.array``, which first looks at the type of every value."""
    packed = bytearray(struct.pack(f"{len(values)}{_CODES[annotation]}", *values))
    return np.frombuffer(packed, _DTYPES[annotation])


def _column(values: Sequence[Any], annotation: str) -> Array:
    dtype = _DTYPES.get(annotation)
    if not values:
        return np.empty(0, dtype or object)
    if dtype is None and not all(isinstance(value, int | float | np.number) for value in values):
        return np.fromiter(values, object, len(values))
    if dtype is np.float64 and np.ndarray in set(map(type, values)):
        values = list(map(plain_time, values))
    column = np.array(values)
    # An annotation may widen a column, but never cuts 2.5 down to an int.
    return (
        column.astype(dtype, copy=False) if dtype and np.can_cast(column.dtype, dtype) else column
    )


def _same(first: Array, second: Array) -> bool:
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")
