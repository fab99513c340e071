"""Trip files, joined to the stations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.checks import Fault, check_readable
from desim.io.filters import suggest_filters
from desim.io.matching import naming
from desim.io.reader import sheets_of
from desim.io.repeats import drop_copies
from desim.io.sources import Location, find_sources
from desim.models.bikeshare.files.columns import TripColumns, is_trip_table, trip_columns
from desim.models.bikeshare.files.joining import BLANK, UNKNOWN, Directory, Join
from desim.models.bikeshare.files.places import Places, nearest_stations, station_positions
from desim.models.bikeshare.files.timing import LONGEST, TripTimes
from desim.models.bikeshare.records import Stations, Trips
from desim.notes import Note
from desim.types import Array

_REPEATED = "already in another file"
_SIDES = ("start", "end")
_IDS = ("trip id", "ride id", "rental id", "journey id", "id viaje", "viaje id", "id recorrido")
_ROWS_CHECKED_FOR_IDS = 200_000  # In a larger file, only if its first rows repeat an id.
_TIME_ADVICE = "Check the columns chosen, and see `columns=`, `date_order=` and `duration_unit=`."


@dataclass(frozen=True, eq=False)
class TripFile:
    """A file's trips, once its text has been let go."""

    times: TripTimes
    origins: Array
    destinations: Array
    overlong: Array
    doubled: Array
    rows: Array
    joined: str
    unused: list[str]
    positions: Array | None

    @classmethod
    def read(cls, sheet: Sheet, stations: Directory | Places) -> TripFile:
        """Return a sheet's trips, joined to a station file or to the stations that trips show."""
        unplaced = isinstance(stations, Places) or np.isnan(stations.stations.latitudes).all()
        columns = trip_columns(sheet, need_positions=bool(unplaced))
        positions = None
        identity = sheet.find("trip_id", _IDS, required=False)
        ends = columns.origin, columns.destination
        if isinstance(stations, Places):
            origins, destinations = stations.add(sheet, *ends)
            by = " and ".join(repr(sheet.roles.get(f"{s}_station", "position")) for s in _SIDES)
            joined = f"{((origins >= 0) & (destinations >= 0)).sum():,} have both stations, by {by}"
        elif not all(end.labels for end in ends):
            if not all(end.position for end in ends):
                columns = trip_columns(sheet, need_positions=True)
                ends = columns.origin, columns.destination
            origins, destinations = (nearest_stations(sheet, e, stations.stations) for e in ends)
            near = ((origins >= 0) & (destinations >= 0)).sum()
            joined = f"{near:,} of {len(sheet):,} trips start and end within 100 m of a station"
        else:
            origins, destinations, joined = _join(sheet, columns, stations)
            if unplaced and columns.origin.position:
                count = len(stations.stations)
                positions = station_positions(sheet, columns.origin, origins, count)
        times = TripTimes(sheet, columns)
        doubled = _doubled(sheet, identity, [origins, destinations, times.start.milliseconds])
        advice = f"If each is a trip of its own, give {naming('trip_id', None)}."
        sheet.drop(doubled, "the same trip id again", advice)
        drop_copies(sheet, "trip_id")
        sheet.check()
        sheet.notes += suggest_filters(sheet)
        rows = sheet.row_numbers
        return cls(
            times,
            origins,
            destinations,
            sheet.overlong,
            ~sheet.kept,
            rows,
            joined,
            sheet.unused,
            positions,
        )


def read_trips(
    paths: Location | Iterable[Location],
    stations: Stations | None = None,
    options: ReadOptions | None = None,
) -> Trips:
    """Read the trips in these files, folders and archives.

    Args:
        stations: from ``read_stations``. With None, they are those that the trips name, at the
            positions that the trips give.
        options: how to read the files, and which rows to leave out.

    Returns:
        The trips that join the stations, in order of start.
    """
    options = options or ReadOptions()
    places = Places()
    known: Directory | Places = places
    if stations is not None:
        options = replace(options, timezone=options.timezone or stations.timezone)
        known = Directory(stations)
    dropped: Counter[str] = Counter()
    notes: list[str] = []
    files = []
    for sheet in _trip_sheets(paths, options, notes):
        files.append(TripFile.read(sheet, known))
        dropped += sheet.dropped
        notes += sheet.notes
    if not files:
        raise InputError(" ".join(["There are no trips to read.", *notes]))
    if stations is None:
        stations = places.stations()
    elif shown := [file.positions for file in files if file.positions is not None]:
        east, north = reduce(lambda old, new: np.where(np.isnan(new), old, new), shown).T
        stations = replace(stations, longitudes=east, latitudes=north)
        notes.append("The station file has no positions, so they are taken from the trips.")
    trips = joined_trips(files, stations, options)
    return replace(trips, dropped=dropped + trips.dropped, notes=(*trips.notes, *notes))


def joined_trips(files: list[TripFile], stations: Stations, options: ReadOptions) -> Trips:
    """Return the usable trips of all these files together."""
    dropped: Counter[str] = Counter()
    notes: list[str] = []
    evidence = [file.times for file in files]
    parts = []
    for file in files:
        starts, seconds, how = file.times.settle(options, evidence)
        notes.append(f"{file.times.label}: each row is a trip; {file.joined}; {how}.")
        kept = _sift(file, starts, seconds, dropped, notes)
        parts.append([each[kept] for each in (starts, seconds, file.origins, file.destinations)])
        if kept.sum() > 20 and not (starts[kept].astype(np.int64) % 3_600_000).any():
            text = f"Warning: {file.times.label} gives starts only to the hour."
            notes.append(Note.warning("coarse times", text))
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
        before = len(strays)
        here = False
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


def _join(sheet: Sheet, columns: TripColumns, directory: Directory) -> tuple[Array, Array, str]:
    """Each trip's origin and destination, and a phrase on how they were found."""
    sides = (
        [(name, *sheet.categories(name, strict=False)) for name in names]
        for names in (columns.origin.labels, columns.destination.labels)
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
    sheet.use("start_station", start.match.column)
    sheet.use("end_station", end.match.column)
    return start.stations, end.stations, joined


def _doubled(sheet: Sheet, identity: str | None, columns: list[Array]) -> Array:
    """A mask of the rows that repeat an earlier one's trip id, and its value in ``columns``."""
    doubled = np.zeros(len(sheet), bool)
    if identity is None:
        return doubled
    first = sheet.sample(identity)
    if len(sheet) > _ROWS_CHECKED_FOR_IDS and len(set(first)) == len(first):
        return doubled
    codes, labels = sheet.categories(identity, strict=False)
    earliest = np.empty(len(labels), np.intp)
    earliest[codes[::-1]] = np.arange(len(codes))[::-1]
    doubled = (earliest[codes] < np.arange(len(codes))) & (labels != "")[codes]
    return np.asarray(doubled & np.all([each == each[earliest[codes]] for each in columns], axis=0))


def _too_few(sheet: Sheet, directory: Directory, start: Join, end: Join, count: int) -> str:
    worse = min(start, end, key=lambda join: int((join.stations >= 0).sum()))
    if sheet.overlong.mean() > 0.5:
        sheet.refuse(sheet.overlong, worse.match.column, "")
    blank = int(((start.stations == BLANK) | (end.stations == BLANK)).sum())
    causes = [f"{blank:,} have no station."] if blank else []
    if strangers := worse.strangers():
        causes.append(
            f"Column {worse.match.column!r} has {strangers}, and the stations have such as "
            f"{directory.examples()}. If another column of the station file has the trips' ids, "
            f"name it with {naming('station_id')}. If none has, the two files are not from the "
            "same system and year; trips that have positions need no station file."
        )
    return (
        f"{sheet.label}: only {count:,} of {len(sheet):,} trips join the stations, "
        f"which is fewer than half. {' '.join(causes)}"
    )


def _sift(
    file: TripFile, starts: Array, seconds: Array, dropped: Counter[str], notes: list[str]
) -> Array:
    """A mask of the trips to keep. The others are counted, each under its first fault."""
    ends = np.array([file.origins, file.destinations])
    faulty = {
        "more cells than the header": file.overlong,
        "unreadable start time": np.isnat(starts),
        "no start or end station": (ends == BLANK).any(axis=0),
        "unknown station": (ends == UNKNOWN).any(axis=0),
        "unreadable end time or duration": np.isnan(seconds),
        "duration not positive": seconds <= 0,
        "duration over 24 hours": seconds > LONGEST,
    }
    kept = ~file.doubled
    faults = []
    for reason, rows in faulty.items():
        if count := int((rows & kept).sum()):
            dropped[reason] += count
            example = f"first in row {file.rows[(rows & kept).argmax()]}"
            advice = _TIME_ADVICE if "time" in reason or "duration" in reason else ""
            faults.append(Fault(count, reason, example, advice))
            kept &= ~rows
    notes += check_readable(file.times.label, int((~file.doubled).sum()), faults, file.unused)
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
