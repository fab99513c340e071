"""Which days and hours of the recorded trips count."""

from __future__ import annotations

import re

import numpy as np

from desim.errors import InputError
from desim.types import Array

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekdays": range(5), "weekends": range(5, 7), "all": range(7)}


def parse_hours(text: str) -> tuple[float, float]:
    """``"06:00-24:00"`` or ``"6-24"`` as minutes after midnight."""
    clock = r"\s*(\d{1,2})(?::([0-5]\d))?\s*"
    if found := re.fullmatch(f"{clock}[-–]{clock}", text):
        hour, minute, last_hour, last_minute = (int(part or 0) for part in found.groups())
        opens, closes = 60.0 * hour + minute, 60.0 * last_hour + last_minute
        if opens < closes <= 1440:
            return opens, closes
    raise InputError(f"hours are a span within one day, such as 06:00-24:00, not {text!r}")


def format_hours(opens: float, closes: float) -> str:
    """The reverse of ``parse_hours``."""
    return "-".join(f"{int(time // 60):02d}:{int(time % 60):02d}" for time in (opens, closes))


def on_days(dates: Array, days: str) -> Array:
    """Which ``dates`` are among ``days``: groups, names of days and ISO dates, between commas."""
    weekday = (dates.astype(np.int64) + 3) % 7  # Day 0 was a Thursday.
    chosen = np.zeros(len(dates), bool)
    for word in (word.strip().lower() for word in days.split(",")):
        named = [i for i, name in enumerate(_NAMES) if len(word) > 2 and name.startswith(word)]
        if word in _GROUPS or named:
            chosen |= np.isin(weekday, _GROUPS.get(word, named))
        else:
            chosen |= dates == _date(word)
    return chosen


def _date(word: str) -> np.datetime64:
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", word):
            return np.datetime64(word)
    except ValueError:
        pass
    raise InputError(
        f"days are weekdays, weekends, all, names such as mon or dates such as 2017-06-05, "
        f"not {word!r}"
    )
