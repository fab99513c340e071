"""What the observations say about the true values: a normal or a Student t distribution."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.convexity._faces import EPSILON
from desim.errors import InputError
from desim.types import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """``mean + factor @ z``, where z is standard t with ``freedom`` degrees, or normal if infinite.

    ``factor`` is the Cholesky factor of the scale matrix. If that is singular, the factor has one
    column for each direction in which there is noise.
    """

    mean: Array
    factor: Array
    freedom: float = math.inf

    @property
    def rank(self) -> int:
        return int(self.factor.shape[1])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        z = rng.standard_normal((count, self.rank))
        if self.freedom < math.inf:
            z /= np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        return np.asarray(self.mean + z @ self.factor.T)

    def directions(self, count: int, rng: np.random.Generator) -> Array:
        """The images under ``factor`` of uniform directions."""
        z = rng.standard_normal((count, self.rank))
        return np.asarray(z / np.linalg.norm(z, axis=1, keepdims=True) @ self.factor.T)

    def step_cdf(self, steps: Array) -> Array:
        """The distribution of the signed step from the mean along one of ``directions``."""
        from scipy.special import chdtrc, fdtrc

        rank, squares = max(self.rank, 1), np.minimum(np.abs(steps), 1e100) ** 2
        if self.freedom < math.inf:
            beyond = fdtrc(rank, self.freedom, squares / rank)
        else:
            beyond = chdtrc(rank, squares)
        return np.asarray(np.where(steps < 0, beyond / 2, 1 - beyond / 2))

    def half_widths(self, rows: Array, tail: float) -> Array:
        """Of intervals for ``rows @ values`` that leave out ``tail`` on each side."""
        from scipy.special import ndtri, stdtrit

        quantile = stdtrit(self.freedom, tail) if self.freedom < math.inf else ndtri(tail)
        return np.asarray(-quantile * np.linalg.norm(rows @ self.factor, axis=1))

    def log_density(self, values: Array) -> Array:
        return self._log_density(np.linalg.norm(self._standard(values - self.mean), axis=1))

    def shares_support(self, earlier: Posterior) -> bool:
        """Whether both lie in one plane, without which they have no likelihood ratio."""
        if self.rank != earlier.rank or not self.rank:
            return False
        moves = np.vstack([self.factor.T, self.mean - earlier.mean])
        off = moves - moves @ earlier._qr[0] @ earlier._qr[0].T
        return bool(np.abs(off).max() <= 1e-6 * np.abs(moves).max())

    def log_ratio_bound(self, earlier: Posterior) -> float:
        """An upper bound on the log of this density over the earlier one.

        At ρ standard units from this mean, a point is at most ``shift + stretch * ρ`` from the
        earlier one, which leaves a maximum over ρ alone. After one observation it is attained.
        """
        shift = np.linalg.norm(earlier._standard((self.mean - earlier.mean)[None]))
        stretch = np.linalg.norm(earlier._standard(self.factor.T), 2)
        if self.freedom == math.inf:
            if stretch >= 1:
                return math.inf
            radii = np.array([shift * stretch / (1 - stretch**2)])
        else:
            rho = np.polynomial.Polynomial([0, 1])
            far = np.polynomial.Polynomial([shift, stretch])
            rising = (earlier.freedom + self.rank) * far.deriv() * far * (self.freedom + rho**2)
            falling = (self.freedom + self.rank) * rho * (earlier.freedom + far**2)
            radii = np.append(np.abs((rising - falling).roots()), 0)
        return float(
            np.max(self._log_density(radii) - earlier._log_density(shift + stretch * radii))
        )

    @cached_property
    def _qr(self) -> tuple[Array, Array]:
        return np.linalg.qr(self.factor)

    def _standard(self, moves: Array) -> Array:
        from scipy.linalg import solve_triangular

        return np.asarray(solve_triangular(self._qr[1], (moves @ self._qr[0]).T).T)

    def _log_density(self, radii: Array) -> Array:
        half, nu = self.rank / 2, self.freedom
        volume = np.log(np.abs(np.diag(self._qr[1]))).sum()
        if nu == math.inf:
            return np.asarray(-(radii**2) / 2 - half * math.log(2 * math.pi) - volume)
        constant = math.lgamma(nu / 2 + half) - math.lgamma(nu / 2) - half * math.log(nu * math.pi)
        return np.asarray(constant - volume - (nu / 2 + half) * np.log1p(radii**2 / nu))


class UnknownCovariance:
    """Jeffreys' prior. The scatter matrix is held as its Cholesky factor and never formed."""

    def __init__(self, size: int) -> None:
        self.needed = size + 1
        self.count = 0
        self._mean = np.zeros(size)
        self._largest = np.zeros(size)
        self._root = np.empty((0, size))

    def add(self, rows: Array) -> None:
        total, mean = self.count + len(rows), _mean(rows)
        move = math.sqrt(self.count * len(rows) / total) * (mean - self._mean)
        self._root = _triangle(np.vstack([self._root, rows - mean, move]))
        self._mean = self._mean + (mean - self._mean) * (len(rows) / total)
        self._largest = np.maximum(self._largest, np.abs(rows).max(axis=0))
        self.count = total

    def posterior(self) -> Posterior:
        rounding = 64 * EPSILON * math.sqrt(self.count)
        factor = _cholesky(self._root, self._largest, rounding)
        freedom = self.count - factor.shape[1]
        return Posterior(self._mean, factor / math.sqrt(self.count * freedom), freedom)


class KnownCovariance:
    """Noise of covariance ``root.T @ root``, with a flat prior or a normal one (mean, root)."""

    needed = 1

    def __init__(self, root: Array, prior: tuple[Array, Array] | None = None) -> None:
        self.count = 0
        self._mean = np.zeros(root.shape[1])
        self._factor = _cholesky(root, np.linalg.norm(root, axis=0), 1e-12)
        self._prior = prior

    def add(self, rows: Array) -> None:
        self.count += len(rows)
        self._mean = self._mean + (_mean(rows) - self._mean) * (len(rows) / self.count)

    def posterior(self) -> Posterior:
        noise = self._factor / math.sqrt(self.count)
        if self._prior is None:
            return Posterior(self._mean, noise)
        mean, root = self._prior
        gain = root.T @ np.linalg.pinv(np.hstack([root.T, noise]))[: len(root)]
        rest = np.eye(len(mean)) - gain
        root = np.vstack([root @ rest.T, (gain @ noise).T])
        factor = _cholesky(root, np.linalg.norm(noise, axis=1), 1e-9)
        return Posterior(mean + gain @ (self._mean - mean), factor)


def covariance_root(covariance: ArrayLike, size: int, what: str) -> Array:
    """R with ``R.T @ R`` the covariance: a matrix, a variance for each point, or one for all."""
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape not in [(), (size,), (size, size)] or not np.isfinite(matrix).all():
        raise InputError(
            f"{what} must be one finite variance, {size} of them, or a {size} by {size} matrix"
        )
    matrix = matrix if matrix.ndim == 2 else np.diag(np.broadcast_to(matrix, size))
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    units = np.where(deviations > 0, deviations, 1)
    correlation = matrix / units / units[:, None]
    variances, axes = np.linalg.eigh(correlation)
    if variances[0] < -1e-8 or not np.allclose(correlation, correlation.T):
        raise InputError(f"{what} must be symmetric, with no negative variance in any direction")
    variances[variances < 16 * size * EPSILON * variances[-1]] = 0
    return np.asarray((axes * np.sqrt(variances)).T * deviations)


def _mean(rows: Array) -> Array:
    # Summing differences keeps the rounding of a long batch below that of its values.
    return np.asarray(rows[0] + np.asfortranarray(rows - rows[0]).mean(axis=0))


def _triangle(rows: Array) -> Array:
    """The upper Cholesky factor of ``rows.T @ rows``."""
    upper = np.asarray(np.linalg.qr(rows, mode="r"))
    return np.asarray(upper * np.where(np.diag(upper) < 0, -1, 1)[:, None])


def _cholesky(root: Array, units: Array, rounding: float) -> Array:
    """A factor of ``root.T @ root``, less the directions that hold under ``rounding`` units."""
    scaled = root / np.where(units > 0, units, 1)
    _, sizes, axes = np.linalg.svd(scaled, full_matrices=False)
    rank, size = int((sizes > rounding).sum()), root.shape[1]
    if rank == size:
        return _triangle(root).T
    # Any rotation of this factor would do. Fixing one makes the draws the same in any units.
    factor = units[:, None] * axes[:rank].T * sizes[:rank]
    turn, upper = np.linalg.qr(factor.T @ np.random.default_rng(0).standard_normal((size, rank)))
    return np.asarray(factor @ (turn * np.sign(np.diag(upper))))
