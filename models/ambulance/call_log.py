"""A file of calls: what a row stands for, and where and when each call arose."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet, filters, read_sheet
from desim.io.checks import WARN_FROM, listed
from desim.io.decoding import is_missing
from desim.io.matching import Wording, by_name, choose, naming
from desim.io.names import ranked, says
from desim.io.sources import Location
from desim.models.ambulance.call_times import CallTimes, call_times
from desim.models.ambulance.coordinates import positions
from desim.models.ambulance.recorded import DAY
from desim.models.ambulance.responses import Responses, read_responses
from desim.notes import Note
from desim.types import Array

_INCIDENTS = [
    f"{owner} {word}"
    for owner in ("incident", "call", "event", "cad", "inc", "case", "job", "run", "mission")
    for word in ("number", "id", "no", "key", "ref")
]
_NOT_INCIDENTS = ["type", "unit", "vehicle", "station", "priority", "of", "total", "row", "object"]
_UNITS = ["unit", "vehicle", "apparatus", "resource", "call sign", "callsign", "ambulance"]
_COUNTS = ["calls", "count", "call count", "n calls", "num calls", "number of calls", "demand"]
_COUNTS += ["incidents", "incident count", "number of incidents", "total calls", "volume"]
_PRIORITIES = ["priority", "final priority", "call priority", "severity", "triage", "urgency"]
_KIND = Wording("kind", ("text",), "type,category,title,agency,group,nature", "unit")
_MEDICAL = ("medical", "ems", "ambulance", "aid response")
_MIXED = (0.2, 0.99)  # Outside these shares, the word names no main kind among others.
_FEW_REPEATS = 0.05
_SAME_CALL_MINUTES = 12 * 60  # An id that comes back later than this has been used again.
_SAME_PLACE_DEGREES = 0.01  # About a kilometre.
_MOST_CALLS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class CallLog:
    """A row for each row of ``sheet``; only those of ``sheet.kept`` are usable.

    ``days`` (counted from 1970) and ``minutes`` (since midnight) are None if the file has none.
    ``row`` says what a row stands for, and ``counts`` for how many calls.
    """

    sheet: Sheet
    points: Array
    days: Array | None
    minutes: Array | None
    counts: Array
    row: str = "a call"
    solar: bool = False
    responses: Responses | None = None

    @property
    def rows(self) -> Array:
        """The row of each call that was kept."""
        return np.repeat(np.arange(len(self.counts)), self.counts * self.sheet.kept)

    def priorities(self, names: Collection[str]) -> Array:
        """Return, for each row, the position in ``names`` of its priority.

        A name may hold several values between ``|``, and "other" takes the rest.
        """
        sheet = self.sheet
        candidates = ranked(sheet.names, _PRIORITIES)
        column = choose(sheet, "priority", candidates) or sheet.find("priority")
        sheet.use("priority", column)
        codes, labels = sheet.categories(column, strict=False)
        ranks = np.full(len(labels), -1)
        for rank, name in enumerate(names):
            named = filters.matching(labels, name)
            if name != "other" and not named.any():
                raise InputError(
                    f"no call has the priority {name!r}: {column!r} in {sheet.label} has "
                    f"{listed(labels.tolist())}. Name another column with {naming('priority')}"
                )
            ranks[named & (ranks < 0)] = rank
        if "other" in names:
            ranks[ranks < 0] = list(names).index("other")
        fault = "has no limit in `priorities=`: give it one, or give one for other"
        sheet.refuse((ranks[codes] < 0) & sheet.kept, column, fault)
        return np.asarray(ranks[codes])

    def __repr__(self) -> str:
        return f"<CallLog: {len(self.rows):,} calls of {self.sheet.label}>"


def read_calls(
    path: Location, options: ReadOptions | None = None, merge_repeats: bool | None = None
) -> CallLog:
    """Return the calls of a file with positions, and perhaps dates, times of day or both."""
    return calls_in(read_sheet(path, options), merge_repeats)


def calls_in(sheet: Sheet, merge_repeats: bool | None = None) -> CallLog:
    """Return the calls of a sheet, each once, however many units went to it."""
    points = positions(sheet, strict=False)
    if not len(sheet):
        raise InputError(f"{sheet.label} has no calls")
    lon, lat = points.T
    column = sheet.roles.get("lat") or sheet.roles["position"]
    # Systems write 0, 0 or −1, −1 for an address that they could not find.
    sheet.reject(np.isnan(lon + lat) | ((lon == lat) & (np.abs(lon) <= 1)), "no position", column)
    sheet.reject((np.abs(lon) > 180) | (np.abs(lat) > 90), "not a latitude and a longitude", column)
    times = call_times(sheet, float(np.median(lon[sheet.kept])) if sheet.kept.any() else 0.0)
    incident = _incident_column(sheet)
    counts = None if incident else _counts(sheet)
    sheet.check()
    responses = None
    if counts is None:
        minutes = np.zeros(len(sheet))
        if times.days is not None:
            minutes = DAY * times.days + (0 if times.minutes is None else times.minutes)
        elif merge_repeats and not incident:
            raise InputError(
                f"`merge_repeats=True` needs dates or an id, which {sheet.label} lacks"
            )
        row, first_row = _merge_units(sheet, incident, points, times, minutes, merge_repeats)
        responses = read_responses(sheet, minutes, first_row)
        counts = np.ones(len(sheet), int)
    else:
        row = f"as many calls as its {sheet.roles['count']!r}"
    sheet.notes += [*_suggest_medical(sheet), *filters.suggest_filters(sheet)]
    return CallLog(sheet, points, times.days, times.minutes, counts, row, times.solar, responses)


def _incident_column(sheet: Sheet) -> str | None:
    free = [name for name in sheet.names if name not in sheet.roles.values()]
    # "NumCalls" and "Number of Calls" have the words of "Call Number", in another order.
    uncounted = [name for name in free if not re.match("num|n[o_ ]", name.lower())]
    worded = ranked(uncounted, _INCIDENTS, _NOT_INCIDENTS)
    return choose(
        sheet, "incident", [by_name(free, _INCIDENTS), *worded, by_name(free, ["incident"])]
    )


def _counts(sheet: Sheet) -> Array | None:
    column = sheet.find("count", _COUNTS, required=False)
    if not column:
        return None
    if not sheet.options.named("count") and not sheet.holds(column, "number"):
        return None
    counts = sheet.numbers(column, strict=False, blank=0)
    fault = f"is not a whole number of calls; do without the column with {naming('count', None)}"
    sheet.refuse(sheet.kept & ~((counts >= 0) & (np.floor(counts) == counts)), column, fault)
    counts = np.where(sheet.kept, counts, 0)
    if not 0 < counts.sum() <= _MOST_CALLS:
        raise InputError(
            f"{sheet.label}: {column!r} adds up to {counts.sum():,.0f} calls, and from 1 to "
            f"{_MOST_CALLS:,} can be used. Do without it with {naming('count', None)}"
        )
    return counts.astype(int)


def _merge_units(
    sheet: Sheet,
    incident: str | None,
    points: Array,
    times: CallTimes,
    minutes: Array,
    merge: bool | None,
) -> tuple[str, Array]:
    """Keep the first row of each call. Return what a row stands for, and each row's first."""
    first_row = own = np.arange(len(sheet))
    if merge is False or (not merge and sheet.options.switched_off("incident")):
        return "a call", own
    if column := incident or by_name(sheet.names, ["id"]):
        first_row = _same_incident(sheet, column, points, minutes)
        shared = f"rows with the same {column!r} are one call"
    if not incident and (first_row == own).all() and times.days is not None:
        units = times.minutes is not None and any(says(name, *_UNITS) for name in sheet.unused)
        if merge or units:
            first_row = _same_time_and_place(sheet, points, minutes)
            shared = "rows with the same time and place are one call"
        else:
            _doubt_repeats(sheet, points, minutes)
    repeats = first_row != own
    if not repeats.any():
        return "a call", own
    row = "a unit sent to a call" if repeats.mean() > _FEW_REPEATS else "a call, with a few repeats"
    sheet.drop(repeats, "another row for the same call")
    return f"{row}: {shared} (if not, give `merge_repeats=False`)", first_row


def _same_incident(sheet: Sheet, column: str, points: Array, minutes: Array) -> Array:
    codes, labels = sheet.categories(column, strict=False)
    named = np.array([not is_missing(label) for label in labels])[codes]
    rows = np.flatnonzero(sheet.kept & named)
    rows = rows[np.lexsort((minutes[rows], codes[rows]))]
    again = (np.diff(codes[rows]) == 0) & (np.diff(minutes[rows]) <= _SAME_CALL_MINUTES)
    near = (np.abs(np.diff(points[rows], axis=0)) <= _SAME_PLACE_DEGREES).all(axis=1)
    first_row = np.arange(len(sheet))
    if sheet.options.named("incident") or 2 * (again & near).sum() >= again.sum():
        sheet.use("incident", column)
        begins = np.append(True, ~again)[: len(rows)]
        first_row[rows] = rows[begins][begins.cumsum() - 1]
    else:
        sheet.notes.append(
            f"Rows with the same {column!r} lie far apart, so they count as separate calls. If "
            f"they are one, give {naming('incident', column)}."
        )
    return first_row


def _same_time_and_place(sheet: Sheet, points: Array, minutes: Array) -> Array:
    rows = np.flatnonzero(sheet.kept)
    keys = np.column_stack([minutes, points])[rows]
    _, first, call = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    first_row = np.arange(len(sheet))
    first_row[rows] = rows[first][call.ravel()]
    return first_row


def _doubt_repeats(sheet: Sheet, points: Array, minutes: Array) -> None:
    """Warn of repeats well beyond those that coarse places and times give by chance."""

    def repeats(times: Array) -> int:
        return len(sheet) - len(np.unique(_same_time_and_place(sheet, points, times)))

    count = repeats(minutes)
    if count < WARN_FROM * sheet.kept.sum():
        return
    shuffled = minutes.copy()
    shuffled[sheet.kept] = np.random.default_rng(0).permutation(minutes[sheet.kept])
    if count - repeats(shuffled) >= WARN_FROM * sheet.kept.sum():
        text = (
            f"Warning: {count:,} rows repeat the time and place of another, and count as separate "
            "calls. If they are units sent to one call, give `merge_repeats=True`."
        )
        sheet.notes.append(Note.warning("repeated calls", text))


def _suggest_medical(sheet: Sheet) -> list[str]:
    """Fire services publish their medical calls among the others."""
    if sheet.options.where:
        return []
    for column in _KIND.candidates(sheet):
        counts = sheet.tally(column)
        for word in _MEDICAL:
            medical = [text for text in counts if re.search(rf"\b{word}\b", text.lower())]
            share = sum(counts[text] for text in medical) / counts.total()
            # "*ems*" would take "Alarm systems" too.
            leading = all(text.lower().startswith(word) for text in medical)
            pattern = f"{word}*" if leading else f"*{word}*"
            exact = filters.matching(list(counts), pattern).sum() == len(medical)
            if exact and _MIXED[0] < share < _MIXED[1]:
                return [
                    f"{column!r} has {word!r} in {share:.0%} of rows. If the others need no "
                    f"ambulance, give {filters.argument('where', {column: pattern})}."
                ]
    return []
