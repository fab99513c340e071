"""Tables that stand one below another in a file, each under a header of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from desim.errors import InputError
from desim.io.decoding import key, tidy
from desim.io.grid import Body, Grid, is_total
from desim.io.stamps import look_like_dates
from desim.notes import Note


def check_headers(grid: Grid, body: Body, used: Sequence[int]) -> list[str]:
    """Refuse a file in which a later header moves a column that is used.

    Returns:
        A warning if a later header renames one, and else nothing.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    names = grid.header.names
    worded = [name.encode(errors="surrogateescape") for name in names if _is_word(name)]
    known = pa.array(worded, pa.binary())
    headers = np.zeros(len(body.rows), bool)
    for j in used:  # Among words or labels, a column's name may be a value too.
        if _holds_values(grid, j):
            headers |= pc.is_in(body.columns[j], known).to_numpy()
    notes: list[str] = []
    for row in np.flatnonzero(headers).tolist():
        for j in used:
            cell = tidy(body.columns[j][row].as_py().decode(errors="replace"))
            if key(cell) in ("", key(names[j])) or all(map(_is_day, (cell, names[j]))):
                continue
            fault = (
                f"{grid.label}, row {body.rows[row]} is the header of another table, with "
                f"{cell[:40]!r} in place of {names[j]!r}"
            )
            if key(cell) in map(key, names):
                raise InputError(f"{fault}. Put each table in a file of its own")
            text = f"Warning: {fault}. If they differ, put each table in a file of its own."
            notes = notes or [Note.warning("stacked tables", text)]
    return notes


def _is_word(name: str) -> bool:
    return bool(name) and not (any(map(str.isdigit, name)) or is_total(name))


def _holds_values(grid: Grid, j: int) -> bool:
    cells = [row[j] for row in grid.head if j < len(row) and row[j]]
    return 2 * sum(any(map(str.isdigit, cell)) for cell in cells) > len(cells)


def _is_day(name: str) -> bool:
    """A table with a column a day has other days under each header, and its reader follows them."""
    return not name or is_total(name) or look_like_dates([name])
