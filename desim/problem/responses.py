"""How a problem's limits and objective answer to the replays of single resources."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np

from desim.measures.measure import Measure
from desim.measures.usage import split_name
from desim.problem.problem import Problem
from desim.problem.readers import ClassReader, NamedReader, PooledReader, label_of
from desim.problem.sample import SUM, Sample
from desim.problem.staffed import Staffed
from desim.replay.alone.demand import Demand
from desim.replay.alone.features import Feature
from desim.replay.alone.site import requests_at, share_inside
from desim.resources.groups import groups_of
from desim.resources.ledger import ledger_of
from desim.trace import Trace
from desim.types import Array

# The statistics that move with a feature, one for one or the other way. Any other is fitted.
_OF_RESOURCES = {
    "wait": ("wait", 1),
    "within": ("late", -1),
    "gave_up": ("gave_up", 1),
    "utilization": ("utilization", 1),
}
_OF_PROCESSES = {
    "time": ("time", 1),
    "served_time": ("time", 1),
    "within": ("late", -1),
    "gave_up_share": ("gave_up_share", 1),
    "balked_share": ("balked_share", 1),
    "served_share": ("unserved", -1),
}
_FITTED_TO_RESOURCES = ("wait", "unserved", "utilization")
_FITTED_TO_PROCESSES = ("time", "unserved")
_FITTED_RUNS = 100  # The latest.
_CLEAR = 3.0  # The t statistic from which a feature is taken into a fit.
_RUNS_FOR_EACH = 4  # Of a fit's terms.
_EXACT = 1e-18  # Of the variance, what rounding may leave unexplained.


@dataclass
class _Target:
    """One limit's elements or the objective, and the features that each may follow.

    Args:
        sign: 1 if more of the measure is better, and else −1.
        slope: of the measure in each of those features; None if it has to be fitted.
    """

    name: str
    rows: range
    sign: float
    slope: float | None = None
    features: list[tuple[int, Feature]] = field(default_factory=list)


class Responses:
    """A problem's *elements*: each element of each limit, then the objective if it is simulated.

    Each is turned so that more is better, and a limit's is 0 at its bound.

    Args:
        seen: what ``look`` gives.
        sample: of any decision, to show how many elements there are.
    """

    def __init__(
        self, problem: Problem, staffed: Sequence[Staffed], seen: Mapping[str, Any], sample: Sample
    ) -> None:
        self.staffed = list(staffed)
        self._seen = seen
        self._whole = [[Feature(each) for each in _FITTED_TO_RESOURCES] for _ in staffed]
        self.features: list[list[Feature]] = [list(each) for each in self._whole]
        self._targets: list[_Target] = []
        self.size = 0
        bounds = [each.columns(sample).bound for each in problem.constraints]
        self.bounds = np.concatenate([np.zeros(0), *bounds])
        for constraint, bound in zip(problem.constraints, bounds, strict=True):
            read = None
            if constraint.per is None or constraint.measure.endswith(SUM):
                read = problem.measures[constraint.name]
            periods = np.size(sample.measures[constraint.measure][0])
            sign = -1 if constraint.at_least is None else 1
            self._add(constraint.name, read, len(bound), periods, sign)
        if problem.objective is not None:
            name = label_of(problem.objective) or problem.name
            self._add(name, problem.objective, 1, 1, -problem.sign)

    @property
    def fitted(self) -> dict[str, range]:
        """The elements of each measure whose slopes are not known beforehand."""
        return {target.name: target.rows for target in self._targets if target.slope is None}

    def read(self, trace: Trace) -> dict[str, Any]:
        """Return what replays need of one run."""
        ledger, staffed = ledger_of(trace), self.staffed
        inside = np.zeros((len(staffed), len(staffed)))
        for outer, inner in permutations(range(len(staffed)), 2):
            inside[outer, inner] = share_inside(ledger, staffed[outer].name, staffed[inner].name)
        requests = [
            requests_at(trace, each.name, each.timing, features, each.pooled)
            for each, features in zip(staffed, self.features, strict=True)
        ]
        return {"requests": requests, "inside": inside}

    def demands(self, runs: Sequence[Mapping[str, Any]]) -> list[Demand]:
        """Return the demand for each resource, from what was read of some runs."""
        by_resource = zip(*(run["requests"] for run in runs), strict=True)
        return list(map(Demand, by_resource, self.features))

    def slopes(self, runs: Sequence[tuple[Array, Sequence[Demand]]]) -> list[Array]:
        """Return for each resource the slope of each element, by row, in each of its features.

        Args:
            runs: to fit to, in batches: the elements' levels in each run, and the demands.
        """
        found = [np.zeros((self.size, sum(each.size for each in own))) for own in self.features]
        if self.fitted:
            levels = np.vstack([each for each, _ in runs])[-_FITTED_RUNS:]
            by_resource = list(zip(*(demands for _, demands in runs), strict=True))
            traced = [np.vstack([d.traced for d in own])[-_FITTED_RUNS:] for own in by_resource]
            counts = np.sum(
                [np.concatenate([d.counts for d in own]) for own in by_resource], axis=0
            )
        for target in self._targets:
            for place, row in enumerate(target.rows):
                terms = [(r, self._column(r, feature, place)) for r, feature in target.features]
                slopes = np.full(len(terms), target.sign * (target.slope or 0))
                if target.slope is None and terms:
                    columns = np.column_stack([traced[r][:, column] for r, column in terms])
                    slopes = _fitted(levels[:, row], columns, counts[-_FITTED_RUNS:])
                for (resource, column), slope in zip(terms, slopes, strict=True):
                    found[resource][row, column] = slope
        return found

    def _add(self, name: str, read: Any, size: int, periods: int, sign: float) -> None:
        target = _Target(name, range(self.size, self.size + size), sign)
        self._targets.append(target)
        self.size += size
        measure = _measure_of(read)
        if measure is None or measure.name in self._seen["outputs"] or periods not in (1, size):
            target.features = [(r, f) for r, own in enumerate(self._whole) for f in own]
            return
        thing, statistic = split_name(measure.name)
        limit = 0.0
        if within := re.fullmatch(r"within_([\d.]+)", statistic):
            statistic, limit = "within", float(within[1])
        groups = groups_of(tuple(self._seen["names"]))
        process = None if thing in groups else thing
        statistics: Sequence[str] = _FITTED_TO_PROCESSES if process else _FITTED_TO_RESOURCES
        if known := (_OF_PROCESSES if process else _OF_RESOURCES).get(statistic):
            statistics, target.slope = [known[0]], known[1]
        reached = [
            number
            for number, each in enumerate(self.staffed)
            if process or not set(groups[thing]).isdisjoint(groups[each.name])
        ]
        if not process and len(reached) > 1 and target.slope:
            target.slope /= len(reached)  # The measure pools them.
        for number in reached:
            added = [Feature(each, measure, periods, process, limit) for each in statistics]
            self.features[number] += added
            target.features += [(number, feature) for feature in added]

    def _column(self, resource: int, feature: Feature, place: int) -> int:
        own = self.features[resource]
        return sum(each.size for each in own[: own.index(feature)]) + min(place, feature.size - 1)


def observed(problem: Problem, x: Array, sample: Sample) -> tuple[Array, Array]:
    """Return each element's sum and cases in each replication. Its level is their ratio."""
    sums = [each.slack(sample) for each in problem.constraints]
    cases = [each.columns(sample).per for each in problem.constraints]
    if problem.objective is not None:
        known = 0 if problem.costs is None else problem.costs @ x
        sums.append((known - sample.values)[:, None])
        cases.append(np.ones((len(sample), 1)))
    return np.hstack(sums), np.hstack(cases)


def _measure_of(read: Any) -> Measure | None:
    if isinstance(read, NamedReader):
        return Measure(read.name) if "." in read.name else None
    return read.measure if isinstance(read, ClassReader | PooledReader) else None


def _fitted(levels: Array, features: Array, counts: Array) -> Array:
    """Least squares on the features that forward selection takes.

    A busy day has both longer waits and more output. The numbers of requests take that up.
    """
    defined = np.isfinite(levels)
    levels, features = levels[defined], features[defined]
    slopes = np.zeros(features.shape[1])
    if len(levels) <= _RUNS_FOR_EACH:
        return slopes
    fixed = np.column_stack([np.ones(len(levels)), counts[defined]])

    def fit(columns: list[int]) -> tuple[float, Array]:
        design = np.column_stack([features[:, columns], fixed])
        found = np.linalg.lstsq(design, levels)[0]
        return float(np.sum((levels - design @ found) ** 2)), found[: len(columns)]

    taken: list[int] = []
    left = fit(taken)[0]
    while len(taken) < min(len(slopes), len(levels) // _RUNS_FOR_EACH):
        fits = {c: fit([*taken, c]) for c in range(len(slopes)) if c not in taken}
        best = min(fits, key=lambda column: fits[column][0])
        rest, found = fits[best]
        freedom = len(levels) - len(taken) - fixed.shape[1] - 1
        if left <= _EXACT * (levels @ levels) or (left - rest) * freedom < _CLEAR**2 * rest:
            break
        taken.append(best)
        slopes[taken], left = found, rest
    return slopes
