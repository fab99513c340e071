"""How replays compare with real runs of the same replications."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from desim.estimate import Estimate
from desim.notes import Note
from desim.types import Array

REPLAY = "replay"
"""The kind of the notes that say whether, and how well, a replay served."""
ROUNDING = 1e-9
_FALSE_ALARMS = 0.01  # The chance of rejecting a replay that is right, over all its measures.
_NEGLIGIBLE = 0.01  # A smaller relative difference is the edge of the run, and changes no choice.


@dataclass(frozen=True)
class Validation:
    """Replays are ``exact`` if every measure is the same in every run.

    ``fault`` names a measure whose means differ by more than chance.
    """

    runs: int
    exact: bool
    fault: str = ""

    @classmethod
    def of(cls, real: Mapping[str, Array], replayed: Mapping[str, Array]) -> Validation:
        """Compare by paired t tests, with Bonferroni's correction."""
        runs = len(next(iter(real.values())))
        exact = True
        fault = ""
        worst = 1.0
        for name, theirs in real.items():
            ours = replayed[name]
            exact &= np.allclose(ours, theirs, ROUNDING, ROUNDING, equal_nan=True)
            gaps = (ours - theirs)[np.isfinite(ours - theirs)]
            if len(gaps) < 2:
                continue
            gap = Estimate.student(gaps, 1 - _FALSE_ALARMS / len(real))
            allowed = max(gap.half_width, _NEGLIGIBLE * abs(np.nanmean(theirs)), ROUNDING)
            if abs(gap.mean) / allowed > worst:
                worst = abs(gap.mean) / allowed
                fault = f"{name} is {np.nanmean(theirs):.3g} in real runs"
                fault += f" and {np.nanmean(ours):.3g} replayed"
        return cls(runs, bool(exact), fault)

    def __str__(self) -> str:
        if self.fault:
            return (
                f"The replay does not hold for this model: {self.fault}. Its processes may act on "
                "a queue, the clock or shared state."
            )
        how = "exactly" if self.exact else "within their error"
        return f"The replay agreed with {self.runs} real runs, {how}."


def replay_note(*sentences: object) -> Note:
    """Return a remark on the use of a replay."""
    return Note.remark(REPLAY, " ".join(map(str, sentences)).strip())
