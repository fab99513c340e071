"""Where a command's words and files go."""

from __future__ import annotations

import codecs
import os
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, Self

from desim.analysis.report import Report, Study
from desim.cli.flags import as_flags
from desim.errors import InputError
from desim.io.stored import to_json, write_files

_PLAIN = {"±": "+/-"}
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def remark(text: str) -> None:
    """Print to standard error."""
    print(_printable(text, sys.stderr), file=sys.stderr)


class Output:
    """Wraps a command's work: ``with Output(out, as_json) as output``.

    With ``as_json``, whatever is printed inside the block, by users' code too, goes to standard
    error, and ``publish`` alone writes to standard output.
    """

    def __init__(self, folder: Path | None, as_json: bool) -> None:
        self.folder = folder
        self.as_json = as_json
        self._stdout = sys.stdout
        self._redirect = redirect_stdout(sys.stderr if as_json else sys.stdout)
        if folder is not None:
            # Better to learn this before a long search than after it.
            existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
            if not existing.is_dir():
                raise InputError(f"--out needs a folder, but {existing} is a file")
            if not os.access(existing, os.W_OK):
                raise InputError(f"--out {folder}: no permission to write in {existing}")

    def __enter__(self) -> Self:
        self._redirect.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._redirect.__exit__(None, None, None)

    def say(self, text: str = "") -> None:
        """Print for people. Names from users' files cannot drive the terminal."""
        print(_printable(text, sys.stdout), flush=True)

    def show(self, study: Study) -> None:
        """Print a study, or its JSON if that was asked for, and save it if there is a folder."""
        self.say(str(study))
        self.write_json(study)
        if self.folder is not None:
            names = [path.name for path in study.save(self.folder, as_flags)]
            self.say(f"Wrote {', '.join(names)} in {self.folder}")

    def write_json(self, result: Any) -> None:
        """Print something that has ``to_dict``, if JSON was asked for."""
        if self.as_json:
            self._stdout.write(to_json(result))
            self._stdout.flush()

    def publish(
        self,
        result: Mapping[str, Any],
        report: Callable[[], Report],
        files: Mapping[str, str | bytes] | None = None,
    ) -> None:
        """Print ``result`` if JSON was asked for, and write it, the report and ``files`` if asked.

        ``report`` is a function, so that plots are drawn only when they will be kept.
        """
        text = to_json({"format_version": 1, **result})
        if self.as_json:
            self._stdout.write(text)
            self._stdout.flush()
        if self.folder is not None:
            contents = {
                **(files or {}),
                "result.json": text,
                "report.html": report().html(as_flags),
            }
            write_files({self.folder / name: content for name, content in contents.items()})
            self.say(f"Wrote {', '.join(contents)} in {self.folder}")


def _printable(text: str, stream: Any) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], as_flags(text))
    return text.encode(encoding, "desim.escape").decode(encoding)


def _escape(error: UnicodeError) -> tuple[str, int]:
    """What the terminal cannot show, as TOML and Python escape it, so that no name is lost."""
    assert isinstance(error, UnicodeEncodeError)
    codes = map(ord, error.object[error.start : error.end])
    escaped = (
        _PLAIN.get(chr(c)) or (f"\\u{c:04X}" if c <= 0xFFFF else f"\\U{c:08X}") for c in codes
    )
    return "".join(escaped), error.end


codecs.register_error("desim.escape", _escape)
