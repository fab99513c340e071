"""The rows of some call files, with an account of those that were left out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TypeAlias

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions
from desim.io.days import WEEKDAYS, on_days, weekday_of
from desim.models.callcenter.files import read_files
from desim.models.callcenter.records import Records
from desim.models.callcenter.system import clock
from desim.models.volume import OUTSIDE_DATES, within_dates
from desim.types import Array

Paths: TypeAlias = str | PathLike[str] | Iterable[str | PathLike[str]]

_QUIET_WEEKDAY = 0.6  # Of the busiest weekday's calls: below that, it is another kind of day.
_QUIET_DAY = 0.25  # Of the usual calls: below that, it is a holiday or a part of a day.
_FEWEST_ROUNDED = 100  # Fewer round times may be chance, or typed in.


@dataclass(frozen=True, eq=False)
class Log:
    """``records`` in use, ``dropped`` rows by reason, and what the reader had to say.

    ``interval`` is the minutes that a row of a report stands for, or to which a log's times are
    rounded. It is 0 if they have seconds.
    """

    records: Records
    interval: int
    dropped: Counter[str]
    reading: list[str]

    @classmethod
    def read(cls, paths: Paths, options: ReadOptions | None, within_seconds: float) -> Log:
        """Every usable row of these files."""
        found = read_files(paths, options, within_seconds)
        notes = found.notes
        records = _one_spelling(Records.join(found.parts), notes)
        interval = _rounding(records)
        if not records.is_log:
            interval = _interval(records)
            if repeats := _repeats(records):
                notes.append(
                    f"Added {repeats:,} rows to earlier ones of the same interval and type."
                )
        return cls(records, interval, found.dropped, list(dict.fromkeys(notes)))

    @cached_property
    def days(self) -> list[Records]:
        """The rows of each day."""
        return [self.records[self.records.day == date] for date in self.dates]

    @cached_property
    def dates(self) -> Array:
        """The days that have rows, counted from 1970."""
        return np.unique(self.records.day)

    @property
    def volumes(self) -> Array:
        """The calls on each of those days."""
        return np.bincount(np.unique(self.records.day, return_inverse=True)[1], self.records.calls)

    def only(self, rows: Array, why: str) -> Log:
        """These rows. ``why`` says what the others have, to follow "Dropped 5 rows with"."""
        dropped = self.dropped + Counter({why: int((~rows).sum())})
        return replace(self, records=self.records[rows], dropped=dropped)

    def on(self, days: str) -> Log:
        """The rows of some days: groups, names and dates between commas."""
        wanted = on_days(self.records.day.astype("datetime64[D]"), days)
        if not self.records.calls[wanted].sum():
            first, last = self.dates[[0, -1]].astype("datetime64[D]")
            raise InputError(f"there are no calls on {days}: the files run from {first} to {last}")
        return self.only(wanted, "a day that is not among those chosen")

    def dated(self, since: str | None, until: str | None) -> Log:
        """The rows from one date to another."""
        return self.only(within_dates(self.records.day, since, until), OUTSIDE_DATES)

    def busy_weekdays(self) -> list[str]:
        """The days of the week that are about as busy as the busiest."""
        weekday, volumes = weekday_of(self.dates), self.volumes
        usual = {WEEKDAYS[each]: np.median(volumes[weekday == each]) for each in np.unique(weekday)}
        return [day for day in usual if usual[day] >= _QUIET_WEEKDAY * max(usual.values())]

    def whole_days(self) -> Log:
        """Without the days that have hardly any calls."""
        whole = self.dates[self.volumes >= _QUIET_DAY * np.median(self.volumes)]
        why = "a day that has under a quarter of the usual calls"
        return self.only(np.isin(self.records.day, whole), why)

    def between(self, opens: float, closes: float) -> Log:
        """The rows in these hours."""
        inside = (self.records.minute >= opens) & (self.records.minute < closes)
        if not self.records.calls[inside].sum():
            raise InputError(f"there are no calls from {clock(opens)} to {clock(closes)}")
        return self.only(inside, f"a time outside {clock(opens)}-{clock(closes)}")


def describe_dropped(dropped: dict[str, int]) -> list[str]:
    """A sentence for each reason."""
    return [f"Dropped {count:,} rows with {why}." for why, count in dropped.items()]


def _interval(records: Records) -> int:
    starts = np.unique(np.rint(records.minute).astype(int))
    if starts.size < 2:
        raise InputError("an interval report needs at least two intervals in a day")
    return int(np.gcd.reduce(np.diff(starts)))


def _rounding(records: Records) -> int:
    minutes = np.rint(records.minute).astype(int)
    if records.minute.size < _FEWEST_ROUNDED or not np.allclose(records.minute, minutes, 0):
        return 0
    return int(np.gcd.reduce(minutes - minutes[0], initial=60))


def _repeats(records: Records) -> int:
    return records.day.size - len({*zip(records.day, records.minute, records.type, strict=True)})


def _one_spelling(records: Records, notes: list[str]) -> Records:
    """Types that differ only in their capitals take the commonest spelling."""
    usual: dict[str, str] = {}
    spellings = Counter(records.type.tolist()).most_common()
    merged = {name: usual.setdefault(name.casefold(), name) for name, _ in spellings}
    notes += [f"Took the type {a!r} for {b!r}." for a, b in merged.items() if a != b]
    return replace(records, type=np.array([merged[name] for name in records.type], object))
