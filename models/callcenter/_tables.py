"""Typed look-ups in a TOML table, with messages that name the key."""

from __future__ import annotations

import datetime
import difflib
import math
from collections.abc import Callable, Sequence
from typing import Any

from desim.errors import InputError
from desim.io.quantities import spelt_seconds

_MOST_IN_RANGE = 1500


def minutes_of(value: Any) -> float:
    """Minutes after midnight, from ``"08:30"``, ``"2:30 pm"`` or a TOML time; else NaN."""
    if not isinstance(value, str | datetime.time):
        return math.nan
    return spelt_seconds(str(value).strip()) / 60


class Keys:
    """One table. A key that is not ``known`` is refused at once, with the nearest that is."""

    def __init__(self, table: Any, where: str, known: Sequence[str]) -> None:
        if not isinstance(table, dict):
            raise InputError(f"{where} must be a table of keys, not {table!r}")
        self.table, self.where = table, where
        for key in table:
            if key not in known:
                near = difflib.get_close_matches(key.lower(), known, 1)
                hint = f"did you mean {near[0]!r}?" if near else f"it may have {', '.join(known)}"
                raise InputError(f"{where} has an unknown key {key!r}: {hint}")

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def get(self, key: str) -> Any:
        """The value of a key that must be there."""
        if key not in self.table:
            raise InputError(f"{self.where} needs the key {key!r}")
        return self.table[key]

    def refuse(self, key: str, wanted: str) -> InputError:
        """The error for a value that is not what is ``wanted``."""
        return InputError(f"{self.where}: {key} must be {wanted}, not {self.table[key]!r:.60}")

    def number(self, key: str) -> float:
        """A number, which may be infinite."""
        return self._one(key, self.get(key), _number, "a number")

    def given_numbers(self, *keys: str) -> dict[str, Any]:
        """Those of these numbers that are there."""
        return {key: self.number(key) for key in keys if key in self}

    def numbers(self, key: str) -> list[float]:
        """One number, a list, or a range whose numbers are hours."""
        return self._many(key, _number, 60, "a number or a list of numbers")

    def time(self, key: str) -> float:
        """A time of day, in minutes."""
        return self._one(key, self.get(key), minutes_of, 'a time of day such as "08:30"')

    def times(self, key: str) -> list[float]:
        """One time of day, a list or a range."""
        return self._many(key, minutes_of, 1, 'a time of day such as "08:30", a list or a range')

    def text(self, key: str) -> str:
        """A name. A whole number is taken as its digits."""
        return self._name(key, self.get(key))

    def texts(self, key: str) -> list[str]:
        """One name or a list of them."""
        value = self.get(key)
        return [self._name(key, each) for each in (value if isinstance(value, list) else [value])]

    def by_name(self, key: str) -> dict[str, float]:
        """A table of numbers."""
        if not isinstance(table := self.get(key), dict):
            raise self.refuse(key, "a table such as { sales = 300 }")
        return {name: self._one(key, table[name], _number, "a table of numbers") for name in table}

    def tables(self, key: str, what: str, known: Sequence[str]) -> list[Keys]:
        """A list of tables, each called by its name or its position."""
        if not isinstance(tables := self.get(key), list):
            raise self.refuse(key, f"a list of tables, each under [[{key}]] or in braces")
        names = [each.get("name") if isinstance(each, dict) else None for each in tables]
        return [
            Keys(each, f"{what} {name or position!r}", known)
            for position, (name, each) in enumerate(zip(names, tables, strict=True), 1)
        ]

    def _name(self, key: str, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise self.refuse(key, "text")
        return str(value).strip()

    def _one(self, key: str, value: Any, read: Callable[[Any], float], wanted: str) -> float:
        if math.isnan(number := read(value)):
            raise self.refuse(key, wanted)
        return number

    def _many(self, key: str, read: Callable[[Any], float], unit: int, wanted: str) -> list[float]:
        value = self.get(key)
        if not isinstance(value, dict):
            values = value if isinstance(value, list) and value else [value]
            return [self._one(key, each, read, wanted) for each in values]
        span = Keys(value, f"{self.where}, {key}", ("first", "last", "every_minutes"))
        first, last = (self._one(key, span.get(end), read, wanted) for end in ("first", "last"))
        step = span.number("every_minutes") / unit
        if not (0 < step < math.inf and 0 <= (last - first) / step <= _MOST_IN_RANGE):
            raise self.refuse(key, f"a rising range of {_MOST_IN_RANGE:,} values at most")
        return [first + i * step for i in range(int((last - first) / step + 1e-9) + 1)]


def _number(value: Any) -> float:
    usable = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if usable else math.nan
