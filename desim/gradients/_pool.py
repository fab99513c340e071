"""What the gradients of a ``ServerPool`` share."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from desim.errors import InputError
from desim.gradients.margins import MarginalGradient
from desim.problem import Problem
from desim.server_pool.events import JobArrived, ServerDuty
from desim.server_pool.measures import OnTime, events_of
from desim.server_pool.roster import Roster
from desim.trace import Trace
from desim.types import Array

if TYPE_CHECKING:
    from desim.server_pool.kernel import Jobs


@dataclass(frozen=True)
class PoolGradient(MarginalGradient):
    """A gradient for problems whose decision is the servers of a pool with this roster."""

    roster: Roster
    pool: int = 0

    def __repr__(self) -> str:
        return f"{type(self).__name__}(pool={self.pool})"

    def on_time_measures(self, problem: Problem) -> list[OnTime]:
        """Return the measure behind each constraint."""
        if problem.warmup:
            raise InputError(
                f"{type(self).__name__} needs the whole trace: in place of the problem's warm-up, "
                "give OnTime and Offered `periods` that start later"
            )
        found = []
        for constraint in problem.constraints:
            measure = problem.measures[constraint.measure]
            usable = isinstance(measure, OnTime) and measure.pool == self.pool
            if not usable or constraint.at_least is None:
                raise InputError(
                    f"{type(self).__name__} needs lower bounds on OnTime measures of its pool; "
                    f"for the constraint on {constraint.measure!r}, use UnitDifferences"
                )
            assert isinstance(measure, OnTime)
            found.append(measure)
        if not found:
            raise InputError(f"{type(self).__name__} needs a problem with constraints")
        return found

    def jobs(self, trace: Trace) -> Jobs:
        """The pool's jobs, once it is clear that ``trace.x`` is its servers."""
        from desim.server_pool.kernel import Jobs

        duty, last = events_of(trace, ServerDuty, self.pool), self.roster.counts(trace.x).cumsum()
        variable = np.searchsorted(last, duty.server, side="right")
        if (variable != duty.group * len(self.roster.shifts) + duty.shift).any():
            raise InputError(f"x must be the servers of pool {self.pool}, group by group")
        table = events_of(trace, JobArrived, self.pool)
        return Jobs(table.time, table.kind, table.work, table.patience)

    def cells(self, *more: Array) -> Array:
        """The times at which someone may come or go, with these and both infinities."""
        spells = self.roster.spells
        return np.unique(np.concatenate([[-math.inf, math.inf], spells.start, spells.end, *more]))
