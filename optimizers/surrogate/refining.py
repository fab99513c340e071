"""A round that sharpens the best decision: where it moves to, and what is simulated around it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from desim.optimizers.surrogate.belief import Belief
from desim.optimizers.surrogate.candidates import candidates
from desim.optimizers.surrogate.models import CAUTION, MARGIN, Models, best_of
from desim.types import Array

_PATHS = 48
# One point in this many is a contender itself, in case the model misjudges what others tell of it.
_CONTENDER_EVERY = 6
_NEAR_TIE = 1.1  # As a ratio of the doubts that two designs settle, and of those that they leave.
_FEWEST_POINTS = 4
# A round's points share their noise, so only more replications tell how near a bound they all are.
_FEWEST_IF_CONSTRAINED = 2
_ROUNDING = 1e-6


@dataclass(eq=False)
class Design:
    """The points of a round, and the share of the doubts that it is expected to settle."""

    points: Array
    settles: float


@dataclass(eq=False)
class _Question:
    """Quantities of one output that are in doubt, each a row of ``contrast``."""

    belief: Belief
    contrast: Array
    weight: float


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
        points = candidates(models, x, rng, roam)
        beliefs = models.beliefs(points)
        best = models.recommended(beliefs, CAUTION * beliefs[0].deviations_from(0))
        values, *excesses = (belief.paths(_PATHS, rng) for belief in beliefs)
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
        fewest = _FEWEST_IF_CONSTRAINED if len(self.beliefs) > 1 else _FEWEST_POINTS
        while questions and spend // (count := max(count + 1, 2 * count)) >= fewest:
            fewer = self._design(questions, spend // count, count)
            if 1 - fewer.settles > _NEAR_TIE * (1 - worth) or fewer.settles < worth / _NEAR_TIE:
                break
            best, worth = fewer, max(worth, fewer.settles)
        return best

    def _design(self, questions: list[_Question], size: int, count: int) -> Design:
        """Each point in turn is the one that would most reduce the doubts.

        It may lie well away from all the contenders, where a slope stands out from the noise.
        """
        studies = [_Updates(question, count, size) for question in questions]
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
        settles = sum(s.settled for s in studies) / (sum(q.weight for q in questions) or 1)
        return Design(self.points[chosen], settles)

    def _questions(self) -> list[_Question]:
        """How the contenders compare with the recommended one, and whether each is feasible."""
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
        questions = [_Question(objective, eye[rivals] - eye[self.best], 1.0)]
        asked = np.append(rivals, [self.best] * (len(rivals) // 2)).astype(int)
        for belief in constraints:
            in_doubt = np.abs(belief.mean[asked]) < 2 * MARGIN * belief.deviations[asked]
            if in_doubt.any():
                questions.append(_Question(belief, eye[asked[in_doubt]], float(in_doubt.mean())))
        return questions


class _Updates:
    """How one output's doubts fall as points are added to a round, by rank-one updates."""

    def __init__(self, question: _Question, count: int, size: int) -> None:
        belief, contrast = question.belief, question.contrast
        self._joint = belief.covariance + belief.noise / count
        self._joint.flat[:: len(self._joint) + 1] += belief.misfit
        self.settled = 0.0
        self._left = self._joint.diagonal().copy()
        self._least = _ROUNDING * np.abs(self._left)
        self._links = contrast @ belief.covariance
        variances = np.abs(np.einsum("ij,ij->i", self._links, contrast))
        doubts = np.sqrt(variances + _ROUNDING * belief.misfit)
        self._doubts = doubts
        # What a comparison is worth goes as its standard deviation.
        self._weights = question.weight / (doubts * doubts.sum())
        self._factors = np.zeros((size, len(self._left)))
        self._added = 0

    def after(self, point: int) -> Array:
        """Add a point, and return what each candidate would be worth next."""
        if self._left[point] > self._least[point]:
            root = np.sqrt(self._left[point])
            factor = (self._joint[point] - self._factors[:, point] @ self._factors) / root
            # Without noise, rounding can leave a correlation above 1, which would grow without end.
            most = np.sqrt(np.maximum(self._left, 0))
            factor = factor.clip(-most, most)
            learned = (self._links[:, point] / root).clip(-self._doubts, self._doubts)
            self._factors[self._added] = factor
            self._added += 1
            self.settled += self._weights @ learned**2
            self._links -= np.outer(learned, factor)
            self._left -= factor**2
        left = np.where(self._left > self._least, self._left, np.inf)
        return np.asarray(self._weights @ self._links**2 / left)
