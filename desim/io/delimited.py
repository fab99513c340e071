"""CSV and its kin. Arrow parses the regular blocks, and Python's ``csv`` the untidy ones."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from desim.errors import InputError
from desim.io import sources
from desim.io.decoding import wide_encoding
from desim.io.grid import HEAD_ROWS, Block, Grid, block_of, find_header, is_value, titles_of
from desim.io.layouts import is_netlogo_spreadsheet, known_header, netlogo_spreadsheet_grid
from desim.io.options import ReadOptions
from desim.io.sources import Source

_SPACES, _ONE_COLUMN = " ", "\x1f"
_UNTIDY = 2**17
_DECLARED = re.compile(rb'"?sep=([\t!#-~])"?[,;\t]*\n', re.IGNORECASE)
_COMMA_NUMBER = re.compile(rb"[-+]?\d[\d.]*(,\d+([eE][-+]?\d+)?)?|[-+]?\d{1,3}(,\d{3})+\.\d+")
_WRAPPED = re.compile(rb'"(?=.*,)(?:[^"]|"")*+"')
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")


def delimited_grid(source: Source, options: ReadOptions) -> Grid:
    label = source.label
    start = next(_pieces(source, 2**18), b"")
    if not start.strip():
        raise InputError(f"{label} is empty")
    if len(_BINARY.findall(start[:2000])) > len(start[:2000]) / 50:
        raise InputError(f"{label} is not a table: use CSV, TSV, xlsx, Parquet, gz or zip")
    if re.match(rb"\s*<(!doctype|html|\?xml)", start, re.IGNORECASE):
        raise InputError(f"{label} is a web page or XML, not a table")
    if _is_wrapped(start):
        return delimited_grid(_unwrapped(source), options)
    declared = _DECLARED.match(start)
    separator = declared[1].decode("latin-1") if declared else _separator(start, label, options)
    head = [
        [cell.decode("utf-8", "surrogateescape") for cell in row]
        for row in islice(_rows(start, separator, label, 0), HEAD_ROWS)
    ]
    if declared:
        head[0] = []
    if separator == _SPACES:
        _clear_titles(head)
    if is_netlogo_spreadsheet(head):
        rows = _rows(b"".join(_pieces(source, sources.BLOCK)), separator, label, 0)
        texts = [[cell.decode(errors="replace") for cell in row] for row in rows]
        return netlogo_spreadsheet_grid(label, texts)
    header = known_header(head) or find_header(head)

    def blocks() -> Iterator[Block]:
        seen = 0
        for piece in _pieces(source, sources.BLOCK):
            if seen < header.skip:
                lines = io.StringIO(piece.decode("latin-1"))
                seen += len(list(islice(_reader(lines, separator), header.skip - seen)))
                piece = piece[lines.tell() :]
            for block in _parse(piece, separator, len(header.names), label, seen):
                seen += len(block.columns[0])
                yield block

    decimal = None if separator == ";" else "."
    titles = titles_of(head, header)
    return Grid(label, header, head[header.skip :], blocks, source.size, decimal, titles=titles)


def _is_wrapped(start: bytes) -> bool:
    """A spreadsheet that opened the file as one column saves each line inside quotation marks."""
    lines = [line for line in start.split(b"\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()]
    wrapped = [line for line in lines if _WRAPPED.fullmatch(line)]
    if 2 * len(wrapped) <= len(lines) or wrapped[0] != lines[0]:
        return False
    # One column of numbers such as "1,234,567" has no header that is cut alike.
    return b',""' in wrapped[-1] or (
        lines[0].count(b",") == wrapped[-1].count(b",") and bool(re.search(rb"[A-Za-z]", lines[0]))
    )


def _unwrapped(source: Source) -> Source:
    sources.check_size(source.label, source.size, sources.MAX_WHOLE_BYTES)
    lines = b"".join(_pieces(source, sources.BLOCK)).split(b"\n")
    bare = (line[1:-1].replace(b'""', b'"') if _WRAPPED.fullmatch(line) else line for line in lines)
    content = b"\n".join(bare)
    return Source(source.label, partial(io.BytesIO, content), len(content), source.named)


def _clear_titles(head: list[list[str]]) -> None:
    """Between spaces a title falls into many cells, and NumPy puts # before a header."""
    width = Counter(len(row) for row in head[::-1] if row).most_common(1)[0][0]
    for row in head:
        if row and any(map(is_value, row)) and len(row) == width and row[0] != "#":
            break
        if row[:1] == ["#"]:
            del row[0]
        if len(row) != width:
            row.clear()


def _pieces(source: Source, size: int) -> Iterator[bytes]:
    """The file in runs of whole rows, with ``\\n`` for line ends and UTF-8 for wide encodings."""
    wide = wide_encoding(source.start(400))
    decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
    rest, total = b"", 0
    with source.open() as stream:
        while block := stream.read(size):
            total += len(block)
            sources.check_size(source.label, total, sources.MAX_BYTES)
            last = len(block) < size
            text = rest + (decoder.decode(block).encode() if decoder else block)
            if total == len(block):
                text = text.removeprefix(codecs.BOM_UTF8)
            held = b"\r" if text.endswith(b"\r") else b""
            if b"\r" in text:
                text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            cut = 0 if last else _last_row_end(text)
            rest = text[cut:] + held
            if cut:
                yield text[:cut]
            elif not last and len(rest) > 2**23:
                raise InputError(f"{source.label} is not a table: it has a line of over 8 MB")
    if rest:
        yield rest.removesuffix(b"\r").removesuffix(b"\n") + b"\n"


def _last_row_end(text: bytes) -> int:
    """Just past the last line end outside quotes, or the very last if a quote is a stray."""
    last = cut = text.rfind(b"\n") + 1
    quotes = text.count(b'"', 0, cut)
    for _ in range(100):
        if quotes % 2 == 0:
            return cut
        earlier = text.rfind(b"\n", 0, cut - 1) + 1
        quotes -= text.count(b'"', earlier, cut)
        cut = earlier
    return last


def _separator(start: bytes, label: str, options: ReadOptions) -> str:
    lines = [line for line in start.split(b"\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()]
    lines = [line for line in lines if not line.startswith((b"```", b"# "))] or lines
    scores = {each: _regularity(lines, each) for each in ("\t", ";", "|", ",")}
    best = max(scores, key=lambda each: scores[each] - _cuts_quotes(lines[-1], each) / 2)
    numbers = [bool(_COMMA_NUMBER.fullmatch(line.strip())) for line in lines]
    if best == "," and scores[best] and 2 * sum(numbers) >= len(lines):
        # One column with decimal commas, or two of whole numbers? A header tells.
        above = lines[: numbers.index(True)]
        if above and b"," not in above[-1]:
            return _ONE_COLUMN
        if not above and options.decimal is None:
            raise InputError(
                f"{label}: {lines[0].decode().strip()!r} may be one number or two: "
                'say which with `decimal="comma"` or `decimal="point"`'
            )
        if not above and options.decimal == ",":
            return _ONE_COLUMN
    if scores[best]:
        return best
    stamps = sum(b":" in line and is_value(line.decode("latin-1")) for line in lines)
    one_stamp = 2 * stamps >= len(lines) and len(lines[-1].split()) <= 3
    spaced = _regularity(lines, _SPACES)
    if 2 * spaced > len(lines) and not one_stamp and len(lines[0].split()) > 1:
        return _SPACES
    return _ONE_COLUMN


def _cuts_quotes(line: bytes, separator: str) -> bool:
    """Whether this separator leaves quotation marks inside the cells, as a wrong one does."""
    cells = next(_reader(io.StringIO(line[:100_000].decode("latin-1")), separator), [])
    return any('"' in cell for cell in cells)


def _regularity(lines: Sequence[bytes], separator: str) -> int:
    """How many lines this separator cuts into the same number of cells; 0 if it cuts too few."""
    texts = [line.decode("latin-1").strip(" ")[:100_000] for line in lines]
    widths = [len(next(_reader(io.StringIO(text), separator), [])) for text in texts]
    split = [width for width in widths if width > 1]
    if not split:
        return 0
    first = next(i for i, width in enumerate(widths) if width > 1)
    if 2 * len(split) <= len(widths) - first or (first and len(split) == 1):
        return 0
    return max(Counter(split).values())


def _reader(lines: io.StringIO, separator: str) -> Iterator[list[str]]:
    if separator == _SPACES:
        trimmed = (line.replace("\t", " ").strip(" \n") + "\n" for line in iter(lines.readline, ""))
        return csv.reader(trimmed, delimiter=" ", skipinitialspace=True)
    return csv.reader(iter(lines.readline, ""), delimiter=separator, skipinitialspace=True)


def _rows(piece: bytes, separator: str, label: str, before: int) -> Iterator[list[bytes]]:
    text = piece.decode("latin-1")
    lines = io.StringIO(text)
    began = 0
    try:
        for row in _reader(lines, separator):
            if any("\n" in cell for cell in row):  # A quote left open would swallow rows.
                whole = [text[began : lines.tell()]]
                list(csv.reader(whole, delimiter=separator, skipinitialspace=True, strict=True))
            began, before = lines.tell(), before + 1
            yield [cell.encode("latin-1") for cell in row]
    except csv.Error:
        raise InputError(
            f"{label}, row {before + 1}: a quotation mark is never closed, or a cell is too long"
        ) from None


def _parse(piece: bytes, separator: str, width: int, label: str, before: int) -> Iterator[Block]:
    sources.check_rows(label, before + piece.count(b"\n"))
    if not piece:
        return
    if block := _parse_regular(piece, separator, width):
        yield block
    elif len(piece) > _UNTIDY and (cut := _last_row_end(piece[: len(piece) // 2])):
        # Halving keeps one untidy row from slowing all its neighbours.
        for half in (piece[:cut], piece[cut:]):
            for block in _parse(half, separator, width, label, before):
                before += len(block.columns[0])
                yield block
    else:
        yield block_of(list(_rows(piece, separator, label, before)), width)


def _parse_regular(piece: bytes, separator: str, width: int) -> Block | None:
    """The block, if each line is one row of the right width."""
    import pyarrow as pa
    from pyarrow import csv as arrow

    open_quote = piece[piece.rfind(b"\n", 0, -1) + 1 :].count(b'"') % 2
    if separator == _SPACES or open_quote or f'{separator} "'.encode("latin-1") in piece:
        return None
    names = [str(j) for j in range(width)]
    try:
        table = arrow.read_csv(
            pa.BufferReader(piece),
            arrow.ReadOptions(column_names=names, use_threads=False, block_size=len(piece) + 1),
            arrow.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.binary())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != piece.count(b"\n"):
        return None
    return Block([column.combine_chunks() for column in table.columns])
