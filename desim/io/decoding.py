"""From bytes to text."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Sequence

from desim.errors import InputError
from desim.io.stored import FORMULA_STARTS

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_HIGH_RUN = re.compile(rb"[\x80-\xff]+")
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
_INVISIBLE = {0: None, 0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " "}
_MISSING = {"", "na", "n/a", "nan", "nat", "null", "none", "#n/a", "\\n", "-", "--"}


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file that starts so is in either."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(values: Sequence[bytes], encoding: str | None, label: str) -> tuple[list[str], str]:
    """Text for values that share an encoding, and a note if that had to be assumed.

    Lone high bytes among ASCII are the accents of a Western code page. Runs of them are another
    script, and nothing in a file says which.
    """
    texts = [value.decode("utf-8", "surrogateescape") for value in values]
    odd = [value for value, text in zip(values, texts, strict=True) if _STRAY.search(text)]
    if not odd:
        return texts, ""
    if encoding is not None:
        try:
            return [value.decode(encoding) for value in values], ""
        except UnicodeDecodeError as error:
            raise InputError(
                f"{label}: {_around(error.object, error.start)} is not {encoding}: "
                "check `encoding=`"
            ) from None
    sample = b"\n".join(odd)
    runs = [len(run) for run in _HIGH_RUN.findall(sample)]
    if sum(run for run in runs if run > 2) > sum(runs) / 4 or sum(runs) > len(sample) / 2:
        from charset_normalizer import from_bytes

        likely = from_bytes(sample[:100_000]).best() if len(sample) > 200 else None
        hint = f"perhaps {likely.encoding}" if likely else "such as cp1251, gbk, cp932 or cp949"
        first = next(_HIGH_RUN.finditer(sample)).start()
        raise InputError(
            f"{label}: {_around(sample, first)} is not UTF-8. "
            f"Name the encoding with `encoding=NAME` ({hint}), or save the file as UTF-8"
        )
    note = f"{label} is not UTF-8 and was read as Windows-1252; `encoding=` names another."
    return [text.translate(_WESTERN) for text in texts], note


def _around(content: bytes, position: int) -> str:
    return repr(content[max(position - 15, 0) : position + 15])[1:]


def tidy(cell: str) -> str:
    """A cell without padding, invisible marks, or the apostrophe that guards a formula."""
    cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds one of the usual words for no value."""
    return cell.strip().lower() in _MISSING


def words(name: str) -> list[str]:
    """The words of a name, camelCase included, in lower case and without accents."""
    letters = "".join(
        each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each)
    )
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", letters).casefold())


def key(name: str) -> str:
    """What is left of a name when case, spacing, accents and punctuation do not count."""
    return "".join(words(name))
