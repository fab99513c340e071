"""An experiment as files: its tables and its report."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from desim.analysis.experiments.plots import plot_classes, plot_periods, plot_sweep, plot_tradeoff
from desim.analysis.report import Report, Study
from desim.experiments import Experiment
from desim.experiments.scenarios import label
from desim.io.stored import to_csv

if TYPE_CHECKING:
    import pandas as pd

_SPLIT = re.compile(r"(\[\w+=.*\]|\[\d+\])$")
_MOST_PLOTS = 6


@dataclass(repr=False)
class ExperimentStudy(Study):
    """What ``desim experiment`` shows and saves. ``selection`` is a result of ``select_best``.

    ``ExperimentStudy(table).save(folder)`` writes table.csv, replications.csv, differences.csv if
    there is a baseline, result.json and report.html.
    """

    table: Experiment
    selection: Any = None

    def __str__(self) -> str:
        if self.selection is None:
            return str(self.table)
        own_notes = [note for note in self.selection.notes if note not in self.table.notes]
        return f"{self.table}\n\n{replace(self.selection, notes=own_notes)}"

    @property
    def interrupted(self) -> bool:
        return self.table.interrupted

    def json_fields(self) -> dict[str, Any]:
        return self.table.to_dict() | {"selection": self.selection}

    def to_pandas(self) -> pd.DataFrame:
        return self.table.to_pandas()

    def files(self) -> dict[str, str | bytes]:
        frames = {"table.csv": self.table.to_pandas(), "replications.csv": self.table.raw()}
        if self.table.baseline is not None:
            frames["differences.csv"] = self.table.differences()
        return {name: _csv(frame) for name, frame in frames.items()}

    def report(self) -> Report:
        table, leading = self.table, self.table.leading
        answer = f"{table.headline}."
        notes = list(table.notes)
        if self.selection is not None:
            answer = f"The best scenario is {self.selection.best}."
            if len(self.selection.subset) > 1:
                answer = f"The best scenario is among: {'; '.join(self.selection.subset)}."
            notes = [f"{table.headline}.", *self.selection.notes, *notes]
        report = Report("Experiment", answer, notes=notes)
        self._add_tables(report, [name for name in leading if not self._is_period(name)] or leading)
        plotted = [name for name in leading if not name.endswith(("waiting", "unfinished"))]
        self._add_splits(report)
        plotted = [name for name in plotted if not self._is_period(name) and "=" not in name]
        if len(table.scenarios) > 1:
            for name in plotted[:_MOST_PLOTS]:
                report.add_plot(name, plot_sweep(table, name), "Bars are the intervals.")
        limits = table.levels(0)
        objective = table.objective
        if objective and limits and limits[0].name != objective and len(table.scenarios) > 1:
            name = limits[0].name
            larger_is_better = [name] if limits[0].sense == "at_least" else []
            ax = plot_tradeoff(table, objective, name, maximize=larger_is_better)
            caption = "No other scenario beats one on the frontier on both. Dashes mark the bound."
            report.add_plot("The trade-off", ax, caption)
        rows = [
            [scenario.name, name, estimate]
            for name in table.measures
            for scenario, estimate in zip(table.scenarios, table.estimates(name), strict=True)
        ]
        report.add_table("Every measure", ["scenario", "measure", "mean"], rows)
        return report

    def _is_period(self, name: str) -> bool:
        stem, _, place = name.removesuffix("]").rpartition("[")
        return place.isdigit() and self.table.period_length(stem) is not None

    def _add_splits(self, report: Report) -> None:
        table = self.table
        parts = [name for name in table.leading if _SPLIT.search(name)]
        for name in list(dict.fromkeys(_SPLIT.sub("", part) for part in parts))[:_MOST_PLOTS]:
            if table.classes(name):
                plot = plot_classes(table, name)
                report.add_plot(f"{name} by class", plot, "Bars are the intervals.")
            elif table.period_length(name):
                plot = plot_periods(table, name)
                report.add_plot(f"{name} by period", plot, "Bands are the intervals.")

    def _add_tables(self, report: Report, measures: list[str]) -> None:
        table, verdicts = self.table, self.table.verdicts
        columns = [table.estimates(name) for name in measures]
        means, changes = [], []
        for i, scenario in enumerate(table.scenarios):
            row = [scenario.name, verdicts[scenario.name]] if verdicts else [scenario.name]
            means.append([*row, *(column[i] for column in columns)])
            if table.baseline not in (None, i):
                changes.append([scenario.name, *(table.describe_change(m, i) for m in measures)])
        header = ["scenario", "constraints"] if verdicts else ["scenario"]
        report.add_table("Scenarios", [*header, *measures], means)
        if changes and table.baseline is not None:
            heading = f"Differences from {table.scenarios[table.baseline].name}"
            caption = "Paired by replication; * is significant."
            report.add_table(heading, ["scenario", *measures], changes, caption)


def _csv(frame: pd.DataFrame) -> str:
    rows = ([_cell(value) for value in row] for row in frame.astype(object).to_numpy().tolist())
    return to_csv(list(frame.columns), rows)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, list | tuple | dict):
        return repr(value)
    return value if isinstance(value, str | int | float) else label(value)
