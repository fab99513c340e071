"""Scenarios from a file, and values of parameters from text."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.experiments.scenarios import NAME
from desim.io import ReadOptions, Sheet, read_document, read_sheet
from desim.io.decoding import key

_WORDS = {"true": True, "false": False}
_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\.\.({_NUMBER})(?::({_NUMBER}))?")


def parse_value(text: str) -> Any:
    """Return a number, a truth value, a list or the like if the text is one; else the text."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return {"inf": math.inf, "-inf": -math.inf}.get(text, text)


def parse_values(text: str) -> list[Any]:
    """Return the values between commas, where 1..4 and 0..1:0.25 are ranges with both ends."""
    values = []
    for part in split_commas(text):
        if not part:
            raise InputError(f"a value is missing in {text!r}")
        if not (found := _RANGE.fullmatch(part)):
            values.append(parse_value(part))
            continue
        first, last, step = (parse_value(each or "1") for each in found.groups())
        if not (isinstance(step, int | float) and step > 0 and first <= last):
            raise InputError(f"the range {part} must rise, as 1..4 and 0..1:0.25 do")
        count = math.floor((last - first) / step + 1e-9) + 1
        values += [round(first + i * step, 12) for i in range(count)]
    return values


def split_commas(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def load_scenarios(path: str | PathLike[str], options: ReadOptions | None = None) -> Any:
    """Return the scenarios of a JSON or TOML file, or of a table with a row for each."""
    if {".json", ".toml"} & {suffix.lower() for suffix in Path(path).suffixes}:
        found = read_document(path, options)
        if isinstance(found, Mapping) and list(found) == ["scenarios"]:
            found = found["scenarios"]
        if not isinstance(found, list):
            return found
        rows = [dict(each) if isinstance(each, Mapping) else each for each in found]
    else:
        rows = _rows(read_sheet(path, options))
    if not any(isinstance(row, dict) and NAME in row for row in rows):
        return rows
    named: dict[str, Any] = {}
    for number, row in enumerate(rows, 1):
        name = str(row.pop(NAME, f"scenario {number}"))
        if name in named:
            raise InputError(f"{path} has two scenarios called {name!r}")
        named[name] = row
    return named


def _rows(sheet: Sheet) -> list[dict[str, Any]]:
    if not sheet.has_header:
        raise InputError(f"{sheet.label} needs a header row with the names of the parameters")
    rows: list[dict[str, Any]] = [{} for _ in range(len(sheet))]
    for column in sheet.names:
        cells = sheet.text(column)
        is_name = key(column) in (key(NAME), key("name"), key("scenario name"))
        values = cells if is_name else _values(sheet, column)
        for row, cell, value in zip(rows, cells, values, strict=True):
            if cell:
                row[NAME if is_name else column] = value
    return rows


def _values(sheet: Sheet, column: str) -> list[Any]:
    values, cells = [], sheet.text(column)
    for cell, number in zip(cells, sheet.numbers(column, strict=False), strict=True):
        if math.isnan(number) or cell.startswith(("(", "[")):
            values.append(parse_value(cell))
        elif number % 1:
            values.append(float(number))
        else:
            values.append(int(number))
    bare = np.array(
        [isinstance(v, str) and v == c != "" for v, c in zip(values, cells, strict=True)]
    )
    if sheet.holds(column, "number"):
        sheet.refuse(bare, column, "is not a number like the others; put text in single quotes")
    return values
