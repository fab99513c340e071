"""Which column of a trip file is which: its name gives the end of the trip, its cells the kind."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from desim.errors import InputError
from desim.io import Sheet
from desim.io.decoding import key, words
from desim.io.matching import by_name, naming
from desim.io.names import says
from desim.io.quantities import number, spelt_seconds, unit_in
from desim.io.stamps import look_like_dates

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
_AXES = {
    "lon": re.compile(r"longit|\b(lon|lng|long|x)\b|(lon|lng)$"),
    "lat": re.compile(r"latit|\b(lat|y)\b|lat$"),
}
_COUNTS = (
    *("count", "trips", "trip count", "num trips", "n trips", "number of trips", "total trips"),
    *("rides", "ride count", "num rides", "number of rides", "total rides", "viajes"),
)
_NOT_THE_TRIP = re.compile("plan|pass|stopover|pause|member|subscri")


@dataclass(frozen=True)
class Moment:
    """A column of dates, which may hold the time too, and a column of times of day."""

    date: str | None
    clock: str | None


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

    start: Moment
    end: Moment
    duration: str | None
    origin: End
    destination: End


def given(sheet: Sheet, role: str) -> str | None:
    """Return the column that the options name for this role, if they name one."""
    return sheet.find(role) if sheet.options.named(role) else None


def switched_off(sheet: Sheet, role: str) -> bool:
    """Return whether the options say to do without this role."""
    return key(role) in map(key, sheet.options.columns) and not sheet.options.named(role)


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
    duration = given(sheet, "duration")
    if duration is None and not switched_off(sheet, "duration"):
        duration = _duration(sheet)
    sided = {
        side: [name for name in sheet.names if side_of(name) == side and name != duration]
        for side in (*_SIDES, None)
    }
    start, end = (_moment(sheet, side, sided[side]) for side in _SIDES)
    if switched_off(sheet, "end"):
        end = Moment(None, None)
    if start.date is None:  # A lone date or time is the start's.
        plain = _moment(sheet, "start", [name for name in sided[None] if _says(_WHEN, name)])
        start = Moment(plain.date, start.clock or plain.clock)
    if start.date is None:
        raise _unrecognised(sheet, "the date and time of the start", "start", sided["start"])
    if duration is None and end == Moment(None, None):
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


def moment_among(sheet: Sheet, names: Sequence[str]) -> Moment:
    """Return the first of these columns with dates and times, or else with dates and with times."""
    dates = [name for name in names if look_like_dates(sheet.sample(name))]
    clocks = [name for name in names if _mostly(_is_clock, sheet.sample(name))]
    timed = [name for name in dates if any(map(_has_clock, sheet.sample(name)))]
    if timed:
        return Moment(timed[0], None)
    return Moment(next(iter(dates), None), next(iter(clocks), None))


def _moment(sheet: Sheet, side: str, names: list[str]) -> Moment:
    # Station numbers can pass for a spreadsheet's dates, so bare digits need a telling name.
    names = [
        name
        for name in names
        if not _STATION.search(key(name))
        and (_says(_WHEN, name) or not _mostly(_is_short_number, sheet.sample(name)))
    ]
    date, clock = given(sheet, side), given(sheet, f"{side}_time")
    chosen = [name for name in (date, clock) if name]
    if chosen and (found := moment_among(sheet, chosen)).date and _is_timed(sheet, found):
        return found
    found = moment_among(sheet, [*chosen, *names])
    if date and date != found.clock:
        return Moment(date, clock or found.clock)
    return Moment(found.date, clock or found.clock)


def _is_timed(sheet: Sheet, moment: Moment) -> bool:
    return bool(moment.clock or (moment.date and any(map(_has_clock, sheet.sample(moment.date)))))


def _end(sheet: Sheet, side: str, names: list[str], need_positions: bool) -> End:
    labels = _labels(sheet, side, names)
    position, capacity = [], None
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
    if switched_off(sheet, f"{side}_station"):
        return []
    if chosen := given(sheet, f"{side}_station"):
        return [chosen]
    names = [n for n in names if not _says(_DETAIL, n) and not sheet.holds(n, "position")]
    stations = [name for name in names if _STATION.search(key(name))]
    return stations or [name for name in names if not _says(_WHEN, name)]


def _position(sheet: Sheet, side: str, names: list[str]) -> list[str]:
    found = {}
    for role, pattern in _AXES.items():
        named = (name for name in names if _says(pattern, name) and sheet.holds(name, "number"))
        found[f"{side}_{role}"] = given(sheet, f"{side}_{role}") or next(named, None)
    if not all(found.values()) or sheet.options.named(f"{side}_position"):
        whole = (name for name in names if sheet.holds(name, "position"))
        found = {f"{side}_position": given(sheet, f"{side}_position") or next(whole, None)}
    for role, name in found.items():
        if name:
            sheet.use(role, name)
    return [name for name in found.values() if name]


def _refuse_totals(sheet: Sheet) -> None:
    """A table of trips added up by route and hour would pass for far fewer trips."""
    counted = by_name(sheet.names, _COUNTS)
    if counted is None or switched_off(sheet, "count") or not sheet.holds(counted, "count"):
        return
    if any(number(cell, ".") > 1 for cell in sheet.sample(counted)):
        raise InputError(
            f"{sheet.label}: column {counted!r} suggests that a row stands for several trips, and "
            "a row for each trip is needed. If it counts something else, give "
            + naming("count", None)
        )


def _duration(sheet: Sheet) -> str | None:
    def is_duration(name: str) -> bool:
        in_units = unit_in(name) in ("s", "min", "ms") and side_of(name) is None
        named = _DURATION.search(key(name)) or _LENGTH.search(key(name)) or in_units
        cells = sheet.sample(name)
        return bool(named) and not _NOT_THE_TRIP.search(key(name)) and _mostly(_is_amount, cells)

    found = [name for name in sheet.names if is_duration(name)]
    return min(found, key=lambda n: (not _DURATION.search(key(n)), not unit_in(n)), default=None)


def _unrecognised(sheet: Sheet, what: str, role: str, near: Sequence[str]) -> InputError:
    for name in near:
        if _says(_WHEN, name) and (cells := sheet.sample(name)) and not _is_clock(cells[0]):
            return InputError(
                f"{sheet.label}, column {name!r}: {cells[0][:60]!r} is not a date. Write dates as "
                f"2024-06-30 17:45, or name another column with {naming(role)}"
            )
    return sheet.lacks(f"for {what}", f"Name it with {naming(role)}.")


def _says(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(" ".join(words(name))))


def _mostly(test: Callable[[str], bool], cells: Sequence[str]) -> bool:
    return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)


def _is_clock(cell: str) -> bool:
    return ":" in cell and spelt_seconds(cell) <= 86_400


def _has_clock(cell: str) -> bool:
    """Whether a date goes on to a time other than the midnight that spreadsheets add."""
    return not re.search(r"[ T]00?:00(:00(\.0+)?)?$", cell) and bool(
        re.search(r"\d[:h]\d\d|[ T]\d\d?\.\d\d|T\d{4}|\d{10}|^\d{5}[.,]\d", cell)
    )


def _is_short_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{1,8}([.,]\d{1,2})?", cell))


def _is_amount(cell: str) -> bool:
    return not all(map(math.isnan, (number(cell, "."), number(cell, ","), spelt_seconds(cell))))
