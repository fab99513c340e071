"""Numbers and durations as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from desim.io.decoding import words
from desim.io.options import SECONDS_IN
from desim.types import Array

_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}((\{group}\d{{3}})+|( \d{{3}})+|('\d{{3}})+)|\d+)(\{mark}\d*)?"
        rf"|\{mark}\d+)([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_CLOCK = re.compile(
    r"(?:(\d+) days?,? |(\d+)\.(?=\d+:\d+:))?(\d+):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?"
    r" ?(?:([ap])\.? ?m\.?)?"
)
_MINUTES = re.compile(r"(\d+):([0-5]\d[.,]\d+)|:([0-5]\d)")  # 2:36.5 and :45
_TIME_OF_DAY = re.compile(
    r"(?P<h>\d\d?)(?:[:h.]?(?P<m>[0-5]\d)(?:[:.]?(?P<s>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m?\.?|(?P<word>h|hrs?\.?|hours|uhr))?"
)
_FEWEST_TO_TELL = 30  # By chance, 30 decimals all have three places once in 25 times.
_UNTIL = re.compile(r" ?(?:[-–—~]|to|bis) ?")
_PART = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]+)\.?,? ?")
_UNITS = {
    "ms": ("ms", "msec", "millis", "millisecond", "milliseconds"),
    "s": ("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "segundos", "secondes"),
    "min": ("min", "mins", "minute", "minutes", "minuten", "minutos"),
    "h": ("h", "hr", "hrs", "hour", "hours"),
}
_UNIT_OF = {word: unit for unit, spellings in _UNITS.items() for word in spellings}
_PART_SECONDS = {word: SECONDS_IN[unit] for word, unit in _UNIT_OF.items()} | {
    "m": 60.0,
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}


def number(cell: str, decimal: str) -> float:
    """The finite number in a cell, given its decimal mark, or NaN."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
        cell = cell.replace("’", "'").removesuffix("°")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    if not _WRITTEN[decimal].fullmatch(cell):
        return math.nan
    digits = cell.replace("," if decimal == "." else ".", "").replace(" ", "").replace("'", "")
    value = float(digits.replace(",", "."))
    return value if math.isfinite(value) else math.nan


def decimal_marks(cells: Iterable[str]) -> tuple[Counter[str], list[str]]:
    """How many cells are numbers by one mark alone, and the cells that both marks can read."""
    votes: Counter[str] = Counter()
    either = []
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark in _WRITTEN if not math.isnan(number(cell, mark))]
            if len(fits) == 1:
                votes[fits[0]] += 1
            elif fits:
                either.append(cell)
    return votes, either


def mark_beside_thousands(cells: Iterable[str], either: Sequence[str]) -> str | None:
    """The decimal mark, if 316 beside 10,105 shows that the other one groups thousands.

    Decimals that lose their trailing zeros would sometimes have one place or two.
    """
    whole = [cell for cell in cells if cell.isdigit()]
    if min(len(whole), len(either)) < _FEWEST_TO_TELL or max(map(len, whole)) > 3:
        return None
    absent = [mark for mark in ".," if not any(mark in cell for cell in either)]
    return next(iter(absent), None)


def spelt_seconds(cell: str) -> float:
    """The seconds in 0:03:20, 8:15 (hours and minutes), 2:30 PM, 1h 5m or PT5M; else NaN."""
    cell = unicodedata.normalize("NFKC", cell).lower()
    if clock := _CLOCK.fullmatch(cell):
        days, hours, half = int(clock[1] or clock[2] or 0), int(clock[3]), clock[6]
        if half:
            if hours > 12:
                return math.nan
            hours = hours % 12 + 12 * (half == "p")
        seconds = float((clock[5] or "0").replace(",", "."))
        return 86400 * days + 3600 * hours + 60 * int(clock[4]) + seconds
    if short := _MINUTES.fullmatch(cell):
        return 60 * int(short[1] or 0) + float((short[2] or short[3]).replace(",", "."))
    cell = cell.removeprefix("pt")
    parts = _PART.findall(cell)
    if not parts or _PART.sub("", cell):
        return math.nan
    return sum(
        float(amount.replace(",", ".")) * _PART_SECONDS.get(word, math.nan)
        for amount, word in parts
    )


def clock_seconds(cell: str) -> float:
    """The seconds since midnight in 8:15, 2:30 PM, 9am, 1052hrs or 10h52; else NaN.

    An interval such as 08:00-08:15 gives its start.
    """
    parts = _UNTIL.split(unicodedata.normalize("NFKC", cell).lower().strip())
    found = [each for each in map(_TIME_OF_DAY.fullmatch, parts) if each]
    if len(found) != len(parts) or len(parts) > 2:
        return math.nan
    start = _since_midnight(found[0], found[0]["half"])
    if found[-1]["half"] and not found[0]["half"]:  # In 11:30-12:00 PM, the start is before noon.
        end = _since_midnight(found[-1], found[-1]["half"])
        return (end - (end - start) % 43_200) % 86_400
    return start


def times_of_day(cells: Sequence[str] | Array) -> Array:
    """``clock_seconds`` for a whole column, whose range tells what bare numbers mean."""
    seconds = np.array([clock_seconds(cell) for cell in cells], float)
    values = np.array([number(cell.replace(",", "."), ".") for cell in cells], float)
    bare = values >= 0
    if not bare.any():
        return seconds
    values = values[bare]
    padded = any(re.fullmatch(r"0\d{3,}", cell) for cell in cells)
    if (values % 1).any():
        if values.max() <= 1:
            seconds[bare] = np.rint(86_400 * values)
        elif np.isnan(seconds[bare]).any():  # Not 8.30, but 8.5.
            seconds[bare] = np.where(values <= 24, 3600 * values, math.nan)
    elif values.max() > 24 or padded:
        seconds[bare] = _whole_times(values, padded)
    elif 2 * bare.sum() > (~np.isnan(seconds) | bare).sum():
        seconds[bare] = 3600 * values
    else:
        seconds[bare] = math.nan
    return seconds


def _whole_times(values: Array, padded: bool) -> Array:
    """830 is half past eight, unless many values end in 60 to 99: then they count minutes."""
    if values.max() <= 100 and not padded:  # The numbers of intervals, whose length is not given.
        return np.full(len(values), math.nan)
    if (values % 100 >= 60).mean() > 0.1:
        return np.asarray(values * (60 if values.max() <= 1440 else math.nan))
    digits = 6 if np.median(values) > 2400 else 4
    return np.array([clock_seconds(f"{value:0{digits}.0f}") for value in values])


def _since_midnight(time: re.Match[str], half: str | None) -> float:
    hours = int(time["h"])
    if half and hours <= 12:
        hours = hours % 12 + 12 * (half == "p")
    seconds = 3600 * hours + 60 * int(time["m"] or 0) + float((time["s"] or "0").replace(",", "."))
    return seconds if seconds <= 86_400 else math.nan


def unit_in(name: str) -> str | None:
    """The unit of time that a column's name states, as in ``Duration (ms)`` or ``aht_s``."""
    return next((_UNIT_OF[word] for word in reversed(words(name)) if word in _UNIT_OF), None)
