"""A convexity analysis in words, for the terminal and for ``report.html``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim.analysis.convexity import (
    ConvexFit,
    ConvexityResult,
    Witness,
    plot_probability,
    plot_witness,
)
from desim.analysis.report import Outline, Report, Study
from desim.estimate import Estimate
from desim.notes import Note
from desim.types import Array

_WITNESSES_SHOWN = 3
_COORDINATES_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class ConvexityStudy(Study):
    """A ``result``, the nearest convex ``fit``, and the names of the ``coordinates``."""

    title: str
    result: ConvexityResult
    fit: ConvexFit
    coordinates: Sequence[str]
    notes: Sequence[str]
    seed: int
    stopped: bool

    @property
    def interrupted(self) -> bool:
        return self.stopped

    def json_fields(self) -> dict[str, Any]:
        about = {"fit": self.fit, "coordinates": self.coordinates, "seed": self.seed}
        return self.result.to_dict() | about | {"interrupted": self.stopped, "notes": self.notes}

    def main_table(self) -> dict[str, Array]:
        """Return a row a point, with its mean, that mean's half-width and the fit."""
        result = self.result
        values = {"mean": result.means, "half_width": result.half_widths, "fit": self.fit.values}
        return dict(zip(self.coordinates, result.points.T, strict=True)) | values

    def outline(self) -> Outline:
        result = self.result
        figures: dict[str, object] = {
            f"probability that it is {result.shape}": f"{result.probability:.3f}",
            "its 95% interval": f"{result.low:.3f} to {result.high:.3f}",
            "replications at each point": f"{result.replications:,}",
        }
        opening = [str(result)]
        if shown := result.witnesses[:_WITNESSES_SHOWN]:
            opening.append(f"Witnesses ({len(shown)} of {len(result.witnesses)}):")
            opening += [f"  {self._describe_witness(witness)}" for witness in shown]
        if not result.cone.blind:
            opening.append(self._describe_fit())
        efficiency = f"{result.efficiency:.2g}" if result.variance else "infinite"
        method = f"Method {result.method}, {result.samples:,} samples, efficiency {efficiency}."
        notes = [*self.notes, Note.remark("method", method)]
        if self.stopped:
            text = "Interrupted: this is the last estimate that was finished."
            notes.append(Note.warning("interrupted", text))
        warnings = [Note.warning("convexity", text) for text in result.warnings]
        findings = [*warnings, self._describe_fit()]
        title = f"Convexity of {self.title}"
        return Outline(title, result.answer, figures, notes, findings, opening)

    def illustrate(self, page: Report) -> None:
        result = self.result
        caption = "The band is the Monte Carlo error of each estimate by itself."
        page.add_plot("Probability", plot_probability(result), caption)
        if witnesses := result.witnesses:
            caption = self._describe_witness(witnesses[0])
            page.add_plot("The clearest witness", plot_witness(result), caption)
            page.add_table(
                "Witnesses",
                ["point", "chord (weight × point)", "beyond the noise", "excess"],
                [(w.index, _chord(w), "yes" if w.clear else "no", w.excess) for w in witnesses],
                "The 95% intervals hold for all chords at once.",
            )
        rows = []
        changes = self.fit.values - result.means
        changes[abs(changes) < 1e-7 * np.ptp(result.means)] = 0  # The solver's rounding.
        for i, point in enumerate(result.points):
            mean = Estimate(result.means[i], result.half_widths[i], result.replications)
            rows.append([i, mean, changes[i], *(f"{value:.8g}" for value in point)])
        page.add_table("Points", ["point", "mean", "fit − mean", *self.coordinates], rows)

    def _describe_fit(self) -> str:
        result, fit = self.result, self.fit
        end, x = ("greatest", fit.maximizer) if result.concave else ("least", fit.minimizer)
        how = f"moves the means by {fit.distance:.2g} (rms)" if fit.distance else "meets every mean"
        return f"The nearest {result.shape} fit {how}, and is {end} at {self._place(x)}."

    def _describe_witness(self, witness: Witness) -> str:
        side = "below" if self.result.concave else "above"
        ends = [self._place(self.result.points[i]) for i in witness.others]
        if len(ends) * len(self.coordinates) > _COORDINATES_SHOWN:
            ends = [f"point {i}" for i in witness.others]
        return (
            f"Point {witness.index} {self._place(witness.point)} lies {witness.excess} {side} the "
            f"chord on {' and '.join(ends)}{'' if witness.clear else ', which may be noise'}."
        )

    def _place(self, x: Array) -> str:
        parts = [f"{name}={value:.6g}" for name, value in zip(self.coordinates, x, strict=True)]
        more = ", ..." if len(parts) > _COORDINATES_SHOWN else ""
        return f"({', '.join(parts[:_COORDINATES_SHOWN])}{more})"


def _chord(witness: Witness) -> str:
    return " + ".join(
        f"{w:.3g} × {i}" for w, i in zip(witness.weights, witness.others, strict=True)
    )
