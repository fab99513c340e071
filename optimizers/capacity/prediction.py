"""A problem's limits and objective at any plan, from real runs of others and replays of those."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from desim.problem import Problem
from desim.problem.responses import Responses, observed
from desim.problem.sample import Sample
from desim.replay.alone.demand import Demand
from desim.running import Runner
from desim.running.failures import FAILED, Failure
from desim.running.readings import Reading, sample_of
from desim.types import Array

_REPLAY_ERROR = 0.3  # Of the change that a replay gives.
_FITTED_ERROR = 1.0  # The same, for a measure that follows the waits by fitted slopes.
_SLOPE_REQUESTS = 500_000  # To serve, for the differences of one resource.
_FEWEST_RUNS = 8
_MOST_KEPT = 128  # Of a batch's runs, for replays. The others count in its means.
_NEGLIGIBLE = 0.03  # A batch with a smaller share of the weight is not replayed.
_NESTED = 0.9  # The share of a hold spent at another resource, from which a job needs both.


@dataclass(eq=False)
class Batch:
    """Real runs of one plan.

    Args:
        levels: the capacity of each resource in each of its cells.
        mean: each element's level; NaN if it had no cases.
        variance: of that, times the number of runs.
    """

    x: Array
    levels: list[Array]
    sample: Sample
    demands: list[Demand]
    by_run: Array
    mean: Array
    variance: Array
    inside: Array

    @classmethod
    def run(cls, runner: Runner, responses: Responses, x: Array, numbers: range) -> Batch:
        """Return these replications of a plan."""
        readings = runner.map("requests", partial(_requests, responses), x, numbers[:_MOST_KEPT])
        sample, details = sample_of(readings), [each.details for each in readings]
        undefined = ~np.isfinite(np.hstack(observed(runner.problem, x, sample))).all(axis=1)
        if undefined.any() and runner.bad:
            sample.measures[FAILED] = undefined * float(Failure.UNDEFINED)
            (sample,) = runner.judged([x], [sample])
        if others := numbers[_MOST_KEPT:]:
            sample = Sample.join([sample, runner.evaluate(x, others)])
        sums, cases = observed(runner.problem, x, sample)
        usual = np.where(cases.any(axis=0), cases.mean(axis=0), np.nan)
        mean = sums.mean(axis=0) / usual
        return cls(
            x=x,
            levels=[each.levels(x) for each in responses.staffed],
            sample=sample,
            demands=responses.demands(details),
            by_run=(sums / np.where(cases > 0, cases, np.nan))[:_MOST_KEPT],
            mean=mean,
            variance=((sums - mean * cases) / usual).var(axis=0, ddof=1),
            inside=np.mean([each["inside"] for each in details], axis=0),
        )

    def __len__(self) -> int:
        return len(self.sample)


class Prediction(NamedTuple):
    """Each element's level, the variance of one run's, and that of the estimate."""

    mean: Array
    variance: Array
    squared_error: Array


class Predictor:
    """Each batch says: what its real runs gave, plus the change that their replay gives.

    The batches are pooled, element by element. One counts for less the more its replay had to
    change that element, and the further its plan is from the one in question.
    """

    def __init__(self, responses: Responses) -> None:
        self.responses = responses
        self.batches: list[Batch] = []
        self._slopes: list[Array] = []
        self._known: dict[bytes, Prediction] = {}

    def add(self, batch: Batch) -> None:
        """Take more real runs into account."""
        self.batches.append(batch)
        self._known.clear()
        self._slopes = self.responses.slopes([(each.by_run, each.demands) for each in self.batches])

    @property
    def answering(self) -> Array:
        """A mask of the elements that follow each resource's replay, a row for each."""
        return np.array([each.any(axis=1) for each in self._slopes])

    @property
    def nested(self) -> list[tuple[int, int]]:
        """The pairs of resources of which the first is held only while the second is needed."""
        return [(a, b) for a, b in np.argwhere(self.batches[-1].inside >= _NESTED).tolist()]

    def predict(self, x: Array) -> Prediction:
        """Return what is to be expected of a plan."""
        key = x.tobytes()
        if key not in self._known:
            self._known[key] = self._pooled(x)
        return self._known[key]

    def differences(self, x: Array, resource: int, steps: Array) -> Array:
        """Return the change in each element, by row, from a step in each cell of a resource."""
        batch = self.batches[int(np.argmax(self._worth(x).min(axis=1)))]
        staffed, demand = self.responses.staffed[resource], batch.demands[resource]
        change = staffed.levels(x) - batch.levels[resource]
        runs = max(int(_SLOPE_REQUESTS / len(steps) / (demand.counts.mean() or 1)), _FEWEST_RUNS)
        here = demand.replayed(change, runs)
        moved = [demand.replayed(change + step, runs) for step in np.diag(steps)]
        return np.asarray(self._slopes[resource] @ (moved - here).T)

    def _worth(self, x: Array) -> Array:
        """For each batch by row, and each element, as many runs of ``x`` as it is worth at most.

        A replay does not see what one resource does to the requests for another.
        """
        levels = [each.levels(x) for each in self.responses.staffed]
        unseen = np.where(self.answering, _REPLAY_ERROR, 1)
        worth = []
        for batch in self.batches:
            moved = [np.abs(own - now).sum() for own, now in zip(batch.levels, levels, strict=True)]
            whole = np.maximum(np.concatenate(batch.levels), np.concatenate(levels)).sum()
            worth.append(1 / (1 / len(batch) + (moved @ unseen / max(whole, 1)) ** 2))
        return np.array(worth)

    def _pooled(self, x: Array) -> Prediction:
        worth = self._worth(x)
        kept = worth.max(axis=1) >= _NEGLIGIBLE * worth.max(axis=1).sum()
        batches = [batch for batch, is_kept in zip(self.batches, kept, strict=True) if is_kept]
        parts = np.array([self._changes(batch, x) for batch in batches])
        changes = parts.sum(axis=1)
        means = np.array([batch.mean for batch in batches])
        has_cases = np.isfinite(means)
        variances = np.where(has_cases, [batch.variance for batch in batches], 0)
        errors = np.full(self.responses.size, _REPLAY_ERROR)
        for rows in self.responses.fitted.values():
            errors[rows] = _FITTED_ERROR
        doubts = errors**2 * (parts**2).sum(axis=1) + np.finfo(np.float32).tiny

        def weights(variance: Array) -> Array:
            return np.asarray(has_cases / (variance / worth[kept] + doubts))

        # A batch's own variance would favour those that were lucky.
        variance = _weighted(variances, weights(variances.max(axis=0)))
        found = weights(variance)
        mean = _weighted(np.where(has_cases, means + changes, 0), found)
        mean[~has_cases.any(axis=0)] = 0  # With no variance either, it has no risk.
        return Prediction(mean, variance, _weighted(np.zeros(found.shape), found, 1))

    def _changes(self, batch: Batch, x: Array) -> Array:
        """What the replay of each resource, by row, adds to each element."""
        changes = np.zeros((len(batch.demands), self.responses.size))
        for resource, (staffed, demand) in enumerate(
            zip(self.responses.staffed, batch.demands, strict=True)
        ):
            if (moved := staffed.levels(x) - batch.levels[resource]).any():
                waits = demand.replayed(moved) - demand.replayed(0 * moved)
                changes[resource] = self._slopes[resource] @ waits
        return changes


def _weighted(values: Array, weights: Array, added: float = 0) -> Array:
    total = weights.sum(axis=0)
    return np.asarray(((values * weights).sum(axis=0) + added) / np.where(total > 0, total, np.inf))


def _requests(
    responses: Responses, problem: Problem, x: Array, seed: int, replication: int
) -> Reading:
    outcome = problem.replicate(x, seed, replication)
    trace = outcome.trace
    assert trace is not None
    return Reading(outcome.measures, trace.notes, trace.drew, responses.read(trace), outcome.value)
