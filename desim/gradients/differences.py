"""Gradients from extra runs nearby, on the same random numbers. They work for any problem."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.gradients.base import Gradient
from desim.problem import Problem
from desim.problem.sample import Outcome
from desim.randomness.streams import Streams
from desim.types import Array


class _Differences(Gradient):
    def __init__(self, step: ArrayLike | None, relative_step: float, central: bool) -> None:
        self.step = None if step is None else np.asarray(step, dtype=float)
        self.relative_step = relative_step
        self.central = central
        if self.step is not None and not (np.isfinite(self.step) & (self.step > 0)).all():
            raise InputError(f"the step must be finite and positive, not {step!r}")
        if not 0 < relative_step <= 1:
            raise InputError(f"relative_step must be above 0 and at most 1, not {relative_step}")

    def steps(self, problem: Problem, x: Array) -> Array:
        """Return how far each variable moves: 0 if fixed or a choice, at least 1 if whole."""
        lower, upper = _bounds(problem, x)
        width = upper - lower
        if self.step is None:
            steps = self.relative_step * np.where(width < np.inf, width, np.maximum(1, abs(x)))
            if problem.has_space:
                log = problem.space.logarithmic
                steps[log] = self.relative_step * x[log] * np.log(upper[log] / lower[log])
        elif self.step.shape in ((), x.shape):
            steps = self.step
        else:
            raise InputError(f"there are {self.step.size} steps for {x.size} variables")
        if problem.has_space:
            steps = np.where(problem.space.whole, np.maximum(1, np.rint(steps)), steps)
        return np.asarray(np.minimum(steps, width))


class FiniteDifference(_Differences):
    """Moves one variable at a time: ``2n + 1`` runs if ``central``, else ``n + 1``.

    Every run is feasible. At a bound the difference is one-sided, and where equalities tie the
    variables, as a fixed sum does, the result is the gradient projected on their plane. A whole
    number moves by whole steps. A ``Choice`` has no order, so it stays and its slope is 0.

    Args:
        step: how far to move, as one number or one for each variable.
        relative_step: without ``step``, the share of each variable's range to move by, on its own
            scale, which may be logarithmic; for an unbounded one, the share of ``max(1, |x|)``.

    >>> import desim
    >>> problem = desim.Problem.from_function(lambda x, streams: x[0] ** 2, start=[3.0])
    >>> desim.evaluate(problem, gradient=FiniteDifference()).gradient.round(6)
    array([6.])
    """

    def __init__(
        self, step: ArrayLike | None = None, *, central: bool = True, relative_step: float = 0.02
    ) -> None:
        super().__init__(step, relative_step, central)

    def cost(self, problem: Problem) -> int:
        lower, upper = _bounds(problem, problem.start)
        return 1 + (1 + self.central) * int((lower < upper).sum())

    def pairs(self, problem: Problem, x: Array) -> list[tuple[Array, Array]]:
        """Return, for each variable that can move, the two decisions that are compared."""
        steps = self.steps(problem, x)
        pairs = []
        for i in np.flatnonzero(steps).tolist():
            ahead, behind = (_nudged(problem, x, i, sign * steps[i]) for sign in (1, -1))
            if self.central:
                pairs.append((ahead, behind))
            else:  # Forward, unless there is clearly more room behind.
                blocked = abs(ahead[i] - x[i]) < 0.99 * abs(behind[i] - x[i])
                pairs.append((behind if blocked else ahead, x))
        return pairs

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        outcome = problem.replicate(x.copy(), seed, replication)
        pairs = self.pairs(problem, x)
        moves = np.zeros((len(pairs), x.size))
        changes = np.zeros(len(pairs))
        for row, (ahead, behind) in enumerate(pairs):
            moves[row] = ahead - behind
            base = problem.replicate(behind, seed, replication) if self.central else outcome
            changes[row] = problem.replicate(ahead, seed, replication).value - base.value
        # In a box the moves are diagonal. Elsewhere they mix variables, and may not span them all.
        steps = self.steps(problem, x)
        steps = steps[steps > 0]
        outcome.gradient = np.linalg.pinv(moves / steps[:, None], rcond=1e-9) @ (changes / steps)
        return outcome


class SPSA(_Differences):
    """Moves all variables at once, each up or down at random: 2 runs, however many there are.

    The signs are symmetric, so in the mean this one-sided form equals the ``central`` one, which
    takes a run more and is steadier near a minimum. Each further one of ``directions`` adds
    one run, or two. Steps and feasibility are as for ``FiniteDifference``. The method is
    Spall's simultaneous perturbation.
    """

    def __init__(
        self,
        step: ArrayLike | None = None,
        *,
        directions: int = 1,
        central: bool = False,
        relative_step: float = 0.02,
    ) -> None:
        super().__init__(step, relative_step, central)
        if directions < 1:
            raise InputError(f"SPSA needs at least one direction, not {directions}")
        self.directions = directions

    def cost(self, problem: Problem) -> int:
        return 1 + (1 + self.central) * self.directions

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        outcome = problem.replicate(x.copy(), seed, replication)
        steps = self.steps(problem, x)
        lower, upper = _bounds(problem, x)
        rng = Streams(seed, replication)["desim.gradients.SPSA"]

        def value(move: Array) -> float:
            point = problem.space.project(x + move) if problem.has_space else x + move
            return problem.replicate(point, seed, replication).value

        total = np.zeros(x.size)
        for signs in rng.choice([-1, 1], (self.directions, x.size)):
            ahead = value(signs * steps)
            change = (ahead - value(-signs * steps)) / 2 if self.central else ahead - outcome.value
            total += signs * change
        # A bound shortens the step on its side.
        reach = (np.minimum(steps, upper - x) + np.minimum(steps, x - lower)) / 2
        outcome.gradient = total / self.directions / np.where(reach > 0, reach, np.inf)
        return outcome


def _bounds(problem: Problem, x: Array) -> tuple[Array, Array]:
    if problem.has_space:
        space = problem.space
        fixed = space.categorical
        return np.where(fixed, x, space.lower), np.where(fixed, x, space.upper)
    return np.full(x.size, -np.inf), np.full(x.size, np.inf)


def _nudged(problem: Problem, x: Array, i: int, step: float) -> Array:
    """A feasible point near ``x`` with variable ``i`` moved by ``step``."""
    point = x.astype(float)
    point[i] += step
    if not problem.has_space:
        return point
    space = problem.space
    point = np.clip(point, space.lower, space.upper)
    if space.whole.any() and point not in space:
        # Rounding a projection tends to undo the move; a transfer from a partner does not.
        lower, upper = _bounds(problem, x)
        room = x - lower if step > 0 else upper - x
        for partner in np.argsort(-room, kind="stable"):
            amount = np.sign(step) * min(abs(point[i] - x[i]), room[partner])
            transfer = x.copy()
            transfer[i] += amount
            transfer[partner] -= amount
            if partner != i and amount and transfer in space:
                return transfer
    return space.project(point)
