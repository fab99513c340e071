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


@dataclass(frozen=True, eq=False)
class PlanTable:
    """A plan's rows as written. ``docks`` is None if the file has no such column."""

    ids: Array
    bikes: Array
    docks: Array | None

    def matched(self, stations: Stations) -> PlanTable:
        """The plan with the stations' own ids, where a spreadsheet has made 7 of 007."""
        found = Directory(stations).by_id(self.ids)
        ids = np.where(found >= 0, stations.ids[found.clip(0)], self.ids)
        return replace(self, ids=ids) if len(set(ids)) == len(ids) else self


def read_plan(path: Location, options: ReadOptions | None = None) -> PlanTable:
    """Read a ``station_id,name,bikes,docks`` table; ``name`` and ``docks`` may be absent."""
    sheet = read_sheet(path, options)
    station = sheet.find("station", IDS)
    bikes = sheet.find("bikes", ("bikes", "num bikes", "bike count"))
    docks = sheet.find("docks", ("docks", "capacity"), required=False)
    if sheet.is_empty:
        raise InputError(f"{sheet.label} has a header and no stations")
    ids = station_ids(sheet, station)
    first = np.unique(ids, return_index=True)[1]
    sheet.refuse(~np.isin(np.arange(len(ids)), first), station, "is in the plan twice")
    plan = PlanTable(ids, counts(sheet, bikes), counts(sheet, docks) if docks else None)
    if plan.docks is not None:
        sheet.refuse(plan.bikes > plan.docks, bikes, "is more than the station's docks")
    return plan
