"""Files that are read whole: text, JSON and TOML."""

from __future__ import annotations

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from desim.errors import InputError
from desim.io.decoding import decode, wide_encoding
from desim.io.options import ReadOptions
from desim.io.sources import JSON, Location, Source, one_source

_FENCED = re.compile(r"\A\s*```\w*(\n.*\n)```\s*\Z", re.DOTALL)
_SPACE = re.compile(r"\s*")


def read_text(path: Location, options: ReadOptions | None = None) -> str:
    """Return a file's text, unpacked and decoded as tables are, with ``\\n`` for line ends."""
    return text_of(one_source(path, ("",)), options or ReadOptions())


def read_document(path: Location, options: ReadOptions | None = None) -> Any:
    """Return the content of a TOML file, if its name says so, or else of a JSON file."""
    source = one_source(path, (*JSON, ".toml"))
    text = text_of(source, options or ReadOptions())
    if ".toml" in Path(source.label.lower()).suffixes:
        try:
            return tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source.label} is not valid TOML: {error}") from None
    first, *others = json_values(text, source.label)
    if others:
        raise InputError(f"{source.label} holds {len(others) + 1} JSON values, and one is needed")
    return first


def text_of(source: Source, options: ReadOptions) -> str:
    content = source.whole()
    if wide := wide_encoding(content):
        text = content.decode(wide, "replace")
    else:
        content = content.removeprefix(b"\xef\xbb\xbf")
        (text,), _ = decode([content], options.encoding, source.label)
    if not text.strip():
        raise InputError(f"{source.label} is empty")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return _FENCED.sub(r"\1", text.replace("\r\n", "\n").replace("\r", "\n"))


def is_json(source: Source) -> bool:
    start = source.start(400)
    text = start.decode(wide_encoding(start) or "utf-8-sig", "ignore")
    return bool(re.match(r'\s*(```\w*\s*)?(\{\s*["}]|\[\s*[{\]])', text)) or (
        source.label.lower().removesuffix(".gz").endswith(JSON)
    )


def json_values(text: str, label: str, **hooks: Any) -> Iterator[Any]:
    """The one value of a JSON text, or each value of JSON lines."""
    decoder = json.JSONDecoder(strict=False, **hooks)
    position = 0
    while (position := next(_SPACE.finditer(text, position)).end()) < len(text):
        try:
            value, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{label} is not valid JSON: {error}") from None
        yield value
