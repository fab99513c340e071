"""How many bikes stood at each station: one snapshot, or a history."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.checks import Fault, check_readable
from desim.io.decoding import key, tidy
from desim.io.documents import is_json
from desim.io.matching import by_name, candidates, naming
from desim.io.names import closest
from desim.io.nested import records_in
from desim.io.reader import sheets_of
from desim.io.sources import JSON, TABLES, Location, Source, find_sources
from desim.io.stamps import NAT, Stamps, settle_order, stamps_of
from desim.io.times import TimeColumns, find_time, read_stamps
from desim.io.typed import records_grid
from desim.models.bikeshare.files.feeds import Record, documents, flatten, station_records
from desim.models.bikeshare.files.joining import Directory, Join
from desim.models.bikeshare.files.stations import IDS, NAMES, flags, is_count
from desim.models.bikeshare.records import Stations, Status
from desim.types import Array

_GBFS_BIKES = ("num_bikes_available", "num_vehicles_available")
_BIKES = (
    *_GBFS_BIKES,
    *("bikes", "bikes available", "available bikes", "avail bikes", "free bikes", "num bikes"),
    *("nb bikes", "bike count", "dock bikes", "available"),
)
_BIKE_WORDS = ("bikes available", "velos disponibles", "bicis disponibles")
_NOT_ALL_BIKES = ("stand", "type", "electric", "ebike", "mechanical", "classic", "disabled")
_TIMES = (
    *("last_updated", "time", "timestamp", "datetime", "date", "ts", "snapshot time"),
    *("time utc", "timestamp utc", "last_reported", "last update", "updated at", "hour"),
)
_FREE = (
    *("num_docks_available", "docks available", "available docks", "avail docks", "free docks"),
    *("empty docks", "nb empty docks", "empty slots", "free slots", "available bike stands"),
    *("free racks", "free bases", "spaces available"),
)
_DISABLED = ("num_bikes_disabled", "num_vehicles_disabled", "num_docks_disabled")
_FLAGS = ("is_installed", "is_renting", "is_returning")
_STATE = np.dtype([("bikes", "f4"), ("free", "f4"), ("disabled", "f4"), ("in_service", "?")])


@dataclass(frozen=True, eq=False)
class _Readings:
    """One file's readings. ``moments`` gives each its entry in ``times``."""

    label: str
    stations: Array
    field: str
    strangers: str
    states: Array
    times: Stamps | None
    moments: Array | slice

    @classmethod
    def of(
        cls, label: str, join: Join, states: Array, times: Stamps | None, moments: Array | slice
    ) -> _Readings:
        return cls(label, join.stations, join.match.field, join.strangers(), states, times, moments)


@dataclass(frozen=True)
class _Columns:
    """``places`` are all the columns that may name the station."""

    bikes: str
    free: str | None
    disabled: list[str]
    places: list[str]
    time: TimeColumns


def read_status(
    paths: Location | Iterable[Location], stations: Stations, options: ReadOptions | None = None
) -> Status:
    """Read GBFS ``station_status`` files, JSON lines of them, or tables.

    A snapshot has one reading a station, and needs no time zone: without one its times are NaT.

    Returns:
        The readings that join ``stations``, in order of time.
    """
    options = (options or ReadOptions()).unfiltered()
    options = replace(options, timezone=options.timezone or stations.timezone)
    notes: list[str] = []
    files = list(_files(paths, Directory(stations), options, notes))
    if not files:
        raise InputError(" ".join(["There is no status to read.", *notes[:3]]))
    at = np.concatenate([file.stations for file in files])
    states = np.concatenate([file.states for file in files])
    bikes = states["bikes"]
    faults = {"of an unknown station": at < 0, "with no readable count": ~is_count(bikes)}
    usable = (at >= 0) & is_count(bikes)
    covered = len(np.unique(at[usable]))
    if 2 * usable.sum() < len(at) and 2 * covered < len(stations):
        raise InputError(_too_few(files[0], stations, int(usable.sum()), len(at)))
    snapshot = covered == usable.sum()
    times = np.concatenate([_times(file, files, options, snapshot) for file in files])
    if not snapshot:
        faults["with no readable time"] = np.isnat(times)
        if np.isnat(times).all():
            raise InputError(
                f"{files[0].label} has several readings of a station and no times: "
                f"name the column with {naming('time')}"
            )
    kept = np.ones(len(at), bool)
    dropped: Counter[str] = Counter()
    for reason, rows in faults.items():
        dropped[reason] = int((rows & kept).sum())
        kept &= ~rows
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort((at[rows], times[rows]))]
    fresh = np.append((np.diff(at[rows]) != 0) | (times[rows][1:] != times[rows][:-1]), True)
    dropped["given twice"] = int((~fresh).sum())
    rows = rows[fresh]
    notes.append(
        f"Status: {len(rows):,} readings cover {covered:,} of {len(stations):,} stations, "
        f"joined on {files[0].field}."
    )
    notes += [
        f"Status: readings {reason} were left out ({n:,})." for reason, n in (+dropped).items()
    ]
    unread = [Fault(dropped[reason], reason.removeprefix("with ")) for reason in list(faults)[1:]]
    notes += check_readable("the status", int((at >= 0).sum()), unread)
    free, disabled = states["free"][rows], states["disabled"][rows]
    return Status(
        at[rows],
        times[rows],
        bikes[rows].astype(np.int64),
        tuple(notes),
        free=np.where(is_count(free), free, -1).astype(np.int32),
        disabled=np.where(is_count(disabled), disabled, 0).astype(np.int32),
        in_service=states["in_service"][rows],
    )


def _files(
    paths: Location | Iterable[Location],
    directory: Directory,
    options: ReadOptions,
    notes: list[str],
) -> Iterator[_Readings]:
    for source in {each.label: each for each in find_sources(paths, (*TABLES, *JSON))}.values():
        feed = _feed(source, directory, options) if is_json(source) else None
        if isinstance(feed, _Readings):
            yield feed
            continue
        sheets = list(sheets_of(source, options)) if feed is None else [feed]
        counted = list(filter(counts_bikes, sheets))
        if not counted and not source.named:
            notes.append(f"{source.label} has no counts of bikes and was left out.")
            continue
        for sheet in counted or sheets[:1]:
            if sheet.is_empty:
                notes.append(f"{sheet.label} has no readings.")
                continue
            yield _table(sheet, directory)
            notes += sheet.notes
            notes += [f"{sheet.label}: left out {what} ({n})." for what, n in sheet.dropped.items()]


def counts_bikes(sheet: Sheet) -> bool:
    """Return whether a sheet has a column of the bikes at a station."""
    named = by_name(sheet.names, [*_BIKES, *sheet.options.named("bikes")])
    return bool(named or closest(sheet.names, _BIKE_WORDS, _NOT_ALL_BIKES))


def status_columns(sheet: Sheet) -> _Columns:
    """Return the columns of a table of status."""
    bikes = sheet.find("bikes", _BIKES, required=False)
    bikes = bikes or sheet.find("bikes", _BIKE_WORDS, holds="count", without=_NOT_ALL_BIKES)
    free = sheet.find("free_docks", _FREE, required=False)
    disabled = [name for each in _DISABLED if (name := sheet.find(each, required=False))]
    for each in _FLAGS:
        sheet.find(each, required=False)
    known = {key(name) for name in (*IDS, *NAMES, "short_name")}
    places = candidates(sheet, "station", [name for name in sheet.names if key(name) in known])
    places = places or [sheet.find("station", ("station id", "station number"), holds="anything")]
    order = [key(name) for name in _TIMES]
    timed = sorted((n for n in sheet.names if key(n) in order), key=lambda n: order.index(key(n)))
    timed += [n for n in sheet.names if "time" in key(n) and n not in timed]
    time = find_time(sheet, timed, "time")
    for name in filter(None, (*places, time.clock)):
        sheet.want(name)
    sheet.use("station", places[0])
    if time.date:
        sheet.use("time", time.date)
    return _Columns(bikes, free, disabled, places, time)


def _table(sheet: Sheet, directory: Directory) -> _Readings:
    columns = status_columns(sheet)
    (join,) = directory.join([(n, *sheet.categories(n, strict=False)) for n in columns.places])
    times = read_stamps(sheet, columns.time.date, columns.time.clock) if columns.time.date else None
    states = np.zeros(len(sheet), _STATE)
    states["bikes"] = sheet.numbers(columns.bikes, strict=False)
    states["free"] = sheet.numbers(columns.free, strict=False) if columns.free else math.nan
    for name in columns.disabled:
        states["disabled"] += np.nan_to_num(sheet.numbers(name, strict=False))
    states["in_service"] = np.all([flags(sheet, name) != 0 for name in _FLAGS], axis=0)
    return _Readings.of(sheet.label, join, states, times, slice(None))


def _feed(source: Source, directory: Directory, options: ReadOptions) -> _Readings | Sheet:
    """GBFS snapshots, boiled down one at a time; any other JSON is taken as a table."""
    labels: dict[str, int] = {}
    others: list[Any] = []
    codes, states, stamps = [], [], []
    for document in _snapshots(source, options):
        records = station_records(document)
        if records and all("station_id" in each for each in records) and _is_status(records):
            ids = (str(each["station_id"]) for each in records)
            codes.append(np.array([labels.setdefault(i, len(labels)) for i in ids], np.int32))
            states.append(np.array([_state(each) for each in records], _STATE))
            reported = max(str(each.get("last_reported") or "") for each in records)
            stamps.append(str(document.get("last_updated") or reported))
        else:
            others += [document] if records is None else map(flatten, records)
    if not codes:
        return Sheet(records_grid(source.label, others), options)
    names = np.array([tidy(label) for label in labels], object)
    (join,) = directory.join([("station_id", np.concatenate(codes), names)])
    times = stamps_of(stamps, f"{source.label}: last_updated")
    moments = np.repeat(np.arange(len(codes)), [len(each) for each in codes])
    return _Readings.of(source.label, join, np.concatenate(states), times, moments)


def _snapshots(source: Source, options: ReadOptions) -> Iterator[Any]:
    for document in documents(source, options):
        yield from [document] if _is_snapshot(document) else records_in([document])


def _is_snapshot(document: Any) -> bool:
    return isinstance(document, dict) and station_records(document) is not None


def _is_status(records: list[Record]) -> bool:
    return any(name in each for each in records for name in _GBFS_BIKES)


def _state(record: Record) -> tuple[float, float, float, bool]:
    """A row of ``_STATE``."""
    bikes = _number(record.get(_GBFS_BIKES[0], record.get(_GBFS_BIKES[1])))
    disabled = sum(_number(record[name]) for name in _DISABLED if record.get(name))
    in_service = not any(record.get(name) in (0, "0", "false", "False") for name in _FLAGS)
    return bikes, _number(record.get("num_docks_available")), disabled, in_service


def _number(value: Any) -> float:
    try:
        return float(value) if abs(float(value)) < 1e9 else math.nan
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _times(file: _Readings, files: list[_Readings], options: ReadOptions, snapshot: bool) -> Array:
    if file.times is not None:
        others = (each.times for each in files if each.times is not None)
        try:
            order = settle_order(file.times, options, others)
            return np.asarray(file.times.local(order, options.timezone)[file.moments])
        except InputError:
            if not snapshot:
                raise
    return np.full(len(file.states), NAT)


def _too_few(file: _Readings, stations: Stations, usable: int, total: int) -> str:
    cause = "The counts of bikes are not whole numbers."
    if file.strangers:
        examples = Directory(stations).examples()
        cause = f"It has {file.strangers}, and the stations have such as {examples}."
    return f"{file.label}: only {usable:,} of {total:,} readings join the stations. {cause}"
