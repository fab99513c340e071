"""A convexity analysis in words, for the terminal and for ``report.html``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.analysis.convexity import (
    ConvexFit,
    ConvexityResult,
    ProbabilityEstimate,
    Witness,
    plot_probability,
    plot_witness,
)
from desim.analysis.report import Report, Study
from desim.estimate import Estimate
from desim.io.stored import plain
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd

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

    def __str__(self) -> str:
        return _summary(self.result, self.fit, self.coordinates)

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C came before the last estimate."""
        return self.stopped

    def to_dict(self) -> dict[str, Any]:
        """Return the command's JSON."""
        about = {"fit": self.fit, "coordinates": self.coordinates, "seed": self.seed}
        about |= {"interrupted": self.stopped, "notes": self.notes}
        return dict(plain({"format_version": 1, **self.result.to_dict(), **about}))

    def to_pandas(self) -> pd.DataFrame:
        """Return a row a point, with its mean, that mean's half-width and the fit."""
        import pandas as pd

        table = pd.DataFrame(self.result.points, columns=list(self.coordinates))
        result = self.result
        return table.assign(mean=result.means, half_width=result.half_widths, fit=self.fit.values)

    def report(self) -> Report:
        """Return the page, with both plots and every point."""
        return _report(self.result, self.fit, self.coordinates, self.title, self.notes)


def _summary(result: ConvexityResult, fit: ConvexFit, names: Sequence[str]) -> str:
    """The answer, its first witnesses and the nearest fit."""
    lines = [str(result), _method(result)]
    if shown := result.witnesses[:_WITNESSES_SHOWN]:
        lines.append(f"Witnesses ({len(shown)} of {len(result.witnesses)}):")
        lines += [f"  {_testimony(result, witness, names)}" for witness in shown]
    if not result.cone.blind:
        lines.append(_fitted(result, fit, names))
    return "\n".join(lines)


def _report(
    result: ConvexityResult, fit: ConvexFit, names: Sequence[str], title: str, notes: Sequence[str]
) -> Report:
    """The page, with both plots and every point."""
    figures: dict[str, object] = {
        f"probability that it is {result.shape}": f"{result.probability:.3f}",
        "its 95% interval": f"{result.low:.3f} to {result.high:.3f}",
        "replications at each point": f"{result.replications:,}",
    }
    small_print = [_method(result), _fitted(result, fit, names), *notes]
    page = Report(f"Convexity of {title}", result.answer, figures, small_print)
    page.add_list("Warnings", result.warnings)
    caption = "The band is the Monte Carlo error of each estimate by itself."
    page.add_plot("Probability", plot_probability(result), caption)
    if result.witnesses:
        caption = _testimony(result, result.witnesses[0], names)
        page.add_plot("The clearest witness", plot_witness(result), caption)
        page.add_table(
            "Witnesses",
            ["point", "chord (weight × point)", "beyond the noise", "excess"],
            [(w.index, _chord(w), "yes" if w.clear else "no", w.excess) for w in result.witnesses],
            "The 95% intervals hold for all chords at once.",
        )
    means = map(Estimate, result.means, result.half_widths, [result.replications] * len(fit.values))
    changes = fit.values - result.means
    changes[abs(changes) < 1e-7 * np.ptp(result.means)] = 0  # The solver's rounding.
    rows = enumerate(zip(means, changes, result.points, strict=True))
    page.add_table(
        "Points",
        ["point", "mean", "fit − mean", *names],
        [(i, mean, change, *map("{:.8g}".format, x)) for i, (mean, change, x) in rows],
    )
    return page


def progress(latest: ProbabilityEstimate) -> str:
    """One line on an analysis that is under way."""
    return f"probability {latest.probability:.3f} after {latest.replications:,} replications"


def _method(result: ConvexityResult) -> str:
    efficiency = f"{result.efficiency:.2g}" if result.variance else "infinite"
    return f"Method {result.method}, {result.samples:,} samples, efficiency {efficiency}."


def _fitted(result: ConvexityResult, fit: ConvexFit, names: Sequence[str]) -> str:
    end, x = ("greatest", fit.maximizer) if result.concave else ("least", fit.minimizer)
    how = f"moves the means by {fit.distance:.2g} (rms)" if fit.distance else "meets every mean"
    return f"The nearest {result.shape} fit {how}, and is {end} at {_place(x, names)}."


def _testimony(result: ConvexityResult, witness: Witness, names: Sequence[str]) -> str:
    side = "below" if result.concave else "above"
    ends = [_place(result.points[i], names) for i in witness.others]
    if len(ends) * len(names) > _COORDINATES_SHOWN:
        ends = [f"point {i}" for i in witness.others]
    return (
        f"Point {witness.index} {_place(witness.point, names)} lies {witness.excess} {side} the "
        f"chord on {' and '.join(ends)}{'' if witness.clear else ', which may be noise'}."
    )


def _chord(witness: Witness) -> str:
    return " + ".join(
        f"{w:.3g} × {i}" for w, i in zip(witness.weights, witness.others, strict=True)
    )


def _place(x: Array, names: Sequence[str]) -> str:
    parts = [f"{name}={value:.6g}" for name, value in zip(names, x, strict=True)]
    more = ", ..." if len(parts) > _COORDINATES_SHOWN else ""
    return f"({', '.join(parts[:_COORDINATES_SHOWN])}{more})"
