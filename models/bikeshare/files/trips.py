"""Trip files, joined to the stations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.reader import sheets_of
from desim.io.sources import Location, find_sources
from desim.models.bikeshare.files.columns import is_trip_table, trip_columns
from desim.models.bikeshare.files.joining import BLANK, UNKNOWN, Directory, Join
from desim.models.bikeshare.files.timing import LONGEST, TripTimes
from desim.models.bikeshare.records import Stations, Trips
from desim.types import Array

_REPEATED = "already in another file"


@dataclass(frozen=True, eq=False)
class _File:
    """A file's trips, once its text has been let go."""

    times: TripTimes
    origins: Array
    destinations: Array
    overlong: Array
    rows: Array
    joined: str


def read_trips(
    paths: Location | Iterable[Location], stations: Stations, options: ReadOptions | None = None
) -> Trips:
    """The trips in these files, folders and archives that join ``stations``, in order of start."""
    options = options or ReadOptions()
    directory = Directory(stations)
    dropped: Counter[str] = Counter()
    notes: list[str] = []
    files = []
    for sheet in _trip_sheets(paths, options, notes):
        files.append(_read(sheet, directory))
        dropped += sheet.dropped
        notes += sheet.notes
    if not files:
        raise InputError(" ".join(["There are no trips to read.", *notes]))
    evidence = [file.times for file in files]
    parts = []
    for file in files:
        starts, seconds, how = file.times.settle(options, evidence)
        kept = _sift(file, starts, seconds, dropped)
        parts.append([each[kept] for each in (starts, seconds, file.origins, file.destinations)])
        notes.append(f"{file.times.label}: {file.joined}; {how}.")
        if kept.sum() > 20 and not (starts[kept].astype(np.int64) % 3_600_000).any():
            notes.append(f"{file.times.label} gives starts only to the hour.")
    columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
    fresh = np.flatnonzero(~_repeated(columns, [len(part[0]) for part in parts]))
    dropped[_REPEATED] += len(columns[0]) - len(fresh)
    rows = fresh[np.argsort(columns[0][fresh], kind="stable")]
    starts, seconds, origins, destinations = (column[rows] for column in columns)
    return Trips(stations, starts, seconds, origins, destinations, +dropped, tuple(notes))


def _trip_sheets(
    paths: Location | Iterable[Location], options: ReadOptions, notes: list[str]
) -> Iterator[Sheet]:
    """Folders, archives and workbooks often hold other tables too, such as the stations."""
    strays: list[Sheet] = []
    found = False
    for source in find_sources(paths):
        before, here = len(strays), False
        for sheet in sheets_of(source, options):
            if not is_trip_table(sheet):
                strays.append(sheet)
                notes.append(f"{sheet.label} is not a table of trips and was left out.")
                continue
            here = found = True
            if sheet.is_empty:
                notes.append(f"{sheet.label} has a header and no trips.")
            else:
                yield sheet
        if source.named and not here:
            trip_columns(strays[before])  # Raises, saying which column is missing.
    if not found:
        trip_columns(strays[0])


def _read(sheet: Sheet, directory: Directory) -> _File:
    columns = trip_columns(sheet)
    sides = (
        [(name, *sheet.categories(name, strict=False)) for name in names]
        for names in (columns.origins, columns.destinations)
    )
    start, end = directory.join(*sides)
    count = int(((start.stations >= 0) & (end.stations >= 0)).sum())
    if 2 * count < len(sheet):
        raise InputError(_too_few(sheet, directory, start, end, count))
    joined = (
        f"{count:,} of {len(sheet):,} trips ({count / len(sheet):.1%}) join, by "
        f"{start.match.column!r} and {end.match.column!r} on the stations' {start.match.field}"
    )
    if loose := sum(join.match.hits - join.match.exact for join in (start, end)):
        joined += f"; {loose:,} ends of trips are spelt a little differently there"
    if start.by_name + end.by_name:
        joined += f"; {start.by_name + end.by_name:,} ends of trips were found by name instead"
    if strangers := end.strangers() or start.strangers():
        joined += f"; unknown stations include {strangers}"
    times = TripTimes(sheet, columns)
    return _File(times, start.stations, end.stations, sheet.overlong, sheet.row_numbers, joined)


def _too_few(sheet: Sheet, directory: Directory, start: Join, end: Join, count: int) -> str:
    worse = min(start, end, key=lambda join: int((join.stations >= 0).sum()))
    if sheet.overlong.mean() > 0.5:
        sheet.refuse(sheet.overlong, worse.match.column, "")
    blank = int(((start.stations == BLANK) | (end.stations == BLANK)).sum())
    causes = [f"{blank:,} have no station."] if blank else []
    if strangers := worse.strangers():
        causes.append(
            f"Column {worse.match.column!r} has {strangers}, and the stations have such as "
            f"{directory.examples()}. Is the station file from the same system and year?"
        )
    return (
        f"{sheet.label}: only {count:,} of {len(sheet):,} trips join the stations, "
        f"which is fewer than half. {' '.join(causes)}"
    )


def _sift(file: _File, starts: Array, seconds: Array, dropped: Counter[str]) -> Array:
    """A mask of the trips to keep. The others are counted, each under its first fault."""
    ends = np.array([file.origins, file.destinations])
    faults = {
        "more cells than the header": file.overlong,
        "unreadable start time": np.isnat(starts),
        "no start or end station": (ends == BLANK).any(axis=0),
        "unknown station": (ends == UNKNOWN).any(axis=0),
        "unreadable end time or duration": np.isnan(seconds),
        "duration not positive": seconds <= 0,
        "duration over 24 hours": seconds > LONGEST,
    }
    kept = np.ones(len(starts), bool)
    for reason, rows in faults.items():
        if 2 * rows.sum() > len(rows):
            raise InputError(
                f"{file.times.label}: {rows.sum():,} of {len(rows):,} trips cannot be used, "
                f"from row {file.rows[rows.argmax()]}: {reason}. Check --columns, --date-order "
                "and --duration-unit"
            )
        dropped[reason] += int((rows & kept).sum())
        kept &= ~rows
    if not kept.any():
        raise InputError(f"{file.times.label}: none of its {len(kept):,} trips can be used")
    return kept


def _repeated(columns: list[Array], sizes: list[int]) -> Array:
    """A mask of the trips that an earlier file has too.

    Friends who ride together leave equal rows, which may fall in two files. So equal trips are
    repeats only where they make up most of a stretch of the later file.
    """
    starts, seconds, origins, destinations = columns
    repeated = np.zeros(len(starts), bool)
    if len(sizes) == 1:
        return repeated
    digest = np.zeros(len(starts), np.uint64)
    for column in (starts.astype("datetime64[s]"), origins, destinations, np.rint(seconds)):
        digest = (digest ^ column.astype(np.int64).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        digest ^= digest >> np.uint64(29)
    _, first, inverse = np.unique(digest, return_index=True, return_inverse=True)
    for end, size in zip(np.cumsum(sizes), sizes, strict=True):
        rows = slice(end - size, end)
        seen, times = first[inverse[rows]] < rows.start, starts[rows]
        if seen.sum() >= min(20, size):
            stretch = (times >= times[seen].min()) & (times <= times[seen].max())
            repeated[rows] = seen & (2 * seen.sum() > stretch.sum())
    return repeated
