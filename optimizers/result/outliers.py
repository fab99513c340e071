"""What a search saw, as evidence of a rare outcome that its final samples missed.

An extreme value during the search may belong to a poor decision alone. So the replication that gave
it is run again for the start and the answer, and counts only if it is extreme for them too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from desim.estimate import Comparison, Estimate, mean_bounds
from desim.estimate.comparison import share_of
from desim.optimizers.selection.clean_up import Visits
from desim.problem.sample import Sample
from desim.running.final import FinalPair
from desim.types import Array

_MOST_REPLAYS = 5
_BY_CHANCE = 1e-4
_NEIGHBOURS = 10  # On each side, for a decision that was simulated once.
_QUARTILE_RANGES = 8  # Exponential noise goes so far from its median once in 10,000 times.


@dataclass(frozen=True)
class Outlier:
    """One of the ``among`` replications of a search, with the objective at two decisions."""

    replication: int
    among: int
    start: float
    best: float

    def __neg__(self) -> Outlier:
        return replace(self, start=-self.start, best=-self.best)

    def met_in(self, start: Sample, best: Sample) -> bool:
        """Return whether these samples hold values like this one's."""
        gain = self.start - self.best
        scale = max(abs(self.start), abs(self.best))
        if _beyond(gain, start.values - best.values, scale):
            return False
        return not _beyond(self.best, best.values, scale)


def suspects(seen: Visits, pair: FinalPair) -> list[int]:
    """Return the replications in which the search's values strayed furthest, if any did."""
    groups = list(seen.values.values())
    means = np.array([np.mean(list(group.values())) for group in groups])
    usual = max(_span(pair.first.values), _span(pair.second.values))
    strays: dict[int, float] = {}
    for i, group in enumerate(groups):
        values = np.array(list(group.values()))
        if len(values) > 1:
            if np.ptp(values) <= 2 * usual:
                continue
            centre, least = float(np.median(values)), usual
        else:
            near = np.sort(means[max(0, i - _NEIGHBOURS) : i + _NEIGHBOURS + 1])
            low, centre, high = near[[len(near) // 4, len(near) // 2, 3 * len(near) // 4]]
            least = max(2 * usual, _QUARTILE_RANGES * (high - low))
        for number, distance in zip(group, np.abs(values - centre).tolist(), strict=True):
            if distance > least + 1e-9 * abs(centre):
                strays[number] = max(distance, strays.get(number, 0.0))
    return sorted(strays, key=lambda number: -strays[number])[:_MOST_REPLAYS]


def confirmed_outliers(pair: FinalPair, numbers: Sequence[int], seen: Visits) -> list[Outlier]:
    """Return those replications that are extreme for the pair's own decisions."""
    among = len(set().union(*seen.values.values())) if numbers else 0
    found = []
    for number in numbers:
        start, best = pair.simulate(range(number, number + 1))
        found.append(Outlier(number, among, start.mean, best.mean))
    return [each for each in found if not each.met_in(pair.first, pair.second)]


def allow_for(found: Comparison, outliers: Sequence[Outlier]) -> Comparison:
    """Return the comparison with room for outliers, at the highest rate that the counts allow."""
    difference = _widened(found.difference, [o.start - o.best for o in outliers], outliers[0])
    second = _widened(found.second, [o.best for o in outliers], outliers[0])
    relative = found.relative and share_of(difference, found.first)
    return replace(found, second=second, difference=difference, relative=relative)


def _widened(estimate: Estimate, values: Sequence[float], outlier: Outlier) -> Estimate:
    trials = outlier.among + estimate.count
    events = np.arange(trials) < len(values)
    chance = mean_bounds(events, (1 - estimate.confidence) / 2).high
    shifts = chance * (np.array(values) - estimate.mean)
    if np.abs(shifts).max() <= estimate.half_width / 10:
        return estimate
    extreme = values[int(np.argmax(np.abs(shifts)))]
    doubt = (
        f"replication {outlier.replication:,}, one of the search's {outlier.among:,}, gives a rare "
        f"outcome {abs(extreme - estimate.mean):,.6g} away from the mean, and none of the "
        f"{estimate.count:,} final ones does"
    )
    low = estimate.low + min(shifts.min(), 0)
    return estimate.between(low, estimate.high + max(shifts.max(), 0), doubt)


def _span(values: Array) -> float:
    """A sample's range or, if it is small, how far one more normal value might stray from it."""
    strays = Estimate.student(values, 1 - _BY_CHANCE).half_width * math.sqrt(len(values))
    return max(float(np.ptp(values)), strays)


def _beyond(value: float, values: Array, scale: float) -> bool:
    """Whether a value lies outside a sample's range by more than its span."""
    margin = _span(values) + 1e-9 * scale
    return bool(value > values.max() + margin or value < values.min() - margin)
