"""A round that sharpens the best decision: where it moves to, and what is simulated around it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from desim.optimizers.surrogate.chart import distinct
from desim.optimizers.surrogate.models import CAUTION, MARGIN, Models, best_of
from desim.optimizers.surrogate.response import Belief
from desim.types import Array

# The candidates of a round.
_NEAR, _ALONG, _ANYWHERE, _VISITED = 110, 40, 25, 20
_FRACTIONS = np.array([1.0, 0.7, 0.45, 0.25, 0.1])[:, None]
# Steps are between these multiples of the spread of the data, evenly in the logarithm.
_SHORTEST, _LONGEST = 0.03, 2.0
_POLISHES, _POLISH_DRAWS = 8, 60
_PATHS = 48
# One point in this many is a contender itself, in case the model misjudges what others tell of it.
_CONTENDER_EVERY = 6
_NEAR_TIE = 1.1
_FEWEST_POINTS = 4
_SWEEP = np.linspace(0, 1, 13)[:, None]


@dataclass(eq=False)
class Design:
    """The points of a round, and the share of the doubts that it is expected to settle."""

    points: Array
    settles: float


@dataclass(eq=False)
class Outlook:
    """Candidates around the best decision, and what the models believe of them.

    Args:
        best: the position of the candidate that is now recommended.
        contenders: the winner on each of some sample paths of the posterior.
        regret: the mean amount by which those paths' winners beat the recommended one.
        value: the recommended one's mean objective.
    """

    points: Array
    beliefs: list[Belief]
    best: int
    contenders: Array
    regret: float
    value: float

    @classmethod
    def of(cls, models: Models, x: Array, rng: np.random.Generator, *, roam: bool) -> Outlook:
        """Look around ``x`` and, with ``roam``, over the whole feasible set."""
        points = _candidates(models, x, rng, roam)
        beliefs = models.beliefs(points)
        best = models.recommended(beliefs, CAUTION * beliefs[0].deviations_from(0))
        values, *excesses = (_paths(belief, rng) for belief in beliefs)
        shortfall = np.zeros_like(values)
        for excess, response in zip(excesses, models.constraints, strict=True):
            shortfall += np.maximum(excess, 0) / response.unit
        contenders = best_of(values, shortfall)
        regret = np.abs(values[best] - values[contenders, np.arange(_PATHS)]).mean()
        value = models.objective.unwarped(beliefs[0].mean)[best]
        return cls(points, beliefs, best, contenders, float(regret), float(value))

    def design(self, spend: int, most: int) -> Design:
        """Choose up to ``most`` points, and their replications, to tell the contenders apart.

        Few points with many replications are quicker to model, so they win a near tie.
        """
        questions, count = self._questions(), math.ceil(spend / most)
        best = self._design(questions, spend // count, count)
        worth = best.settles
        while questions and spend // (count := max(count + 1, 2 * count)) >= _FEWEST_POINTS:
            fewer = self._design(questions, spend // count, count)
            if 1 - fewer.settles > _NEAR_TIE * (1 - worth) or fewer.settles < worth / _NEAR_TIE:
                break
            best, worth = fewer, max(worth, fewer.settles)
        return best

    def _design(
        self, questions: list[tuple[Belief, Array, float]], size: int, count: int
    ) -> Design:
        """Each point in turn is the one that would most reduce the doubts.

        It may lie well away from all the contenders, where a slope stands out from the noise.
        """
        studies = [_Study(*question, count, size) for question in questions]
        chosen = [self.best]
        spare = [i for i in dict.fromkeys(self.contenders.tolist()) if i != self.best]
        while studies:
            worth = np.sum([study.after(chosen[-1]) for study in studies], axis=0)
            if len(chosen) == min(size, len(self.points)):
                break
            worth[chosen] = -1
            spare = [i for i in spare if i not in chosen]
            if spare and len(chosen) % _CONTENDER_EVERY == _CONTENDER_EVERY - 1:
                chosen.append(spare[0])
            else:
                chosen.append(int(worth.argmax()))
        settles = sum(s.settled for s in studies) / (sum(q[2] for q in questions) or 1)
        return Design(self.points[chosen], settles)

    def _questions(self) -> list[tuple[Belief, Array, float]]:
        """For each output in doubt: rows that are the quantities in question, and their weight."""
        objective, *constraints = self.beliefs
        rivals = self.contenders[self.contenders != self.best]
        if len(rivals) < _PATHS // 4:  # The recommended one is safe, so test the closest others.
            others = np.flatnonzero(np.arange(len(self.points)) != self.best)
            gaps = np.abs(objective.mean - objective.mean[self.best])
            scores = gaps[others] / objective.deviations_from(self.best)[others]
            rivals = np.append(rivals, others[np.argsort(scores)[: _PATHS // 4]])
        if not len(rivals):
            return []
        eye = np.eye(len(self.points))
        questions = [(objective, eye[rivals] - eye[self.best], 1.0)]
        asked = np.append(rivals, [self.best] * (len(rivals) // 2)).astype(int)
        for belief in constraints:
            in_doubt = np.abs(belief.mean[asked]) < 2 * MARGIN * belief.deviations[asked]
            if in_doubt.any():
                questions.append((belief, eye[asked[in_doubt]], float(in_doubt.mean())))
        return questions


class _Study:
    """How one output's doubts fall as points are added to a round, by rank-one updates."""

    def __init__(self, belief: Belief, contrast: Array, weight: float, count: int, size: int):
        self._joint = belief.covariance + belief.noise / count
        self._joint.flat[:: len(self._joint) + 1] += belief.misfit
        self.settled = 0.0
        self._left = self._joint.diagonal().copy()
        self._least = 1e-6 * np.abs(self._left)
        self._links = contrast @ belief.covariance
        doubts = np.sqrt(np.abs(np.einsum("ij,ij->i", self._links, contrast))) + 1e-300
        # What a comparison is worth goes as its standard deviation.
        self._weights = weight / (doubts * doubts.sum())
        self._factors = np.zeros((size, len(self._left)))
        self._added = 0

    def after(self, point: int) -> Array:
        """Add a point, and return what each candidate would be worth next."""
        if self._left[point] > self._least[point]:
            root = np.sqrt(self._left[point])
            factor = (self._joint[point] - self._factors[:, point] @ self._factors) / root
            self._factors[self._added] = factor
            self._added += 1
            self.settled += self._weights @ self._links[:, point] ** 2 / root**2
            self._links -= np.outer(self._links[:, point] / root, factor)
            self._left -= factor**2
        left = np.where(self._left > self._least, self._left, np.inf)
        return np.asarray(self._weights @ self._links**2 / left)


def _paths(belief: Belief, rng: np.random.Generator) -> Array:
    from scipy.linalg import lapack

    # Pivoting copes with a covariance that rounding has left short of positive definite.
    factor, order, rank, _ = lapack.dpstrf(belief.covariance, lower=True)
    paths = np.empty((len(order), _PATHS))
    paths[order - 1] = np.tril(factor)[:, :rank] @ rng.normal(size=(len(order), _PATHS))[:rank]
    return np.asarray(belief.mean[:, None] + paths)


def _candidates(models: Models, x: Array, rng: np.random.Generator, roam: bool) -> Array:
    """``x`` first; the way to the models' minimum; and points of all scales around both."""
    chart = models.chart
    here = chart.coordinates(x[None])
    margins = MARGIN * np.array([each.margins(here)[1, 0] for each in models.constraints])
    good = models.ranked()
    target = _target(models, x, np.vstack([x, good[0]]), margins, rng)
    there = chart.coordinates(target)
    way = np.where(chart.choices, there, here + _FRACTIONS * (there - here))

    centers = np.array([x, target, target])[rng.integers(3, size=_NEAR)]
    near = chart.around(centers, _radii(models, _NEAR, rng), x, rng)
    # Differences of good points run along a narrow valley, as steps in single variables do not.
    ends = chart.coordinates(good[rng.integers(1 + len(good) // 3, size=(2, _ALONG))])
    lengths = 2 * _SHORTEST ** rng.random((_ALONG, 1))
    along = np.where(chart.choices, ends[0], there + lengths * (ends[0] - ends[1]))
    parts = [x, target, chart.settle(np.vstack([way, along]), x, rng), near]
    parts.append(good[:_VISITED])
    if roam:
        parts.append(chart.anywhere(x, _ANYWHERE, rng))
    return distinct(np.vstack(parts))


def _target(
    models: Models, x: Array, known: Array, margins: Array, rng: np.random.Generator
) -> Array:
    """The feasible point with the best mean: by a solver, then by steps in what is discrete."""
    chart = models.chart

    def best(*points: Array) -> Array:
        every = np.vstack(points)
        return np.asarray(every[best_of(*models.means(every, margins))])

    target = best(known)
    target = best(target, _swept(models, x, target, rng))
    # The solver ends on the margin or a rounding beyond it, so it aims a little further in.
    further = 1.05 * margins + 1e-6 * np.array([each.unit for each in models.constraints])
    solved = models.lowest(target, chart.window(x), further)
    target = best(target, chart.settle(solved[None], x, rng))
    if chart.whole.any():
        for _ in range(_POLISHES):
            centers = np.tile(target, (_POLISH_DRAWS, 1))
            steps = chart.around(centers, _SHORTEST * _radii(models, _POLISH_DRAWS, rng), x, rng)
            target, last = best(target, steps), target
            if (target == last).all():
                break
    return target


def _swept(models: Models, x: Array, center: Array, rng: np.random.Generator) -> Array:
    """Each variable alone across the data's range, and all at their best values together."""
    chart = models.chart
    seen = chart.coordinates(models.points)
    values = seen.min(axis=0) + _SWEEP * np.ptp(seen, axis=0)
    values[:, chart.choices] = np.rint(values[:, chart.choices])
    lines = np.where(np.eye(chart.size, dtype=bool), values[:, None], chart.coordinates(center))
    heights = models.objective.mean(lines.reshape(-1, chart.size)).reshape(values.shape)
    each, lowest = np.arange(chart.size), heights.argmin(axis=0)
    better = heights.min(axis=0) < models.objective.mean(chart.coordinates(center[None]))
    together = np.where(better, values[lowest, each], chart.coordinates(center))
    return chart.settle(np.vstack([together, lines[lowest, each]]), x, rng)


def _radii(models: Models, count: int, rng: np.random.Generator) -> Array:
    sizes = _LONGEST * (_SHORTEST / _LONGEST) ** rng.random((count, 1))
    spread = models.objective.kernel.spread
    return np.asarray(sizes * np.sqrt(spread / models.objective.relevance))
