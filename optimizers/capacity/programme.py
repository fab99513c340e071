"""The integer programme that moves each cell of time by at most one step, up or down."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from desim.types import Array

SAFE = 3.5
"""The standard errors within its bound from which a limit has no risk."""
PRICE = 100.0
"""Of each unit of risk too many, in units of staff."""
SMALL_PRICE = 1.0
"""Of any risk, so that the safest of equal plans is taken."""
LEAST_GAIN = 0.01
"""In those units, below which a plan is no better."""

_SCORES = np.array([1.0, 1.75, 2.5, SAFE])  # Where the normal tail is made piecewise linear.
_CHANCES = np.array([*(math.erfc(score / math.sqrt(2)) / 2 for score in _SCORES[:-1]), 0])
_SLOPES = np.diff(_CHANCES) / np.diff(_SCORES)
_INTERCEPTS = _CHANCES[:-1] - _SLOPES * _SCORES[:-1]
# The programmes are small and only propose, so most of the solver's preparation is wasted.
_OPTIONS = {
    "output_flag": False,
    "mip_max_nodes": 30,
    "mip_abs_gap": LEAST_GAIN,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 10,
}


def chances_of(scores: Array) -> Array:
    """Return about the chance that each limit is missed. Far outside, it goes on rising."""
    return np.asarray((_INTERCEPTS + _SLOPES * scores[:, None]).max(axis=1, initial=0))


class Programme:
    """Minimises costs less any objective's score, within a total risk of missing limits.

    Args:
        cover: the steps that one more of each variable is, in each cell by row.
        scores: of the limits and then any objective, at the present plan.
        gains: in each score, by row, from a step up in each cell. So are ``losses`` from one down.
        limits: how many of the scores are of limits.
    """

    def __init__(
        self,
        costs: Array,
        bounds: tuple[Array, Array],
        cover: Array,
        scores: Array,
        gains: Array,
        losses: Array,
        limits: int,
        risk: float,
    ) -> None:
        cells = len(cover)
        self._cover = cover
        self._scores = scores
        # A loss that is less than the gain would pay for going up and down at once.
        self._effects = np.hstack([gains, -np.maximum(losses, gains)])
        sizes = [len(costs), 2 * cells, len(scores), limits, 1]
        parts = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self._x, self._steps, self._score, chances, excess = parts
        self._costs, self._lower = np.zeros((2, sum(sizes)))
        self._upper = np.full(sum(sizes), np.inf)
        self._costs[self._x] = costs
        self._costs[self._score[limits:]] = -1
        self._costs[chances] = SMALL_PRICE
        self._costs[excess] = PRICE
        self._lower[self._x], self._upper[self._x] = bounds
        self._lower[self._score] = -np.inf
        self._upper[self._steps] = 1
        self._rows: list[tuple[Array, Array, Array]] = []
        each, own = np.eye(cells), np.eye(len(scores))
        self._add(0, 0, (self._x, cover), (self._steps, np.hstack([-each, each])))
        self._add(-np.inf, scores, (self._score, own), (self._steps, -self._effects))
        self._add(-np.inf, risk, (chances, np.ones((1, limits))), (excess, -np.ones((1, 1))))
        for intercept, slope in zip(_INTERCEPTS, _SLOPES, strict=True):
            self._add(
                intercept, np.inf, (chances, np.eye(limits)), (self._score, -slope * own[:limits])
            )
        present = chances_of(scores[:limits]).sum()
        merit = SMALL_PRICE * present + PRICE * max(present - risk, 0) - scores[limits:].sum()
        self._bound = merit - LEAST_GAIN

    def limit(self, rows: Array, lower: Any, upper: Any) -> None:
        """Keep these sums of the change between bounds."""
        self._add(lower, upper, (self._x, rows))

    def forbid_cuts(self) -> None:
        """From now on let no cell fall."""
        self._upper[self._steps[len(self._cover) :]] = 0

    def insist_on_saving(self) -> None:
        """From now on return the safest cheaper plan, even if it seems to miss a limit or two."""
        self.limit(self._costs[None, self._x], -np.inf, -LEAST_GAIN)
        self._bound += 2 * PRICE

    def correct(self, change: Array, scores: Array) -> None:
        """Learn that a change gave these scores.

        Cuts in a row lose more than their sum, and additions gain less. That is taken to grow with
        the square of how much of the change is made, and the programme gets the tangent to it.
        """
        moved = self._cover @ change
        taken = np.maximum(np.append(moved, -moved), 0)
        shortfall = self._scores + self._effects @ taken - scores
        weights = np.abs(self._effects) * (taken > 0)
        weights[weights @ taken == 0] = (
            taken > 0
        )  # A larger change leaves every estimate less sure.
        rows = np.flatnonzero((shortfall > 0) & taken.any())
        shares = weights[rows] / (weights[rows] @ taken)[:, None]
        effects = self._effects[rows] - 2 * shortfall[rows, None] * shares
        own = np.eye(len(scores))[rows]
        self._add(
            -np.inf,
            (self._scores + shortfall)[rows],
            (self._score, own),
            (self._steps, -effects),
        )

    def solve(self) -> Array | None:
        """Return the best change that is found, if it promises anything."""
        import highspy
        from scipy.sparse import csr_array

        solver = highspy.Highs()
        for name, value in _OPTIONS.items():
            solver.setOptionValue(name, value)  # An older version ignores those that it lacks.
        solver.setOptionValue("objective_bound", self._bound)
        rows, lower, upper = (np.concatenate(each) for each in zip(*self._rows, strict=True))
        matrix, size = csr_array(rows), len(self._costs)
        solver.addVars(size, self._lower, self._upper)
        solver.changeColsCost(size, np.arange(size), self._costs)
        solver.changeColsIntegrality(len(self._x), self._x, np.ones(len(self._x), np.uint8))
        solver.addRows(
            len(rows), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        solver.run()
        solution = solver.getSolution()
        if not solution.value_valid or solver.getObjectiveValue() > self._bound:
            return None
        return np.asarray(np.rint(np.array(solution.col_value)[self._x]), np.int64)

    def _add(self, lower: Any, upper: Any, *terms: tuple[Array, Array]) -> None:
        rows = np.zeros((len(terms[0][1]), len(self._costs)))
        for variables, weights in terms:
            rows[:, variables] = weights
        self._rows.append(
            (rows, np.full(len(rows), lower, float), np.full(len(rows), upper, float))
        )
