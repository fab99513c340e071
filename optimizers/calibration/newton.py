"""The method of simulated moments, by Gauss-Newton steps on means that are pooled over rounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.experiments.ranging import point_at, sampled, shares_of, spread_over
from desim.notes import listed
from desim.optimizers.calibration.targets import Targets
from desim.running import Runner
from desim.types import Array

_SURVEY = 0.12  # Of the budget.
_ROUNDS, _GROWTH = 8, 1.35
_FOR_SLOPES = 0.5  # Of a round.
# Shares of each range: the step of a difference, and the longest move of a round.
_DIFFERENCE, _REACH = 0.06, 0.25
_NEAR = 2 * _DIFFERENCE  # A round that is no further off counts in the slopes.
_CURVATURE = 0.5  # Moving a mean by r along its slope is taken to miss by this times r².
_ROUNDING = 1e-4  # Of an observed value: the least error that it is taken to have.
_REAL = 6.0  # Times what their errors alone would give, from which slopes tell a direction.
_FLAT = 1e-6  # Of the greatest squared singular value. Differences are no more exact.


@dataclass(frozen=True, eq=False)
class _Round:
    """Residuals at a point, and their slopes in each share of a range. Rows are replications."""

    place: Array
    residuals: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the pooled rounds put the parameters, as shares of their ranges.

    Args:
        covariance: of those shares.
        unseen: by row, the directions in which the measures do not change.
        slopes: of each residual, by row, in those shares.
    """

    place: Array
    covariance: Array
    unseen: Array
    slopes: Array


class Newton:
    """A round runs its centre for the residuals, and a step to either side for each slope.

    Only means are compared, so no setting is favoured for its low variance. A residual is a
    logarithm where the measure is positive, in which queues are more nearly linear.
    """

    def __init__(self, runner: Runner, targets: Targets) -> None:
        self._runner = runner
        self._space = space = runner.problem.space
        self._targets = targets
        self._free = np.flatnonzero(space.lower < space.upper)
        self._rounds: list[_Round] = []
        self._is_positive = targets.values > 0
        self._units = np.abs(targets.values)

    def solve(self, rng: np.random.Generator) -> Solution:
        """Spend the runner's budget."""
        runner = self._runner
        place = self._survey(rng)
        least = 2 * (2 * len(self._free) + 2)
        shares = _GROWTH ** np.arange(min(_ROUNDS, runner.remaining // least))
        for done in range(len(shares)):
            spend = runner.remaining * shares[done] / shares[done:].sum()
            spend = min(max(spend, least), runner.remaining - least * (len(shares) - done - 1))
            self._rounds.append(self._round(place, int(spend)))
            found = self._step()
            place = found.place
        return found

    def decision(self, place: Array) -> Array:
        """Return the feasible decision at these shares."""
        return self._space.project(point_at(self._space, place.clip(0, 1)))

    def residuals(self, rows: Array) -> Array:
        """Return rows whose means are the residuals. Each is the first-order term of its run."""
        observed, means = self._targets.values, rows.mean(axis=0)
        # Far below the observed value a logarithm would have no end, so it goes on straight.
        turn = np.where(self._is_positive, np.maximum(means, observed / 4), 1)
        logs = np.log(turn / np.where(self._is_positive, observed, 1)) + rows / turn - 1
        return np.asarray(np.where(self._is_positive, logs, (rows - observed) / self._units))

    @property
    def observed_variance(self) -> Array:
        """That of each residual, from the error of the observed value."""
        return np.asarray((self._targets.errors / self._units) ** 2)

    def _survey(self, rng: np.random.Generator) -> Array:
        """Return the middle of the few points, of many over the whole box, that come nearest."""
        runner, space = self._runner, self._space
        points = [
            space.project(x) for x in spread_over(space, int(_SURVEY * runner.remaining), rng)
        ]
        samples = sampled(runner, points, [runner.fresh(1) for _ in points])
        rows = np.vstack([self._targets.simulated(each) for each in samples])
        if (undefined := np.isnan(rows).all(axis=0)).any():
            names = np.array(self._targets.names)[undefined].tolist()
            raise InputError(f"no run defines {listed(names)}")
        self._is_positive &= np.nanmin(rows, axis=0) >= 0
        spread = np.nanstd(rows, axis=0)
        self._units = np.where(self._is_positive, self._units, np.where(spread > 0, spread, 1))
        ranks = np.argsort(np.argsort(np.vstack([rows, self._targets.values]), axis=0), axis=0)
        nearest = np.argsort(((ranks[:-1] - ranks[-1]) ** 2).sum(axis=1))[:3]
        return np.asarray(np.median(shares_of(space, np.array(points)[nearest]), axis=0))

    def _round(self, place: Array, spend: int) -> _Round:
        runner, space = self._runner, self._space
        x = self.decision(place)
        pairs = max(int(_FOR_SLOPES * spend / (2 * len(self._free))), 2)
        numbers = runner.fresh(pairs)
        sides = [
            self._beside(x, variable, side) for variable in self._free.tolist() for side in (1, -1)
        ]
        own = runner.fresh(max(spend - pairs * len(sides), 2))
        samples = sampled(runner, [x, *sides], [own, *[numbers] * len(sides)])
        here, *others = (self.residuals(self._targets.simulated(each)) for each in samples)
        moves = shares_of(space, np.array(sides[::2])) - shares_of(space, np.array(sides[1::2]))
        rises = np.array(others[::2]) - np.array(others[1::2])
        slopes = np.einsum("vk,kre->rev", np.linalg.pinv(moves[:, self._free]), rises)
        return _Round(shares_of(space, x), here, slopes)

    def _beside(self, x: Array, variable: int, side: int) -> Array:
        space = self._space
        place = shares_of(space, x)
        place[variable] += side * _DIFFERENCE
        moved = point_at(space, place)
        if space.whole[variable] and abs(moved[variable] - x[variable]) < 1:
            moved[variable] = x[variable] + side
        return space.project(moved)

    def _step(self) -> Solution:
        latest = self._rounds[-1].place
        rows = self._slope_rows(latest)
        slopes = rows.mean(axis=0)
        level, covariance, offset = self._level(latest, slopes)
        covariance += np.diag(self.observed_variance)
        weights = _whitening(covariance, sum(len(each.residuals) for each in self._rounds))
        weighted = weights @ slopes
        _, sizes, directions = np.linalg.svd(weighted)
        sizes = np.pad(sizes, (0, len(directions) - len(sizes))) ** 2
        by_chance = (weights @ rows @ directions.T).var(axis=0, ddof=1).sum(axis=0) / len(rows)
        least = np.maximum(_REAL * by_chance, _FLAT * sizes.max())
        seen = sizes > least
        move = self._move(latest, weighted, weights @ level, directions, np.where(seen, 0, least))
        # The slopes' own errors count in proportion to how far they had to carry the means.
        covariance += np.cov(rows @ (move + offset), rowvar=False) / len(rows)
        solver = np.linalg.pinv(weighted @ directions[seen].T @ directions[seen], _FLAT) @ weights
        place = latest.copy()
        place[self._free] += move
        return Solution(place, solver @ covariance @ solver.T, directions[~seen], slopes)

    def _move(
        self, place: Array, slopes: Array, level: Array, directions: Array, damping: Array
    ) -> Array:
        """The least-squares step within the bounds. Whole numbers are rounded, then the rest."""
        from scipy.optimize import lsq_linear

        rows = np.vstack([slopes, np.sqrt(damping)[:, None] * directions])
        aim = np.append(-level, np.zeros(len(damping)))
        here, whole = place[self._free], self._space.whole[self._free]
        low, high = np.maximum(-here, -_REACH - whole), np.minimum(1 - here, _REACH + whole)
        move = lsq_linear(rows, aim, (low, high)).x
        if whole.any():
            moved = place.copy()
            moved[self._free] += move
            move[whole] = (shares_of(self._space, self.decision(moved)) - place)[self._free][whole]
        if whole.any() and not whole.all():
            rest = aim - rows[:, whole] @ move[whole]
            move[~whole] = lsq_linear(rows[:, ~whole], rest, (low[~whole], high[~whole])).x
        return np.asarray(move)

    def _slope_rows(self, place: Array) -> Array:
        """The slopes in each replication of the rounds near a place."""
        near = [each for each in self._rounds if np.abs(each.place - place).max() <= _NEAR]
        rows = np.ma.masked_invalid(np.concatenate([each.slopes for each in near]))
        return np.asarray(np.where(rows.mask, rows.mean(axis=0).filled(0), rows.data))

    def _level(self, place: Array, slopes: Array) -> tuple[Array, Array, Array]:
        """The residuals at a place, their covariance, and the mean way from the rounds to there."""
        rounds = [each for each in self._rounds if np.isfinite(each.residuals).all()]
        if not rounds:
            raise InputError(
                "the measures are undefined where the model comes nearest: narrow the ranges"
            )
        ways = np.array([(place - each.place)[self._free] for each in rounds])
        carried = ways @ slopes.T
        latest = np.vstack([each.residuals - each.residuals.mean(axis=0) for each in rounds[-3:]])
        noise = latest.T @ latest / (len(latest) - len(rounds[-3:]))
        counts = np.array([len(each.residuals) for each in rounds])[:, None]
        far = np.abs(ways) @ np.abs(slopes).T
        misses = (
            _CURVATURE * far * np.maximum(far, np.abs(ways).max(axis=1, keepdims=True) / _REACH)
        ) ** 2
        weights = 1 / (noise.diagonal() / counts + misses + _ROUNDING**4)
        weights /= weights.sum(axis=0)
        means = np.array([each.residuals.mean(axis=0) for each in rounds])
        covariance = noise * (weights.T @ (weights / counts)) + np.diag(
            (weights**2 * misses).sum(axis=0)
        )
        return (weights * (means + carried)).sum(axis=0), covariance, weights.mean(axis=1) @ ways


def _whitening(covariance: Array, runs: int) -> Array:
    """The weights that make residuals independent. Few runs show their correlations less well."""
    size = len(covariance)
    shrinkage = (size / (size + runs)) ** 2
    steady = covariance + np.diag(shrinkage * covariance.diagonal() + _ROUNDING**2)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(steady)))
