"""From the measurements at all the points to one verdict."""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Any

import numpy as np

from desim.analysis.audit.bounds import gap_bound
from desim.analysis.audit.measures import Interval, Mean, PointAudit, angle, ratio
from desim.analysis.audit.probe import Probe
from desim.estimate import Estimate
from desim.types import Array

_CONFIDENCE = 0.99  # Stricter than the intervals shown, since an audit looks up to six times.
_NEGLIGIBLE = 0.01  # A relative bias that the reference cannot vouch for.
_STEEP = 0.25  # Any bias wins near a minimum, so only steeper points test the direction.
_FEWEST_EACH, _FEWEST_IN_ALL = 10, 100  # With fewer, the rare jumps that cause a bias go unseen.


class Verdict(StrEnum):
    """What the audit concludes."""

    UNBIASED = "unbiased"
    USEFUL = "biased but useful"
    MISLEADING = "misleading"
    UNDECIDED = "too few replications to say"


@dataclass(frozen=True, eq=False)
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

    def gap(self, convexity: float, *, relative_bias: float = 0.0) -> float:
        """A bound on the optimality gap wherever the estimator's mean is zero.

        It holds if the objective is strongly convex with σ = ``convexity``, and if nowhere the bias
        passes the largest at the points audited, after ``relative_bias`` of the gradient's length.
        """
        excess = [p.bias_length.high - relative_bias * p.reference_length.low for p in self.points]
        return gap_bound(convexity, bias=max(0, *excess), relative_bias=relative_bias)

    def gaps(self, convexity: float) -> list[float]:
        """A bound on the optimality gap at each point, if σ = ``convexity``."""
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
        """The header, and a row of text for each point."""
        header = ["x", "relative bias", "angle in degrees", "variance", "variance of differences"]
        return header, [
            [
                _point(p.x),
                f"{p.relative_bias:.0%}",
                f"{p.angle:.0f}",
                str(p.variance),
                str(p.reference_variance),
            ]
            for p in self.points
        ]

    def to_dict(self) -> dict[str, Any]:
        """The fields by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __str__(self) -> str:
        header, rows = self.table()
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in [header, *rows]]
        heading = f"{self.estimator}: {self.verdict}. {self.reason}"
        return "\n".join([heading, "", *table, "", self.method, *self.notes])

    @property
    def method(self) -> str:
        """How the findings were made, in a sentence."""
        return (
            f"95% intervals from {self.replications:,} replications a point, seed {self.seed}. One "
            f"costs {self.cost} run{'s' * (self.cost > 1)}, against {self.reference_cost} for "
            f"central differences; {self.runs:,} runs in all."
        )


class Evidence:
    """The probes' means in scaled coordinates, and what follows from them."""

    def __init__(self, probes: list[Probe]) -> None:
        self.probes = probes
        means = [probe.means() for probe in probes]
        self.estimates = [m[0] @ p.scaled for m, p in zip(means, probes, strict=True)]
        self.references = [m[1] @ p.scaled for m, p in zip(means, probes, strict=True)]
        self.biases = [e - r for e, r in zip(self.estimates, self.references, strict=True)]
        lengths = np.array([reference.length().value for reference in self.references])
        self.typical = float(np.median(lengths)) or float(lengths.max())
        # One very steep point must not drown the others.
        self.weights = 1 / np.maximum(lengths, self.typical or 1.0)

    def relative_bias(self, confidence: float = 0.95) -> Interval:
        """The length of all the biases over that of all the references."""
        below = Mean.stack(self.references, self.weights).length(confidence)
        return ratio(self._total_bias(confidence), below)

    def _total_bias(self, confidence: float) -> Interval:
        bias, estimate = (Mean.stack(m, self.weights) for m in (self.biases, self.estimates))
        # A bias mostly stretches the gradient, and noise in one direction is far less than in all.
        halved = (1 + confidence) / 2
        low = max(bias.length(halved).low, bias.least_length(estimate, halved))
        whole = bias.length(confidence)
        return Interval(whole.value, min(low, whole.value), whole.high)

    def biased(self) -> bool:
        """Whether a bias shows, at all the points together or at one, that no step explains."""
        excused = np.array(
            [
                (probe.truncation or 0.0)
                + _NEGLIGIBLE * max(reference.length().value, self.typical)
                for probe, reference in zip(self.probes, self.references, strict=True)
            ]
        )
        risk = (1 - _CONFIDENCE) / 2
        together = self._total_bias(1 - risk).low
        alone = np.array([bias.length(1 - risk / len(self.biases)).low for bias in self.biases])
        return bool(together > np.linalg.norm(self.weights * excused) or (alone > excused).any())

    def enough(self) -> bool:
        """Whether there are replications enough for any verdict."""
        return len(self.probes[0].estimates) >= _FEWEST_EACH

    def judge(self, tolerance: float) -> tuple[Verdict, str]:
        """The verdict and its reason."""
        overall = self.relative_bias()
        if not self.enough():
            return Verdict.UNDECIDED, f"A verdict needs {_FEWEST_EACH} at each point, at least."
        if self.biased():
            return self._judge_direction(f"Its bias is {overall:.0%} of the gradient", tolerance)
        if not any(reference.length().low for reference in self.references):
            return Verdict.UNDECIDED, "Central differences show no slope to compare it with."
        if sum(len(probe.estimates) for probe in self.probes) < _FEWEST_IN_ALL:
            return Verdict.UNDECIDED, f"No bias shows, but that takes {_FEWEST_IN_ALL} to confirm."
        if self.relative_bias(_CONFIDENCE).high <= tolerance:
            return (
                Verdict.UNBIASED,
                f"No bias shows; any is under {overall.high:.1%} of the gradient.",
            )
        if any(probe.truncation for probe in self.probes):
            return Verdict.UNDECIDED, "The differences change with their step: try a smaller one."
        return Verdict.UNDECIDED, (
            f"No bias shows, but one above {tolerance:.0%} of the gradient is not ruled out: "
            f"the estimate is {overall:.0%}."
        )

    def _judge_direction(self, bias: str, tolerance: float) -> tuple[Verdict, str]:
        if blind := self._blind(tolerance):
            return Verdict.MISLEADING, (
                f"It sees no effect of {', '.join(f'x[{i}]' for i in blind)}, known costs aside, "
                "where central differences do. IPA cannot see a count, a share, or a decision that "
                "acts only through comparisons: use finite differences or the likelihood ratio."
            )
        level = 1 - (1 - _CONFIDENCE) / len(self.probes)
        angles = [
            (angle(estimate, reference, level), probe.x)
            for probe, estimate, reference in zip(
                self.probes, self.estimates, self.references, strict=True
            )
            if reference.length(level).low > _STEEP * self.typical
        ]
        for each, x in angles:
            if each.low >= 90:
                return Verdict.MISLEADING, f"{bias}, and at {_point(x)} it does not lead downhill."
        if angles and all(each.high < 90 for each, _ in angles):
            where = "all" if len(angles) == len(self.probes) else "the"
            count = f"{where} {len(angles)} points" if len(angles) > 1 else "the one point"
            return Verdict.USEFUL, (
                f"{bias}, but it leads downhill at {count} with a clear slope. Expect a search to "
                "end near a minimum, not at it."
            )
        return Verdict.UNDECIDED, f"{bias}, and whether it leads downhill is still open."

    def _blind(self, tolerance: float) -> list[int]:
        """The variables that matter, but that the estimator never saw to."""
        costs = self.probes[0].runner.problem.costs
        flat = np.all(
            [(p.estimates == (0 if costs is None else costs)).all(0) for p in self.probes], 0
        )
        blind, risk = set(), (1 - _CONFIDENCE) / len(self.probes) / max(1, int(flat.sum()))
        for probe in self.probes:
            for i in np.flatnonzero(flat).tolist():
                missed = Estimate.of(
                    (probe.references - probe.estimates) @ probe.plane[i], 1 - risk
                )
                size = (abs(missed.mean) - missed.half_width) * np.linalg.norm(probe.scaled[i])
                if size > tolerance * self.typical:
                    blind.add(i)
        return sorted(blind)


def _point(x: Array) -> str:
    shown = [f"{value:.3g}" if abs(value) < 1000 else f"{value:.0f}" for value in x[:6]]
    return f"[{', '.join(shown)}{', ...' if len(x) > 6 else ''}]"
