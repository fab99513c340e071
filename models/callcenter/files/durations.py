"""Handle times and waits in seconds, whatever unit the file leaves unsaid."""

from __future__ import annotations

import math
import re

import numpy as np

from desim.errors import InputError
from desim.io import Sheet
from desim.io.checks import WARN_FROM
from desim.io.decoding import is_missing, key
from desim.io.matching import naming
from desim.io.names import says
from desim.io.options import SECONDS_IN, UNIT_NAMES
from desim.io.quantities import spelt_seconds, unit_in
from desim.notes import Note
from desim.types import Array

_SPANS = ("handle", "hold", "wrap", "wait", "abandon_wait")
_MINUTES_AND_SECONDS = re.compile(r"(\d+):(\d\d)")
_SPREADSHEET_DAY_ZERO = re.compile(r"^(1899-12-3[01]|1900-01-0[01]|1970-01-01)[ T]")
_SCALES = {**SECONDS_IN, "d": 86_400.0}
# No centre's typical call lasts under 20 seconds or over three hours.
_SHORTEST_TYPICAL, _LONGEST_TYPICAL = 20, 3 * 3600
_DOUBTFUL = 60  # A typical call under a minute is possible, but worth a word.
_LONGEST_IN_DAYS = 0.05
_AGREEMENT = 2.5  # Talk and the time from arrival to end differ, but by less than units do.


def read_durations(
    sheet: Sheet, elapsed: Array | None = None, answered: Array | None = None
) -> dict[str, Array]:
    """The seconds in each column that has a duration's role, by role.

    ``elapsed`` is how long each call lasted by its stamps, which settles an unstated unit.
    ``answered`` counts the calls of each interval, to turn totals into means.
    """
    columns = {role: sheet.roles[role] for role in _SPANS if role in sheet.roles}
    bare, seconds = {}, {}
    for role, column in columns.items():
        bare[role], seconds[role] = _cells(sheet, column)
        if answered is not None and _is_total(column, np.fmax(bare[role], seconds[role]), answered):
            sheet.notes.append(f"{column!r} holds each interval's total, not the mean of a call.")
            calls = np.where(answered > 0, answered, np.nan)
            bare[role], seconds[role] = bare[role] / calls, seconds[role] / calls
    units = {role: _stated_unit(column) for role, column in columns.items()}
    unstated = [role for role in columns if not units[role] and (bare[role] > 0).any()]
    if sheet.options.duration_unit:
        units |= dict.fromkeys(unstated or columns, sheet.options.duration_unit)
    elif "handle" in unstated:
        unit = _unit_shown(sheet, bare["handle"], elapsed)
        if unit == "min":  # Beside minutes with decimals, whole numbers are seconds.
            unstated = [role for role in unstated if role == "handle" or (bare[role] % 1 > 0).any()]
        units |= dict.fromkeys(unstated, unit)
        if unit != "s":
            names = ", ".join(repr(columns[role]) for role in unstated)
            sheet.notes.append(
                f"Read {names} in {UNIT_NAMES[unit]}, as the values show; "
                "`duration_unit=` names another unit."
            )
    return {
        role: np.where(np.isnan(values), seconds[role], values * _SCALES[units[role] or "s"])
        for role, values in bare.items()
    }


def whole_handle_time(sheet: Sheet, handle: Array, spans: dict[str, Array]) -> Array:
    """Talk, holds and wrap-up together, unless the column has them all already."""
    if says(sheet.roles.get("handle", ""), "aht", "handle", "handled"):
        return handle
    for role in ("hold", "wrap"):
        if role in spans:
            handle = handle + np.where(handle > 0, np.nan_to_num(spans[role]), 0)
            sheet.notes.append(
                f"Added {sheet.roles[role]!r} to the handle times; "
                f"if they include it, give {naming(role, None)}."
            )
    return handle


def _cells(sheet: Sheet, column: str) -> tuple[Array, Array]:
    """The column's bare numbers, and the seconds in its other cells."""
    bare = sheet.numbers(column, strict=False)
    codes, labels = sheet.categories(column, strict=False)
    hours_first = "hhmm" in key(column) and "hhmmss" not in key(column)
    spelt = np.array([_seconds(label, hours_first) for label in labels])[codes]
    if not hours_first and any(map(_MINUTES_AND_SECONDS.fullmatch, labels)):
        sheet.notes.append(f"Read times such as 3:20 in {column!r} as minutes and seconds.")
    timed = spelt[spelt > 0]
    if (
        timed.size
        and not (timed % 60).any()
        and np.median(timed) >= 3600
        and not says(column, "total")
    ):
        spelt = spelt / 60
        sheet.notes.append(
            f"Read times such as 3:20:00 in {column!r} as minutes and seconds: a spreadsheet "
            "seems to have taken them for hours and minutes."
        )
    missing = np.array([is_missing(label) for label in labels])[codes]
    unread = np.isnan(bare) & np.isnan(spelt) & ~missing & sheet.kept
    if unread.mean() > 0.5:
        sheet.refuse(unread, column, "is not a duration")
    if unread.any():
        first = labels[codes[unread.argmax()]][:40]
        cells = f"{unread.sum():,} cells of {column!r} that are not durations, such as {first!r}"
        if unread.mean() >= WARN_FROM:
            sheet.notes.append(Note.warning("unreadable durations", f"Warning: left out {cells}."))
        else:
            sheet.notes.append(f"Left out {cells}.")
    return np.where(sheet.kept, bare, np.nan), spelt


def _seconds(cell: str, hours_first: bool) -> float:
    # Elsewhere 3:20 is hours and minutes, but no call is that long.
    if not hours_first and (short := _MINUTES_AND_SECONDS.fullmatch(cell)):
        return 60.0 * int(short[1]) + int(short[2])
    return spelt_seconds(_SPREADSHEET_DAY_ZERO.sub("", cell))


def _stated_unit(column: str) -> str | None:
    return "s" if key(column) == "billsec" else unit_in(column)


def _is_total(column: str, values: Array, answered: Array) -> bool:
    if says(column, "average", "aht", "asa", "att", "speed", "per call"):
        return False
    known = (values > 0) & (answered > 0)
    if says(column, "total", "sum") or known.sum() < 3:
        return says(column, "total", "sum")
    # Totals grow with the calls, and means do not.
    as_means, as_totals = np.log(values[known]), np.log(values[known] / answered[known])
    return bool(as_totals.std() < 0.8 * as_means.std())


def _unit_shown(sheet: Sheet, values: Array, elapsed: Array | None) -> str:
    """The unit that agrees with the stamps, or else the only one that makes sense of a call."""
    if elapsed is not None and (both := (values > 0) & (elapsed > 0)).any():
        ratio = np.median(elapsed[both] / values[both])
        for unit, scale in _SCALES.items():
            if abs(math.log(ratio / scale)) < math.log(_AGREEMENT):
                return unit
    positive = values[values > 0]
    typical = float(np.median(positive))
    if typical > _LONGEST_TYPICAL:
        return "ms"
    if typical < _LONGEST_IN_DAYS:
        return "d"
    if typical < _SHORTEST_TYPICAL and (positive % 1).any():
        return "min"
    doubt = f"{sheet.roles['handle']!r} is typically {typical:g} and names no unit"
    if typical < _SHORTEST_TYPICAL:
        raise InputError(
            f'{sheet.label}: {doubt}. Give `duration_unit="min"` or `duration_unit="s"`'
        )
    if typical < _DOUBTFUL:
        text = f'Warning: {doubt}. It was read as seconds; for minutes give `duration_unit="min"`.'
        sheet.notes.append(Note.warning("doubtful unit", text))
    return "s"
