"""How soon each call was reached and cleared, where its file says."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.io import Sheet
from desim.io.contents import Kind
from desim.io.matching import Wording, choose, naming
from desim.io.quantities import unit_in
from desim.io.times import epoch_seconds
from desim.models.ambulance.recorded import DAY
from desim.notes import Note
from desim.types import Array

FEWEST_RESPONSES = 30  # With fewer, a mean is hardly better than an assumption.
_STAMPS: tuple[Kind, ...] = "moment", "clock"
_NEVER = "update,modified,edit,load,export,estimate,eta,target,duration,elapsed,total"
_ELSEWHERE = f"{_NEVER},hospital,destination,facility,transport,patient,second"
_ARRIVED = Wording(
    "arrived",
    _STAMPS,
    "on scene,onscene,at scene,arrive scene,arrive,scene,on site,on location",
    f"{_ELSEWHERE},depart,leave,left,clear,call",
)
_EN_ROUTE = Wording(
    "en_route",
    _STAMPS,
    "en route,enroute,mobile,respond,response date,dispatch,assign,notify,mobilise",
    _ELSEWHERE,
)
_CLEARED = Wording(
    "cleared", _STAMPS, "available,clear,in service,close,complete,finish,end", _NEVER
)
_RESPONSE = Wording(
    "response",
    ("duration",),
    "response time,response second,response minute,response min,attendance time,time to arrive",
    "date,target,goal,standard,limit,dispatch,average,second pump",
)
_WILD = 20  # A time so many times the median is a wrong date or a record left open.
_LONGEST_USUAL = 60  # Minutes. A median response above this is in another unit, or no response.


@dataclass(frozen=True, eq=False)
class Responses:
    """Minutes for each row or call, of the first unit to arrive; NaN where the file has none.

    ``response`` runs from the call to the arrival, ``drive`` from setting out to the arrival, and
    ``scene`` from there until the unit is free.
    """

    response: Array
    drive: Array
    scene: Array

    def __getitem__(self, rows: Array) -> Responses:
        return Responses(self.response[rows], self.drive[rows], self.scene[rows])


def read_responses(sheet: Sheet, minutes: Array, first_row: Array) -> Responses | None:
    """Return the recorded times; None if the file has none, or none that make sense.

    ``minutes`` is when each row began, and ``first_row`` the row that stands for its call.
    """
    if "time" in sheet.roles and not sheet.options.named("response") and _column(sheet, _ARRIVED):
        _column(sheet, _EN_ROUTE)
        _column(sheet, _CLEARED)
    else:
        _column(sheet, _RESPONSE)
    if not (source := sheet.roles.get("arrived") or sheet.roles.get("response")):
        return None
    fault = f"its times are not of a usual response, from 0 to {_LONGEST_USUAL} minutes"
    try:
        rows = _of_rows(sheet)
    except InputError as error:  # The calls can be used without these columns.
        fault = str(error)
    else:
        response = _sensible(rows.response + minutes - minutes[first_row])
        by_arrival = np.lexsort((response, first_row))
        earliest = by_arrival[np.searchsorted(first_row[by_arrival], first_row)]
        found = Responses(response, _sensible(rows.drive), _sensible(rows.scene))[earliest]
        known = found.response[sheet.kept & np.isfinite(found.response)]
        if len(known) and 0 < np.median(known) <= _LONGEST_USUAL:
            return found
    text = (
        f"Speeds are assumed, and not fitted to {source!r}: {fault}. Name the time of arrival with "
        f"{naming('arrived')}, or the response time with {naming('response')}."
    )
    sheet.notes.append(Note.warning("responses", text))
    for role in ("arrived", "en_route", "cleared", "response"):
        sheet.roles.pop(role, None)
    return None


def _of_rows(sheet: Sheet) -> Responses:
    roles = sheet.roles
    drive = scene = np.full(len(sheet), np.nan)
    if "response" in roles:
        return Responses(_durations(sheet, roles["response"]), drive, scene)
    response = _between(sheet, roles["time"], roles["arrived"])
    if "en_route" in roles:
        drive = _between(sheet, roles["en_route"], roles["arrived"])
    if "cleared" in roles:
        scene = _between(sheet, roles["arrived"], roles["cleared"])
    return Responses(response, drive, scene)


def _column(sheet: Sheet, wording: Wording) -> str | None:
    free = [name for name in sheet.names if name not in sheet.roles.values()]
    filled = [name for name in wording.candidates(sheet, free) if sheet.sample(name)]
    if column := choose(sheet, wording.role, filled):
        sheet.use(wording.role, column)
    return column


def _between(sheet: Sheet, start: str, end: str) -> Array:
    """Where either has no date, the end is taken to come within a day."""
    if sheet.holds(start, "moment") and sheet.holds(end, "moment"):
        return np.asarray(sheet.elapsed(start, end) / 60)
    return np.asarray((_clock(sheet, end) - _clock(sheet, start)) / 60 % DAY)


def _clock(sheet: Sheet, column: str) -> Array:
    if sheet.holds(column, "moment"):
        return epoch_seconds(sheet, column, local=sheet.options.timezone is not None)
    return sheet.clocks(column, strict=False)


def _durations(sheet: Sheet, column: str) -> Array:
    """No service takes 7 seconds as a rule, or 420 minutes, so bare numbers show their unit."""
    minutes = sheet.durations(column, "min", strict=False) / 60
    stated = sheet.options.duration_unit or unit_in(column)
    if stated or not sheet.holds(column, "number"):
        return minutes
    in_seconds = np.nanmedian(minutes) > _LONGEST_USUAL
    unit = "seconds" if in_seconds else "minutes"
    sheet.notes.append(f"Took {column!r} as {unit}; if not, give `duration_unit=UNIT`.")
    return minutes / 60 if in_seconds else minutes


def _sensible(minutes: Array) -> Array:
    usable = minutes >= 0
    if usable.any():
        usable &= minutes <= _WILD * np.median(minutes[usable])
    return np.where(usable, minutes, np.nan)
