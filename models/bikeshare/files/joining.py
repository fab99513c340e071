"""Finding the stations that a file's ids or names stand for."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from desim.io.decoding import is_missing, key
from desim.models.bikeshare.records import Stations
from desim.types import Array

UNKNOWN, BLANK = -1, -2
FIELDS = ("station_id", "short_name", "name")
_NUMBER = re.compile(r"(\d+)(?:[.,](\d*))?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. ]\d{3})+")
_LEADING_CODE = re.compile(r"^\d+\w?\s*[-–:.]?\s+")


@dataclass(frozen=True, eq=False)
class Match:
    """One column against one field of the stations. ``found`` is the station of each label."""

    column: str
    field: str
    codes: Array
    labels: Array
    found: Array
    hits: int
    exact: int

    def stations(self) -> Array:
        return np.asarray(self.found[self.codes])


@dataclass(frozen=True, eq=False)
class Join:
    """Each row's station, or UNKNOWN or BLANK, and how many were found only by name."""

    match: Match
    stations: Array
    by_name: int

    def strangers(self) -> str:
        """The commonest labels that stand for no station."""
        counts = np.bincount(self.match.codes[self.stations == UNKNOWN])
        top = [j for j in np.argsort(-counts, kind="stable")[:3] if counts[j]]
        return ", ".join(repr(self.match.labels[j][:40]) for j in top)


class Directory:
    """The stations by id, by short name and by name."""

    def __init__(self, stations: Stations) -> None:
        self.stations = stations
        values = (stations.ids, stations.short_names, stations.names)
        self._values = {f: [str(v) for v in each] for f, each in zip(FIELDS, values, strict=True)}
        self._indexes = {
            field: [
                (spell, _index(enumerate(self._values[field]), spell))
                for spell in _spellings(field)
            ]
            for field in FIELDS
        }
        others = [
            (i, name) for i, own in enumerate(stations.other_names) for name in own.split("\n")
        ]
        self._indexes["name"] += [(spell, _index(others, spell)) for spell in _spellings("name")]
        self._look_up = cache(self._station)  # A history repeats its labels in every file.

    def join(self, *sides: Sequence[tuple[str, Array, Array]]) -> list[Join]:
        """Join each side's best (column, codes, labels), all sides on the same field."""
        best = {
            field: [max((self._match(*each, field) for each in side), key=_merit) for side in sides]
            for field in FIELDS
        }
        names = best["name"]
        # Two systems of small numbers match by chance; names that disagree give that away.
        fields = [f for f in FIELDS if not any(map(_contradicts, best[f], names))]
        field = max(fields, key=lambda f: tuple(np.sum([_merit(m) for m in best[f]], axis=0)))
        if field == "name":  # Names change and repeat, so ids that do nearly as well come first.
            most = sum(match.hits for match in names)
            field = next(f for f in fields if sum(m.hits for m in best[f]) >= 0.9 * most)
        return [_completed(match, name) for match, name in zip(best[field], names, strict=True)]

    def by_id(self, labels: Array) -> Array:
        """The station of each id, or a negative number."""
        return self._match("", np.arange(len(labels)), labels, "station_id").found

    def examples(self) -> str:
        """What the stations are called, for a message."""
        firsts = {field: next(filter(None, self._values[field]), "") for field in FIELDS}
        return ", ".join(f"{field} {value!r}" for field, value in firsts.items() if value)

    def _match(self, column: str, codes: Array, labels: Array, field: str) -> Match:
        looked_up = [self._look_up(label, field) for label in labels]
        found, exact = np.array(looked_up, np.int32).reshape(-1, 2).T
        if field != "name":
            # A file that has both 6170.10 and 6170.1 has not lost its zeros: they are two ids.
            for j in np.flatnonzero((exact == 0) & np.isin(found, found[exact == 1])):
                if re.fullmatch(r"\d+\.\d*[1-9]0*", labels[j]):
                    found[j] = UNKNOWN
        counts = np.bincount(codes, minlength=len(labels))
        hits = int(counts[found >= 0].sum())
        return Match(column, field, codes, labels, found, hits, int(counts[exact == 1].sum()))

    def _station(self, label: str, field: str) -> tuple[int, bool]:
        """The station that a label stands for, and whether it is spelt exactly so."""
        for spell, index in self._indexes[field]:
            if (station := index.get(spell(label))) is not None:
                return station, spell is str and station >= 0
        return BLANK if is_missing(label) else UNKNOWN, False


def _spellings(field: str) -> list[Callable[[str], str]]:
    return [str, key, _without_code] if field == "name" else [str, as_number]


def _index(values: Iterable[tuple[int, str]], spell: Callable[[str], str]) -> dict[str, int]:
    """Stations by spelling; one that two stations share finds neither."""
    index: dict[str, int] = {}
    for station, value in values:
        if spelt := spell(value):
            index[spelt] = station if index.get(spelt, station) == station else UNKNOWN
    return index


def as_number(label: str) -> str:
    """Return an id in one spelling, since spreadsheets make 7 of 007, and 2,002 of 2002."""
    if _GROUPED.fullmatch(label):
        label = re.sub(r"\D", "", label)
    if found := _NUMBER.fullmatch(label):
        return f"{found[1].lstrip('0')}.{(found[2] or '').rstrip('0')}"
    return label.casefold()


def _without_code(name: str) -> str:
    """A name less a station number before it. A house number is left: 10 Ave is not 11 Ave."""
    coded = re.match(r"0\d+\s|\d+\w?\s*[-–:]\s|\d{4,}\s", name)
    return key(_LEADING_CODE.sub("", name) if coded else name)


def _merit(match: Match) -> tuple[int, int]:
    return match.hits, match.exact


def _contradicts(match: Match, name: Match) -> bool:
    if match.column == name.column:
        return False
    step = max(len(match.codes) // 100_000, 1)
    ours, theirs = match.found[match.codes[::step]], name.found[name.codes[::step]]
    both = (ours >= 0) & (theirs >= 0)
    return bool(2 * (ours != theirs)[both].sum() > both.sum() > len(ours) / 10)


def _completed(match: Match, name: Match) -> Join:
    stations, named = match.stations(), name.stations()
    rescued = (stations < 0) & (named >= 0)
    stations[rescued] = named[rescued]
    return Join(match, stations, int(rescued.sum()))
