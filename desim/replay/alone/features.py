"""The figures that a replay of one resource can give, each a sum over requests and its cases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.measures.measure import Measure
from desim.replay.alone.fates import (
    BALKED,
    CASE,
    EACH,
    GAVE_UP,
    HOLD,
    LATE,
    SERVED,
    WAIT,
    WAITING,
)
from desim.types import Array

_JOINED = (SERVED, GAVE_UP, WAITING)
_STAYED = (SERVED, WAITING)  # Those still waiting count, so that a jam does not look quick.

# For each statistic: what is added, and by the requests of which fates.
OF_RESOURCES: dict[str, dict[int, tuple[int, ...]]] = {
    "wait": {WAIT: _STAYED, CASE: _STAYED},
    "late": {EACH: (GAVE_UP,), LATE: _STAYED, CASE: _JOINED},
    "gave_up": {EACH: (GAVE_UP,), CASE: _JOINED},
    "unserved": {EACH: (GAVE_UP, WAITING, BALKED), CASE: (*_JOINED, BALKED)},
    "utilization": {HOLD: (SERVED,)},
}
OF_PROCESSES: dict[str, dict[int, tuple[int, ...]]] = {
    "time": {WAIT: _JOINED},
    "late": {EACH: (GAVE_UP, BALKED), LATE: _STAYED},
    "gave_up_share": {EACH: (GAVE_UP,)},
    "balked_share": {EACH: (BALKED,)},
    "unserved": {EACH: (GAVE_UP, WAITING, BALKED)},
}


@dataclass(frozen=True, eq=False)
class Feature:
    """One statistic of a resource's requests, with an element for each of ``size`` periods.

    Args:
        like: the measure whose class and periods it has; None for all requests, as one.
        process: if given, it is this resource's part in a figure of that kind of process.
        limit: for ``late``.
    """

    statistic: str
    like: Measure | None = None
    size: int = 1
    process: str | None = None
    limit: float = 0.0

    @property
    def weights(self) -> Array:
        """What a request adds, by its fate."""
        weights = np.zeros((BALKED + 1, CASE + 1))
        table = OF_PROCESSES if self.process else OF_RESOURCES
        for added, fates in table[self.statistic].items():
            weights[list(fates), added] = 1
        return weights
