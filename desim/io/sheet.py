"""One table from a user's file."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal, overload

import numpy as np

from desim.errors import InputError
from desim.io.checks import Fault, check_readable, listed
from desim.io.contents import Kind, hold
from desim.io.decoding import decode, is_missing, key, tidy
from desim.io.filters import chosen_rows
from desim.io.grid import Body, Grid, read_body
from desim.io.matching import by_name, by_words, naming, passed_over
from desim.io.options import SECONDS_IN, ReadOptions
from desim.io.positions import parse_positions
from desim.io.quantities import decimal_marks, number, spelt_seconds, times_of_day, unit_in
from desim.io.stamps import NAT, Stamps, parse_stamps, seconds_between, settle_order
from desim.io.workbooks import RECALCULATE
from desim.types import Array

_SMALL = 2**25  # Up to this size every column is kept; past it, those that are asked for.
_TOO_LONG = "has more cells than the header; is a separator inside a value not quoted?"


class Sheet:
    """Named columns of cells, which are read as text, numbers, times or durations on request.

    Each of those methods gives an array with an entry a row. A cell that cannot be read raises an
    ``InputError`` that names its place or, with ``strict=False``, becomes NaN or NaT.
    ``notes`` says in sentences what had to be assumed, and ``roles`` which column serves for what.
    Rows that the options' ``where`` and ``where_not`` leave out are in no array.
    """

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.label = grid.label
        self.options = options
        self.notes: list[str] = []
        self.roles: dict[str, str] = {}
        self._faults: list[Fault] = []
        self._grid = grid
        self._wanted: set[int] = set()
        self._loaded: Body | None = None
        self._kept: Array | None = None
        self._repeated: set[str] = set()
        self.names = self._names()
        self.titles = grid.titles
        if grid.uncomputed:
            cells = listed(list(grid.uncomputed.values()))
            self.notes.append(
                f"Warning: {self.label} has formulas with no stored value, as in {cells}. To use "
                f"their columns, {RECALCULATE}."
            )

    def __len__(self) -> int:
        return len(self._body().rows)

    def __repr__(self) -> str:
        return f"<Sheet {self.label}: {', '.join(self.names)}>"

    def afresh(self) -> Sheet:
        """The same table, before any column was found or any row dropped."""
        return Sheet(self._grid, self.options)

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

    @overload
    def find(
        self,
        role: str,
        known: Iterable[str] = (),
        required: Literal[True] = True,
        *,
        holds: Kind | tuple[Kind, ...] = (),
        without: Iterable[str] = (),
    ) -> str: ...
    @overload
    def find(
        self,
        role: str,
        known: Iterable[str] = (),
        required: bool = True,
        *,
        holds: Kind | tuple[Kind, ...] = (),
        without: Iterable[str] = (),
    ) -> str | None: ...
    def find(
        self,
        role: str,
        known: Iterable[str] = (),
        required: bool = True,
        *,
        holds: Kind | tuple[Kind, ...] = (),
        without: Iterable[str] = (),
    ) -> str | None:
        """The column that the options give this role, or else the first of the ``known`` names.

        The role's own name is tried last. Case, spacing, accents and punctuation do not count,
        and nor does a unit in brackets if nothing else matches.

        With ``holds``, the cells must be of that kind (see ``contents.hold``), and a name need only
        have the words of a known one, perhaps abbreviated, and none of ``without``. Columns that
        have another role are passed over. If two fit equally well, the user is asked which.

        Returns:
            The column's name, or None if there is none or the options switch it off.
        """
        given = {key(each): name for each, name in self.options.columns.items()}
        if key(role) in given:
            found = self._given(role, given[key(role)], required)
        elif holds:
            kinds = (holds,) if isinstance(holds, str) else holds
            found = by_words(self, role, [*known, role], kinds, list(without), required)
        else:
            found = by_name(self.names, [*known, role])
        if found is None:
            if required:
                raise self.lacks(f"for {role}", f"Name it with {naming(role)}.")
            return None
        if found in self._repeated:
            raise InputError(f"{self.label} has more than one column named {found!r}")
        self.use(role, found)
        return found

    def use(self, role: str, column: str) -> None:
        """Record a column's role, as ``find`` does."""
        self.roles[role] = column
        self.notes[:] = [note for note in self.notes if not note.startswith(passed_over(column))]
        self.want(column)

    def release(self, role: str) -> None:
        """Take a role from its column, whose cells have turned out to be something else."""
        self._wanted.discard(self._index(self.roles.pop(role)))

    @property
    def unused(self) -> list[str]:
        """The columns that have no role and have not been read."""
        return [name for j, name in enumerate(self.names) if j not in self._wanted]

    def holds(self, column: str, *kinds: Kind) -> bool:
        """Whether the first cells of a column are of one of these kinds."""
        cells = self.sample(column)
        return any(hold(cells, kind) for kind in kinds)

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

    def numbers(self, column: str, *, strict: bool = True, blank: float | None = None) -> Array:
        """Finite floats. ``blank``, which may be NaN, stands in for empty cells, NA and such."""
        values = self._plain_numbers(column)
        if values is None:
            codes, labels = self.categories(column, strict=False)
            mark = self._decimal(column, labels)
            values = np.array([number(each, mark) for each in labels], float)[codes]
        return self._checked(column, values, "a number", strict, blank)

    def durations(
        self, column: str, unit: str = "s", *, strict: bool = True, blank: float | None = None
    ) -> Array:
        """Seconds, from 0:03:20, 3m 20s or a number; a time of day gives seconds since midnight.

        Bare numbers are in the unit that the options or the column's name give, or else in
        ``unit``: ms, s, min or h. 8:15 is hours and minutes.
        """
        column = self.names[self._index(column)]
        scale = SECONDS_IN[self.options.duration_unit or unit_in(column) or unit]
        values = scale * self.numbers(column, strict=False)
        if np.isnan(values).any():
            codes, labels = self.categories(column, strict=False)
            spelt = np.array([spelt_seconds(each) for each in labels], float)[codes]
            values = np.where(np.isnan(values), spelt, values)
        return self._checked(column, values, "a duration or a time of day", strict, blank)

    def times(self, column: str, *, strict: bool = True, local: bool = True) -> Array:
        """Dates, with or without a time of day, as local ``datetime64[ms]``.

        UTC stamps need the options' time zone, unless ``local=False`` asks for them as they are.
        """
        stamps = self.stamps(column)
        order = settle_order(stamps, self.options)
        times = stamps.local(order, self.options.timezone) if local else stamps.instants(order)
        times[self.overlong] = NAT
        if strict:
            what = f"a date in {order} order" if self.options.date_order else "a date"
            self.refuse(np.isnat(times), column, f"is not {what}")
        return times

    def clocks(self, column: str, *, strict: bool = True) -> Array:
        """Seconds since midnight, from 8:15, 2:30 PM, 1052hrs or the start of 08:00-08:15.

        Bare numbers are fractions of a day if all are under 1, hours if none is over 24, and else
        hours and minutes, as in 830, or minutes if many end in 60 to 99.
        """
        codes, labels = self.categories(column, strict=False)
        return self._checked(column, times_of_day(labels)[codes], "a time of day", strict, None)

    def elapsed(self, start: str, end: str) -> Array:
        """The seconds from one column's stamps to another's, or NaN; right if the clocks change."""
        first, last = self.stamps(start), self.stamps(end)
        order = settle_order(first, self.options, [last])
        return seconds_between(first, last, order, self.options.timezone)

    def positions(self, column: str, *, strict: bool = True) -> Array:
        """A row (longitude, latitude) from each cell: ``(lat, lon)`` or ``POINT (lon lat)``."""
        codes, labels = self.categories(column, strict=False)
        points = parse_positions(labels.tolist(), column)[codes]
        if strict:
            self.refuse(np.isnan(points[:, 0]), column, "is not a position")
        return np.asarray(points)

    def tally(self, column: str) -> Counter[str]:
        """How often each value occurs; in a large file, among the first rows. It uses no column."""
        j = self._index(column)
        if self._grid.size > _SMALL:
            return Counter(tidy(row[j]) for row in self._grid.head if j < len(row))
        counts: Counter[str] = Counter()
        for each in self._body().columns[j].value_counts().to_pylist():
            counts[tidy(each["values"].decode(errors="replace"))] += each["counts"]
        return counts

    def stamps(self, column: str) -> Stamps:
        """The dates before their order is settled, for pooling the evidence of several files."""
        return parse_stamps(
            self._cells(column), f"{self.label}, column {column!r}", self._grid.day_shift
        )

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

    def drop(self, rows: Array, reason: str) -> None:
        """Take the mask ``rows`` out of ``kept``. A row counts under its first reason only.

        The other methods go on giving every row, so that arrays stay aligned.
        """
        if count := int((rows & self.kept).sum()):
            self.dropped[reason] += count
            self._kept = self.kept & ~rows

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
                self._repeated.add(name)
                name = f"{name} {j + 1}"
            # A separator at the end of each line makes no column.
            if any(header.names[j:]) or any("".join(row[j:]).strip() for row in self._grid.head):
                names[name] = None
        return tuple(names)

    def _given(self, role: str, name: str | None, required: bool) -> str | None:
        if name is None:
            if required:
                raise InputError(f"{self.label}: the column for {role} cannot be switched off")
            return None
        if found := by_name(self.names, [name, *name.split("|")]):
            return found
        raise self.lacks(
            f"{name!r}, which `columns=` gives for {role}",
            f"Where files differ, write {naming(role, 'ONE|ANOTHER')}.",
        )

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
            small = self._grid.size <= _SMALL
            self._loaded = read_body(self._grid, range(len(self.names)) if small else self._wanted)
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

    def _plain_numbers(self, column: str) -> Array | None:
        """The column by Arrow's quick parser, if a point can only be a decimal point."""
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = self._cells(column)
        try:
            values = pc.if_else(pc.equal(cells, b""), None, cells).cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        points = pc.any(pc.match_substring(cells, ".")).as_py()
        if points and not decimal_marks(self.sample(column))[0]:
            return None
        return np.where(np.isfinite(values), values, np.nan)

    def _decimal(self, column: str, cells: Array) -> str:
        """The mark that the column shows, or that was given, or that the other columns show."""
        if self._index(column) in self._grid.typed:
            return "."
        votes, either = decimal_marks(cells)
        best = max(".,", key=lambda mark: votes[mark])
        grouped = sum(best not in cell for cell in either)
        # One stray 40,25 must not turn every 40.253 into thousands; 1.234,5 is no stray.
        proven = 4 * votes[best] > grouped or any(
            cell.count(".") + cell.count(",") > 1 and math.isfinite(number(cell, best))
            for cell in cells
        )
        if not either or (proven and 2 * votes[best] > votes.total()):
            return best if len(votes) < 2 else self.options.decimal or best
        if self.options.decimal:
            return self.options.decimal
        shown, _ = decimal_marks(tidy(cell) for row in self._grid.head for cell in row)
        if len(shown) == 1 and not votes:
            return next(iter(shown))
        if self._grid.decimal and not any("," in cell for cell in either) and "," not in shown:
            return self._grid.decimal
        cell = either[0]
        row = int(np.argmax(self.text(column, strict=False) == cell))
        raise InputError(
            f"{self.where(row)}, column {column!r}: {cell!r} may be {number(cell, '.'):g} or "
            f"{number(cell, ','):g}: give `decimal='point'` or `decimal='comma'`"
        )

    def _checked(
        self, column: str, values: Array, what: str, strict: bool, blank: float | None
    ) -> Array:
        values[self.overlong] = math.nan
        unread = np.isnan(values)
        if blank is not None and unread.any():
            codes, labels = self.categories(column, strict=False)
            empty = np.array([is_missing(each) for each in labels])[codes] & ~self.overlong
            values[empty] = blank
            unread &= ~empty
        if strict:
            self.refuse(unread, column, f"is not {what}")
        return values
