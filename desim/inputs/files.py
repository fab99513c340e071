"""``fit_file``: fitting one column of a table."""

from __future__ import annotations

from os import PathLike

import numpy as np

from desim.errors import InputError, unknown_name
from desim.inputs.fitted import Fitted, fit
from desim.inputs.rates import FittedArrivals, fit_arrivals
from desim.inputs.timestamps import MINUTES_IN
from desim.io import ReadOptions, Sheet, read_sheet
from desim.io.contents import flag
from desim.io.decoding import is_missing, key
from desim.io.runs import reading_notes, require_rows
from desim.types import Array


def fit_file(
    path: str | PathLike[str],
    column: str | None = None,
    *,
    family: str | None = None,
    censored: str | None = None,
    discrete: bool | None = None,
    arrivals: bool = False,
    period: float | None = None,
    cycle: float | None = None,
    days: str | None = None,
    unit: str = "min",
    options: ReadOptions | None = None,
) -> Fitted | FittedArrivals:
    """Fit a column of a CSV file, workbook or the like: by ``fit``, or if dated ``fit_arrivals``.

    Numbers are taken as they are. Durations such as 0:03:20 are converted to ``unit``. Empty and
    unreadable cells are left out, and counted in the notes. Other arguments are those of the two
    functions.

    Args:
        column: its name, which a file of one column does not need.
        censored: a yes-or-no column that marks the censored rows, or ``"COLUMN=VALUE"``.
        arrivals: take numbers or times of day as the times of arrivals.
        options: how to read the file, and which rows to keep.

    Returns:
        The fit, named after the column.
    """
    if unit not in MINUTES_IN:
        raise unknown_name("unit", unit, MINUTES_IN)
    sheet = read_sheet(path, options)
    name = _column(sheet, column)
    require_rows(sheet)
    dated = sheet.holds(name, "date") and not sheet.holds(name, "number")
    arrivals = arrivals or dated
    unused = {"period": period, "cycle": cycle, "days": days}
    if arrivals:
        unused = {"family": family, "censored": censored, "discrete": discrete}
    for argument in (argument for argument, value in unused.items() if value is not None):
        kind = "the times of arrivals" if arrivals else "values, unless `arrivals=True` is given"
        raise InputError(f"`{argument}=` does not apply: column {name!r} is read as {kind}")
    values = sheet.times(name, strict=False) if dated else _numbers(sheet, name, unit)
    _leave_out(sheet, name, np.isnan(values))
    cut = None if censored is None else _censored(sheet, censored)[sheet.kept]
    sheet.check()
    values = values[sheet.kept]
    fitted: Fitted | FittedArrivals
    try:
        if arrivals:
            fitted = fit_arrivals(
                values, period=period, cycle=cycle, unit=unit, days=days, name=name
            )
        else:
            fitted = fit(values, family, censored=cut, discrete=discrete, name=name)
    except InputError as error:
        raise InputError(f"{sheet.label}, column {name!r}: {error}") from None
    fitted.notes[:0] = reading_notes(sheet)
    return fitted


def _column(sheet: Sheet, column: str | None) -> str:
    if column is None:
        if len(sheet.names) > 1:
            raise sheet.lacks("chosen", "Name the one to fit with `column=NAME`.")
        return sheet.names[0]
    if found := sheet.find(column, required=False):
        return found
    raise sheet.lacks(repr(column))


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
