"""Users' files of bases, sites and hospitals, and what ``desim inspect`` makes of a file."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet, read_sheet
from desim.io.checks import Interpretation
from desim.io.matching import Wording, by_name, naming
from desim.io.names import says
from desim.io.sources import Location
from desim.models.ambulance.call_log import calls_in
from desim.models.ambulance.coordinates import position_columns, positions
from desim.models.ambulance.road_files import edge_ends, has_edges, node_column
from desim.models.ambulance.system import Base
from desim.types import Array

_IDS = ["base id", "station id", "site id", "id", "index", "station", "base", "site"]
_IDS += ["station number", "station num", "station no", "number", "no"]
_NAMES = [
    "name",
    "station name",
    "base name",
    "site name",
    "facility name",
    "label",
    "nombre",
    "nom",
]
_FLEETS = ["ambulances", "vehicles", "units", "crews", "ambulance count", "num ambulances"]
_FLEETS += ["n ambulances", "number of ambulances", "number of vehicles", "number of units"]
_MAYBE_FLEET = Wording("ambulances", ("count",), "ambulances,vehicles,day,night,capacity")
_BIKES = ["bike", "dock", "rack", "trip", "ride", "kiosk"]
_MOST_AMBULANCES = 1000


def read_bases(
    path: Location,
    options: ReadOptions | None = None,
    ambulances: int = 1,
    shifts: Collection[str] = (),
    notes: list[str] | None = None,
) -> list[Base]:
    """Return the bases of a file.

    Those whose row names no number of ambulances get ``ambulances``. Each of ``shifts`` has a
    column of its own. Sentences on how the file was read are added to ``notes``.
    """
    sheet = read_sheet(path, options and options.unfiltered())
    bases = _bases_in(sheet, ambulances, shifts)
    if notes is not None:
        notes += sheet.notes
    return bases


def read_plan(
    path: Location, options: ReadOptions | None, ambulances: int, shifts: Collection[str]
) -> list[Base]:
    """Return a plan or sites. Columns named for the present bases need not be there too."""
    sheet = read_sheet(path, options and options.unfiltered())
    given = sheet.options
    columns = {
        role: name
        for role, name in given.columns.items()
        if name is None or by_name(sheet.names, given.named(role))
    }
    sheet.options = replace(given, columns=columns)
    return _bases_in(sheet, ambulances, shifts)


def read_hospitals(path: Location, options: ReadOptions | None = None) -> list[tuple[float, float]]:
    """Return the longitude and latitude of each hospital."""
    sheet = read_sheet(path, options and options.unfiltered())
    points = [(x, y) for x, y in positions(sheet, "hospital_").tolist()]
    if not points:
        raise InputError(f"{sheet.label} has no hospitals")
    return points


def interpret(sheet: Sheet) -> Interpretation | None:
    """Return how a sheet would be read, or None if it holds no calls, bases or roads."""
    header = " ".join(sheet.names)
    if says(header, *_BIKES) and not says(header, "ambulance", "hospital"):
        return None
    file = PurePath(sheet.label).name.lower()
    roads = "ambulances optimize CALLS --bases BASES --roads FILE --roads"
    if not position_columns(sheet):
        if not has_edges(sheet) or any(sheet.holds(name, "date", "clock") for name in sheet.names):
            return None
        edge_ends(sheet)
        return Interpretation("road edges", "a road or one direction of it", f"{roads} NODES")
    if by_name(sheet.names, ["osmid", "node", "node id"]) or "node" in file:
        node_column(sheet)
        facts = [f"{len(positions(sheet, 'node_')):,} nodes"]
        return Interpretation("road nodes", "a junction", f"{roads} EDGES", facts)
    timed = any(sheet.holds(name, "date", "clock") for name in sheet.names)
    about_calls = any(says(name, "call", "incident", "dispatch") for name in sheet.names)
    named = by_name(sheet.names, [*_NAMES, *_FLEETS]) or says(file, "base", "station")
    if not timed and not about_calls and "hospital" in " ".join([file, *sheet.names]).lower():
        facts = [f"{len(positions(sheet, 'hospital_')):,} hospitals"]
        command = "ambulances optimize CALLS --bases BASES --hospitals FILE"
        return Interpretation("hospitals", "a hospital", command, facts)
    if not about_calls and (named or (not timed and by_name(sheet.names, _IDS))):
        bases = _bases_in(sheet, 1, ())
        facts = [f"{len(bases):,} bases with {sum(b.ambulances for b in bases):,} ambulances"]
        command = "ambulances optimize CALLS --bases FILE"
        return Interpretation("ambulance bases", "a base", command, facts)
    log = calls_in(sheet)
    command = "ambulances optimize FILE --bases BASES"
    return Interpretation("ambulance calls", log.row, command, [f"{len(log.rows):,} calls"])


def _bases_in(sheet: Sheet, ambulances: int, shifts: Collection[str]) -> list[Base]:
    points = positions(sheet, "base_")
    if not len(sheet):
        raise InputError(f"{sheet.label} has no bases")
    ids = np.arange(1, len(sheet) + 1).astype(str)
    if column := sheet.find("base_id", _IDS, required=False):
        # A spreadsheet or a GIS may have made 7.0 of 7.
        ids = np.array([re.sub(r"^(\d+)\.0+$", r"\1", cell) for cell in sheet.text(column)])
        repeated = np.ones(len(ids), bool)
        repeated[np.unique(ids, return_index=True)[1]] = False
        advice = f"; number the rows instead with {naming('base_id', None)}"
        sheet.refuse(ids == "", column, "is no id" + advice)
        sheet.refuse(repeated, column, "is the id of an earlier base too" + advice)
    names = np.full(len(sheet), "")
    if column := sheet.find("base_name", _NAMES, required=False):
        names = sheet.text(column)
    counts = np.full(len(sheet), ambulances)
    if column := sheet.find("ambulances", _FLEETS, required=False):
        counts = _fleet(sheet, column, counts, least=1)
    by_shift = _by_shift(sheet, counts, shifts)
    if shifts:
        counts = by_shift.max(axis=1)
    rows = zip(points.tolist(), counts.tolist(), by_shift.tolist(), ids, names, strict=True)
    return [
        Base(x, y, ambulances=count, by_shift=tuple(crews), id=str(id_), name=str(name))
        for (x, y), count, crews, id_, name in rows
    ]


def _by_shift(sheet: Sheet, counts: Array, shifts: Collection[str]) -> Array:
    """The ambulances on duty: a row for each base and a column for each shift."""
    columns = []
    for shift in shifts:
        names = [shift, *(f"{fleet} {shift}" for fleet in _FLEETS[:4]), f"{shift} shift"]
        column = by_name(sheet.names, [*names, *(f"{shift} {fleet}" for fleet in _FLEETS[:4])])
        if column is None:
            raise sheet.lacks(f"for the shift {shift!r}", f"Add one named 'ambulances_{shift}'.")
        sheet.use(f"shift {shift}", column)
        columns.append(_fleet(sheet, column, counts, least=0))
    if not shifts:
        if numeric := [repr(name) for name in _MAYBE_FLEET.candidates(sheet)]:
            sheet.notes.append(
                f"Did not use {', '.join(numeric)} of {sheet.label}. Name the column of ambulances "
                f"with {naming('ambulances')}, or give shifts with "
                '`shifts={"day": "07:00", "night": "19:00"}`.'
            )
        return np.empty((len(sheet), 0), int)
    by_shift = np.column_stack(columns)
    sheet.refuse(by_shift.max(axis=1) == 0, column or "", "leaves a base no ambulance in any shift")
    return by_shift


def _fleet(sheet: Sheet, column: str, usual: Array, least: int) -> Array:
    counts = sheet.numbers(column, blank=np.nan)
    counts = np.where(np.isnan(counts), usual, counts)
    wrong = (counts % 1 != 0) | (counts < least) | (counts > _MOST_AMBULANCES)
    sheet.refuse(wrong, column, f"is not a whole number from {least} to {_MOST_AMBULANCES}")
    return counts.astype(int)
