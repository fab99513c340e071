"""What a user may say about files that do not say it themselves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

from desim.errors import InputError
from desim.io.decoding import key

DATE_ORDERS = ("dmy", "mdy", "ymd")
_DICTS = ("columns", "where", "where_not", "outcomes")
_MARKS = {"point": ".", "dot": ".", "comma": ","}
SECONDS_IN = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0}
UNIT_NAMES = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days"}


@dataclass(frozen=True, repr=False)
class ReadOptions:
    """Each field settles one thing that a file can leave open; None leaves it to the file.

    ``columns`` maps a role to a column's name, or to ``"one|another"`` where files differ, or
    to None to do without that column. ``where`` keeps the rows that have a value in a column, and
    ``where_not`` leaves them out; a value may be a list or ``"one|another"``, and ``*`` stands for
    any text. ``outcomes`` maps a word of an outcome column to what it means.
    ``encoding`` applies to text that is neither marked nor valid as Unicode.

    >>> ReadOptions(columns={"wait": None}, where={"Direction": "Inbound"})
    ReadOptions(columns={'wait': None}, where={'Direction': 'Inbound'})
    """

    columns: Mapping[str, str | None] = field(default_factory=dict)
    date_order: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    duration_unit: str | None = None
    worksheet: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    where_not: Mapping[str, Any] = field(default_factory=dict)
    outcomes: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value)
        return f"ReadOptions({', '.join(given)})"

    def named(self, role: str) -> list[str]:
        """The names that ``columns`` gives for a role."""
        given = (name for each, name in self.columns.items() if key(each) == key(role) and name)
        return [each for name in given for each in name.split("|")]

    def mentions(self, role: str) -> bool:
        """Whether ``columns`` names a column for a role, or switches it off."""
        return key(role) in map(key, self.columns)

    def switched_off(self, role: str) -> bool:
        """Whether ``columns`` says to do without a role."""
        return self.mentions(role) and not self.named(role)

    def unfiltered(self) -> ReadOptions:
        """The options for a file beside the main one, such as the stations beside the trips."""
        return replace(self, where={}, where_not={})

    def __post_init__(self) -> None:
        if self.decimal is not None:
            object.__setattr__(self, "decimal", _MARKS.get(self.decimal.lower(), self.decimal))
        for name, value, choices in (
            ("date_order", self.date_order, DATE_ORDERS),
            ("decimal", self.decimal, (".", ",")),
            ("duration_unit", self.duration_unit, tuple(SECONDS_IN)),
        ):
            if value is not None and value not in choices:
                known = " or ".join(map(repr, choices))
                raise InputError(f"`{name}={value!r}` is not known: use {known}")
        for name, value in vars(self).items():
            if name in _DICTS and not isinstance(value, Mapping):
                raise InputError(f"{name} must be a dict, not {value!r}")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"`timezone={self.timezone!r}` is not known: use a name such as Europe/London"
                ) from None
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"`encoding={self.encoding!r}` is not known: use a name such as cp1252"
                ) from None
