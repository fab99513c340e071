"""A table of shares as files: a spreadsheet and a report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from desim.analysis.report import Report, Study
from desim.analysis.sensitivity.shares import Sensitivity, Share
from desim.io.stored import to_csv


@dataclass(repr=False)
class SensitivityStudy(Study):
    """What ``desim sensitivity`` shows and saves: shares.csv, result.json and report.html."""

    table: Sensitivity

    def __str__(self) -> str:
        return str(self.table)

    def json_fields(self) -> dict[str, Any]:
        table = self.table
        curves = [
            {"parameter": p, "measure": m, **each._asdict()}
            for (p, m), each in table.curves.items()
        ]
        shares = [each._asdict() for each in table.shares]
        return {"format": "sensitivity", "shares": shares, "curves": curves, "notes": table.notes}

    def main_table(self) -> Any:
        return self.table.shares

    def files(self) -> dict[str, str | bytes]:
        return {"shares.csv": to_csv(Share._fields, self.table.shares)}

    def report(self) -> Report:
        table, first = self.table, self.table.ranked()[0]
        answer = f"No parameter is shown to change {first.measure}."
        if first.share:
            share = f"{first.share:.0%} of the variation in {first.measure}"
            answer = f"{first.parameter} matters most, with {share}."
        report = Report("Sensitivity", answer, notes=table.notes)
        header, *rows = table.rows()
        report.add_table(
            "Shares", header, rows, "A share counts each interaction that the parameter is in."
        )
        for measure in table.measures if table.curves else ():
            caption = "The mean over the other parameters, with its 95% interval."
            report.add_plot(f"{measure}, from low to high", table.plot(measure).axes[0], caption)
        return report
