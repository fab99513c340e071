"""What the commands for any simulator's output share."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from typer import Option

from desim.errors import InputError
from desim.io import Sheet
from desim.types import Array

Confidence = Annotated[float, Option("--confidence", help="Such as 0.95.")]

VALUES = ("value", "values", "output", "observation value", "response", "result", "y")
REPLICATIONS = ("replication", "replicate", "rep", "run")


def require_rows(sheet: Sheet) -> None:
    """Refuse a table that is only a header."""
    if not len(sheet):
        raise InputError(f"{sheet.label} has no rows")


def groups(sheet: Sheet, column: str) -> dict[str, Array]:
    """The rows of each label in this column, in the file's order."""
    codes, labels = sheet.categories(column)
    sheet.refuse((labels == "")[codes], column, "names nothing")
    ends = np.cumsum(np.bincount(codes))[:-1]
    return dict(zip(labels, np.split(np.argsort(codes, kind="stable"), ends), strict=True))


def reading_notes(sheet: Sheet) -> list[str]:
    """What the reader assumed, and the rows that it left out."""
    dropped = (f"Rows left out, {reason}: {count:,}." for reason, count in sheet.dropped.items())
    return [*sheet.notes, *dropped]
