"""What a planner's ``optimize`` or ``evaluate`` returns."""

from __future__ import annotations

from abc import ABC
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from desim.analysis.report.outline import Outline
from desim.analysis.report.page import Report
from desim.display import text_and_table
from desim.io.stored import plain, to_json, write_files

if TYPE_CHECKING:
    import pandas as pd


class Study(ABC):  # noqa: B024
    """A finished piece of work. Printing it gives what its command prints.

    A subclass gives its ``outline``, ``json_fields`` and ``main_table``. It may instead write any
    of ``__str__``, ``report``, ``to_dict`` and ``to_pandas`` itself.
    """

    def outline(self) -> Outline:
        """Return the headline, figures, tables and notes. It must not simulate or draw."""
        raise NotImplementedError(f"{type(self).__name__} needs `__str__` and `report`")

    def illustrate(self, page: Report) -> None:  # noqa: B027
        """Add what only the page shows, such as maps and charts."""

    def json_fields(self) -> dict[str, Any]:
        """Return the fields of the JSON. Values may be arrays, or anything with ``to_dict``."""
        raise NotImplementedError(f"{type(self).__name__} needs `to_dict`")

    def main_table(self) -> Any:
        """Return the data of ``to_pandas``, in any form that a ``DataFrame`` takes."""
        raise NotImplementedError(f"{type(self).__name__} needs `to_pandas`")

    def __str__(self) -> str:
        return self.outline().text()

    def report(self) -> Report:
        """Return the page that ``save`` writes."""
        page = self.outline()
        page.notes = [*page.findings, *page.notes]
        self.illustrate(page)
        return page

    def to_dict(self) -> dict[str, Any]:
        """Return the command's JSON, ``format_version`` included, in JSON's own types."""
        fields = self.json_fields()
        if "format_version" not in fields:
            fields = {"format_version": 1} | fields
        return dict(plain(fields))

    def to_pandas(self) -> pd.DataFrame:
        """Return the main table, such as the plan."""
        import pandas as pd

        return pd.DataFrame(self.main_table())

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
