"""What kind of thing a column holds, judged from its first cells."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

from desim.io.decoding import key
from desim.io.positions import is_position
from desim.io.quantities import clock_seconds, number, spelt_seconds
from desim.io.stamps import look_like_dates

Kind: TypeAlias = Literal[
    "anything", "text", "number", "count", "duration", "flag", "date", "moment", "clock", "position"
]

YES = frozenset({"y", "yes", "t", "true", "si", "ja", "oui", "sim"})
NO = frozenset({"n", "no", "f", "false", "nein", "nee", "non", "nao"})
_MIDNIGHT = re.compile(r"[ T](00?:00(:00([.,]0+)?)?|12:00(:00)? ?AM)( ?(Z|UTC|[-+][\d:]+))?$", re.I)
_TIMED = re.compile(r"\d[:h]\d\d|[ T]\d\d?\.\d\d|[T ]\d{4} ?h|T\d{4}|\d{10}|^\d{5}[.,]\d*[1-9]")


def hold(cells: Sequence[str], kind: Kind) -> bool:
    """Whether most of these cells are of a kind.

    A ``moment`` is a date with a time of day, a ``clock`` a time of day alone, and a ``flag`` yes
    or no. A ``date`` may have a time too, and ``text`` is what is neither a number nor a time.
    """
    if kind == "date":
        return look_like_dates(cells)
    if kind == "moment":
        return look_like_dates(cells) and any(map(_has_clock, cells))
    if kind == "text" and look_like_dates(cells):
        return False
    return 2 * sum(map(_TESTS[kind], cells)) > len(cells)


def flag(cell: str) -> float:
    """1 for yes, true and the like, 0 for no, and NaN for anything else."""
    value = _number(cell)
    if value in (0, 1):
        return value
    if math.isnan(value) and key(cell) in YES | NO:
        return float(key(cell) in YES)
    return math.nan


def _number(cell: str) -> float:
    value = number(cell, ".")
    return number(cell, ",") if math.isnan(value) else value


def _is_count(cell: str) -> bool:
    return any(value >= 0 and value % 1 == 0 for value in (number(cell, "."), number(cell, ",")))


def _is_duration(cell: str) -> bool:
    return not (math.isnan(_number(cell)) and math.isnan(spelt_seconds(cell)))


def _is_clock(cell: str) -> bool:
    return math.isnan(_number(cell)) and not math.isnan(clock_seconds(cell))


def _has_clock(cell: str) -> bool:
    return bool(_TIMED.search(cell)) and not _MIDNIGHT.search(cell)


_TESTS: dict[str, Callable[[str], bool]] = {
    "anything": lambda cell: True,
    "text": lambda cell: not (_is_duration(cell) or _is_clock(cell)),
    "number": lambda cell: not math.isnan(_number(cell)),
    "count": _is_count,
    "duration": _is_duration,
    "flag": lambda cell: not math.isnan(flag(cell)),
    "clock": _is_clock,
    "position": is_position,
}
