"""How far from the best a search may stop when its gradients are imperfect."""

from __future__ import annotations

import math

from desim.errors import InputError


def gap_bound(
    convexity: float,
    *,
    gradient: float = 0.0,
    noise: float = 0.0,
    bias: float = 0.0,
    relative_bias: float = 0.0,
) -> float:
    """Bound f(x) − min f for a strongly convex f, from an estimate of its gradient at x.

    This is Eckman and Henderson's (2020) Proposition 1. Without ``noise`` it is Jian's (2017)
    Theorem 5, and with ``relative_bias`` her Corollary 6. Lengths are Euclidean.

    Args:
        convexity: σ, the least curvature of f in any direction.
        gradient: the length of the estimated gradient.
        noise: a bound on the distance from that estimate to the estimator's mean.
        bias: with ``relative_bias``, a bound on the distance from that mean to the true gradient:
            ``bias + relative_bias * |∇f(x)|``.

    Returns:
        (gradient + noise + bias)² / (2σ (1 − relative_bias)²).

    >>> gap_bound(2.0, gradient=0.5, bias=0.5)
    0.25
    """
    if not 0 < convexity < math.inf:
        raise InputError(f"the strong convexity must be finite and positive, not {convexity}")
    if not (gradient >= 0 and noise >= 0 and bias >= 0):
        raise InputError(f"lengths must not be negative: {gradient}, {noise}, {bias}")
    if not 0 <= relative_bias < 1:
        raise InputError(f"relative_bias must be at least 0 and below 1, not {relative_bias}")
    return ((gradient + noise + bias) / (1 - relative_bias)) ** 2 / (2 * convexity)
