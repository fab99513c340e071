"""How a problem's constraints stand at the start and at the solution."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from desim.estimate import Estimate
from desim.estimate.interval import SAFE_WIDTHS
from desim.problem.constraints import Constraint
from desim.problem.sample import Sample

Verdict: TypeAlias = Literal["holds", "may not hold", "does not hold"]


@dataclass(frozen=True)
class ConstraintLevel:
    """One element of a ``Constraint``: its level at the solution (``best``) and at the ``start``.

    A level is None if it is a ratio whose denominator was always zero.
    """

    name: str
    sense: Literal["at_least", "at_most"]
    bound: float
    best: Estimate | None
    start: Estimate | None

    @property
    def verdict(self) -> Verdict:
        """At the solution. It "may not hold" if the bound lies within the level's interval."""
        return self._judge(self.best)

    @property
    def start_verdict(self) -> Verdict:
        """The same at the start."""
        return self._judge(self.start)

    def shortfall(self, level: Estimate | None) -> float:
        """How far the mean of ``level`` is on the wrong side of the bound; else negative."""
        if level is None:
            return -np.inf
        return self.bound - level.mean if self.sense == "at_least" else level.mean - self.bound

    def __str__(self) -> str:
        level = "nothing to measure" if self.best is None else self.best
        return f"{self.name} {level}, {self.sense.replace('_', ' ')} {self.bound:g}: {self.verdict}"

    def to_dict(self) -> dict[str, Any]:
        """The fields and both verdicts."""
        return {**vars(self), "verdict": self.verdict, "start_verdict": self.start_verdict}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> ConstraintLevel:
        """Undo ``to_dict`` after JSON."""
        best, start = (stored[key] and Estimate.from_dict(stored[key]) for key in ("best", "start"))
        return cls(stored["name"], stored["sense"], stored["bound"], best, start)

    def _judge(self, level: Estimate | None) -> Verdict:
        # The mean of a constant that equals its bound can miss it by a rounding.
        rounding = 1e-12 * abs(self.bound)
        if level is None:
            return "holds"
        bound = self.bound
        if self.sense == "at_least":
            level, bound = -level, -bound
        if level.high <= bound + rounding:
            return "holds"
        return "does not hold" if level.low > bound + rounding else "may not hold"


def constraint_levels(
    constraints: Sequence[Constraint], best: Sample, start: Sample
) -> list[ConstraintLevel]:
    """Every element of every constraint, from the two final samples."""
    levels = []
    for constraint in constraints:
        name = constraint.measure + (f" per {constraint.per}" if constraint.per else "")
        sense: Any = "at_most" if constraint.at_least is None else "at_least"
        pairs = list(zip(_elements(constraint, best), _elements(constraint, start), strict=True))
        for i, ((bound, after), (_, before)) in enumerate(pairs):
            label = f"{name} [{i}]" if len(pairs) > 1 else name
            levels.append(ConstraintLevel(label, sense, bound, after, before))
    return levels


def warnings(levels: Sequence[ConstraintLevel]) -> Iterator[str]:
    """A sentence on the constraints that fail at the solution, and one on those in doubt."""
    for verdict, opening in [
        ("does not hold", "The solution misses"),
        ("may not hold", "Within the error of the final estimate, the solution may miss"),
    ]:
        if names := [level.name for level in levels if level.verdict == verdict]:
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            yield f"{opening} the bound on {', '.join(names[:3])}{more}."
    for level in levels:
        # A level of 0 or 1 that never varied has its exact bounds, which leave no doubt.
        best = level.best
        if not (best and best.doubt and best.mean not in (0, 1) and level.verdict == "holds"):
            continue
        if level.shortfall(best) > -SAFE_WIDTHS * best.half_width:
            yield f"The bound on {level.name} seems to hold, but {best.doubt}."
            return


def _elements(constraint: Constraint, sample: Sample) -> Iterator[tuple[float, Estimate | None]]:
    columns = constraint.columns(sample)
    for above, per, bound in zip(columns.measure.T, columns.per.T, columns.bound, strict=True):
        level = Estimate.ratio(above, per, drew=sample.measures_drew) if per.mean() else None
        yield float(bound), level
