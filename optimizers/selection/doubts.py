"""Whether rare or skewed outputs may have made a selection drop the best scenario."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desim.estimate import Comparison, Estimate
from desim.estimate.interval import SAFE_WIDTHS
from desim.estimate.shape import is_constant
from desim.notes import Note
from desim.types import Array

_RIVALS = 20  # Only the nearest of those dropped are examined, which keeps a large selection quick.


@dataclass(frozen=True)
class Doubt:
    """A ``rival`` was dropped, though the ``estimate`` of its lag is skewed or never varied."""

    rival: int
    estimate: Estimate


def doubts(rows: Sequence[Array], kept: Array, *, paired: bool, drew: bool | None) -> list[Doubt]:
    """Return the dropped scenarios whose loss to the leader does not rest on normal noise."""
    dropped = np.setdiff1d(np.arange(len(rows)), kept)
    if drew is False or not dropped.size:
        return []
    means = np.array([row.sum() / len(row) for row in rows])
    leader = rows[kept[np.argmin(means[kept])]]
    found = []
    for rival in dropped[np.argsort(means[dropped], kind="stable")[:_RIVALS]].tolist():
        for lead in _leads(rows[rival], leader, paired, drew):
            found.append(Doubt(rival, lead))
    return found


def describe(found: Sequence[Doubt], names: Sequence[Any], advice: str) -> list[str]:
    """Return a note on the first doubt that an interval cannot allow for, if there is one."""
    for doubt in found:
        if doubt.estimate.doubt:
            text = (
                f"The guarantee is in doubt. In the comparison that dropped {names[doubt.rival]}, "
                f"{doubt.estimate.doubt}. {advice}"
            )
            return [Note.warning("guarantee", text)]
    return []


def _leads(rival: Array, leader: Array, paired: bool, drew: bool | None) -> Iterator[Estimate]:
    """The leader's lead, as each estimate that is irregular enough to overturn it."""
    if paired:
        count = min(len(rival), len(leader))
        rival, leader = rival[:count], leader[:count]
        parts = [Comparison.of(rival, leader, drew=drew).difference]
        constant = [is_constant(rival - leader, float(np.abs(leader).max()))]
    else:
        parts = [Estimate.of(row, drew=drew) for row in (rival, leader)]
        parts[1] = -parts[1]
        constant = [is_constant(row) for row in (rival, leader)]
    lead = float(rival.mean() - leader.mean())
    close = lead < SAFE_WIDTHS * sum(part.half_width for part in parts)
    for part, unvaried in zip(parts, constant, strict=True):
        if (unvaried and part.doubt) or (close and part.lean):
            yield replace(part, mean=lead)
