"""How many bikes stood at each station: one snapshot, or a history."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.decoding import key, tidy
from desim.io.documents import is_json
from desim.io.reader import sheets_of
from desim.io.sources import JSON, TABLES, Location, Source, find_sources
from desim.io.stamps import NAT, settle_order, stamps_of
from desim.io.typed import records_grid
from desim.models.bikeshare.files.columns import given, moment_among
from desim.models.bikeshare.files.feeds import Record, documents, flatten, station_records
from desim.models.bikeshare.files.joining import Directory, Join
from desim.models.bikeshare.files.stations import IDS, NAMES, is_count
from desim.models.bikeshare.files.timing import Times
from desim.models.bikeshare.records import Stations, Status
from desim.types import Array

_GBFS_BIKES = ("num_bikes_available", "num_vehicles_available")
_BIKES = (
    *_GBFS_BIKES,
    *("bikes", "bikes available", "available bikes", "avail bikes", "free bikes", "num bikes"),
    *("nb bikes", "bike count", "dock bikes", "available"),
)
_TIMES = (
    *("last_updated", "time", "timestamp", "datetime", "date", "ts", "snapshot time"),
    *("time utc", "timestamp utc", "last_reported", "last update", "updated at", "hour"),
)


@dataclass(frozen=True, eq=False)
class _Readings:
    """One file's readings. ``moments`` gives each its entry in ``times``."""

    label: str
    stations: Array
    field: str
    strangers: str
    bikes: Array
    times: Times | None
    moments: Array | slice

    @classmethod
    def of(
        cls, label: str, join: Join, bikes: Array, times: Times | None, moments: Array | slice
    ) -> _Readings:
        return cls(label, join.stations, join.match.field, join.strangers(), bikes, times, moments)


def read_status(
    paths: Location | Iterable[Location], stations: Stations, options: ReadOptions | None = None
) -> Status:
    """Readings from GBFS ``station_status`` files, JSON lines of them, or tables.

    A snapshot has one reading a station, and needs no time zone: without one its times are NaT.
    """
    options = options or ReadOptions()
    notes: list[str] = []
    files = list(_files(paths, Directory(stations), options, notes))
    if not files:
        raise InputError(" ".join(["There is no status to read.", *notes[:3]]))
    at = np.concatenate([file.stations for file in files])
    bikes = np.concatenate([file.bikes for file in files])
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
                "name the column with --columns time=NAME"
            )
    kept, dropped = np.ones(len(at), bool), Counter[str]()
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
    return Status(at[rows], times[rows], bikes[rows].astype(np.int64), tuple(notes))


def _files(
    paths: Location | Iterable[Location],
    directory: Directory,
    options: ReadOptions,
    notes: list[str],
) -> Iterator[_Readings]:
    known = set(map(key, (*_BIKES, *options.columns.get("bikes", "").split("|")))) - {""}
    for source in {each.label: each for each in find_sources(paths, (*TABLES, *JSON))}.values():
        feed = _feed(source, directory, options) if is_json(source) else None
        if isinstance(feed, _Readings):
            yield feed
            continue
        sheets = list(sheets_of(source, options)) if feed is None else [feed]
        counted = [sheet for sheet in sheets if not known.isdisjoint(map(key, sheet.names))]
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


def _table(sheet: Sheet, directory: Directory) -> _Readings:
    bikes = sheet.find("bikes", _BIKES)
    known = {key(name) for name in (*IDS, *NAMES, "short_name")}
    chosen = given(sheet, "station")
    places = [chosen] if chosen else [name for name in sheet.names if key(name) in known]
    places = places or [sheet.find("station")]
    order = [key(name) for name in _TIMES]
    timed = sorted((n for n in sheet.names if key(n) in order), key=lambda n: order.index(key(n)))
    timed += [n for n in sheet.names if "time" in key(n) and n not in timed]
    chosen = given(sheet, "time")
    moment = moment_among(sheet, [chosen, *timed] if chosen else timed)
    date = chosen if chosen and chosen != moment.clock else moment.date
    for name in filter(None, (*places, date, moment.clock)):
        sheet.want(name)
    (join,) = directory.join([(name, *sheet.categories(name, strict=False)) for name in places])
    times = Times.read(sheet, date, moment.clock) if date else None
    return _Readings.of(sheet.label, join, sheet.numbers(bikes, strict=False), times, slice(None))


def _feed(source: Source, directory: Directory, options: ReadOptions) -> _Readings | Sheet:
    """GBFS snapshots, boiled down one at a time; any other JSON is taken as a table."""
    labels: dict[str, int] = {}
    others: list[Any] = []
    codes, bikes, stamps = [], [], []
    for document in _snapshots(source, options):
        records = station_records(document)
        if records and all("station_id" in each for each in records) and _is_status(records):
            ids = (str(each["station_id"]) for each in records)
            codes.append(np.array([labels.setdefault(i, len(labels)) for i in ids], np.int32))
            bikes.append(np.array([_bikes(each) for each in records]))
            reported = max(str(each.get("last_reported") or "") for each in records)
            stamps.append(str(document.get("last_updated") or reported))
        else:
            others += [document] if records is None else map(flatten, records)
    if not codes:
        return Sheet(records_grid(source.label, others), options)
    names = np.array([tidy(label) for label in labels], object)
    (join,) = directory.join([("station_id", np.concatenate(codes), names)])
    times = Times(stamps_of(stamps, f"{source.label}: last_updated"), None)
    moments = np.repeat(np.arange(len(codes)), [len(each) for each in codes])
    return _Readings.of(source.label, join, np.concatenate(bikes), times, moments)


def _snapshots(source: Source, options: ReadOptions) -> Iterator[Any]:
    for document in documents(source, options):
        yield from document if isinstance(document, list) else [document]


def _is_status(records: list[Record]) -> bool:
    return any(name in each for each in records for name in _GBFS_BIKES)


def _bikes(record: Record) -> float:
    try:
        return float(next((record[name] for name in _GBFS_BIKES if name in record), math.nan))
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _times(file: _Readings, files: list[_Readings], options: ReadOptions, snapshot: bool) -> Array:
    if file.times is not None:
        others = (each.times.stamps for each in files if each.times is not None)
        try:
            order = settle_order(file.times.stamps, options, others)
            return np.asarray(file.times.local(order, options.timezone)[file.moments])
        except InputError:
            if not snapshot:
                raise
    return np.full(len(file.bikes), NAT)


def _too_few(file: _Readings, stations: Stations, usable: int, total: int) -> str:
    cause = "The counts of bikes are not whole numbers."
    if file.strangers:
        examples = Directory(stations).examples()
        cause = f"It has {file.strangers}, and the stations have such as {examples}."
    return f"{file.label}: only {usable:,} of {total:,} readings join the stations. {cause}"
