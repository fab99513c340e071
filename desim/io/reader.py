"""The way in: from paths to sheets, whatever the format."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain

from desim.errors import InputError
from desim.io.delimited import delimited_grid
from desim.io.documents import is_json, json_values, text_of
from desim.io.grid import Grid, is_value
from desim.io.nested import records_in
from desim.io.options import ReadOptions
from desim.io.sheet import Sheet
from desim.io.sources import Location, Source, find_sources, one_source
from desim.io.typed import parquet_grid, records_grid
from desim.io.workbooks import workbook_grids


def read_sheet(path: Location, options: ReadOptions | None = None) -> Sheet:
    """The table in one file; of a workbook, the worksheet named or the first with numbers.

    Returns:
        The table, whose rows are read when they are first needed.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "calls.csv")
    ...     _ = path.write_text("Agent;AvgTalkDur\\nAnn;0:03:20\\nBo;0:04:00\\n")
    ...     sheet = read_sheet(path, ReadOptions(where={"Agent": "Ann"}))
    ...     sheet.durations(sheet.find("talk", holds="duration")).tolist()
    [200.0]
    """
    sheets = sheets_of(one_source(path), options or ReadOptions())
    first = next(sheets)
    sheet = next(filter(_has_values, chain([first], sheets)), first)
    if sheet.label.endswith("]") and sheet.options.worksheet is None:
        sheet.notes.append(f"Read {sheet.label}; `worksheet=` names another.")
    return sheet


def read_sheets(
    paths: Location | Iterable[Location], options: ReadOptions | None = None
) -> Iterator[Sheet]:
    """Return every table in these files, folders and archives, each read when its turn comes."""
    found = find_sources(paths)
    return (sheet for source in found for sheet in sheets_of(source, options or ReadOptions()))


def sheets_of(source: Source, options: ReadOptions) -> Iterator[Sheet]:
    empty = True
    for grid in _grids(source, options):
        if grid.header.names:
            empty = False
            yield Sheet(grid, options)
    if empty:
        raise InputError(f"{source.label} is empty")


def _has_values(sheet: Sheet) -> bool:
    return any(is_value(cell) for name in sheet.names for cell in sheet.sample(name))


def _grids(source: Source, options: ReadOptions) -> Iterator[Grid]:
    magic = source.start(4)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        yield from workbook_grids(source, options.worksheet)
    elif magic == b"PAR1":
        yield parquet_grid(source)
    elif is_json(source):
        values = list(json_values(text_of(source, options), source.label, parse_float=str))
        yield records_grid(source.label, records_in(values))
    else:
        yield delimited_grid(source, options)
