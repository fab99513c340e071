"""The Erlang C and A queues, in logarithms so that large centres and overload do no harm."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from desim.errors import InputError


@dataclass(frozen=True)
class Erlang:
    """A steady queue with Poisson calls at ``rate`` and exponential times, all in one unit.

    ``handle`` and ``patience`` are means. Endless patience gives Erlang C, and any other Erlang A.

    Examples:
        >>> round(Erlang(rate=2, handle=1).waiting(agents=3), 3)
        0.444
    """

    rate: float
    handle: float
    patience: float = math.inf

    def __post_init__(self) -> None:
        if not (0 <= self.rate < math.inf and 0 < self.handle < math.inf and self.patience > 0):
            raise InputError(f"{self}: the rate must not be negative, and the times positive")

    def service_level(self, agents: int, within: float) -> float:
        """Return the share of all calls answered after a wait of ``within`` at most."""
        if agents < 0 or agents % 1 or not within >= 0:
            raise InputError(f"{agents} agents, or a wait of {within}, cannot be")
        return _service_level(self, int(agents), within)

    def waiting(self, agents: int) -> float:
        """Return the share of calls that find every agent busy."""
        return 1 - self.service_level(agents, 0.0)

    def abandonment(self, agents: int) -> float:
        """Return the share of callers who hang up."""
        return 1 - self.service_level(agents, math.inf) if self.patience < math.inf else 0.0

    def agents(self, level: float, within: float) -> int:
        """Return the fewest agents that reach this service level."""
        if not 0 <= level < 1:
            raise InputError(f"a service level is a share below 1, not {level}")
        enough = 1
        while self.service_level(enough, within) < level:
            enough *= 2
        return bisect_left(range(enough), level, key=lambda n: self.service_level(n, within))


@lru_cache(maxsize=2**16)
def _service_level(queue: Erlang, agents: int, within: float) -> float:
    """From the density of the wait that a caller would have with endless patience.

    Up to one constant, no wait has the weight ``free``, and a wait of t has the density
    λ exp(λ (1 − exp(−θ t)) / θ − n μ t). The caller outlasts that with chance exp(−θ t).
    """
    rate, capacity, hazard = queue.rate, agents / queue.handle, 1 / queue.patience
    if rate == 0:
        return 1.0
    if agents == 0 or (hazard == 0 and capacity <= rate):
        return 0.0
    steps = np.log(np.arange(agents - 1, 0, -1) / (rate * queue.handle))
    free = float(np.logaddexp.reduce(steps.cumsum(), initial=0.0))
    whole = float(np.logaddexp(free, _log_tail(rate, capacity, hazard, 0.0)))
    served, late = (_log_tail(rate, capacity + hazard, hazard, t) for t in (0.0, within))
    level = math.exp(free - whole) + math.exp(served - whole) - math.exp(late - whole)
    return min(1.0, max(0.0, level))


def _log_tail(rate: float, decay: float, hazard: float, start: float) -> float:
    """The logarithm of the integral from ``start`` of λ exp(λ (1 − exp(−θ t)) / θ − decay t)."""
    from scipy.special import gammainc, hyp1f1

    if start == math.inf:
        return -math.inf
    if hazard == 0:
        return math.log(rate / (decay - rate)) - (decay - rate) * start
    x, y = decay / hazard, rate * math.exp(-hazard * start) / hazard
    if (share := gammainc(x, y)) > 1e-4:
        series = y - x * math.log(y) + math.lgamma(x + 1) + math.log(share)
    else:
        series = math.log(hyp1f1(1, x + 1, y))
    height = -rate * math.expm1(-hazard * start) / hazard - decay * start
    return math.log(rate / decay) + height + series
