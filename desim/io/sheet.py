"""One table from a user's file."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Literal, overload

import numpy as np

from desim.errors import InputError
from desim.io.contents import Kind, hold
from desim.io.decoding import is_missing, key, tidy
from desim.io.grid import Grid
from desim.io.matching import by_name, by_words, naming, passed_over
from desim.io.names import names_utc
from desim.io.options import SECONDS_IN, ReadOptions
from desim.io.positions import parse_positions
from desim.io.quantities import (
    decimal_marks,
    mark_beside_thousands,
    number,
    spelt_seconds,
    times_of_day,
    unit_in,
)
from desim.io.rows import Rows
from desim.io.stamps import NAT, Stamps, parse_stamps, seconds_between, settle_order
from desim.notes import without as without_kinds
from desim.types import Array

_SMALL = 2**25  # Up to this size every column is kept; past it, those that are asked for.


class Sheet(Rows):
    """Named columns of cells, which are read as text, numbers, times or durations on request.

    Each of those methods gives an array with an entry a row. A cell that cannot be read raises an
    ``InputError`` that names its place or, with ``strict=False``, becomes NaN or NaT.
    ``notes`` says in sentences what had to be assumed, and ``roles`` which column serves for what.
    Rows that the options' ``where`` and ``where_not`` leave out are in no array.
    """

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        super().__init__(grid, options, small=grid.size <= _SMALL)
        self.roles: dict[str, str] = {}
        self._held: dict[tuple[str, Kind], bool] = {}

    def afresh(self) -> Sheet:
        """The same table, before any column was found or any row dropped."""
        return Sheet(self._grid, self.options)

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
        if found in self._repeated and key(role) not in given:
            message = f"{self.label} has more than one column named {found!r}"
            if key(role) != key(found):
                second = self._repeated[found]
                message += f": give {naming(role, found)} for the first, or {naming(role, second)}"
            raise InputError(message)
        self.use(role, found)
        return found

    def use(self, role: str, column: str) -> None:
        """Record a column's role, as ``find`` does."""
        self.roles[role] = column
        self.notes[:] = without_kinds(self.notes, passed_over(column))
        self.want(column)

    def release(self, role: str) -> None:
        """Take a role from its column, whose cells have turned out to be something else."""
        self._wanted.discard(self._index(self.roles.pop(role)))

    def holds(self, column: str, *kinds: Kind) -> bool:
        """Whether the first cells of a column are of one of these kinds."""
        for kind in kinds:
            if (column, kind) not in self._held:
                self._held[column, kind] = hold(self.sample(column), kind)
            if self._held[column, kind]:
                return True
        return False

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
            values = np.where(np.isnan(values), self.convert(column, spelt_seconds), values)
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

    def stamps(self, column: str) -> Stamps:
        """The dates before their order is settled, for pooling the evidence of several files."""
        label = f"{self.label}, column {column!r}"
        stamps = parse_stamps(self._cells(column), label, self._grid.day_shift)
        if names_utc(column) and self.holds(column, "moment"):
            stamps.assume_utc()
        return stamps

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
        if not votes and (mark := mark_beside_thousands(cells, either)):
            return mark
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
            empty = self.convert(column, is_missing) & ~self.overlong
            values[empty] = blank
            unread &= ~empty
        if strict:
            self.refuse(unread, column, f"is not {what}")
        return values
