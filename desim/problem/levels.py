"""The verdict on a limit. Whatever says that a limit holds takes that from here."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from desim.estimate import Estimate
from desim.estimate.interval import SAFE_WIDTHS
from desim.notes import Note

Verdict: TypeAlias = Literal["holds", "may not hold", "does not hold"]
Sense: TypeAlias = Literal["at_least", "at_most"]

VERDICT = "verdict"
"""The kind of every note that follows from the verdicts on limits."""
UNDEFINED = Estimate(math.nan, math.inf, 0)
"""The level of a measure that no replication defines."""
ROUNDING = 1e-12
"""The mean of a constant that equals its bound can miss it by this share."""
_NAMES_SHOWN = 3


@dataclass(frozen=True)
class ConstraintLevel:
    """One element of a ``Constraint``: its level at the solution (``best``) and at the ``start``.

    A level is None if it is a ratio with no cases, such as the calls of an hour that is closed.
    That breaks no limit.
    """

    name: str
    sense: Sense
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
            return -math.inf
        if self.sense == "at_least":
            return self.bound - level.mean
        return level.mean - self.bound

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
        if level is None:
            return "holds"
        bound = self.bound
        if self.sense == "at_least":
            level, bound = -level, -bound
        bound += ROUNDING * abs(bound)
        if level.high <= bound:
            return "holds"
        if level.low > bound:
            return "does not hold"
        return "may not hold"


def relative_shortfall(level: ConstraintLevel) -> float:
    """Return the solution's shortfall as a share of the bound, so that limits can be ranked."""
    return level.shortfall(level.best) / (abs(level.bound) or 1)


def names_with(verdict: Verdict, levels: Sequence[ConstraintLevel], most: int) -> str:
    """Return the first few names of the levels that have this verdict; empty if none has."""
    names = [level.name for level in levels if level.verdict == verdict]
    shown = ", ".join(names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most} more"
    return shown


def doubtful_pass(level: ConstraintLevel) -> str:
    """Return why a level that is not far inside its bound may be outside it, if it may."""
    best = level.best
    # A level of 0 or 1 that never varied has its exact bounds, which leave no doubt.
    if best is None or best.mean in (0, 1):
        return ""
    if abs(level.shortfall(best)) < SAFE_WIDTHS * best.half_width:
        return best.doubt
    return ""


def verdict_notes(levels: Sequence[ConstraintLevel]) -> list[str]:
    """Return a note on the limits that fail at the solution, and one on those in doubt."""
    texts = []
    if missed := names_with("does not hold", levels, _NAMES_SHOWN):
        texts.append(f"The solution misses the bound on {missed}.")
    if unsure := names_with("may not hold", levels, _NAMES_SHOWN):
        texts.append(
            f"Within the error of the final estimate, the solution may miss the bound on {unsure}."
        )
    for level in levels:
        if level.verdict == "holds" and (doubt := doubtful_pass(level)):
            texts.append(f"The bound on {level.name} seems to hold, but {doubt}.")
            break
    return [Note.warning(VERDICT, text) for text in texts]
