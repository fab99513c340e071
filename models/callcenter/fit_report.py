"""The studies of recorded days: a fit, and a replay."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from desim.analysis.report import Report, Study
from desim.display import aligned
from desim.errors import InputError
from desim.io.stored import plain
from desim.models.callcenter.charts import levels_by_day
from desim.models.callcenter.hindcast import Hindcast
from desim.models.callcenter.logs import describe_dropped
from desim.models.callcenter.plots import plot_service_level
from desim.models.callcenter.report import FORMAT_VERSION, percent
from desim.models.callcenter.system import CallCenter, clock

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Study):
    """A fitted centre. ``text`` is its TOML file, and ``dropped`` counts unused rows by reason.

    ``reading`` are the first of the ``notes``: those that say how the files were read.
    """

    center: CallCenter
    text: str
    days: int
    rows: int
    dropped: dict[str, int]
    notes: list[str]
    hindcast: Hindcast | None
    reading: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        figures = [f"{label}: {value}" for label, value in _figures(self.hindcast).items()]
        others = self.notes[len(self.reading) :]
        dropped = describe_dropped(self.dropped)
        return "\n".join([self._answer, *self.reading, *dropped, *others, *figures])

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON of ``desim calls fit``."""
        body = {
            "format_version": FORMAT_VERSION,
            "days": self.days,
            "rows": self.rows,
            "dropped": self.dropped,
            "notes": self.notes,
            "types": self._types(),
            "groups": self._groups(),
            "shrinkage": self.center.shrinkage,
            "week": self._week(),
            "service_level": self.hindcast and vars(self.hindcast),
            "center": self.text,
        }
        return dict(plain(body))

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each type of call."""
        import pandas as pd

        return pd.DataFrame(self._types())

    def report(self) -> Report:
        """Return the page that ``save`` writes."""
        page = Report("Fitted call centre", self._answer, _figures(self.hindcast), self.notes)
        if self.hindcast:
            _add_comparison(page, self.center, self.hindcast)
        header = "type", "calls a day", "handle time, s", "patience, s", "shape of patience"
        page.add_table("Types of call", header, [[*each.values()] for each in self._types()])
        groups = [
            (each["name"], ", ".join(each["skills"]), ", ".join(each["prefers"]))
            for each in self._groups()
        ]
        page.add_table("Groups", ("group", "skills", "takes first"), groups)
        if week := self._week():
            page.add_table("The week", ("day", "calls"), week.items())
        page.add_list("Rows left out", describe_dropped(self.dropped))
        return page

    def files(self) -> dict[str, str | bytes]:
        """Return the centre's file."""
        return {"center.toml": self.text}

    def save(self, folder: str | PathLike[str], wording: Callable[[str], str] = str) -> list[Path]:
        """Write as any study does, but never over a ``center.toml`` that may have been edited."""
        path = Path(folder) / "center.toml"
        if path.is_file() and path.read_bytes() != self.text.encode():
            raise InputError(f"{path} is there already, and differs: move it, or write elsewhere")
        return super().save(folder, wording)

    @property
    def _answer(self) -> str:
        calls = self.center.expected_calls
        return f"{calls:,.0f} calls a day, fitted to {_rows_of_days(self.rows, self.days)}."

    def _types(self) -> list[dict[str, Any]]:
        volumes = self.center.rates.sum(axis=1) * self.center.period_minutes
        types = []
        for each, volume in zip(self.center.types, volumes.tolist(), strict=True):
            hangs_up = each.patience_seconds < math.inf
            types.append(
                {
                    "name": each.name,
                    "calls_per_day": volume,
                    "handle_seconds": each.handle_seconds,
                    "patience_seconds": each.patience_seconds if hangs_up else None,
                    "patience_shape": each.patience_shape if hangs_up else None,
                }
            )
        return types

    def _groups(self) -> list[dict[str, Any]]:
        return [
            {"name": each.name, "skills": list(each.skills), "prefers": list(each.prefers)}
            for each in self.center.groups
        ]

    def _week(self) -> dict[str, float]:
        return {day: self.center.on(day).expected_calls for day in self.center.week}


@dataclass(frozen=True, eq=False, repr=False)
class ReplayStudy(Study):
    """Recorded days as they were, beside the same arrivals in the model."""

    center: CallCenter
    hindcast: Hindcast
    rows: int
    dropped: dict[str, int]
    reading: list[str]
    notes: list[str]
    replications: int
    seed: int

    def __str__(self) -> str:
        lines = [self._answer, *self.reading, *describe_dropped(self.dropped)]
        lines += [f"{label}: {value}" for label, value in _figures(self.hindcast).items()]
        if len(self.center.types) > 1:
            lines += ["", *aligned([_BY_TYPE, *_by_type(self.hindcast)]), ""]
        return "\n".join([*lines, *self.notes])

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON of ``desim calls evaluate`` with a log to replay."""
        body = {
            "format_version": FORMAT_VERSION,
            **vars(self.hindcast),
            "periods": [clock(start) for start in self.center.counted_edges[:-1]],
            "days": self.hindcast.observed.count,
            "rows": self.rows,
            "dropped": self.dropped,
            "notes": [*self.reading, *self.notes],
            "replications": self.replications,
            "seed": self.seed,
        }
        return dict(plain(body))

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each recorded day, with its observed and simulated service levels."""
        import pandas as pd

        levels = {"observed": self.hindcast.observed_by_day}
        levels["simulated"] = self.hindcast.simulated_by_day or {}
        return pd.DataFrame(levels).rename_axis("day").reset_index()

    def report(self) -> Report:
        """Return the page that ``save`` writes."""
        notes = [*self.reading, *self.notes]
        page = Report(f"Replay: {self.center.name}", self._answer, _figures(self.hindcast), notes)
        _add_comparison(page, self.center, self.hindcast)
        page.add_list("Rows left out", describe_dropped(self.dropped))
        return page

    @property
    def _answer(self) -> str:
        days, within = self.hindcast.observed.count, self.center.target.within_seconds
        return f"Calls answered within {within:g} s, in {_rows_of_days(self.rows, days)}."


_BY_TYPE = "type", "observed", "simulated"


def _rows_of_days(rows: int, days: int) -> str:
    return f"{rows:,} rows of {days} day{'s' * (days != 1)}"


def _figures(check: Hindcast | None) -> dict[str, object]:
    figures: dict[str, object] = {}
    if check:
        figures["Service level, observed"] = percent(check.observed)
    if check and check.simulated:
        figures[f"Simulated with {check.agents}"] = percent(check.simulated)
        figures["Simulated less observed"] = percent(check.difference)
    return figures


def _by_type(check: Hindcast) -> list[list[str]]:
    simulated = check.simulated_by_type
    return [
        [name, percent(level), percent(simulated[name]) if simulated else ""]
        for name, level in check.observed_by_type.items()
    ]


def _add_comparison(page: Report, center: CallCenter, check: Hindcast) -> None:
    levels = {"observed": check.observed_by_period}
    if check.simulated_by_period:
        levels["simulated"] = check.simulated_by_period
    page.add_plot("Service level by period", plot_service_level(center, levels))
    if len(check.observed_by_day) > 1:
        page.add_chart("Service level by day", levels_by_day(check))
    if len(center.types) > 1:
        page.add_table("Service level by type", _BY_TYPE, _by_type(check))
