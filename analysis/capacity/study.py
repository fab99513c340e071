"""A table of bottlenecks as files: a spreadsheet and a report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from desim.analysis.capacity.effects import Bottlenecks
from desim.analysis.report import Report, Study
from desim.io.stored import to_csv

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False)
class BottleneckStudy(Study):
    """What ``desim bottlenecks`` shows and saves: bottlenecks.csv, result.json and report.html."""

    table: Bottlenecks

    def __str__(self) -> str:
        return str(self.table)

    def json_fields(self) -> dict[str, Any]:
        effects = [vars(each) for each in self.table.effects]
        return {"format": "bottlenecks", **vars(self.table), "effects": effects}

    def to_pandas(self) -> pd.DataFrame:
        return self.table.to_pandas()

    def files(self) -> dict[str, str | bytes]:
        frame = self.to_pandas()
        return {"bottlenecks.csv": to_csv(list(frame), frame.fillna("").to_numpy().tolist())}

    def report(self) -> Report:
        table = self.table
        shown = [table.headline, *table.beside]
        figures: dict[str, object] = {name: table.levels[name] for name in shown}
        report = Report("Bottlenecks", self._answer(), figures, table.notes)
        for measure in shown:
            header, *rows = table.rows(measure)
            report.add_plot(measure, table.plot(measure), "Lines are the 95% intervals.")
            report.add_table(f"The change in {measure}", header, rows)
        rows = [
            [e.resource, e.measure, table.levels[e.measure], e.more, e.fewer]
            for e in table.effects
            if e.is_moved
        ]
        report.add_table(
            "Every measure that changes",
            ["resource", "measure", "now", "one more", "one fewer"],
            rows,
        )
        return report

    def _answer(self) -> str:
        table = self.table
        for effect in table.ranked():
            if effect.more and effect.more.low * effect.more.high > 0:
                change = f"{table.headline} changes by {effect.more}"
                return f"One more at {effect.resource} does most: {change}."
        return f"One more of no resource is shown to change {table.headline}."
