"""The studies of recorded days: a fit, and a replay."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from desim.analysis.report import Outline, Report, Study
from desim.errors import InputError
from desim.models.callcenter.charts import levels_by_day
from desim.models.callcenter.hindcast import Hindcast
from desim.models.callcenter.logs import describe_dropped
from desim.models.callcenter.plots import plot_service_level
from desim.models.callcenter.report import percent
from desim.models.callcenter.system import CallCenter, clock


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

    def json_fields(self) -> dict[str, Any]:
        return {
            "days": self.days,
            "rows": self.rows,
            "dropped": self.dropped,
            "notes": self.notes,
            "types": self.main_table(),
            "groups": self._groups(),
            "shrinkage": self.center.shrinkage,
            "week": self._week(),
            "service_level": self.hindcast and vars(self.hindcast),
            "center": self.text,
        }

    def outline(self) -> Outline:
        calls = self.center.expected_calls
        headline = f"{calls:,.0f} calls a day, fitted to {_rows_of_days(self.rows, self.days)}."
        return _outline(self, "Fitted call centre", headline, self.notes[len(self.reading) :])

    def illustrate(self, page: Report) -> None:
        if self.hindcast:
            _add_comparison(page, self.center, self.hindcast)
            if len(self.center.types) > 1:
                page.add_table(*_levels_by_type(self.hindcast))
        header = "type", "calls a day", "handle time, s", "patience, s", "shape of patience"
        page.add_table("Types of call", header, [[*each.values()] for each in self.main_table()])
        groups = [(g.name, ", ".join(g.skills), ", ".join(g.prefers)) for g in self.center.groups]
        page.add_table("Groups", ("group", "skills", "takes first"), groups)
        if week := self._week():
            page.add_table("The week", ("day", "calls"), week.items())

    def files(self) -> dict[str, str | bytes]:
        """Return the centre's file."""
        return {"center.toml": self.text}

    def save(self, folder: str | PathLike[str], wording: Callable[[str], str] = str) -> list[Path]:
        """Write as any study does, but never over a ``center.toml`` that may have been edited."""
        path = Path(folder) / "center.toml"
        if path.is_file() and path.read_bytes() != self.text.encode():
            raise InputError(f"{path} is there already, and differs: move it, or write elsewhere")
        return super().save(folder, wording)

    def main_table(self) -> list[dict[str, Any]]:
        """Return a row for each type of call."""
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

    def json_fields(self) -> dict[str, Any]:
        return vars(self.hindcast) | {
            "periods": [clock(start) for start in self.center.counted_edges[:-1]],
            "days": self.hindcast.observed.count,
            "rows": self.rows,
            "dropped": self.dropped,
            "notes": [*self.reading, *self.notes],
            "replications": self.replications,
            "seed": self.seed,
        }

    def main_table(self) -> dict[str, list[Any]]:
        """Return a row for each recorded day, with its observed and simulated service levels."""
        observed, simulated = self.hindcast.observed_by_day, self.hindcast.simulated_by_day or {}
        return {
            "day": list(observed),
            "observed": list(observed.values()),
            "simulated": [simulated.get(day, math.nan) for day in observed],
        }

    def outline(self) -> Outline:
        days, within = self.hindcast.observed.count, self.center.target.within_seconds
        headline = f"Calls answered within {within:g} s, in {_rows_of_days(self.rows, days)}."
        page = _outline(self, f"Replay: {self.center.name}", headline, self.notes)
        if len(self.center.types) > 1:
            page.show_table(*_levels_by_type(self.hindcast))
        return page

    def illustrate(self, page: Report) -> None:
        _add_comparison(page, self.center, self.hindcast)


def _rows_of_days(rows: int, days: int) -> str:
    return f"{rows:,} rows of {days} day{'s' * (days != 1)}"


def _outline(study: Fit | ReplayStudy, title: str, headline: str, notes: list[str]) -> Outline:
    check = study.hindcast
    figures: dict[str, object] = {}
    if check:
        figures["Service level, observed"] = percent(check.observed)
    if check and check.simulated:
        figures[f"Simulated with {check.agents}"] = percent(check.simulated)
        figures["Simulated less observed"] = percent(check.difference)
    opening = [headline, *(f"{label}: {value}" for label, value in figures.items())]
    page = Outline(title, headline, figures, notes, opening=opening)
    page.show_input("Files", [*study.reading, *describe_dropped(study.dropped)])
    return page


def _levels_by_type(check: Hindcast) -> tuple[str, list[str], list[list[str]]]:
    simulated = check.simulated_by_type
    rows = [
        [name, percent(level), percent(simulated[name]) if simulated else ""]
        for name, level in check.observed_by_type.items()
    ]
    return "Service level by type", ["type", "observed", "simulated"], rows


def _add_comparison(page: Report, center: CallCenter, check: Hindcast) -> None:
    levels = {"observed": check.observed_by_period}
    if check.simulated_by_period:
        levels["simulated"] = check.simulated_by_period
    page.add_plot("Service level by period", plot_service_level(center, levels))
    if len(check.observed_by_day) > 1:
        page.add_chart("Service level by day", levels_by_day(check))
