"""From paths to streams of bytes: folders, zip and gz, within the size limits."""

from __future__ import annotations

import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, TypeAlias, cast

from desim.errors import InputError

Location: TypeAlias = str | os.PathLike[str]
Opener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]

MAX_BYTES = 4 * 2**30
MAX_WHOLE_BYTES = 2**29  # For what is held in memory at once: workbooks, JSON, TOML, pipes.
MAX_ROWS = 30_000_000
MAX_NESTING = 3
BLOCK = 2**23

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_IN_WORKBOOKS = ("xl/workbook", "content.xml")
TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", *_WORKBOOKS, ".parquet", ".pq")
JSON = (".json", ".jsonl", ".ndjson", ".geojson")
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|(read_?me|licen[cs]e)[^/]*$)", re.IGNORECASE)
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)


@dataclass(frozen=True)
class Source:
    """One unpacked file. ``named`` is false for one that was found in a folder or an archive."""

    label: str
    opener: Opener
    size: int
    named: bool = True

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except _DAMAGE as error:
            raise InputError(f"{self.label} is damaged or cut short: {error}") from None
        except OSError as error:
            raise InputError(f"cannot read {self.label}: {error.strerror or error}") from None

    def start(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def whole(self) -> bytes:
        check_size(self.label, self.size, MAX_WHOLE_BYTES)
        content = bytearray()
        with self.open() as stream:
            while block := stream.read(BLOCK):
                content += block
                check_size(self.label, len(content), MAX_WHOLE_BYTES)
        return bytes(content)


def check_size(label: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{label} is too large: the limit for such a file is {limit / 2**20:,.0f} MB, "
            "unpacked. Split it into several files"
        )


def check_rows(label: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{label} is too large: the limit is {MAX_ROWS:,} rows a file. Split it")


def find_sources(
    paths: Location | Iterable[Location], suffixes: tuple[str, ...] = TABLES
) -> list[Source]:
    """The files that ``paths`` name, and those with these suffixes in folders and archives."""
    found = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        inside = list(_at(Path(path), suffixes)) or list(_at(Path(path), JSON))
        if not inside:
            raise InputError(f"{path} holds no file to read: looked for {', '.join(suffixes)}")
        found += inside
    if not found:
        raise InputError("no file was given")
    return found


def one_source(path: Location, suffixes: tuple[str, ...] = TABLES) -> Source:
    first, *others = find_sources(path, suffixes)
    if others:
        raise InputError(
            f"{path} holds {len(others) + 1} files ({first.label}, {others[0].label}"
            f"{', ...' if others[1:] else ''}), and one is needed here"
        )
    return first


def _at(path: Path, suffixes: tuple[str, ...]) -> Iterator[Source]:
    try:
        if path.is_dir():
            for each in sorted(path.rglob("*")):
                if _wanted(each.relative_to(path).as_posix(), suffixes) and each.is_file():
                    yield from _unpack(_file(each, named=False), suffixes)
        elif path.is_file():
            yield from _unpack(_file(path, named=True), suffixes)
        else:  # A pipe can be read only once.
            content = _file(path, named=True).whole()
            source = Source(str(path), partial(io.BytesIO, content), len(content))
            yield from _unpack(source, suffixes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _file(path: Path, named: bool) -> Source:
    return Source(str(path), lambda: path.open("rb"), path.stat().st_size, named)


def _wanted(name: str, suffixes: tuple[str, ...]) -> bool:
    plain = name.lower().removesuffix(".gz")
    return plain.endswith((*suffixes, ".zip")) and not _CLUTTER.search(name)


def _unpack(source: Source, suffixes: tuple[str, ...], depth: int = 0) -> Iterator[Source]:
    check_size(source.label, source.size, MAX_BYTES)
    if depth > MAX_NESTING:
        raise InputError(f"{source.label} is packed more than {MAX_NESTING} times over")
    magic = source.start(4)
    if magic.startswith(b"\x1f\x8b"):
        inner = Source(source.label, partial(_gunzip, source), _gz_size(source), source.named)
        yield from _unpack(inner, suffixes, depth + 1)
    elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
        with source.open() as stream, zipfile.ZipFile(stream) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
        if any(member.filename.startswith(_IN_WORKBOOKS) for member in members):
            check_size(source.label, sum(member.file_size for member in members), MAX_WHOLE_BYTES)
            yield source
            return
        for member in members:
            if _wanted(member.filename, suffixes):
                label = f"{source.label}/{member.filename}"
                inner = Source(label, partial(_unzip, source, member), member.file_size, False)
                yield from _unpack(inner, suffixes, depth + 1)
    else:
        yield source


@contextmanager
def _gunzip(source: Source) -> Iterator[IO[bytes]]:
    with source.open() as packed, gzip.open(packed) as stream:
        yield cast(IO[bytes], stream)


@contextmanager
def _unzip(source: Source, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with source.open() as packed, zipfile.ZipFile(packed) as archive:
        try:
            stream = archive.open(member)
        except RuntimeError:
            cause = "a password" if member.flag_bits & 1 else "a rare kind of compression"
            raise InputError(f"{source.label} has {cause}: unpack it first") from None
        with stream:
            yield stream


def _gz_size(source: Source) -> int:
    """The unpacked size, which gz records only modulo 4 GB: estimated, and counted if too large."""
    with source.open() as packed, gzip.open(packed) as stream:
        size = len(stream.read(BLOCK))
        estimate = size * source.size // max(packed.tell(), 1)
        if size == BLOCK and estimate < MAX_BYTES // 2:
            return estimate
        while size <= MAX_BYTES and (block := stream.read(BLOCK)):
            size += len(block)
        return size
