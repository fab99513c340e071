"""A plan: the bikes, and perhaps the docks, of each station."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, read_sheet
from desim.io.sources import Location
from desim.models.bikeshare.files.stations import IDS, counts
from desim.types import Array


@dataclass(frozen=True, eq=False)
class PlanTable:
    """A plan's rows as written. ``docks`` is None if the file has no such column."""

    ids: Array
    bikes: Array
    docks: Array | None


def read_plan(path: Location, options: ReadOptions | None = None) -> PlanTable:
    """Read a ``station_id,name,bikes,docks`` table; ``name`` and ``docks`` may be absent."""
    sheet = read_sheet(path, options)
    station = sheet.find("station", IDS)
    bikes = sheet.find("bikes", ("bikes", "num bikes", "bike count"))
    docks = sheet.find("docks", ("docks", "capacity"), required=False)
    if sheet.is_empty:
        raise InputError(f"{sheet.label} has a header and no stations")
    codes, labels = sheet.categories(station)
    sheet.refuse(labels[codes] == "", station, "is not a station's id")
    first = np.unique(codes, return_index=True)[1]
    sheet.refuse(first[codes] != np.arange(len(codes)), station, "is in the plan twice")
    plan = PlanTable(labels[codes], counts(sheet, bikes), counts(sheet, docks) if docks else None)
    if plan.docks is not None:
        sheet.refuse(plan.bikes > plan.docks, bikes, "is more than the station's docks")
    return plan
