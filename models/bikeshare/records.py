"""What an operator's files say: stations, trips and the state of the docks."""

from __future__ import annotations

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.types import Array

DOCKED, VIRTUAL, UNLIMITED = "docked", "virtual", "unlimited"


def _unstated() -> Array:
    return np.empty(0)


def _fill(record: object, name: str, rows: int, value: object) -> None:
    """Give an optional column that was left out the same value in every row."""
    if not len(getattr(record, name)):
        kind = object if isinstance(value, str) else None
        object.__setattr__(record, name, np.full(rows, value, kind))


@dataclass(frozen=True, eq=False, repr=False)
class Stations:
    """A table of stations: an array a field, a row a station. Index it with rows or a mask.

    Args:
        ids: the station file's own, as text.
        latitudes: in degrees, as are ``longitudes``; NaN where the file does not say.
        docks: −1 where the file does not say, and 0 at a station with no limit.
        short_names: further ids that trips may use; empty text where there is none.
        kinds: ``"docked"``; ``"virtual"``, whose places are marked on the ground and cannot be
            moved; or ``"unlimited"``, such as a valet station, which is never full.
        other_names: a station's names in other languages, one a line.
        towns: for the titles of a map's close-ups; empty text where the file does not say.
        timezone: the system's, if its feed gives one.
    """

    ids: Array
    names: Array
    latitudes: Array
    longitudes: Array
    docks: Array
    short_names: Array
    notes: tuple[str, ...] = ()
    _: KW_ONLY
    kinds: Array = field(default_factory=_unstated)
    other_names: Array = field(default_factory=_unstated)
    towns: Array = field(default_factory=_unstated)
    timezone: str | None = None

    def __post_init__(self) -> None:
        _fill(self, "kinds", len(self), DOCKED)
        _fill(self, "other_names", len(self), "")
        _fill(self, "towns", len(self), "")

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Array) -> Stations:
        chosen: dict[str, Any] = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, **chosen)

    def __repr__(self) -> str:
        return f"<Stations: {len(self):,}, with {self.docks.clip(0).sum():,} docks>"

    @property
    def columns(self) -> dict[str, Array]:
        """The fields that have a row a station, by name."""
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    @property
    def unlimited(self) -> Array:
        """A mask of the stations that are never full."""
        return np.asarray(self.kinds == UNLIMITED)

    def room(self, fleet: int) -> Array:
        """Return the bikes that each station can hold: its docks or, with no limit, the fleet."""
        return np.where(self.unlimited, fleet, self.docks)


@dataclass(frozen=True, eq=False, repr=False)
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

    def __repr__(self) -> str:
        return f"<Trips: {len(self):,} among {len(self.stations):,} stations>"


@dataclass(frozen=True, eq=False, repr=False)
class Status:
    """Readings of the bikes at stations: one snapshot, or a history, in order of time.

    Args:
        stations: rows of the ``Stations`` that it was read against.
        times: local clock times as ``datetime64[ms]``; in a snapshot they may be NaT.
        bikes: those that can be rented.
        free: the free docks that work, or −1 where the reading does not say.
        disabled: the docks that are broken or hold a broken bike.
        in_service: whether the station was installed, renting and taking returns.
    """

    stations: Array
    times: Array
    bikes: Array
    notes: tuple[str, ...] = ()
    _: KW_ONLY
    free: Array = field(default_factory=_unstated)
    disabled: Array = field(default_factory=_unstated)
    in_service: Array = field(default_factory=_unstated)

    def __post_init__(self) -> None:
        _fill(self, "free", len(self.bikes), -1)
        _fill(self, "disabled", len(self.bikes), 0)
        _fill(self, "in_service", len(self.bikes), True)

    def __repr__(self) -> str:
        return f"<Status: {len(self.bikes):,} readings of {len(set(self.stations)):,} stations>"


@dataclass(frozen=True, eq=False, repr=False)
class Day:
    """A day's trips in order of start, in minutes after midnight. A trip's number is its index."""

    starts: Array
    ends: Array
    origins: Array
    destinations: Array

    def __post_init__(self) -> None:
        if not len(self.starts) == len(self.ends) == len(self.origins) == len(self.destinations):
            raise InputError("a day needs a start, an end, an origin and a destination a trip")
        if not ((self.ends > self.starts).all() and (self.starts[1:] >= self.starts[:-1]).all()):
            raise InputError("a day's trips must be in order of start, and end after they start")

    def __repr__(self) -> str:
        return f"<Day: {len(self.starts):,} trips>"

    @property
    def by_end(self) -> Array:
        """Trip numbers in order of end, the lower number first in a tie."""
        return np.argsort(self.ends, kind="stable")


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The recorded days behind a fitted system, and what it takes to fit some of them again.

    Args:
        days: by date.
        smoothing: as ``fit_system`` was given it.
        stocked: the share of each station's periods in which it had a bike, if that is known.
        trips_a_day: as fitted, by which to tell that demand has been changed since.
    """

    days: dict[str, Day]
    smoothing: float | None = None
    stocked: Array | None = None
    trips_a_day: float = 0.0

    def __repr__(self) -> str:
        return f"<History: {len(self.days):,} days>"

    @property
    def trips(self) -> int:
        """The trips of all the days."""
        return sum(len(day.starts) for day in self.days.values())
