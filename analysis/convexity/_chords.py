"""The chords over one design point, and the search for the lowest."""

from __future__ import annotations

import math

import numpy as np

from desim.analysis.convexity._faces import EPSILON, Face
from desim.errors import DesimError
from desim.types import Array

_KEPT = 24
_ZERO = 1e-11
_SMALLEST_PIVOT = 1e-9


class Chords:
    """Every way to write one point as a weighted mean of others: one inequality each.

    An inequality is a row with 1 at the point and minus the weights elsewhere, so its product
    with the values is the point's excess over the chord. ``kept`` holds some that are known.

    The lowest chord solves a linear programme in which only the costs depend on the values. A
    chord once found is therefore a feasible start for ever, and a few pivots finish the job. They
    are taken for all value vectors at once: a solver's overhead for each would be most of the cost.
    """

    def __init__(self, point: int, face: Face, size: int) -> None:
        self.point = point
        self._members = face.members
        self._size = size
        self._columns = face.columns
        self.at_most = math.comb(*self._columns.shape)
        self._bases = face.basis[None]
        self.kept = self._inequalities(self._bases, face.weights[None])
        # Ties are broken as if the point lay a little towards here, so that pivots cannot cycle.
        mix = np.random.default_rng(0).uniform(1, 2, len(face.basis))
        self._nudge = mix @ face.columns[face.basis]

    @property
    def complete(self) -> bool:
        """Whether there is only one chord, so that nothing need be searched."""
        return self.at_most == 1

    def lowest(self, values: Array) -> Array:
        """For each row of values, the inequality that it comes nearest to breaking."""
        if self.complete:
            return np.broadcast_to(self.kept, values.shape)
        nearest = (values @ self.kept.T).argmax(axis=1)
        bases = self._bases[nearest]
        weights = -self.kept[nearest[:, None], self._members[bases]]
        self._descend(bases, weights, values[:, self._members] - values[:, [self.point]])
        found = self._inequalities(bases, weights)
        if (bases != self._bases[nearest]).any():
            self._keep(bases, found)
        return found

    def _descend(self, bases: Array, weights: Array, costs: Array) -> None:
        """The simplex method, on ``bases`` and ``weights`` in place."""
        live = np.arange(len(bases))
        for _ in range(100 + 20 * len(self._members)):
            corners, rows = self._columns[bases[live]], np.arange(len(live))
            planes = np.linalg.solve(corners, costs[rows[:, None], bases[live], None])[..., 0]
            above = costs - planes @ self._columns.T
            above[rows[:, None], bases[live]] = 0
            entering = above.argmin(axis=1)
            lower = above[rows, entering] < -1024 * EPSILON * np.abs(planes).sum(axis=1)
            if not lower.any():
                return
            live, costs, entering = live[lower], costs[lower], entering[lower]
            leaving, weights[live] = self._pivot(corners[lower], weights[live], entering)
            bases[live, leaving] = entering
        raise DesimError("the design is too nearly degenerate: round or spread its coordinates")

    def _pivot(self, corners: Array, weights: Array, entering: Array) -> tuple[Array, Array]:
        """The corner that leaves, and the new weights.

        The weights are updated, not solved for: in a sliver of a simplex they could turn negative.
        """
        targets = np.stack(np.broadcast_arrays(self._columns[entering], self._nudge), axis=2)
        rates, nudges = np.linalg.solve(corners.mT, targets).transpose(2, 0, 1)
        falls = rates > _SMALLEST_PIVOT * np.abs(rates).max(axis=1, keepdims=True)
        steps, ties = np.divide(
            [weights, nudges], rates, out=np.full((2, *rates.shape), np.inf), where=falls
        )
        tied = steps <= steps.min(axis=1, keepdims=True) * (1 + _ZERO)
        rows, leaving = np.arange(len(rates)), np.where(tied, ties, np.inf).argmin(axis=1)
        weights = weights - steps[rows, leaving, None] * rates
        weights[rows, leaving] = steps[rows, leaving]
        return leaving, np.where(weights > _ZERO, weights, 0)

    def _inequalities(self, bases: Array, weights: Array) -> Array:
        weights = np.where(weights > _ZERO, weights, 0)
        rows = np.zeros((len(bases), self._size))
        np.put_along_axis(rows, self._members[bases], -weights / weights.sum(1, keepdims=True), 1)
        rows[:, self.point] = 1
        return rows

    def _keep(self, bases: Array, found: Array) -> None:
        """Keep the chords that were lowest most often, and older ones while there is room."""
        bases = np.vstack([bases, self._bases])
        # Two bases that share a label would only cost a few pivots more.
        labels = np.sqrt(bases + math.pi).sum(axis=1).round(10)
        _, first, counts = np.unique(labels, return_index=True, return_counts=True)
        best = first[np.lexsort((first, -counts))[:_KEPT]]
        self._bases, self.kept = bases[best], np.vstack([found, self.kept])[best]
