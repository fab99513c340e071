"""A day's calls, drawn once for both engines; the compiled twin is the pool's own."""

from __future__ import annotations

import math

import numpy as np

from desim.compiled import compiled
from desim.models.callcenter.system import CallCenter
from desim.randomness.arrivals import PoissonArrivals
from desim.randomness.distributions import Gamma, Lognormal
from desim.randomness.streams import Streams
from desim.server_pool.kernel import Jobs
from desim.types import Array


class Demand:
    """Draws the calls of a centre, which do not depend on its agents."""

    def __init__(self, center: CallCenter) -> None:
        self.center, types = center, center.types
        self.arrivals = self._arrivals(1.0)
        running = center.rates.cumsum(axis=0)
        self.shares = np.ascontiguousarray((running / np.maximum(running[-1], 1e-300)).T)
        self.patience = np.array([each.patience_scale for each in types]) / 60
        self.power = np.array([1 / each.patience_shape for each in types])
        self.balk = np.array([each.balk for each in types], float)
        self.lognormal = np.array([each.handle_sd_seconds is not None for each in types])
        shapes = [
            Lognormal.from_moments(each.handle_seconds / 60, (each.handle_sd_seconds or 0) / 60)
            for each in types
        ]
        self.mu, self.sigma = np.array([(shape.mu, shape.sigma) for shape in shapes]).T

    def draw(self, streams: Streams) -> Jobs:
        """One day."""
        arrivals = self.arrivals
        if cv := self.center.volume_cv:
            arrivals = self._arrivals(Gamma(cv**-2, cv**2).sample(streams["volume"], 1)[0])
        time, period = arrivals.times_and_periods(streams["arrivals"])
        rng, kind = streams["callers"], np.zeros(time.size, np.int64)
        if self.patience.size > 1:
            kind = _pick(self.shares, period, rng.random(time.size))
        return self.callers(time, kind, rng)

    def callers(self, time: Array, kind: Array, rng: np.random.Generator) -> Jobs:
        """Calls that arrive at these times, with their handling and patience."""
        count, work = time.size, np.empty(time.size)
        if not self.lognormal.all():
            work = rng.standard_exponential(count) * self.center.handle_minutes[kind]
        if self.lognormal.any():
            normal = rng.standard_normal(count)
            skewed = np.exp(self.mu[kind] + self.sigma[kind] * normal)
            work = np.where(self.lognormal[kind], skewed, work)
        patience = self.patience[kind]
        if self.patience.min() < math.inf:
            draws = rng.standard_exponential(count)
            if (self.power != 1).any():
                draws **= self.power[kind]
            patience *= draws + 1e-300
        if self.balk.any():
            patience[rng.random(count) < self.balk[kind]] = 0.0
        return Jobs(time, kind, work, patience)

    def _arrivals(self, factor: float) -> PoissonArrivals:
        center = self.center
        rates = factor * center.rates.sum(axis=0)
        return PoissonArrivals(rates, center.period_minutes, center.opens)


@compiled
def _pick(shares: Array, period: Array, uniform: Array) -> Array:
    kind = np.zeros(period.size, np.int64)
    for j in range(period.size):
        below = 0
        for k in range(shares.shape[1] - 1):
            below += shares[period[j], k] <= uniform[j]
        kind[j] = below
    return kind
