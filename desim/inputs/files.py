"""``fit_file``: fitting a column of a table, or the time between two."""

from __future__ import annotations

from os import PathLike
from typing import TypeAlias, TypedDict, Unpack, overload

import numpy as np

from desim.errors import InputError, unknown_name
from desim.inputs.fitted import Fitted, fit
from desim.inputs.rates import FittedArrivals
from desim.inputs.timestamps import MINUTES_IN, count_cycles
from desim.io import ReadOptions, Sheet, read_sheet
from desim.io.contents import flag
from desim.io.decoding import is_missing, key
from desim.io.filters import SOME_FILTER
from desim.io.kinds import splitting_column
from desim.io.names import says
from desim.io.options import SECONDS_IN
from desim.io.repeats import doubt_ids, drop_copies
from desim.io.runs import dropped_notes, require_rows
from desim.io.times import DAY, epoch_seconds, has_dates
from desim.notes import Note, arranged
from desim.types import Array

_Fit: TypeAlias = Fitted | FittedArrivals

_MOST_CLASSES = 100


class _Arguments(TypedDict, total=False):
    start: str | None
    end: str | None
    family: str | None
    censored: str | None
    discrete: bool | None
    arrivals: bool
    period: float | None
    cycle: float | None
    days: str | None
    unit: str
    options: ReadOptions | None


@overload
def fit_file(
    path: str | PathLike[str],
    column: str | None = None,
    *,
    by: None = None,
    **rest: Unpack[_Arguments],
) -> _Fit: ...


@overload
def fit_file(
    path: str | PathLike[str], column: str | None = None, *, by: str, **rest: Unpack[_Arguments]
) -> dict[str, _Fit]: ...


def fit_file(
    path: str | PathLike[str],
    column: str | None = None,
    *,
    start: str | None = None,
    end: str | None = None,
    by: str | None = None,
    family: str | None = None,
    censored: str | None = None,
    discrete: bool | None = None,
    arrivals: bool = False,
    period: float | None = None,
    cycle: float | None = None,
    days: str | None = None,
    unit: str = "min",
    options: ReadOptions | None = None,
) -> _Fit | dict[str, _Fit]:
    """Fit a column of a CSV file, workbook or the like: by ``fit``, or if dated ``fit_arrivals``.

    Numbers are taken as they are. Durations such as 0:03:20 are converted to ``unit``. Empty and
    unreadable cells are left out, and counted in the notes. Other arguments are those of the two
    functions.

    Args:
        column: its name, which a file of one column does not need. Beside ``start`` and ``end``,
            it only names the fit.
        start: with ``end``, two columns of times. The time from one to the other is fitted.
        by: a column of classes, each of which gets a fit of its own.
        censored: a yes-or-no column that marks the censored rows, or ``"COLUMN=VALUE"``.
        arrivals: take numbers or times of day as the times of arrivals.
        options: how to read the file, and which rows to keep. If its ``columns`` name an ``id``,
            only the earliest row of each counts.

    Returns:
        The fit, named after the column; with ``by``, a dict of the fits by class.
    """
    if unit not in MINUTES_IN:
        raise unknown_name("unit", unit, MINUTES_IN)
    if (start is None) != (end is None) or (start and arrivals):
        raise InputError("a duration needs both `start=` and `end=`, and no `arrivals=True`")
    sheet = read_sheet(path, options)
    if start and end:
        start, end = _column(sheet, start), _column(sheet, end)
        name = column or f"{start} to {end}"
        values = _durations(sheet, start, end, unit)
        discrete = bool(discrete)
    else:
        name = _column(sheet, column)
        values = _values(sheet, name, unit)
    arrivals = arrivals or values.dtype.kind == "M"
    unused = {"period": period, "cycle": cycle, "days": days}
    if arrivals:
        unused = {"family": family, "censored": censored, "discrete": discrete}
    for argument in (argument for argument, value in unused.items() if value is not None):
        kind = "the times of arrivals" if arrivals else "values, unless `arrivals=True` is given"
        raise InputError(f"`{argument}=` does not apply: column {name!r} is read as {kind}")
    cut = np.zeros(len(sheet), bool) if censored is None else _censored(sheet, censored)
    _leave_out_repeats(sheet, values, arrivals)
    classes = {"": sheet.kept} if by is None else _classes(sheet, _column(sheet, by))
    sheet.check()
    if arrivals:
        doubt_ids(sheet, values, "id", max(classes.values(), key=np.count_nonzero))
    elif by is None and (found := splitting_column(sheet, values)):
        text = f"Warning: {found[1]} Fit each with `by={found[0]!r}`, or choose with {SOME_FILTER}."
        sheet.notes.append(Note.warning("unlike kinds", text))

    names = {label: f"{name}, {label}".removesuffix(", ") for label in classes}
    fits: dict[str, _Fit] = {}
    try:
        if arrivals:
            masks = [rows[sheet.kept] for rows in classes.values()]
            counted = count_cycles(values[sheet.kept], period, cycle, unit, days, masks)
            for label, cycles in zip(classes, counted, strict=True):
                if not cycles.counts.any():
                    raise InputError(f"no arrival of {label!r} is in the {cycles.word}s kept")
                fits[label] = FittedArrivals(cycles, names[label])
        else:
            for label, rows in classes.items():
                name = names[label]
                fits[label] = fit(
                    values[rows], family, censored=cut[rows], discrete=discrete, name=name
                )
    except InputError as error:
        raise InputError(f"{sheet.label}, column {name!r}: {error}") from None
    for fitted in fits.values():
        fitted.notes[:0] = [*arranged(sheet.notes), *dropped_notes(sheet)]
    return fits[""] if by is None else fits


def _column(sheet: Sheet, column: str | None) -> str:
    if column is None:
        if len(sheet.names) > 1:
            raise sheet.lacks("chosen", "Name the one to fit with `column=NAME`.")
        return sheet.names[0]
    if found := sheet.find(column, required=False):
        return found
    raise sheet.lacks(repr(column))


def _values(sheet: Sheet, name: str, unit: str) -> Array:
    require_rows(sheet)
    dated = sheet.holds(name, "date")
    if sheet.holds(name, "number"):  # A spreadsheet's days or Unix time, if the name agrees.
        named = says(name, "date") and not sheet.options.duration_unit
        dated = named and sheet.holds(name, "moment")
    values = sheet.times(name, strict=False) if dated else _numbers(sheet, name, unit)
    _leave_out(sheet, name, np.isnan(values))
    return values


def _durations(sheet: Sheet, start: str, end: str, unit: str) -> Array:
    require_rows(sheet)
    spans = _spans(sheet, start, end, unit)
    for name in (start, end):
        empty = sheet.convert(name, is_missing) & ~sheet.overlong
        advice = "If those had not ended, the fit is too short: see `censored=`."
        sheet.drop(empty, f"nothing in {name!r}", advice if name == end else "")
    sheet.reject(np.isnan(spans), "a start or end that is no time", end)
    advice = "Check `start=`, `end=` and `date_order=`."
    sheet.reject(spans < 0, "an end before the start", end, advice)
    return spans


def _spans(sheet: Sheet, start: str, end: str, unit: str) -> Array:
    """From dates with times, times of day, or numbers, whose difference is taken as it is."""
    numbers = sheet.holds(start, "number") and sheet.holds(end, "number")
    dated = has_dates(sheet, start) and has_dates(sheet, end)
    stated = sheet.options.duration_unit
    if numbers and (stated or not dated):
        seconds = sheet.numbers(end, strict=False) - sheet.numbers(start, strict=False)
        if not stated:
            sheet.notes.append(f"Durations are in the unit of the numbers in {start!r}.")
            return np.asarray(seconds)
        seconds *= SECONDS_IN[stated]
    elif dated:
        seconds = sheet.elapsed(start, end)
        if numbers:
            sheet.notes.append("Read the numbers as dates. If they are not, give `duration_unit=`.")
    else:
        seconds = _time_of_day(sheet, end) - _time_of_day(sheet, start)
        seconds[seconds < -DAY / 4] += DAY  # An end a little before its start is a slip.
        sheet.notes.append("Without two dates, each duration is taken to be under a day.")
    sheet.notes.append(f"Durations are in {unit}.")
    return np.asarray(seconds / 60 / MINUTES_IN[unit])


def _time_of_day(sheet: Sheet, name: str) -> Array:
    if has_dates(sheet, name):
        return epoch_seconds(sheet, name) % DAY
    return sheet.clocks(name, strict=False)


def _leave_out_repeats(sheet: Sheet, values: Array, arrivals: bool) -> None:
    import pandas as pd

    drop_copies(sheet, "id")
    if sheet.options.named("id"):
        column = sheet.find("id")
        ids = pd.Series(sheet.text(column, strict=False))[
            sheet.kept & ~sheet.convert(column, is_missing)
        ]
        if arrivals:
            ids = ids.iloc[np.argsort(values[ids.index], kind="stable")]
        later = np.isin(np.arange(len(sheet)), ids.index[ids.duplicated()])
        sheet.drop(later, f"a later row of the same {column!r}")


def _classes(sheet: Sheet, column: str) -> dict[str, Array]:
    """A mask of the rows of each class, in the order of their names."""
    labels = sheet.text(column, strict=False)
    sheet.drop(labels == "", f"nothing in {column!r}", "Give them a class to fit them too.")
    names, counts = np.unique(labels[sheet.kept], return_counts=True)
    if len(names) > _MOST_CLASSES:
        raise InputError(
            f"`by={column!r}` makes {len(names):,} classes, and {_MOST_CLASSES} is the most: "
            f"choose some with {SOME_FILTER}"
        )
    if not (counts > 1).any():
        raise InputError(f"no class of {column!r} has the 2 usable rows that a fit needs")
    sheet.drop(np.isin(labels, names[counts < 2]), "the only row of a class")
    return {name: sheet.kept & (labels == name) for name in names[counts > 1]}


def _numbers(sheet: Sheet, name: str, unit: str) -> Array:
    if sheet.holds(name, "number") and sheet.options.duration_unit is None:
        return sheet.numbers(name, strict=False)
    spelt = [cell for cell in sheet.sample(name) if cell.count(":") == 1]
    minutes = sheet.durations(name, strict=False) / 60
    if np.isfinite(minutes).any():
        doubt = f", taking {spelt[0]} as hours and minutes" if spelt else ""
        sheet.notes.append(f"Durations are converted to {unit}{doubt}.")
    return minutes / MINUTES_IN[unit]


def _leave_out(sheet: Sheet, name: str, unread: Array) -> None:
    if unread.any():
        empty = sheet.convert(name, is_missing) & ~sheet.overlong
        sheet.drop(unread & empty, "empty")
        sheet.reject(unread & ~empty, "not a number, duration or date", name)


def _censored(sheet: Sheet, censored: str) -> Array:
    given, equals, wanted = censored.partition("=")
    name = _column(sheet, given.strip())
    codes, labels = sheet.categories(name, strict=False)
    if equals:
        marks = np.array([key(each) == key(wanted) for each in labels])
        if not marks.any():
            raise unknown_name(f"{name} of", wanted, labels)
        return np.asarray(marks[codes])
    flags = np.array([0.0 if is_missing(each) else flag(each) for each in labels])[codes]
    advice = f'is neither yes nor no; name the value that marks it, as in `censored="{name}=VALUE"`'
    sheet.refuse(np.isnan(flags) & sheet.kept, name, advice)
    return np.asarray(flags == 1)
