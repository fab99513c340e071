"""A plan: the bikes, and perhaps the docks, of each station."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, read_sheet
from desim.io.sources import Location
from desim.models.bikeshare.files.joining import Directory
from desim.models.bikeshare.files.stations import IDS, counts, station_ids
from desim.models.bikeshare.records import Stations
from desim.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class PlanTable:
    """A plan's rows as written. ``docks`` is None with no such column, and −1 where blank."""

    ids: Array
    bikes: Array
    docks: Array | None

    def __repr__(self) -> str:
        return f"<PlanTable: {self.bikes.sum():,} bikes at {len(self.ids):,} stations>"

    def matched(self, stations: Stations) -> PlanTable:
        """Return the plan with the stations' own ids, where a spreadsheet has made 7 of 007."""
        found = Directory(stations).by_id(self.ids)
        ids = np.where(found >= 0, stations.ids[found.clip(0)], self.ids)
        return replace(self, ids=ids) if len(set(ids)) == len(ids) else self

    def decision(self, stations: Stations) -> Array:
        """Return the bikes and then the docks, in the order of ``stations``.

        Where the plan gives no docks, they are the present ones.
        """
        row_of = {station: row for row, station in enumerate(self.matched(stations).ids)}
        advice = "Trips are fitted on a plan's own stations by fit_system's station_ids"
        if missing := [each for each in stations.ids if each not in row_of]:
            raise InputError(f"the plan has no row for station {missing[0]!r}. {advice}")
        if unknown := sorted(row_of.keys() - set(stations.ids)):
            raise InputError(f"the plan's station {unknown[0]!r} is not in the system. {advice}")
        rows = [row_of[each] for each in stations.ids]
        bikes, docks = self.bikes[rows], stations.room(self.bikes.sum())
        if self.docks is not None:
            stated = self.docks[rows] >= 0
            if (blank := ~stated & ~stations.unlimited).any():
                raise InputError(f"the plan has no docks for station {stations.ids[blank][0]!r}")
            docks = np.where(stated, self.docks[rows], docks)
        return np.concatenate([bikes, docks]).astype(np.int64)


def read_plan(path: Location, options: ReadOptions | None = None) -> PlanTable:
    """Return a ``station_id,name,bikes,docks`` table; ``name`` and ``docks`` may be absent."""
    sheet = read_sheet(path, options and options.unfiltered())
    station = sheet.find("station", IDS)
    bikes = sheet.find("bikes", ("bikes", "num bikes", "bike count"))
    docks = sheet.find("docks", ("docks", "capacity"), required=False)
    if sheet.is_empty:
        raise InputError(f"{sheet.label} has a header and no stations")
    ids = station_ids(sheet, station)
    sheet.refuse(_again(ids), station, "is in the plan twice")
    plan = PlanTable(ids, counts(sheet, bikes), counts(sheet, docks, blank=-1) if docks else None)
    if plan.docks is not None:
        over = (plan.bikes > plan.docks) & (plan.docks >= 0)
        sheet.refuse(over, bikes, "is more than the station's docks")
    return plan


def read_dock_bounds(
    path: Location, stations: Stations, options: ReadOptions | None = None
) -> dict[str, tuple[int, int]]:
    """Return the least and most docks by station, from ``station_id,min_docks,max_docks``."""
    sheet = read_sheet(path, options and options.unfiltered())
    station = sheet.find("station", IDS)
    least, most = (counts(sheet, sheet.find(f"{end}_docks", [end])) for end in ("min", "max"))
    ids = sheet.text(station)
    sheet.refuse(~np.isin(ids, stations.ids), station, "is not a station of the system")
    sheet.refuse(least > most, station, "has a min_docks above its max_docks")
    sheet.refuse(_again(ids), station, "is listed twice")
    return dict(zip(ids, zip(least.tolist(), most.tolist(), strict=True), strict=True))


def _again(ids: Array) -> Array:
    return ~np.isin(np.arange(len(ids)), np.unique(ids, return_index=True)[1])
