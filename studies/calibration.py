"""A calibration as files: its tables and its report."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from desim.analysis.report import Report, Study
from desim.display import keywords
from desim.errors import InputError
from desim.io.stored import to_csv
from desim.optimizers import Calibration

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_OBSERVED = re.compile(rf"({_NUMBER})(?:\s*(?:±|\+-)\s*({_NUMBER}))?")


@dataclass(repr=False)
class CalibrationStudy(Study):
    """What ``desim calibrate`` shows and saves."""

    found: Calibration

    def __str__(self) -> str:
        return str(self.found)

    def json_fields(self) -> dict[str, Any]:
        return self.found.to_dict()

    def to_pandas(self) -> pd.DataFrame:
        return self.found.to_pandas()

    def files(self) -> dict[str, str | bytes]:
        found, frame = self.found, self.to_pandas()
        rows = [[name, found.parameters[name], *ends] for name, ends in found.intervals.items()]
        return {
            "parameters.csv": to_csv(["parameter", "value", "low", "high"], rows),
            "matches.csv": to_csv(list(frame), frame.to_numpy().tolist()),
        }

    def report(self) -> Report:
        found = self.found
        verdict = "The model matches what was observed" if found.fits else "The model comes nearest"
        report = Report(
            "Calibration", f"{verdict} at {keywords(found.parameters)}.", notes=found.notes
        )
        header, *rows = found.parameter_rows()
        report.add_table("Parameters", header, rows)
        caption = "Simulated on fresh runs. Lines are 95% intervals."
        report.add_plot("Observed against simulated", found.plot().axes[0], caption)
        header, *matches = found.match_rows()
        report.add_table("Means", header, matches)
        return report


def observed_from(text: str) -> tuple[float, float] | None:
    """Return the value and standard error of ``4`` or ``4+-0.3``; None for an empty text."""
    if not text.strip():
        return None
    try:
        found = _OBSERVED.fullmatch(text.strip()) or [""] * 3
        return float(found[1]), float(found[2] or 0)
    except ValueError:
        raise InputError(
            f"an observed mean is written 4, or with its standard error 4+-0.3, not {text!r}"
        ) from None
