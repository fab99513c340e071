"""Subgradients of Atlason, Epelman and Henderson (2003) that take speed as a proxy for servers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from desim.errors import InputError
from desim.gradients._pool import PoolGradient
from desim.gradients.margins import Margins
from desim.problem import Problem
from desim.problem.sample import Outcome, Sample
from desim.randomness.arrivals import PoissonArrivals
from desim.server_pool.events import JobStarted
from desim.server_pool.measures import events_of
from desim.types import Array


@dataclass(frozen=True, repr=False)
class ServiceRateLR(PoolGradient):
    """The likelihood ratio estimate, their (8) and (11), for exponential work.

    One more among y servers is taken to act as speeding all of them up by 1 / y. It says nothing
    of a group while that has nobody on duty.

    Args:
        roster: the pool's.
        pool: which of the model's pools.
        mean_work: of all jobs, or by kind.
        centred: subtract the mean count of prompt jobs before multiplying by the score, which
            keeps the mean and removes most of the variance. The paper does not.
    """

    _: KW_ONLY
    mean_work: float | Mapping[str, float]
    centred: bool = True

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        trace, roster, edges = problem.run(x, seed, replication), self.roster, self.cells()
        jobs, started = self.jobs(trace), events_of(trace, JobStarted, self.pool)
        given = self.mean_work
        means = np.array([given[k] if isinstance(given, Mapping) else given for k in roster.kinds])
        group = np.repeat(np.arange(len(roster.groups)), roster.counts(x).sum(axis=1))
        score = np.zeros((len(roster.groups), edges.size - 1))
        cell = np.searchsorted(edges, started.time, side="right") - 1
        surprise = 1 - jobs.work[started.job] / means[started.kind]
        np.add.at(score, (group[started.server], cell), surprise)
        prompt = np.concatenate([m(trace).ravel() for m in self.on_time_measures(problem)])
        return problem.outcome(trace, np.multiply.outer(score, np.append(prompt, 1)))

    def margins(self, problem: Problem, x: Array, sample: Sample) -> Margins:
        table, score = sample.gradient[..., :-1], sample.gradient[..., -1:]
        if self.centred and (count := len(sample)) > 1:
            means = [sample.measures[c.measure].mean(axis=0).ravel() for c in problem.constraints]
            table = (table - score * np.concatenate(means)) * count / (count - 1)
        cover = self.roster.cover(self.cells())
        on_duty = np.maximum(self.roster.counts(x) @ cover, 1)
        add = np.einsum("qc,gce->gqe", cover, table / on_duty[..., None]).reshape(x.size, -1)
        return Margins.of_slack(problem, sample, add, add)


@dataclass(frozen=True, repr=False)
class ServiceRateIPA(PoolGradient):
    """Smoothed perturbation analysis, their (9) and (10), for one group and one patient queue.

    The traced jobs are served again by the largest number ever on duty, slowed in proportion
    whenever there are fewer. Each job's chance of a prompt start, given the jobs before it, is
    smooth in those speeds.

    Args:
        roster: the pool's.
        pool: which of the model's pools.
        arrivals: the process that the jobs come from.
    """

    _: KW_ONLY
    arrivals: PoissonArrivals

    def __post_init__(self) -> None:
        if len(self.roster.groups) > 1 or len(self.roster.kinds) > 1:
            raise InputError("ServiceRateIPA needs a roster with one group and one kind of job")

    def cost(self, problem: Problem) -> int:
        return 2

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        from desim.gradients._pool_kernels import availability

        trace, edges = problem.run(x, seed, replication), self.cells()
        jobs = self.jobs(trace)
        if (jobs.patience < math.inf).any():
            raise InputError("ServiceRateIPA needs jobs that never give up")
        on_duty = self.roster.counts(x)[0] @ self.roster.cover(edges)
        most = max(1, round(on_duty.max()))
        work = jobs.work * self.roster.routing.pace[0, 0]
        # With nobody on duty the work must still creep on, or it would have no derivative.
        free, slopes = availability(jobs.time, work, most, edges, np.maximum(on_duty, 0.1) / most)
        previous, tables = np.append(self.arrivals.edges[0], jobs.time), []
        for measure in self.on_time_measures(problem):
            earliest = free - measure.limits[0]
            element = measure.elements(np.zeros(free.size, int), earliest)
            bites = (earliest > previous) & (element >= 0)
            density = self._density(previous[bites], earliest[bites])
            table = np.zeros((measure.size, edges.size - 1))
            np.add.at(table, element[bites], -density[:, None] * slopes[bites] / most)
            tables.append(table)
        return problem.outcome(trace, np.vstack(tables))

    def margins(self, problem: Problem, x: Array, sample: Sample) -> Margins:
        add = self.roster.cover(self.cells()) @ sample.gradient.T
        return Margins.of_slack(problem, sample, add, add)

    def _density(self, previous: Array, time: Array) -> Array:
        """Of the next arrival at ``time``, after one at ``previous``."""
        edges, rates = self.arrivals.edges, self.arrivals.rates
        total = np.append(0, np.cumsum(rates * np.diff(edges)))
        rate = np.append(rates, 0)[np.searchsorted(edges, time, side="right") - 1]
        expected = np.interp(time, edges, total) - np.interp(previous, edges, total)
        return np.asarray(rate * np.exp(-expected))
