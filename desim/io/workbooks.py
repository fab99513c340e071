"""Workbooks: xlsx through openpyxl, which shows formats and formulas, and the rest by calamine."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from desim.errors import InputError
from desim.io.decoding import key
from desim.io.grid import HEAD_ROWS, Grid, find_header, grid_of
from desim.io.layouts import known_header
from desim.io.sources import Source

MAX_CELLS = 20_000_000
RECALCULATE = "open the workbook in a spreadsheet program and save it again"
_DAYS_TO_1904 = 1462
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_XLS_1904 = (
    b"\x22\x00\x02\x00\x01\x00\x0e\x00"  # The record Date1904, set, and the next one's type.
)
_ODS_1904 = re.compile(rb'<table:null-date[^>]*"1904-')
_ODS_UNCOMPUTED = re.compile(
    rb"<table:table-cell(?![^>]*office:value-type)[^>]*table:formula[^>]*/>"
)


@dataclass
class _Cells:
    """A worksheet as text. ``uncomputed`` has the first formula without a value in each column."""

    rows: list[list[str]] = field(default_factory=list)
    numeric: set[int] = field(default_factory=set)
    uncomputed: dict[int, str] = field(default_factory=dict)
    count: int = 0

    def add(self, values: list[Any], texts: list[str], label: str) -> None:
        self.rows.append(texts)
        self.numeric.update(j for j, value in enumerate(values) if isinstance(value, float))
        self.count += len(values) + 1
        if self.count > MAX_CELLS:
            raise InputError(f"{label} is too large: the limit is {MAX_CELLS:,} cells. Use CSV")


@dataclass(frozen=True)
class _Book:
    """Each worksheet's reader, which takes a label for messages, by title."""

    pages: dict[str, Callable[[str], _Cells]]
    visible: list[str]
    from_1904: bool


def workbook_grids(source: Source, worksheet: str | None) -> Iterator[Grid]:
    """The worksheet of that name, or else each visible one that is not empty."""
    try:
        book = _open(source)
        chosen, titles = book.visible, ", ".join(book.visible)
        hint = f" Its worksheets are {titles}: choose with `worksheet=NAME`." if chosen[1:] else ""
        if worksheet is not None and len(book.pages) > 1:
            chosen = [title for title in book.pages if key(title) == key(worksheet)]
            if not chosen:
                raise InputError(f"{source.label} has no worksheet {worksheet!r}, only {titles}")
        for title in chosen:
            label = f"{source.label} [{title}]" if hint else source.label
            cells = book.pages[title](label)
            if grid := _grid(cells, label, hint if worksheet is None else "", book.from_1904):
                yield grid
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in any of a library's layers.
        raise InputError(
            f"{source.label} is not a readable workbook ({error}). If it has a password, "
            "save it without one"
        ) from None


def _grid(cells: _Cells, label: str, hint: str, from_1904: bool) -> Grid | None:
    width = max(map(len, cells.rows[:HEAD_ROWS]), default=0)
    head = [row + [""] * (width - len(row)) for row in cells.rows[:HEAD_ROWS]]
    header = known_header(head) or find_header(head)
    if not header.names:
        return None
    return grid_of(
        label,
        cells.rows,
        header,
        decimal=None,
        typed=frozenset(cells.numeric),
        hint=hint,
        uncomputed=cells.uncomputed,
        day_shift=_DAYS_TO_1904 * from_1904,
    )


def _open(source: Source) -> _Book:
    content = source.whole()
    if not content.startswith(b"PK"):
        return _by_calamine(content, _XLS_1904 in content[:20_000])
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "xl/workbook.bin" in names:
            return _by_calamine(content, from_1904=False)
        if "content.xml" not in names:
            pages = (archive.read(name) for name in names if name.startswith("xl/worksheets/"))
            return _by_openpyxl(content, any(map(_FORMULA.search, pages)))
        document = archive.read("content.xml")
    if _ODS_UNCOMPUTED.search(document):
        raise InputError(f"{source.label} has formulas with no stored values: {RECALCULATE}")
    return _by_calamine(content, bool(_ODS_1904.search(document)))


def _by_calamine(content: bytes, from_1904: bool) -> _Book:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def read(title: str, label: str) -> _Cells:
        cells = _Cells()
        for values in book.get_sheet_by_name(title).to_python(skip_empty_area=False):
            cells.add(values, [_text(value) for value in values], label)
        return cells

    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    visible = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
    return _Book({page.name: partial(read, page.name) for page in pages}, visible, from_1904)


def _by_openpyxl(content: bytes, has_formulas: bool) -> _Book:
    book = _load(content, data_only=True)

    def read(title: str, label: str) -> _Cells:
        cells = _Cells()
        stored = []
        with warnings.catch_warnings(action="ignore"):
            for row in _rows(book[title]):
                cells.add([cell.value for cell in row], [_shown(cell) for cell in row], label)
                if has_formulas:
                    stored.append([cell.value is not None or cell.data_type != "n" for cell in row])
            if has_formulas:
                _find_uncomputed(_load(content, data_only=False)[title], stored, cells)
        return cells

    visible = [page.title for page in book.worksheets if page.sheet_state == "visible"]
    pages: dict[str, Any] = {page.title: partial(read, page.title) for page in book.worksheets}
    return _Book(pages, visible, book.epoch.year == 1904)


def _find_uncomputed(page: Any, stored: list[list[bool]], cells: _Cells) -> None:
    """Programs that write formulas without working them out store nothing, or 0 for all."""
    formulas = [cell for row in _rows(page) for cell in row if cell.data_type == "f"]
    texts = {cells.rows[cell.row - 1][cell.column - 1] for cell in formulas}
    all_zero = texts == {"0"} and page.parent.calculation and page.parent.calculation.fullCalcOnLoad
    for cell in formulas:
        if all_zero or not stored[cell.row - 1][cell.column - 1]:
            cells.uncomputed.setdefault(cell.column - 1, cell.coordinate)


def _load(content: bytes, data_only: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)


def _rows(page: Any) -> Any:
    page.reset_dimensions()  # Many programs record a wrong size.
    return page.iter_rows()


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and re.fullmatch(r"0+(\.0+)?", cell.number_format or ""):
        # An id shown as 6170.10 or 007 is stored as 6170.1 or 7.
        places = len(cell.number_format.partition(".")[2])
        shown = f"{value:0{len(cell.number_format)}.{places}f}"
        if float(shown) == value:
            return shown
    return _text(value)


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f} s"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return "" if value is None else str(value)
