"""The pseudo-gradient of section 4.5.4 of Jian (2017)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.gradients._pool import PoolGradient
from desim.gradients.margins import Margins
from desim.problem import Problem
from desim.problem.sample import Outcome, Sample
from desim.server_pool.events import JobStarted
from desim.server_pool.measures import events_of
from desim.types import Array


@dataclass(frozen=True, repr=False)
class LateAndLast(PoolGradient):
    """One more server gains the late jobs that it could have reached in time (Procedure 4.1).

    One fewer loses all the jobs of the "last" server of its group and shift: the one that is left
    when all the others are first busy together. It needs no replay. But nobody stands in for
    the missing server and nobody waits longer, so the loss is too high where there is slack and
    too low where there is none. The arguments are those of ``PoolReplay``.
    """

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        from desim.gradients._pool_kernels import last_servers, rescued
        from desim.server_pool.kernel import Jobs

        trace, roster = problem.run(x, seed, replication), self.roster
        jobs, started = self.jobs(trace), events_of(trace, JobStarted, self.pool)
        counts = roster.counts(x).ravel()
        owner = np.repeat(np.arange(counts.size), counts)
        variable = owner[started.server]
        pace = roster.routing.pace[variable // len(roster.shifts), started.kind]
        finish = started.time + jobs.work[started.job] * pace
        by_last = last_servers(counts, owner, started.server, started.time, finish)[started.server]
        wait = np.full(jobs.time.size, np.inf)
        wait[started.job] = started.wait

        tables = []
        for measure in self.on_time_measures(problem):
            element, limit = measure.elements(jobs.kind, jobs.time), measure.limits[jobs.kind]
            late = (wait > limit) & (element >= 0)
            latest = (jobs.time + np.minimum(limit, jobs.patience))[late]
            missed = Jobs(*(column[late] for column in jobs))
            add = rescued(
                missed, latest, element[late], measure.size, roster.spells, roster.routing
            )
            lost = by_last & (element[started.job] >= 0)
            cells = variable[lost] * measure.size + element[started.job[lost]]
            remove = np.bincount(cells, minlength=add.size)
            tables.append(np.reshape([add.ravel(), remove], (2, counts.size, -1)))
        return problem.outcome(trace, np.concatenate(tables, axis=2))

    def margins(self, problem: Problem, x: Array, sample: Sample) -> Margins:
        add, remove = sample.gradient
        return Margins.of_slack(problem, sample, add, np.where(x[:, None] > 0, remove, add))
