"""What an audit returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from desim.analysis.audit.bounds import gap_bound
from desim.analysis.audit.measures import Interval, PointAudit
from desim.display import aligned, text_and_table
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 6


class Verdict(StrEnum):
    """What the audit concludes."""

    UNBIASED = "unbiased"
    USEFUL = "biased but useful"
    MISLEADING = "misleading"
    UNDECIDED = "too few replications to say"


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """The ``verdict`` on an estimator, its ``reason``, and the findings at each of ``points``.

    ``relative_bias`` is that of all the points together. Each point had ``replications``, at
    ``cost`` and ``reference_cost`` runs of the model each, and the audit made ``runs`` in all.
    """

    estimator: str
    verdict: Verdict
    reason: str
    relative_bias: Interval
    points: list[PointAudit]
    replications: int
    cost: int
    reference_cost: int
    runs: int
    seed: int
    notes: list[str]
    names: list[str] = field(default_factory=list)
    """Of the variables. Slopes are in the problem's own sign, also if it maximises."""

    def gap(self, convexity: float, *, relative_bias: float = 0.0) -> float:
        """Return a bound on the optimality gap wherever the estimator's mean is zero.

        It holds if the objective is strongly convex with σ = ``convexity``, and if nowhere the bias
        passes the largest at the points audited, after ``relative_bias`` of the gradient's length.
        """
        excess = [p.bias_length.high - relative_bias * p.reference_length.low for p in self.points]
        return gap_bound(convexity, bias=max(0, *excess), relative_bias=relative_bias)

    def gaps(self, convexity: float) -> list[float]:
        """Return a bound on the optimality gap at each point, if σ = ``convexity``."""
        return [
            gap_bound(
                convexity,
                gradient=p.estimate_length.value,
                noise=p.estimate_length.high - p.estimate_length.value,
                bias=p.bias_length.high,
            )
            for p in self.points
        ]

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Return the header, and a row of text for each point."""
        header = ["x", "relative bias", "angle in degrees", "variance", "variance of differences"]
        return header, [
            [
                describe_point(p.x, self.names),
                f"{p.relative_bias:.0%}",
                f"{p.angle:.0f}",
                str(p.variance),
                str(p.reference_variance),
            ]
            for p in self.points
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields by name."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each variable at each point: both slopes and their difference."""
        import pandas as pd

        rows = []
        for number, point in enumerate(self.points, 1):
            for i, value in enumerate(point.x):
                name = self.names[i] if self.names else f"x[{i}]"
                row = {"point": number, "variable": name, "x": value}
                for column in ("estimate", "reference", "bias"):
                    slope = getattr(point, column)[i]
                    row |= {column: slope.mean, f"{column}_half_width": slope.half_width}
                rows.append(row)
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        header, rows = self.table()
        heading = f"{self.estimator}: {self.verdict}. {self.reason}"
        return "\n".join([heading, "", *aligned([header, *rows]), "", self.method, *self.notes])

    def _repr_html_(self) -> str:
        return text_and_table(repr(self), self.to_pandas())

    @property
    def method(self) -> str:
        """How the findings were made, in a sentence."""
        return (
            f"95% intervals from {self.replications:,} replications a point, seed {self.seed}. One "
            f"costs {self.cost} run{'s' * (self.cost > 1)}, against {self.reference_cost} for "
            f"central differences; {self.runs:,} runs in all."
        )


def describe_point(x: Array, names: Sequence[str]) -> str:
    """Return a decision in few digits, by name if its variables have names of their own."""
    shown = [f"{value:.3g}" if abs(value) < 1000 else f"{value:.0f}" for value in x[:_SHOWN]]
    more = ", ..." if len(x) > _SHOWN else ""
    if not names or names[0] == "x[0]":
        return f"[{', '.join(shown)}{more}]"
    return ", ".join(f"{name}={value}" for name, value in zip(names, shown, strict=False)) + more
