"""Jian and Henderson's sequential procedure."""

from __future__ import annotations

import math
import time

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.convexity._estimators import ESTIMATORS, Estimator
from desim.analysis.convexity._faces import Geometry, as_points
from desim.analysis.convexity._posterior import (
    KnownCovariance,
    Posterior,
    UnknownCovariance,
    covariance_root,
)
from desim.analysis.convexity.cone import ConvexCone
from desim.analysis.convexity.result import ConvexityResult, ProbabilityEstimate, Witness
from desim.errors import InputError
from desim.estimate import Estimate
from desim.randomness.streams import Streams
from desim.types import Array


class ConvexityAnalyzer:
    """Takes replications as they come, and says at any time how probable convexity is.

    Args:
        points: the design, a row for each point. Repeats of a point are averaged into one.
        covariance: of one replication's noise, if known: a matrix, a variance for each point, or
            one for all. Otherwise it is learnt, from one replication more than there are points.
        prior: the (mean, covariance) of a normal prior on the true values, with a known
            ``covariance``. The default is flat.
        tolerance: how far a point may lie above a chord, in the units of the values.
        concave: ask about concavity instead.
        seed: fixes the samples of the posterior.

    Source: Algorithm 1 of Jian and Henderson, "Estimating the Probability of Convexity".

    >>> analyzer = ConvexityAnalyzer([0, 1, 2], covariance=0.01)
    >>> analyzer.add([1.0, 0.1, 0.9])
    >>> analyzer.estimate().verdict
    'convex'
    """

    def __init__(
        self,
        points: ArrayLike,
        *,
        covariance: ArrayLike | None = None,
        prior: tuple[ArrayLike, ArrayLike] | None = None,
        tolerance: float = 0.0,
        concave: bool = False,
        seed: int = 0,
    ) -> None:
        if not 0 <= tolerance < math.inf:
            raise InputError(f"the tolerance must be finite and not negative, not {tolerance}")
        given = as_points(points)
        distinct, copies = np.unique(Geometry(given).first_copies(), return_inverse=True)
        self.cone = ConvexCone(given[distinct])
        self.tolerance = tolerance
        self.concave = concave
        self.seed = seed
        self.history: list[ProbabilityEstimate] = []
        # Concavity is convexity of the negated values, and this matrix does the negating too.
        self._sign = -1 if concave else 1
        self._merge = self._sign * np.eye(len(distinct))[copies] / np.bincount(copies)
        self._belief = self._first_belief(covariance, prior)
        self._posterior: Posterior | None = None
        self._estimators: dict[str, Estimator] = {}

    @property
    def replications(self) -> int:
        """How many have been added."""
        return self._belief.count

    @property
    def needed(self) -> int:
        """How many replications the first estimate needs."""
        return self._belief.needed

    def add(self, values: ArrayLike) -> None:
        """Add one replication, a value for each point, or a batch with a row for each."""
        rows = as_replications(values, len(self._merge), self.replications)
        if len(rows):
            self._belief.add(rows @ self._merge)
            self._posterior = None

    def estimate(self, method: str = "conditional", samples: int = 1000) -> ConvexityResult:
        """Estimate the posterior probability of convexity, from ``samples`` of the posterior.

        ``method`` is "conditional", "plain", "change-of-measure" or "acceptance-rejection". The
        last two reuse the samples of their own earlier estimates.

        Returns:
            The probability with its interval, a verdict, and the witnesses against convexity.
        """
        self.check(self.replications, method, samples)
        if method not in self._estimators:
            self._estimators[method] = ESTIMATORS[method](self.cone, self.tolerance)
        posterior = self._posterior = self._posterior or self._belief.posterior()
        half_widths = posterior.half_widths(np.eye(len(posterior.mean)), 0.025)
        rng = Streams(self.seed, self.replications)[f"convexity {method}"]
        began = time.process_time()
        mass = self._estimators[method](posterior, samples, rng)
        cost = mass.variance * (time.process_time() - began) / samples
        latest = ProbabilityEstimate(
            probability=mass.mean,
            low=mass.low,
            high=mass.high,
            replications=self.replications,
            method=method,
            samples=samples,
            variance=mass.variance,
            efficiency=1 / cost if cost else math.inf,
            effective_samples=mass.effective_samples,
            reused=mass.reused,
        )
        self.history.append(latest)
        return ConvexityResult(
            **vars(latest),
            cone=self.cone,
            concave=self.concave,
            tolerance=self.tolerance,
            means=self._sign * posterior.mean,
            half_widths=half_widths,
            witnesses=self._witnesses(posterior),
            history=tuple(self.history),
            warnings=tuple(filter(None, [*self._warnings(posterior), mass.warning])),
        )

    def check(self, replications: int, method: str, samples: int) -> None:
        """Refuse an estimate that could not be made, before any replication is paid for."""
        if method not in ESTIMATORS:
            raise InputError(f"there is no method {method!r}; choose {', '.join(ESTIMATORS)}")
        if not isinstance(samples, int | np.integer) or samples < 2:
            raise InputError(f"samples must be a whole number, at least 2, not {samples!r}")
        if replications >= self.needed:
            return
        if self.needed == 1:
            raise InputError("at least one replication is needed")
        raise InputError(
            f"{self.needed - 1} points need at least {self.needed} replications, and there are "
            f"{replications}: add {self.needed - replications} more, use fewer points, or give "
            "the noise's variance if it is known"
        )

    def __repr__(self) -> str:
        return (
            f"<ConvexityAnalyzer: {len(self.cone.points)} points, {self.replications} replications>"
        )

    def _first_belief(
        self, covariance: ArrayLike | None, prior: tuple[ArrayLike, ArrayLike] | None
    ) -> KnownCovariance | UnknownCovariance:
        given, distinct = self._merge.shape
        if covariance is None:
            if prior is not None:
                raise InputError("a prior needs the noise's covariance to be given too")
            return UnknownCovariance(distinct)
        root = covariance_root(covariance, given, "the covariance") @ self._merge
        if prior is None:
            return KnownCovariance(root)
        mean = np.asarray(prior[0], dtype=float)
        if mean.shape not in [(), (given,)] or not np.isfinite(mean).all():
            raise InputError(f"the prior's mean must be one finite number or {given} of them")
        spread = covariance_root(prior[1], given, "the prior's covariance") @ self._merge
        return KnownCovariance(root, (np.broadcast_to(mean, given) @ self._merge, spread))

    def _witnesses(self, posterior: Posterior) -> tuple[Witness, ...]:
        rows = self.cone.inequalities(posterior.mean)
        limit = self.tolerance + self.cone.rounding(posterior.mean)
        excesses = rows @ (posterior.mean - posterior.mean[0])
        rows, excesses = rows[excesses > limit], excesses[excesses > limit]
        # Bonferroni's correction, for the worst of all the chords was picked.
        widths = posterior.half_widths(rows, 0.025 / min(self.cone.most_inequalities or 1, 10**99))
        widths[widths <= self.cone.rounding(posterior.factor.T).sum()] = 0
        witnesses = []
        for k in np.lexsort((-excesses, widths / (excesses - limit))):
            index, others = int(rows[k].argmax()), np.flatnonzero(rows[k] < -1e-8)
            excess = Estimate(float(excesses[k]), float(widths[k]), self.replications)
            point, clear = self.cone.points[index], bool(excess.low > limit)
            witnesses.append(Witness(index, point, others, -rows[k, others], excess, clear))
        return tuple(witnesses)

    def _warnings(self, posterior: Posterior) -> list[str]:
        (given, distinct), warnings = self._merge.shape, []
        if self.cone.blind:
            warnings.append(
                "Every point is a vertex of the design's hull, so any values at all would pass. "
                "Add points that lie between others, such as three on a line."
            )
        if near := len(self.cone.near_misses):
            warnings.append(
                f"Points that only just miss lying between others are not tested: {near} here. "
                "If their coordinates were rounded, give them in full."
            )
        if given > distinct:
            warnings.append(f"Repeated points were averaged: {given} became {distinct}.")
        if posterior.rank < distinct:
            warnings.append(
                f"The noise's covariance is singular, of rank {posterior.rank} for {distinct} "
                "points, as common random numbers can make it. Combinations of values that "
                "show no noise are taken as exact."
            )
        return warnings


def as_replications(values: ArrayLike, size: int, first: int = 0) -> Array:
    """A row of ``size`` finite numbers for each replication. Messages count from ``first``."""
    need = f"each replication needs a number for each of the {size} points"
    try:
        rows = np.array(values, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(need) from None
    if rows.ndim != 2 or rows.shape[1] != size:
        raise InputError(f"{need}, but the values have shape {np.shape(values)}")
    if not np.isfinite(rows).all():
        row, point = np.argwhere(~np.isfinite(rows))[0]
        raise InputError(
            f"{need}, but replication {first + row} has {rows[row, point]} at point {point} "
            "(counting from 0)"
        )
    return rows
