"""A table's rows as text: loading them, choosing them, and accounting for those left out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.io.checks import WARN_FROM, Fault, check_readable, listed
from desim.io.decoding import decode, is_missing, key, tidy
from desim.io.filters import chosen_rows
from desim.io.grid import Body, Grid, read_body
from desim.io.matching import by_name
from desim.io.options import ReadOptions
from desim.io.stacked import check_headers
from desim.io.workbooks import RECALCULATE
from desim.notes import Note
from desim.types import Array

_TOO_LONG = "has more cells than the header; is a separator inside a value not quoted?"


class Rows:
    """A ``Sheet`` before its cells mean anything. Only a ``small`` one keeps every column."""

    def __init__(self, grid: Grid, options: ReadOptions, small: bool) -> None:
        self.label = grid.label
        self.options = options
        self.notes: list[str] = []
        self._small = small
        self._faults: list[Fault] = []
        self._grid = grid
        self._wanted: set[int] = set()
        self._loaded: Body | None = None
        self._kept: Array | None = None
        self._coded: dict[str, Array] = {}
        self._repeated: dict[str, str] = {}
        self.names = self._names()
        self.titles = grid.titles
        if grid.uncomputed:
            cells = listed(list(grid.uncomputed.values()))
            text = (
                f"Warning: {self.label} has formulas with no stored value, as in {cells}. To use "
                f"their columns, {RECALCULATE}."
            )
            self.notes.append(Note.warning("uncomputed formulas", text))

    def __len__(self) -> int:
        return len(self._body().rows)

    def __repr__(self) -> str:
        return f"<Sheet {self.label}: {', '.join(self.names)}>"

    @property
    def has_header(self) -> bool:
        """False for a table of bare numbers, whose columns are ``column 1`` and so on."""
        return any(self._grid.header.names)

    @property
    def is_empty(self) -> bool:
        """Whether there are no rows of data, which rarely takes reading the file to tell."""
        return not any("".join(row).strip() for row in self._grid.head) and not len(self)

    @property
    def row_numbers(self) -> Array:
        """The number that a spreadsheet would show beside each row."""
        return self._body().rows

    @property
    def unused(self) -> list[str]:
        """The columns that have no role and have not been read."""
        return [name for j, name in enumerate(self.names) if j not in self._wanted]

    def want(self, column: str) -> None:
        """Have a large file's next pass keep this column, as ``find`` does."""
        self._wanted.add(self._index(column))

    def text(self, column: str, *, strict: bool = True) -> Array:
        """The cells as ``str`` objects, trimmed but otherwise as written. Empty cells give ""."""
        codes, labels = self.categories(column, strict=strict)
        return np.asarray(labels[codes])

    def categories(self, column: str, *, strict: bool = True) -> tuple[Array, Array]:
        """``codes`` and distinct ``labels``, in order of appearance; ``labels[codes]`` is text."""
        import pyarrow as pa

        coded = self._cells(column).cast(pa.large_binary()).combine_chunks().dictionary_encode()
        texts = self._decode(coded.dictionary.to_pylist(), f"{self.label}, column {column!r}")
        index: dict[str, int] = {}
        merged = np.array([index.setdefault(tidy(each), len(index)) for each in texts], np.int32)
        codes = merged[coded.indices.to_numpy()]
        if self.overlong.any():
            if strict:
                raise InputError(f"{self.where(int(self.overlong.argmax()))} {_TOO_LONG}")
            codes[self.overlong] = index.setdefault("", len(index))
        return codes, np.array(list(index), object)

    def convert(self, column: str, function: Callable[[str], Any]) -> Array:
        """A function of each cell's text. It is called once for each distinct text."""
        codes, labels = self.categories(column, strict=False)
        return np.asarray(np.array([function(label) for label in labels])[codes])

    def tally(self, column: str) -> Counter[str]:
        """How often each value occurs; in a large file, among the first rows. It uses no column."""
        j = self._index(column)
        if not self._small:
            return Counter(tidy(row[j]) for row in self._grid.head if j < len(row))
        counts: Counter[str] = Counter()
        for each in self._body().columns[j].value_counts().to_pylist():
            counts[tidy(each["values"].decode(errors="replace"))] += each["counts"]
        return counts

    def coded(self) -> dict[str, Array]:
        """Each column with a number for each distinct cell; none of a large file. It uses none."""
        if self._small and not self._coded:
            for name, cells in zip(self.names, self._body().columns.values(), strict=True):
                self._coded[name] = cells.combine_chunks().dictionary_encode().indices.to_numpy()
        return self._coded

    def peek(self, column: str) -> Array:
        """The text of one of the ``coded`` columns, for a message. It stays unused."""
        codes, cells = self.coded()[column], self._body().columns[self._index(column)]
        first = cells.take(np.unique(codes, return_index=True)[1]).to_pylist()
        return np.array([tidy(cell.decode(errors="replace")) for cell in first], object)[codes]

    def sample(self, column: str) -> list[str]:
        """The first cells of a column that are not empty, without reading the whole file."""
        j = self._index(column)
        return [tidy(row[j]) for row in self._grid.head if j < len(row) and not is_missing(row[j])]

    def where(self, row: int) -> str:
        """The file and the row's number in it, for a message."""
        return f"{self.label}, row {self.row_numbers[row]}"

    def refuse(self, rows: Array, column: str, fault: str) -> None:
        """If the mask ``rows`` has any, raise for the first: place, column, value and ``fault``."""
        if not rows.any():
            return
        row, others = int(rows.argmax()), int(rows.sum()) - 1
        if self.overlong[row]:
            raise InputError(f"{self.where(row)} {_TOO_LONG}")
        more = f" (and {others:,} more)" if others else ""
        value = self._shown(column, row)
        raise InputError(f"{self.where(row)}, column {column!r}: {value} {fault}{more}")

    def drop(self, rows: Array, reason: str, advice: str = "") -> None:
        """Take the mask ``rows`` out of ``kept``. A row counts under its first reason only.

        The other methods go on giving every row, so that arrays stay aligned. If the rows might
        belong after all, ``advice`` says how to keep them, in a warning from a tenth of the rows.
        """
        if count := int((rows & self.kept).sum()):
            self.dropped[reason] += count
            self._kept = self.kept & ~rows
            if advice and count >= WARN_FROM * len(self):
                share = f"{count:,} of {len(self):,} rows of {self.label}"
                text = f"Warning: left out {share}, with {reason}. {advice}"
                self.notes.append(Note.warning("rows left out", text))

    def reject(self, rows: Array, reason: str, column: str = "", advice: str = "") -> None:
        """As ``drop``, for rows that cannot be read, which ``check`` holds against the file.

        ``reason`` follows "12 with", ``column`` has the cells at fault, and ``advice`` is a
        sentence that names an argument which mends them.
        """
        rows = rows & self.kept
        if rows.any():
            row = int(rows.argmax())
            example = f"first in row {self.row_numbers[row]}"
            if column:
                example += f", where {column!r} has {self._shown(column, row)}"
            self._faults.append(Fault(int(rows.sum()), reason, example, advice))
            self.drop(rows, reason)

    def check(self) -> None:
        """Refuse the file if most rows were rejected, and add a warning to the notes from a tenth.

        Rows that were dropped on purpose count on neither side.
        """
        used = self._wanted & self._body().columns.keys()
        self.notes += check_headers(self._grid, self._body(), sorted(used))
        rows = int(self.kept.sum()) + sum(fault.count for fault in self._faults)
        self.notes += check_readable(self.label, rows, self._faults, self.unused)
        if len(self) and not rows:
            reasons = "; ".join(f"{count:,} with {why}" for why, count in self.dropped.items())
            raise InputError(f"{self.label} has no usable rows: {reasons}")

    @property
    def kept(self) -> Array:
        """A mask of the rows that have not been dropped."""
        return np.ones(len(self), bool) if self._kept is None else self._kept

    @property
    def dropped(self) -> Counter[str]:
        """Rows left out, by reason: by ``drop``, or as totals or repeats of the header."""
        return self._body().skipped

    @property
    def overlong(self) -> Array:
        """A mask of the rows with more cells than the header, none of which can be trusted."""
        return self._body().overlong

    def _shown(self, column: str, row: int) -> str:
        raw = self._cells(column)[row].as_py()
        try:
            cell = tidy(decode([raw], self.options.encoding, self.label)[0][0])
        except InputError:  # The fault at hand matters more than the encoding.
            cell = raw.decode(errors="replace").strip()
        return repr(cell[:60]) if cell else "an empty cell"

    def _names(self) -> tuple[str, ...]:
        header = self._grid.header
        raw = [each.encode(errors="surrogateescape") for each in (*header.names, *header.units)]
        cells = [" ".join(tidy(each).split()) for each in self._decode(raw, self.label)]
        names: dict[str, None] = {}
        for j, (name, unit) in enumerate(zip(cells, cells[len(header.names) :], strict=False)):
            name = name or f"column {j + 1}"
            if key(unit):
                name = f"{name} ({unit.strip('()[]')})"
            while name in names:
                self._repeated.setdefault(name, f"{name} {j + 1}")
                name = f"{name} {j + 1}"
            # A separator at the end of each line makes no column.
            if any(header.names[j:]) or any("".join(row[j:]).strip() for row in self._grid.head):
                names[name] = None
        return tuple(names)

    def lacks(self, what: str, advice: str = "") -> InputError:
        """The error for a column that is not there, which lists those that are."""
        has = "It has no header row."
        if self.has_header:
            has = f"Its columns are: {listed(self.names)}."
        return InputError(f"{self.label} has no column {what}. {has} {advice}{self._grid.hint}")

    def _index(self, column: str) -> int:
        if (name := column if column in self.names else by_name(self.names, [column])) is None:
            raise self.lacks(repr(column))
        return self.names.index(name)

    def _body(self) -> Body:
        if self._loaded is None:
            filters = self.options.where.keys() | self.options.where_not.keys()
            for column in filters:
                if not by_name(self.names, [column]):
                    raise self.lacks(f"{column!r} to choose rows by")
                self.want(column)
            wanted = range(len(self.names)) if self._small else self._wanted
            self._loaded = read_body(self._grid, wanted)
            if filters:
                self._loaded = self._loaded.only(chosen_rows(self))
        return self._loaded

    def _cells(self, column: str) -> Any:
        j = self._index(column)
        if cell := self._grid.uncomputed.get(j):
            raise InputError(
                f"{self.label}, column {column!r}: the formula in {cell} has no stored value: "
                f"{RECALCULATE}"
            )
        self._wanted.add(j)
        body = self._body()
        if j not in body.columns:
            body.add(read_body(self._grid, self._wanted - body.columns.keys()))
        return body.columns[j]

    def _decode(self, values: list[bytes], label: str) -> list[str]:
        texts, note = decode(values, self.options.encoding, label)
        if note and note not in self.notes:
            self.notes.append(note)
        return texts
