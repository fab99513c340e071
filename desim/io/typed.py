"""Formats whose cells have types: xlsx, Parquet and JSON records. All become text here."""

from __future__ import annotations

import datetime
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from desim.errors import InputError
from desim.io import sources
from desim.io.decoding import key
from desim.io.grid import HEAD_ROWS, Block, Grid, Header, find_header, grid_of
from desim.io.nested import flattened
from desim.io.sources import Source

MAX_CELLS = 20_000_000


def workbook_grids(source: Source, worksheet: str | None) -> Iterator[Grid]:
    """The worksheet of that name, or else each visible one that is not empty."""
    import openpyxl

    content = io.BytesIO(source.whole())
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        titles = ", ".join(page.title for page in pages)
        hint = f" Its worksheets are {titles}: choose with `worksheet=NAME`." if pages[1:] else ""
        if worksheet is not None and len(book.worksheets) > 1:
            pages = [page for page in book.worksheets if key(page.title) == key(worksheet)]
            if not pages:
                raise InputError(f"{source.label} has no worksheet {worksheet!r}, only {titles}")
        for page in pages:
            label = f"{source.label} [{page.title}]" if hint else source.label
            if grid := _page_grid(page, label, hint if worksheet is None else ""):
                yield grid
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in any of openpyxl's layers.
        raise InputError(f"{source.label} is not a readable workbook: {error}") from None


def _page_grid(page: Any, label: str, hint: str) -> Grid | None:
    page.reset_dimensions()  # Many programs record a wrong size.
    rows: list[list[str]] = []
    numeric: set[int] = set()
    count = 0
    with warnings.catch_warnings(action="ignore"):
        for cells in page.iter_rows():
            rows.append([_cell_text(cell) for cell in cells])
            count += len(cells) + 1
            if count > MAX_CELLS:
                raise InputError(f"{label} is too large: the limit is {MAX_CELLS:,} cells. Use CSV")
            numeric.update(j for j, cell in enumerate(cells) if isinstance(cell.value, float))
    width = max(map(len, rows[:HEAD_ROWS]), default=0)
    header = find_header([row + [""] * (width - len(row)) for row in rows[:HEAD_ROWS]])
    if not header.names:
        return None
    return grid_of(label, rows, header, decimal=None, typed=frozenset(numeric), hint=hint)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f} s"
    if isinstance(value, int | float) and re.fullmatch(r"0+(\.0+)?", cell.number_format or ""):
        # An id shown as 6170.10 or 007 is stored as 6170.1 or 7.
        places = len(cell.number_format.partition(".")[2])
        shown = f"{value:0{len(cell.number_format)}.{places}f}"
        if float(shown) == value:
            return shown
    return "" if value is None else str(value)


def parquet_grid(source: Source) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def batches(size: int) -> Iterator[Any]:
        with source.open() as stream:
            try:
                file = pq.ParquetFile(stream)
                groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
                unpacked = sum(group.total_byte_size for group in groups)
                sources.check_size(source.label, unpacked, sources.MAX_BYTES)
                sources.check_rows(source.label, file.metadata.num_rows)
                yield file.schema_arrow
                unpacked = 0  # The recorded size leaves out what dictionaries stand for.
                for batch in file.iter_batches(size, use_threads=False):
                    unpacked += batch.nbytes
                    sources.check_size(source.label, unpacked, sources.MAX_BYTES)
                    yield Block([_as_bytes(column) for column in batch.columns])
            except pa.ArrowException as error:
                raise InputError(f"{source.label} is not readable Parquet: {error}") from None

    def blocks() -> Iterator[Block]:
        stream = batches(2**17)
        next(stream)
        return stream

    start = batches(HEAD_ROWS)
    schema = next(start)
    columns = [column.to_pylist() for column in next(start, Block([])).columns]
    head = [[cell.decode(errors="replace") for cell in row] for row in zip(*columns, strict=True)]
    texts = (pa.string(), pa.large_string())
    typed = frozenset(j for j, kind in enumerate(schema.types) if kind not in texts)
    header = Header(schema.names, [""] * len(schema.names), 0)
    return Grid(source.label, header, head, blocks, 10 * source.size, typed=typed)


def _as_bytes(column: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_duration(column.type):
        seconds = pc.divide(column.cast(pa.duration("ms"), safe=False).cast(pa.int64()), 1000.0)
        column = pc.binary_join_element_wise(seconds.cast(pa.string()), "s", " ")
    if pa.types.is_float64(column.type):
        # pandas stores whole numbers with gaps as floats, which Arrow would write as 1.6e+12.
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    try:
        return column.cast(pa.string()).cast(pa.binary()).fill_null(b"")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # Lists and shapes fill no role.
        return pa.repeat(b"", len(column))


def records_grid(label: str, records: Sequence[Any]) -> Grid:
    """A row a JSON object. Its numbers should have been kept as text, as ids need."""
    for number, record in enumerate(records, 1):
        if not isinstance(record, Mapping):
            raise InputError(f"{label}, row {number}: expected a JSON object with named values")
    records = [flattened(record) for record in records]
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = [[_json_text(record.get(name)) for name in names] for record in records]
    typed = frozenset(j for j in range(len(names)) if not any("," in row[j] for row in rows))
    return grid_of(label, rows, Header(names, [""] * len(names), 0), typed=typed)


def _json_text(value: Any) -> str:
    return "" if value is None or isinstance(value, dict | list) else str(value)
