"""Choosing the days of a file by their names or dates."""

from __future__ import annotations

import re

import numpy as np

from desim.errors import InputError
from desim.types import Array

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekdays": range(5), "weekends": range(5, 7), "all": range(7)}


def weekday_of(dates: Array) -> Array:
    """0 for a Monday, up to 6."""
    return (dates.astype(np.int64) + 3) % 7  # Day 0 was a Thursday.


def on_days(dates: Array, days: str) -> Array:
    """Which ``dates`` are among ``days``: groups, names of days and ISO dates, between commas."""
    weekday, chosen = weekday_of(dates), np.zeros(len(dates), bool)
    for word in (word.strip().lower() for word in days.split(",")):
        named = [i for i, name in enumerate(WEEKDAYS) if len(word) > 2 and name.startswith(word)]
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
