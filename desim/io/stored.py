"""Files that desim writes: atomic, and versioned where they are read back."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from desim.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """Write all the files or, if one cannot be written, leave the earlier ones as they were."""
    drafts = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex}") for path in files}
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder")
            with drafts[path].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON. Arrays become lists, NaN and infinity null, and ``to_dict`` is honoured."""
    return json.dumps(plain(value), indent=indent, allow_nan=False) + "\n"


def plain(value: Any) -> Any:
    """``value`` in JSON's own types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif hasattr(value, "to_dict"):
        value = value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: str | PathLike[str], kind: str, version: int, body: Mapping[str, Any]) -> None:
    """Store ``body`` under the name and version of its format."""
    write_files({Path(path): to_json({"format": kind, "format_version": version, **body})})


def read_json(path: str | PathLike[str], kind: str, version: int) -> dict[str, Any]:
    """Read a stored file of this kind, of any version up to ``version``."""
    try:
        body = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not JSON: {error}") from None
    return check_format(body, path, kind, version)


def check_format(body: Any, path: str | PathLike[str], kind: str, version: int) -> dict[str, Any]:
    """Return ``body`` if it is of this kind and no newer than ``version``."""
    if not isinstance(body, dict) or body.get("format") != kind:
        raise InputError(f"{path} is not a {kind} saved by desim")
    found = body.get("format_version")
    if not isinstance(found, int) or found > version:
        raise InputError(
            f"{path} has format version {found}, and this desim reads up to {version}: upgrade it"
        )
    return body


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell
            for cell in row
        )
    return text.getvalue()
