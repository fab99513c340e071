"""What an operator's files say: stations, trips and the state of the docks."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

from desim.types import Array


@dataclass(frozen=True, eq=False)
class Stations:
    """An array a field, a row a station. ``ids`` are the station file's own, as text.

    ``short_names`` are further ids that trips may use, and empty text where there is none.
    Where the file does not say, ``docks`` is −1 and a position NaN.
    """

    ids: Array
    names: Array
    latitudes: Array
    longitudes: Array
    docks: Array
    short_names: Array
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Array) -> Stations:
        columns = {name: each[rows] for name, each in vars(self).items() if name != "notes"}
        return replace(self, **columns)


@dataclass(frozen=True, eq=False)
class Trips:
    """The recorded trips that join ``stations``; ``origins`` and ``destinations`` index them.

    ``starts`` are local clock times as ``datetime64[ms]``. ``dropped`` counts the rows that were
    left out, by reason, and ``notes`` says in sentences how the files were read and joined.
    """

    stations: Stations
    starts: Array
    seconds: Array
    origins: Array
    destinations: Array
    dropped: Counter[str] = field(default_factory=Counter)
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.starts)


@dataclass(frozen=True, eq=False)
class Status:
    """Readings of the bikes at stations: one snapshot, or a history, in order of time.

    ``stations`` index the ``Stations`` that it was read against. ``times`` are local clock times
    as ``datetime64[ms]``, and may be NaT in a snapshot.
    """

    stations: Array
    times: Array
    bikes: Array
    notes: tuple[str, ...] = ()
