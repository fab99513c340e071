"""Rows that repeat: copies of a row, and the several rows of one case."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from desim.io.checks import WARN_FROM
from desim.io.filters import SOME_FILTER
from desim.io.matching import naming
from desim.io.names import says
from desim.io.sheet import Sheet
from desim.notes import Note
from desim.types import Array

# No Poisson count is 2, or any larger number, with a greater chance than this.
_SAME_COUNT = 2 / math.e**2
_FALSE_ALARM = 0.001
_IDS = ("id", "key", "ref", "reference", "uuid", "guid", "number", "no", "case", "ticket")
_NOT_CASES = ("day", "date", "week", "month", "hour", "shift", "agent", "staff", "resource")
_BRIEF = 0.25  # Of the part of the record that rows drawn at random would span.
_MANY = 1 / 3  # Of all rows. Callers who ring again soon make fewer.


def row_codes(columns: Iterable[Array]) -> Array:
    """A number for each distinct row of these columns, in order of appearance."""
    import pandas as pd

    frame = pd.DataFrame(dict(enumerate(columns)))
    return np.asarray(frame.groupby(list(frame), sort=False, dropna=False).ngroup())


def repeats(codes: Array) -> int:
    """How many entries are the same as an earlier one."""
    return len(codes) - len(np.unique(codes))


def drop_copies(sheet: Sheet, id_role: str, keys: Sequence[Array] = ()) -> None:
    """Drop the rows that are identical to earlier ones, where chance cannot explain it.

    That is so in a stretch of rows that all come equally often, as when exports overlap, and where
    an id, or one of the ``keys``, tells the other rows apart. Switching ``id_role`` off keeps them.
    """
    import pandas as pd

    columns = sheet.coded()
    if len(columns) < 2 or sheet.options.switched_off(id_role):
        return
    if any(codes.max(initial=-1) + 1 == len(sheet) for codes in columns.values()):
        return
    rows = row_codes(columns.values())
    counts = np.bincount(rows)
    identical = len(rows) - len(counts)
    free = [*sheet.unused, sheet.roles.get(id_role)]
    ids = [codes for name, codes in columns.items() if name in free and _is_id(name)]
    if any(repeats(key) - identical < identical and _tells(key, counts) for key in (*ids, *keys)):
        true = np.ones_like(counts)
    else:
        true = counts // _times_copied(counts)
    earlier = pd.Series(rows).groupby(rows).cumcount().to_numpy()
    advice = f"If each is a record of its own, give {naming(id_role, None)}."
    sheet.drop(earlier >= true[rows], "the same cells as an earlier row", advice)


def doubt_ids(sheet: Sheet, times: Array, id_role: str, rows: Array) -> None:
    """Warn of an unused id whose ``rows`` are the steps of one case.

    The rows of an agent or a room share an id too. But those of a case lie close in time, or begin
    with the same word, such as "register".
    """
    import pandas as pd

    if sheet.options.mentions(id_role) or id_role in sheet.roles or not rows.any():
        return
    order = np.flatnonzero(rows)[np.argsort(times[rows], kind="stable")]
    places = pd.Series(times[order]).rank(pct=True)
    for name, codes in sheet.coded().items():
        if name not in sheet.unused or not _is_id(name):
            continue
        first = ~pd.Series(codes[order]).duplicated().to_numpy()
        cases = places.groupby(codes[order]).agg(["min", "max", "size"])
        # Ids that are fewer than the rows of each are those of days or batches.
        if first.mean() > 1 - _MANY or len(cases) <= cases["size"].median():
            continue
        by_chance = (cases["size"] - 1) / (cases["size"] + 1)
        brief = cases[cases["max"] - cases["min"] < _BRIEF * by_chance]
        opened = any(_marks(column[order], first) for column in sheet.coded().values())
        if opened or (brief["size"] - 1).sum() > _MANY * len(places):
            text = (
                f"Warning: {name!r} repeats: {len(places):,} rows have {len(cases):,} values, so a "
                "row may be one step of a case. Count each case once with "
                f"{naming(id_role, name)}, keep one step with {SOME_FILTER}, or count every row "
                f"with {naming(id_role, None)}."
            )
            sheet.notes.append(Note.warning("repeated ids", text))
            return


def _is_id(name: str) -> bool:
    return says(name, *_IDS) and not says(name, *_NOT_CASES, "of")


def _marks(codes: Array, rows: Array) -> bool:
    """Whether one value is in nearly all of these rows, and in hardly any other."""
    marked = codes == np.bincount(codes[rows]).argmax()
    return bool((marked != rows).sum() < WARN_FROM * rows.sum())


def _tells(key: Array, counts: Array) -> bool:
    """Whether a key tells most distinct rows apart, and most of them come once."""
    return bool(2 * len(np.unique(key)) > len(counts) and np.median(counts) <= 2)


def _times_copied(counts: Array) -> Array:
    """For each distinct row, how often the stretch that it lies in was written."""
    copied = np.ones_like(counts)
    shortest = math.log(_FALSE_ALARM / len(counts), _SAME_COUNT)
    runs = _runs(counts)
    proven = (np.bincount(runs)[runs] >= shortest) & (counts > 1)
    for times in np.unique(counts[proven]):
        # Rows that were alike by chance are copied too, and so come a multiple of that often.
        stretches = _runs(counts % times == 0)
        copied[np.isin(stretches, stretches[proven & (counts == times)])] = times
    return copied


def _runs(values: Array) -> Array:
    return np.cumsum(np.append(False, values[1:] != values[:-1]))
