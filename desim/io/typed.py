"""Formats whose cells have types: Parquet and JSON records. All become text here."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from desim.errors import InputError
from desim.io import sources
from desim.io.grid import HEAD_ROWS, Block, Grid, Header, grid_of
from desim.io.nested import flattened
from desim.io.sources import Source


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
