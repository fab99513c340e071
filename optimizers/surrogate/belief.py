"""What a model believes of a list of decisions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.types import Array

_ROUNDING = 1e-9


@dataclass(eq=False)
class Belief:
    """The joint normal posterior at some decisions, and the noise that a new round would add.

    ``noise`` is the covariance of one replication. ``misfit`` is a further variance of each
    reading, which more replications do not reduce.
    """

    mean: Array
    covariance: Array
    noise: Array
    misfit: float

    @property
    def deviations(self) -> Array:
        """The standard deviation at each decision."""
        return np.asarray(np.sqrt(np.abs(self.covariance.diagonal())))

    def deviations_from(self, point: int) -> Array:
        """Return the standard deviation of each decision's difference from that one."""
        variances = self.covariance.diagonal()
        differences = np.abs(variances + variances[point] - 2 * self.covariance[point])
        return np.asarray(np.sqrt(differences + _ROUNDING * self.misfit))

    def paths(self, count: int, rng: np.random.Generator) -> Array:
        """Return that many draws of the response, a column each."""
        from scipy.linalg import lapack

        # Pivoting copes with a covariance that rounding has left short of positive definite.
        factor, order, rank, _ = lapack.dpstrf(self.covariance, lower=True)
        paths = np.empty((len(order), count))
        paths[order - 1] = np.tril(factor)[:, :rank] @ rng.normal(size=paths.shape)[:rank]
        return np.asarray(self.mean[:, None] + paths)
