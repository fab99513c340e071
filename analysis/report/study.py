"""What a planner's ``optimize`` or ``evaluate`` returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from desim.analysis.report.page import Report
from desim.display import text_and_table
from desim.io.stored import to_json, write_files

if TYPE_CHECKING:
    import pandas as pd


class Study(ABC):
    """A finished piece of work. Printing it gives what its command prints."""

    @abstractmethod
    def __str__(self) -> str:
        """The account for people, headline first."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the command's JSON, ``format_version`` included, in JSON's own types."""

    @abstractmethod
    def to_pandas(self) -> pd.DataFrame:
        """Return the main table, such as the plan."""

    @abstractmethod
    def report(self) -> Report:
        """Return the page that ``save`` writes."""

    def files(self) -> dict[str, str | bytes]:
        """Return what ``save`` writes besides the JSON and the page, by file name."""
        return {}

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the work short."""
        return False

    def save(self, folder: str | PathLike[str], wording: Callable[[str], str] = str) -> list[Path]:
        """Write ``result.json``, ``report.html`` and the study's own files; return their paths.

        The page's sentences pass through ``wording``, by which commands show arguments as flags.
        """
        contents = self.files() | {"result.json": to_json(self)}
        contents["report.html"] = self.report().html(wording)
        paths = {Path(folder) / name: content for name, content in contents.items()}
        write_files(paths)
        return list(paths)

    def __repr__(self) -> str:
        headline = str(self).partition("\n")[0]
        return f"<{type(self).__name__}: {headline}>"

    def _repr_html_(self) -> str:
        return text_and_table(str(self), self.to_pandas())
