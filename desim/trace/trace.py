"""The trace: what happened in one replication, as a table of columns for each event type."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.display import text_and_table
from desim.errors import InputError
from desim.trace.events import Event, field_types
from desim.trace.folder import TraceFolder, read_folder
from desim.trace.table import Table
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False, repr=False)
class Trace:
    """``trace[Served]`` is the table of ``Served`` events, empty if there was none.

    ``trace[Base]`` includes the events of subclasses, with the columns that ``Base`` has.

    Attributes:
        tables: a table for each event class, by its name.
        start: the time from which measures count.
        end: the time at which the run ended.
        x: the decision that was simulated.
        recorded: the only types that were recorded, or None if all were.
        parameters: the keywords that the model got, an adopted model's seed among them.
        notes: what spoils this replication, if anything does.
        drew: whether the run drew random numbers, if that is known.
        uncut: the trace with its warm-up, if ``after`` left one out.
        ran_dry: whether nothing was left to happen at the end. It is not saved, nor are the next.
        observed: the values of the observers that serve as measures.
        rerun: makes the run again, for a measure that needs more than was recorded.
    """

    tables: dict[str, Table]
    start: float = 0.0
    end: float = math.inf
    x: Array = field(default_factory=lambda: np.empty(0))
    recorded: tuple[str, ...] | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    drew: bool | None = None
    uncut: Trace | None = None
    ran_dry: bool = False
    observed: dict[str, Any] = field(default_factory=dict)
    rerun: Callable[..., Trace] | None = None

    def __getitem__(self, kind: type[Event] | str) -> Table:
        name = kind if isinstance(kind, str) else kind.__name__
        if not isinstance(kind, str) and (merged := self._with_subclasses(kind)) is not None:
            return merged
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

    def __getstate__(self) -> dict[str, Any]:
        """What was worked out from it is left behind."""
        state = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return state | {"rerun": None}

    def __repr__(self) -> str:
        return f"Trace({', '.join(f'{k}: {len(t)}' for k, t in self.tables.items())})"

    def after(self, time: float) -> Trace:
        """Return the trace without its warm-up: the events from ``time`` on.

        Measures of resources and pools still know the queues and servers that it left.
        """
        tables = {name: table[table.time >= time] for name, table in self.tables.items()}
        return replace(self, tables=tables, start=max(self.start, time), uncut=self.whole)

    @property
    def whole(self) -> Trace:
        """The trace with its warm-up."""
        return self if self.uncut is None else self.uncut

    def measure(self, name: Any) -> Any:
        """Return an output of the model, a measure such as ``"nurse.wait"``, or a ``Measure``."""
        from desim.measures.reading import read_any

        return read_any(self, name)

    def measures(self) -> dict[str, float]:
        """Return the model's outputs and the usual measures of its resources and processes."""
        from desim.measures.reading import every_measure

        return every_measure(self)

    def to_vidigi(self) -> pd.DataFrame:
        """Return the use of traced resources as an event log that vidigi can animate."""
        from desim.resources.logs import vidigi_log

        return vidigi_log(self)

    def _repr_html_(self) -> str:
        import pandas as pd

        measures = self.measures()
        if measures:
            table = pd.DataFrame({"measure": measures.keys(), "value": measures.values()})
        else:
            table = pd.DataFrame({"event": list(self), "rows": map(len, self.tables.values())})
        return text_and_table(f"One replication, from {self.start:g} to {self.end:g}", table)

    def to_pandas(self) -> dict[str, pd.DataFrame]:
        """A data frame for each event type."""
        return {name: table.to_pandas() for name, table in self.tables.items()}

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a folder with one Parquet file for each event type, the warm-up included."""
        target = TraceFolder(folder)
        try:
            for name, table in self.whole.tables.items():
                target.append(name, table)
            target.finish(self)
        finally:
            target.discard()

    @staticmethod
    def load(folder: str | PathLike[str]) -> Trace:
        """Read what ``save`` wrote."""
        fields, counts_from = read_folder(folder)
        trace = Trace(**fields)
        return trace if counts_from is None else trace.after(counts_from)

    def _with_subclasses(self, kind: type[Event]) -> Table | None:
        if not kind.__subclasses__():
            return None
        columns = ["time", *(() if kind is Event else field_types(kind))]
        names = dict.fromkeys(each.__name__ for each in _family(kind))
        found = {name: table for name, table in self._occupied().items() if name in names}
        found = {name: t for name, t in found.items() if t.to_dict().keys() >= set(columns)}
        if not found.keys() - {kind.__name__}:
            return None
        merged = Table({c: np.concatenate([table[c] for table in found.values()]) for c in columns})
        return merged[np.argsort(merged.time, kind="stable")]

    def _occupied(self) -> dict[str, Table]:
        return {name: table for name, table in self.tables.items() if len(table)}


def _family(kind: type[Event]) -> Iterator[type[Event]]:
    yield kind
    for child in kind.__subclasses__():
        yield from _family(child)
