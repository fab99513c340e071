"""Which column of a trip file is which: its name gives the end of the trip, its cells the kind."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from desim.errors import InputError
from desim.io import Sheet
from desim.io.checks import listed
from desim.io.contents import hold
from desim.io.decoding import key, words
from desim.io.matching import by_name, candidates, choose, find_position, holding, naming
from desim.io.names import says
from desim.io.quantities import number, unit_in
from desim.io.times import TimeColumns, find_time

ROLES = (
    *("start", "start_time", "end", "end_time", "duration", "start_station", "end_station"),
    *("start_lat", "start_lon", "start_position", "end_lat", "end_lon", "end_position"),
    *("trip_id", "count", "station_id", "name", "short_name", "lat", "lon", "position", "capacity"),
    *("station", "time", "bikes", "free_docks", "docks", "min_docks", "max_docks", "town"),
)

# Stems count anywhere in a name, since many names run their words together; short words do not.
_SIDES = {
    "start": (
        "start|strt|begin|depart|origin|origen|origem|unlock|unplug|undock|checkout|pickup|borrow"
        "|retir|inicio|salida|debut|partenza|inizio|abfahrt|ausleih|vertrek|wynaj|lahto",
        {"from", "out", "source", "src", "von", "desde", "rent", "hire"},
    ),
    "end": (
        "^end|stop(?!over)|finish|return|arriv|destin|checkin|dropoff|arribo|llegada|retour|devol"
        "|ankunft|ruckgabe|aankomst|zwrot|paluu|^tostation|idplug|end(station|time|date)",
        {"to", "end", "ended", "ending", "until", "dest", "lock", "locked", "plug", "fin", "fim"}
        | {"fine", "ende", "bis", "nach", "ziel", "slut", "slutt", "hasta", "target"},
    ),
}
_STATION = re.compile("stat|stn|estac|stazion|stacj|asema|terminal|kiosk|hub|emplacement")
_DETAIL = re.compile(
    r"latit|longit|\b(lat|lon|lng|long|x|y|base|slot|docks?|type|city|zip|hour|day|month|year)\b"
    "|(lat|lon|lng|type)$|geo|coord|descr|arrondiss|batter|temperat|capacit"
)
_WHEN = re.compile(r"time|date|fecha|hora|heure|zeit|datum|data|dag|\b(at|ts|dt|on|day)\b")
_DURATION = re.compile("durat|duraci|duraca|duree|dauer|varighet|kesto|elapsed")
_LENGTH = re.compile("(trip|ride|travel|rental|journey|usage|total)(time|length)")
_LONGITUDE = re.compile(r"longit|\b(lon|lng|long|x)\b|(lon|lng)$")
_LATITUDE = re.compile(r"latit|\b(lat|y)\b|lat$")
_COUNTS = (
    *("count", "trips", "trip count", "num trips", "n trips", "number of trips", "total trips"),
    *("rides", "ride count", "num rides", "number of rides", "total rides", "viajes"),
)
_LABEL = re.compile(r"\d{1,8}([.,]\d{1,2}|-\d{1,4}| ?[a-zA-Z]+)?")
_NOT_THE_TRIP = re.compile("plan|pass|stopover|pause|member|subscri")


@dataclass(frozen=True)
class End:
    """The columns on the place at one end of a trip.

    ``labels`` are all that may name the station. ``position`` is a longitude and a latitude, or
    one column with both, or none.
    """

    labels: list[str]
    position: list[str]
    capacity: str | None


@dataclass(frozen=True)
class TripColumns:
    """The columns of a trip file that are read."""

    start: TimeColumns
    end: TimeColumns
    duration: str | None
    origin: End
    destination: End


def side_of(name: str) -> str | None:
    """Return ``start`` or ``end``, for a column that is about one end of a trip."""
    for side, (stems, whole) in _SIDES.items():
        if re.search(stems, key(name)) or whole & set(words(name)):
            return side
    return None


def is_trip_table(sheet: Sheet) -> bool:
    """Return whether the columns speak of a start and an end."""
    return {"start", "end"} <= set(map(side_of, sheet.names)) or any(
        key(name) in map(key, sheet.names)
        for role in sheet.options.columns
        for name in sheet.options.named(role)
        if side_of(role)
    )


def names_both_ends(sheet: Sheet) -> bool:
    """Return whether a start and an end each have a station or a position, as calls do not."""
    places = [name for name in sheet.names if _STATION.search(key(name)) or says(name, "latitude")]
    places = [name for name in places if "status" not in key(name) and not says(name, "state")]
    if any(says(name, "bike", "ride", "viaje") for name in sheet.names):
        places = [name for name in sheet.names if not sheet.holds(name, "moment", "clock")]
    return {"start", "end"} <= set(map(side_of, places))


def trip_columns(sheet: Sheet, need_positions: bool = False) -> TripColumns:
    """Return the columns to read. Positions are read if they are needed, or are all there is."""
    duration = choose(sheet, "duration", _durations(sheet))
    sided = {
        side: [name for name in sheet.names if side_of(name) == side and name != duration]
        for side in (*_SIDES, None)
    }
    timed = {side: [name for name in sided[side] if _may_be_time(sheet, name)] for side in _SIDES}
    start = find_time(sheet, timed["start"], "start", "start_time")
    if start.date is None:  # A lone date or time is the start's.
        plain = [name for name in sided[None] if _says(_WHEN, name) and _may_be_time(sheet, name)]
        start = find_time(sheet, plain, "start", "start_time", start.clock)
    end = TimeColumns()
    if not sheet.options.switched_off("end"):
        end = find_time(sheet, timed["end"], "end", "end_time")
    if start.date is None and start.clock:
        advice = "Add a column of dates"
        if not sheet.options.named("start"):
            advice += f", or name it with {naming('start')}"
        raise InputError(
            f"{sheet.label}, column {start.clock!r} has times of day but no date, so the number of "
            f"days is not known. {advice}. The columns are: {listed(sheet.names)}"
        )
    if start.date is None:
        raise _unrecognised(sheet, "the date and time of the start", "start", sided["start"])
    if duration is None and end == TimeColumns():
        raise _unrecognised(sheet, "the end time or the duration", "duration", [])
    roles = {"start": start.date, "start_time": start.clock, "end": end.date, "end_time": end.clock}
    for role, name in (roles | {"duration": duration}).items():
        if name:
            sheet.use(role, name)
    origin, destination = (
        _end(sheet, side, [n for n in sided[side] if n not in roles.values()], need_positions)
        for side in _SIDES
    )
    _refuse_totals(sheet)
    return TripColumns(start, end, duration, origin, destination)


def _may_be_time(sheet: Sheet, name: str) -> bool:
    """Station 31001 can pass for a spreadsheet's date, and 12A for a time: the name must tell."""
    if _STATION.search(key(name)):
        return False
    cells = sheet.sample(name)
    return _says(_WHEN, name) or 2 * len(list(filter(_LABEL.fullmatch, cells))) < len(cells)


def _end(sheet: Sheet, side: str, names: list[str], need_positions: bool) -> End:
    labels = _labels(sheet, side, names)
    position: list[str] = []
    capacity = None
    if need_positions or not labels:
        position = _position(sheet, side, names)
        capacity = next((name for name in names if "capacit" in key(name)), None)
    if not labels and not position:
        raise _unrecognised(sheet, f"the {side} station", f"{side}_station", [])
    for name in filter(None, (*labels, capacity)):
        sheet.want(name)
    if labels:
        sheet.use(f"{side}_station", labels[0])
    return End(labels, position, capacity)


def _labels(sheet: Sheet, side: str, names: list[str]) -> list[str]:
    names = [n for n in names if not _says(_DETAIL, n) and not sheet.holds(n, "position")]
    stations = [name for name in names if _STATION.search(key(name))]
    untimed = [name for name in names if not _says(_WHEN, name)]
    return candidates(sheet, f"{side}_station", stations or untimed)


def _position(sheet: Sheet, side: str, names: list[str]) -> list[str]:
    lon = holding(sheet, (name for name in names if _says(_LONGITUDE, name)), "number")
    lat = holding(sheet, (name for name in names if _says(_LATITUDE, name)), "number")
    found = find_position(sheet, f"{side}_", lon, lat, holding(sheet, names, "position"))
    for role, name in found.items():
        sheet.use(role, name)
    return list(found.values())


def _refuse_totals(sheet: Sheet) -> None:
    """A table of trips added up by route and hour would pass for far fewer trips."""
    counted = by_name(sheet.names, _COUNTS)
    if counted is None or sheet.options.switched_off("count") or not sheet.holds(counted, "count"):
        return
    if any(number(cell, ".") > 1 for cell in sheet.sample(counted)):
        raise InputError(
            f"{sheet.label}: column {counted!r} suggests that a row stands for several trips, and "
            "a row for each trip is needed. If it counts something else, give "
            + naming("count", None)
        )


def _durations(sheet: Sheet) -> list[str]:
    """The columns that may be a trip's length, best first."""
    found = []
    for name in sheet.names:
        in_units = unit_in(name) in ("s", "min", "ms") and side_of(name) is None
        named = _DURATION.search(key(name)) or _LENGTH.search(key(name)) or in_units
        if named and not _NOT_THE_TRIP.search(key(name)) and sheet.holds(name, "duration"):
            found.append(name)
    return sorted(found, key=lambda name: (not _DURATION.search(key(name)), not unit_in(name)))


def _unrecognised(sheet: Sheet, what: str, role: str, near: Sequence[str]) -> InputError:
    for name in near:
        if _says(_WHEN, name) and (cells := sheet.sample(name)) and not hold(cells[:1], "clock"):
            return InputError(
                f"{sheet.label}, column {name!r}: {cells[0][:60]!r} is not a date. Write dates as "
                f"2024-06-30 17:45, or name another column with {naming(role)}"
            )
    return sheet.lacks(f"for {what}", f"Name it with {naming(role)}.")


def _says(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(" ".join(words(name))))
