"""A table as it lies in its file: where the header is, and which rows are data."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from desim.io.decoding import is_missing
from desim.io.sources import check_rows
from desim.types import Array

HEAD_ROWS = 200
_TITLE_ROWS = 40
_VALUE = re.compile(
    r"[-+−(]?[.,]?\d[\d\s.,:/+\-−TZ)%]*([eE][-+]?\d+|[AP]M|UTC)?"
    r"|[-+]?[iI]nf(inity)?|#(DIV/0|VALUE|NUM|REF)!"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-–%°#]|[mk]?[ms]|h|hrs?|(sec|min)s?|(second|minute|hour|degree|unit)s?|deg"
    r"|km/h|mph|count|text|id|[ymdhs]{1,4}([-/:. ][ymdhs]{1,4})+",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|totaal|totale):?", re.IGNORECASE)


@dataclass
class Block:
    """Consecutive rows, as Arrow arrays of bytes. ``overlong`` lists those with extra cells."""

    columns: list[Any]
    overlong: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Header:
    """A name and a unit a column, and how many rows come before the data."""

    names: list[str]
    units: list[str]
    skip: int


@dataclass(frozen=True)
class Grid:
    """What each format gives a ``Sheet``. ``blocks`` reads the rows below the header afresh.

    ``head`` is the first rows of data. ``decimal`` is the mark to assume where the numbers fit
    either, and ``typed`` holds the columns that the file stores as numbers. ``titles`` are the
    cells above the header. Of a workbook, ``uncomputed`` gives a cell in each column that has
    formulas without values, and ``day_shift`` how many days after 1899 its day numbers begin.
    """

    label: str
    header: Header
    head: Sequence[Sequence[str]]
    blocks: Callable[[], Iterable[Block]]
    size: int
    decimal: str | None = "."
    typed: frozenset[int] = frozenset()
    hint: str = ""
    titles: Sequence[str] = ()
    uncomputed: Mapping[int, str] = field(default_factory=dict)
    day_shift: int = 0


@dataclass
class Body:
    """Some columns of the rows that hold data, and each row's number in the file."""

    columns: dict[int, Any]
    rows: Array
    overlong: Array
    skipped: Counter[str]
    chosen: Array | None = None

    def only(self, chosen: Array) -> Body:
        """The rows of this mask, with the others counted as skipped."""
        columns = {j: column.filter(chosen) for j, column in self.columns.items()}
        skipped = self.skipped + Counter({"a value that was not chosen": int((~chosen).sum())})
        return Body(columns, self.rows[chosen], self.overlong[chosen], skipped, chosen)

    def add(self, more: Body) -> None:
        """Take on the columns of another pass over the file."""
        self.columns.update((more if self.chosen is None else more.only(self.chosen)).columns)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    return bool(_VALUE.fullmatch(unicodedata.normalize("NFKC", cell).strip()))


def is_total(cell: str) -> bool:
    """Whether a cell is the label of a row of totals."""
    return bool(_TOTAL.fullmatch(cell))


def find_header(head: Sequence[Sequence[str]]) -> Header:
    """Tell the header from titles above it and units below it. A table of numbers may have none."""
    rows = [[cell.strip() for cell in row] for row in head]
    used = [i for i, row in enumerate(rows) if any(row) and not row[0].startswith("```")]
    if not used:
        return Header([], [], len(rows))
    width = max(len(rows[i]) for i in used)
    rows = [row + [""] * (width - len(row)) for row in rows]
    lower = [rows[i] for i in used[len(used) // 2 :]]
    numeric = [j for j in range(width) if 2 * sum(is_value(row[j]) for row in lower) > len(lower)]
    usual = np.median([sum(map(bool, row)) for row in lower])
    full = [i for i in used[:_TITLE_ROWS] if 2 * sum(map(bool, rows[i])) >= usual] or used
    full = [i for i in full if not _is_remark(rows[i])] or full
    data = [i for i in full if 2 * sum(is_value(rows[i][j]) for j in numeric) > len(numeric)]
    body = next((i for i, below in pairwise(data) if below == i + 1), len(rows))
    wordy = [
        i
        for i in full
        if i < body
        and i not in data
        and 2 * sum(not is_missing(rows[i][j]) for j in numeric) >= len(numeric)
    ]
    if numeric:  # An empty row parts a title from the table.
        parted = [b for a, b in pairwise(wordy) if set(range(a, b)) - set(used)]
        wordy = [i for i in wordy if i >= max(parted, default=0)]
    top = max(wordy, key=lambda i: len(set(rows[i]) - {""}), default=full[0])
    if width > 1 and data and len(set(rows[top]) - {""}) == 1 and rows[top][0] and usual > 2:
        top = data[0]
    width = max(len(head[top]), 1)
    # Whole numbers and dates may name columns; decimals and moments are data.
    measured = top in data and any(_is_measured(rows[top][j], lower[-1][j]) for j in numeric)
    if measured or all(is_value(cell) or is_missing(cell) for cell in rows[top]):
        return Header([""] * width, [""] * width, top)
    below = rows[top + 1] if top + 1 < len(rows) else []
    if any(below) and all(re.fullmatch(r"-{2,}|", cell) for cell in below):  # As SQL shells print.
        return Header(rows[top][:width], [""] * width, top + 2)
    if numeric and any(below) and top + 1 not in data and _is_units(below, numeric):
        return Header(rows[top][:width], below[:width], top + 2)
    return Header(rows[top][:width], [""] * width, top + 1)


def _is_measured(cell: str, below: str) -> bool:
    moments = all(re.search(r"\d[-/.]\d.*\d:\d\d", each) for each in (cell, below))
    return moments or bool(re.fullmatch(r"-?\d+\.\d+", cell))


def _is_remark(row: Sequence[str]) -> bool:
    alone = not any(row[1:])
    labelled = row[0].endswith(":") and not row[-1].endswith(":")
    return labelled or (alone and (row[0].startswith("#") or ": " in row[0]))


def _is_units(row: Sequence[str], numeric: Sequence[int]) -> bool:
    cells = [row[j] for j in numeric if not is_missing(row[j])]
    if not cells and len(row) > 1:
        cells = [cell for cell in row if cell]
    return bool(cells) and all(_UNIT.fullmatch(cell) for cell in cells)


def block_of(rows: Sequence[Sequence[bytes]], width: int) -> Block:
    """Rows of any length as columns. Short rows end in empty cells."""
    import pyarrow as pa

    overlong = [i for i, row in enumerate(rows) if b"".join(row[width:]).strip()]
    columns = [
        pa.array([row[j] if j < len(row) else b"" for row in rows], pa.binary())
        for j in range(width)
    ]
    return Block(columns, overlong)


def grid_of(label: str, rows: Sequence[Sequence[str]], header: Header, **more: Any) -> Grid:
    """A grid for rows that are in memory already."""

    def blocks() -> Iterator[Block]:
        cells = [[cell.encode(errors="replace") for cell in row] for row in rows[header.skip :]]
        yield block_of(cells, len(header.names))

    head = rows[header.skip : HEAD_ROWS]
    return Grid(label, header, head, blocks, 0, titles=titles_of(rows, header), **more)


def titles_of(rows: Sequence[Sequence[str]], header: Header) -> list[str]:
    """The cells above the header, each without a label such as ``Date:``."""
    above = rows[: max(header.skip - 1, 0)]
    return [cell.split(": ")[-1].strip() for row in above for cell in row if cell.strip()]


def read_body(grid: Grid, wanted: Iterable[int]) -> Body:
    """Read these columns, without empty rows, repeats of the header and a last row of totals."""
    import pyarrow as pa

    chunks: dict[int, list[Any]] = {j: [] for j in wanted}
    numbers, overlong = [np.empty(0, np.int32)], [np.empty(0, bool)]
    skipped: Counter[str] = Counter()
    seen = grid.header.skip
    last: list[bytes] = []
    for block in grid.blocks():
        size = len(block.columns[0])
        check_rows(grid.label, seen + size)
        long = np.zeros(size, bool)
        long[block.overlong] = True
        repeats = _repeats(block, grid.header)
        skipped["a repeat of the header"] += int(repeats.sum())
        keep = (long | ~_empty(block)) & ~repeats
        if keep.any():
            last = [column[int(np.flatnonzero(keep)[-1])].as_py() for column in block.columns]
            for j, parts in chunks.items():
                parts.append(block.columns[j] if keep.all() else block.columns[j].filter(keep))
            numbers.append((seen + 1 + np.flatnonzero(keep)).astype(np.int32))
            overlong.append(long[keep])
        seen += size
    rows = np.concatenate(numbers)
    count = len(rows)
    if count and len(grid.header.names) == 1:  # Here an empty row is a missing value.
        gaps = int(rows[-1]) - grid.header.skip - count
        skipped["an empty row"] = gaps - skipped.total()
    if count > 1 and _sums_up([cell.decode(errors="replace") for cell in last], grid.head[:-1]):
        skipped["a row of totals"] += 1
        count -= 1
    columns = {j: pa.chunked_array(parts, pa.binary())[:count] for j, parts in chunks.items()}
    return Body(columns, rows[:count], np.concatenate(overlong)[:count], +skipped)


def _empty(block: Block) -> Array:
    import pyarrow.compute as pc

    empty = np.ones(len(block.columns[0]), bool)
    for column in block.columns:
        blank = pc.match_substring_regex(column, r"^(\s|\x1a|\x00)*$|^```\w*$")
        empty &= blank.to_numpy(zero_copy_only=False)
        if not empty.any():
            break
    return empty


def _repeats(block: Block, header: Header) -> Array:
    import pyarrow.compute as pc

    same = np.full(len(block.columns[0]), any(header.names))
    for column, name in zip(block.columns, header.names, strict=True):
        if not same.any():
            break
        same &= pc.equal(column, name.encode(errors="surrogateescape")).to_numpy(False)
    return same


def _sums_up(last: Sequence[str], above: Sequence[Sequence[str]]) -> bool:
    label = next((cell.strip() for cell in last if cell.strip() and not is_value(cell)), "")
    used_above = sum(label in row for row in above) > 1
    return is_total(label) and not used_above
