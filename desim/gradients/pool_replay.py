"""The pseudo-gradient of a pool: replay its traced jobs with one server more, or one fewer."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from desim.gradients._pool import PoolGradient
from desim.gradients.margins import Margins
from desim.problem import Problem
from desim.problem.sample import Outcome, Sample
from desim.server_pool.measures import OnTime
from desim.types import Array


@dataclass(frozen=True, repr=False)
class PoolReplay(PoolGradient):
    """Prompt jobs gained by one more server in each group and shift, and lost with one fewer.

    The traced jobs are served again, twice for each group: with one more of its servers on duty
    all day, and with one fewer. So other servers stand in as they really would, and the cost does
    not grow with the number of shifts. A shift is credited with the difference that this makes to
    the jobs which arrive while its server is at work. That is exact for one shift; and jobs are
    taken to arrive as traced, whatever the staffing.

    Args:
        roster: the pool's.
        pool: which of the model's pools, in the order of their making.
    """

    def cost(self, problem: Problem) -> int:
        return 2 + 2 * len(self.roster.groups)

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        from desim.gradients._pool_kernels import replay

        trace = problem.run(x, seed, replication)
        jobs, roster = self.jobs(trace), self.roster
        edges, limits = self._layout(self.on_time_measures(problem))
        until = math.inf if problem.model.until is None else float(problem.model.until)
        table = replay(jobs, edges, limits, roster, x, until)
        length = jobs.work * self._usual_pace()[jobs.kind]
        return problem.outcome(trace, np.append(table, [length.sum(), length @ length]))

    def margins(self, problem: Problem, x: Array, sample: Sample) -> Margins:
        measures, roster = self.on_time_measures(problem), self.roster
        edges, limits = self._layout(measures)
        groups, mean = len(roster.groups), sample.gradient
        table = mean[:-2].reshape(2 + 2 * groups, -1)
        offered, level, add, remove = table[0], table[1], table[2::2], table[3::2]
        _, kind, cell = np.indices((*limits.shape, edges.size - 1)).reshape(3, -1)
        staffed = (roster.counts(x) @ roster.cover(edges) > 0)[:, cell]
        remove = np.where(staffed, remove, add)

        weights = []
        for measure in measures:
            ours = (limits == measure.limits).all(axis=1).repeat(kind.size // len(limits))
            element = measure.elements(kind, edges[cell])
            weights.append(ours & (element == np.arange(measure.size)[:, None]))
        kept = np.vstack(weights).any(axis=0) & (offered > 0)
        overtime = mean[-1] / (2 * mean[-2]) if mean[-2] else 0.0
        presence = self._presence(edges, overtime)[:, cell[kept]].astype(np.float32)
        # The effect on the log odds over the whole day, for each limit and kind.
        room, by_cell = offered - level, (groups, -1, edges.size - 1)
        spread = (level * room / np.maximum(offered, 1e-9)).reshape(by_cell[1:]).sum(axis=1)
        typical = (add + remove).reshape(by_cell).sum(axis=2) / (2 * spread + 1e-9)
        add, remove, typical = (
            (side[:, None, kept].astype(np.float32) * presence).reshape(roster.size, kept.sum())
            for side in (add, remove, np.clip(typical, 0, 1).repeat(edges.size - 1, axis=1))
        )
        worth = 1.0 * np.vstack(weights)[:, kept]
        return Margins(add, remove, level[kept], room[kept], worth, groups, typical)

    def _layout(self, measures: list[OnTime]) -> tuple[Array, Array]:
        limits = dict.fromkeys(tuple(measure.limits) for measure in measures)
        return self.cells(*(measure.edges for measure in measures)), np.array(list(limits))

    def _usual_pace(self) -> Array:
        routing = self.roster.routing
        return np.asarray(routing.pace[routing.groups_of[:, 0], np.arange(len(self.roster.kinds))])

    def _presence(self, edges: Array, overtime: float) -> Array:
        """The share of each cell that each shift is at work, finishing a last job included."""
        spells, presence = self.roster.spells, self.roster.cover(edges)
        if overtime:
            edges = np.clip(edges, -1e200, 1e200)
            resumes = np.append(spells.start[1:], math.inf)
            resumes[spells.first[1:] - 1] = math.inf
            since = np.clip(edges - spells.end[:, None], 0, None)
            away = np.minimum(since, resumes[:, None] - np.minimum(spells.end, 1e200)[:, None])
            worked = -overtime * np.diff(np.exp(-away / overtime), axis=1)
            presence = presence + np.add.reduceat(worked, spells.first[:-1]) / np.diff(edges)
        return presence
