"""What a search knows: it simulates rounds, and keeps a wide and a near model of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from desim.estimate import Estimate
from desim.optimizers.base import Step
from desim.optimizers.surrogate.exploring import spread_out
from desim.optimizers.surrogate.models import Models, capacity
from desim.optimizers.surrogate.observations import MOST_CONSTRAINTS, Observations
from desim.optimizers.surrogate.transform import Transform
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array

# The near model zooms in by forgetting what lies this many standard deviations of noise above
# the best, but it always keeps this share of its capacity.
_TOWERING = 20.0
_ALWAYS_KEPT = 0.5
# A reading counts as nearer by this power of its replications, so that precise ones are kept.
_PRECISION_POWER = 0.25
_CLOSEST = 5
_CLEARLY_BETTER = 9.0  # In twice the log density: a Bayes factor of 90.


class History:
    """One search's observations. Models of them are fitted when asked for, once for each round.

    Args:
        anchor: a decision that takes the place of the start, in a search on local transforms.
    """

    def __init__(self, runner: Runner, anchor: Array | None = None) -> None:
        problem = runner.problem
        self.runner = runner
        self.start = problem.start.astype(float) if anchor is None else anchor
        transform = Transform(problem.space, self.start, local=anchor is not None)
        self._transforms = [transform] * (1 + MOST_CONSTRAINTS)
        self.observations = Observations(problem.constraints, len(self.start))
        self.capacity = capacity(self.transform.size)
        self._wide: Models | None = None
        self._near: Models | None = None
        self._latest: Models | None = None
        self._used = 0

    @property
    def transform(self) -> Transform:
        """The objective's transform, in which points are drawn."""
        return self._transforms[0]

    def wide(self) -> Models:
        """Return models of readings that cover the whole feasible set."""
        observations = self.observations
        if not (self._wide and self._wide.seen == len(observations.points)):
            self._wide = self._fit(self._covering(), self._wide)
        self._latest = self._wide
        return self._wide

    def near(self, x: Array) -> Models:
        """Return models of the readings that tell most about the surroundings of ``x``."""
        observations, last = self.observations, self._near or self.wide()
        if not (self._near and self._near.seen == len(observations.points)):
            weights = np.max([each.relevance for each in last.responses], axis=0)
            distances = self.transform.distances(observations.points, x, weights)
            distances /= observations.outputs[0].count ** _PRECISION_POWER
            order = np.argsort(distances, kind="stable")
            heights = observations.heights[order]
            heights -= np.median(heights[:_CLOSEST])
            towering = heights > _TOWERING * last.objective.noise_there
            towering[: int(_ALWAYS_KEPT * self.capacity)] = False
            rows = np.sort(order[~towering][: self.capacity])
            self._near = self._fit(rows, last)
        self._latest = self._near
        return self._near

    def choose_transforms(self) -> None:
        """Give each output the stretched transform, if that fits its readings clearly better."""
        stretched = Transform(
            self.transform.space, self.start, stretched=True, local=self.transform.local
        )
        if not stretched.stretched:
            return
        last, rows = self.wide(), self._covering()
        plain, other = (
            Models.fit(
                [transform] * len(self._transforms), self.observations, rows, last, retune=True
            )
            for transform in (self.transform, stretched)
        )
        chosen = [
            second if second.misfit < first.misfit - _CLEARLY_BETTER else first
            for first, second in zip(plain.responses, other.responses, strict=True)
        ]
        self._transforms = [response.transform for response in chosen]
        self._wide = replace(plain, objective=chosen[0], constraints=chosen[1:])
        self._near = None

    def leave_basin(self) -> None:
        """Forget the near model, since the search goes on somewhere else."""
        self._near = None

    def simulate(self, points: Array, count: int) -> None:
        """Run a round on fresh replications. The model should know its first point well."""
        self.record(points, self.runner.evaluate_many(self.decisions(points), count))

    def record(self, points: Array, samples: Sequence[Sample]) -> None:
        """Take in a round, with a first guess at how far its shared noise has lifted it."""
        level, expected = 0.0, []
        if models := self._latest:
            level = models.objective.level_of(points[0], samples[0])
            expected = [each.unwarped(each.mean(points)) for each in models.responses]
        self.observations.add(points, samples, level, expected)
        self._used += len(points) * len(samples[0])

    def decisions(self, points: Array) -> Array:
        """Return points in the feasible set's own number type."""
        return points.astype(np.int64) if self.transform.space.integer else points

    def step(self, x: Array, models: Models) -> Step:
        """Return a step that recommends ``x``, with what the models believe of it."""
        mean, deviation = models.objective.margins(x[None])
        value = float(models.objective.unwarped(mean)[0])
        return Step(self.decisions(x), Estimate(value, 2 * float(deviation[0]), self._used))

    def _fit(self, rows: Array, last: Models | None) -> Models:
        models = Models.fit(self._transforms, self.observations, rows, last)
        self.observations.set_levels(rows, models.objective.levels())
        return models

    def _covering(self) -> Array:
        order = np.argsort(self.observations.heights, kind="stable")
        return spread_out(self.transform, self.observations.points, order, self.capacity)
