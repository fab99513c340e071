"""Call logs and interval reports, read into one form."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from desim.errors import InputError
from desim.types import Array

_NAMES = ("agent", "group")


@dataclass
class Records:
    """A row a call, or a row an interval and type. What the file does not say is NaN or "".

    ``handle``, ``wrap`` and ``wait`` are seconds, and of an interval, means; ``handle`` includes
    ``wrap``. ``day`` counts from 1970. ``priority`` is the file's own code.
    """

    is_log: bool
    day: Array
    minute: Array
    type: Array
    calls: Array
    answered: Array
    abandoned: Array
    on_time: Array
    handle: Array
    wait: Array
    agent: Array
    agents: Array
    group: Array
    priority: Array
    wrap: Array

    @classmethod
    def of(cls, is_log: bool, day: Array, minute: Array, type: Array, **known: Array) -> Records:
        """Rows with these fields, and the others unknown."""
        unknown = {field.name: np.full(len(day), np.nan) for field in fields(cls)[4:]}
        unknown |= {name: np.full(len(day), "", object) for name in _NAMES}
        return cls(is_log, day, minute, type, **unknown | known)

    @classmethod
    def of_calls(
        cls,
        day: Array,
        second: Array,
        type: Array,
        answered: Array,
        wait: Array,
        within_seconds: float,
        **known: Array,
    ) -> Records:
        """A row for each call. Whether an answer was on time is unknown if its wait is."""
        on_time = answered & (wait <= within_seconds)
        return cls.of(
            is_log=True,
            day=day.astype(np.int64),
            minute=second / 60,
            type=type,
            calls=np.ones(len(day)),
            answered=1.0 * answered,
            abandoned=1.0 * ~answered,
            on_time=np.where(answered & np.isnan(wait), np.nan, on_time),
            wait=wait,
            **known,
        )

    def __repr__(self) -> str:
        return f"<Records: {len(self.day):,} {'calls' if self.is_log else 'intervals'}>"

    def __getitem__(self, rows: Array) -> Records:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[1:]})

    @classmethod
    def join(cls, parts: list[Records]) -> Records:
        """The rows of several files."""
        if len({part.is_log for part in parts}) > 1:
            raise InputError("give call logs or interval reports, not both")
        names = [field.name for field in fields(cls)[1:]]
        return cls(
            parts[0].is_log, *(np.concatenate([getattr(p, n) for p in parts]) for n in names)
        )
