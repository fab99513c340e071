"""Noisy problems whose means and minima are known, for ``search_test_bed.py``.

They are written in pairs of a kind. A seeded coin sent one of each pair to ``TUNING`` and the
other to ``SET_ASIDE`` before the default search was written. Only the first may be tuned on.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize, stats

import desim
from desim.optimizers import Choice, Integer, Parameters, Real


@dataclass
class Case:
    """``draw(x, mean, shared, own)`` is one replication.

    ``shared`` gives every decision the same random numbers, and ``own`` gives each its own.
    """

    name: str
    kinds: list
    start: list
    budget: int
    mean: Callable
    draw: Callable
    least: float = 0.0

    def replicate(self, x, streams):
        x = np.asarray(x, float)
        shared = streams["noise"]
        own = np.random.default_rng([int(shared.integers(2**32)), zlib.crc32(x.tobytes())])
        return float(self.draw(x, self.mean(x), shared, own))

    def problem(self):
        space = Parameters({f"v{i}": kind for i, kind in enumerate(self.kinds)})
        return desim.Problem.from_function(self.replicate, space, start=self.start)

    def excess(self, x):
        """The share of the start's distance from the minimum that is left at ``x``."""
        here, first = (self.mean(np.asarray(each, float)) - self.least for each in (x, self.start))
        return here / first


def normal(own_sd, shared_sd=0.0):
    return lambda x, mean, shared, own: mean + own_sd * own.normal() + shared_sd * shared.normal()


def proportional(own_share, shared_share=0.0, floor=0.0):
    def draw(x, mean, shared, own):
        return mean + (abs(mean) + floor) * (
            own_share * own.normal() + shared_share * shared.normal()
        )

    return draw


def student(scale, freedom):
    return lambda x, mean, shared, own: mean + scale * own.standard_t(freedom) + shared.normal()


def tilted(slope_sd, own_sd):
    """Each replication tilts the whole surface, so near decisions share most of their noise."""

    def draw(x, mean, shared, own):
        return mean + slope_sd * shared.normal(size=len(x)) @ x + own_sd * own.normal()

    return draw


def ellipsoid(size, condition, seed, rotated=True):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0] if rotated else np.eye(size)
    weights, centre = np.geomspace(1, condition, size), rng.uniform(-2, 2, size)
    return lambda x: weights @ (axes @ (x - centre)) ** 2 / weights.mean()


def wells(centres, widths, depths):
    centres, widths, depths = map(np.array, (centres, widths, depths))

    def mean(x):
        return -depths @ np.exp(-((x - centres) ** 2).sum(axis=1) / (2 * widths**2))

    return {"mean": mean, "least": min(optimize.minimize(mean, c).fun for c in centres)}


def separable(term, values, size):
    least = np.min([term(np.full(size, float(v))) for v in values], axis=0).sum()
    return {"mean": lambda x: term(x).sum(), "least": least}


def enumerated(mean, *ranges):
    return {"mean": mean, "least": min(mean(np.array(x, float)) for x in product(*ranges))}


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def rastrigin(x):
    z = x - [1.3, -0.7, 2.1]
    return (z**2 + 3 * (1 - np.cos(2 * np.pi * z))).sum()


def ackley(x):
    z = x - [3, -4, 1.5, 6, -2]
    ripple = np.exp(np.cos(2 * np.pi * z).mean())
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((z**2).mean())) - ripple


def newsvendors(demands, shortage):
    demands = np.array(demands, float)

    def mean(x):
        return (x - demands + (1 + shortage) * demands * np.exp(-x / demands)).sum()

    def draw(x, _, shared, own):
        left = x - shared.exponential(demands)
        return np.maximum(left, -shortage * left).sum()

    return {"mean": mean, "draw": draw, "least": mean(demands * np.log(1 + shortage))}


def spares(rates, shortage):
    rates, counts = np.array(rates, float), np.arange(120)[:, None]
    chances = stats.poisson.pmf(counts, rates)

    def term(x):
        return (chances * np.maximum(x - counts, shortage * (counts - x))).sum(axis=0)

    def draw(x, _, shared, own):
        left = x - shared.poisson(rates)
        return np.maximum(left, -shortage * left).sum()

    return separable(term, range(41), len(rates)) | {"draw": draw}


def queues(arrivals):
    """The rates of some servers: each costs its rate, and its queue explodes near saturation."""
    arrivals = np.array(arrivals)
    return {
        "mean": lambda x: (x + 4 * arrivals / (x - arrivals)).sum(),
        "least": (arrivals + 4 * np.sqrt(arrivals)).sum(),
    }


def reserves(x):
    return x.sum() + 60 * (0.3 * np.exp(-x / [1.0, 2.0, 1.5])).sum()


def rare_losses(x, _, shared, own):
    return x.sum() + 60 * (own.random(3) < 0.3 * np.exp(-x / [1.0, 2.0, 1.5])).sum()


def machines(x):
    """Each kind of machine has its own best speed and batch."""
    kind, batch, speed = int(x[0]), x[1], np.log10(x[2])
    best_batch, best_speed = [4, 12, 7, 16][kind], [-2.5, -1.0, -1.8, -0.5][kind]
    base = [1.0, 0.6, 0.0, 1.5][kind] + [0.4, 0.0, 0.8][int(x[4])]
    return base + (batch - best_batch) ** 2 / 30 + (speed - best_speed) ** 2 + 3 * (x[3] - 0.7) ** 2


def policies(x):
    first, second, third = x[:3].astype(int)
    base = [0.8, 0.0, 1.6][first] + [1.0, 0.5, 1.4, 0.0, 0.7][second] + [0.0, 0.6][third]
    shift = 0.5 * (first - 1)
    sizes = np.log(x[3] / 40) ** 2 + np.abs(x[4] - 6) / 4
    return base + sizes / 2 + (x[5] - 1 - shift) ** 2 / 3 + (x[6] + x[5] - 2) ** 2 / 4


def rules(x):
    effects = np.random.default_rng(5).uniform(0, 1, (6, 4))
    picks = x.astype(int)
    return effects[np.arange(6), picks].sum() + 0.5 * (picks[:-1] == picks[1:]).sum()


def reorder(x):
    low, gap = x
    return 400 / gap + 0.5 * gap + low + 900 * np.exp(-low / 9) / np.sqrt(gap)


def few_matter(x):
    z = x[[2, 7, 11, 16]] - [0.2, 0.75, 0.4, 0.9]
    return 10 * np.log1p(8 * (z**2).sum() + 6 * (z[0] + z[1]) ** 2)


def chain(x):
    z = x - np.linspace(-2, 3, len(x))
    return np.sqrt(1 + z**2).sum() - len(x) + 0.5 * np.abs(np.diff(z)).sum()


_TARGETS = np.array([3, 17, 8, 12, 5, 14, 9, 2, 16, 11, 6, 13])
_RETURNS = np.array([30, 55, 18, 80, 42])
_STAGES = np.array([1.0, 1.6, 0.7, 1.3, 2.0, 0.9])
# fmt: off
PAIRS = [
    (Case("12 integers, separable", [Integer(0, 20)] * 12, [10] * 12, 1000,
          lambda x: np.linspace(0.5, 2, 12) @ (x - _TARGETS) ** 2 / 10, normal(4, 4)),
     Case("10 integers, coupled", [Integer(-8, 8)] * 10, [5] * 10, 1500,
          lambda x: ((np.cumsum(x - _TARGETS[:10] % 7 + 3)) ** 2).sum() ** 0.75 / 10,
          normal(2, 1))),
    (Case("5 integers, diminishing returns", [Integer(1, 30)] * 5, [2] * 5, 300,
          draw=normal(2, 3), **separable(lambda x: _RETURNS / x + 0.8 * x, range(1, 31), 5)),
     Case("8 integers, spare parts", [Integer(0, 40)] * 8, [20] * 8, 800,
          **spares([2, 5, 9, 14, 3, 22, 7, 11], 6))),
    (Case("3 reals, two wells", [Real(0, 10)] * 3, [2.5, 3, 2], 500, draw=normal(0.3, 0.3),
          **wells([[2, 2, 2], [7.5, 7, 8]], [1.8, 1.5], [3, 5])),
     Case("4 reals, four wells", [Real(0, 1)] * 4, [0.3] * 4, 1000, draw=normal(0.15),
          **wells([[.2, .2, .3, .2], [.8, .3, .7, .2], [.3, .8, .2, .7], [.7, .75, .8, .65]],
                  [.25, .2, .2, .17], [2, 2.4, 1.8, 3.2]))),
    (Case("2 reals, plateau", [Real(-10, 10)] * 2, [-7, 8], 200, draw=normal(0.08, 0.1),
          **wells([[4, -3]], [2.0], [1])),
     Case("5 reals, terraces", [Real(-5, 5)] * 5, [4] * 5, 600,
          lambda x: min(np.floor(np.abs(x - [1, -2, 0.5, -1, 2]) + 0.5).sum(), 12), normal(0.7))),
    (Case("8 reals, ill-conditioned", [Real(-5, 5)] * 8, [3] * 8, 2000, ellipsoid(8, 1000, 1),
          normal(0.3, 2)),
     Case("4 reals, curved valley", [Real(-2, 2)] * 4, [-1.2, 1, -1.2, 1], 1500, rosenbrock,
          normal(1, 5))),
    (Case("3 reals, ripples", [Real(-5, 5)] * 3, [-3.5, 3, -3], 1000, rastrigin, normal(1)),
     Case("5 reals, rippled funnel", [Real(-15, 15)] * 5, [-10, 9, -8, -7, 11], 2000, ackley,
          normal(0.5, 1))),
    (Case("4 reals, queues", [Real(a + 0.02, a + 15) for a in (1, 3, 2, 5)], [12, 14, 13, 6], 400,
          draw=proportional(0.04, 0.1), **queues([1, 3, 2, 5])),
     Case("6 reals, noise grows with the mean", [Real(-5, 5)] * 6, [4] * 6, 600,
          ellipsoid(6, 30, 2), proportional(0.4, floor=2))),
    (Case("6 reals, heavy tails", [Real(-5, 5)] * 6, [-3] * 6, 800, ellipsoid(6, 10, 3),
          student(4, 2.5)),
     Case("3 reals, rare losses", [Real(0, 15)] * 3, [12, 13, 1], 3000, reserves, rare_losses,
          least=reserves(np.array([1.0, 2.0, 1.5]) * np.log(18 / np.array([1.0, 2.0, 1.5]))))),
    (Case("20 reals, four matter", [Real(0, 1)] * 20, [0.5] * 20, 1000, few_matter, normal(1.5, 2)),
     Case("24 reals, kinked chain", [Real(-6, 6)] * 24, [-3] * 24, 3000, chain, tilted(0.3, 1))),
    (Case("5 mixed, machines",
          [Choice(range(4)), Integer(1, 20), Real(1e-4, 1, log=True), Real(0, 1), Choice(range(3))],
          [0, 15, 0.3, 0.2, 0], 500, machines, normal(0.4, 0.5)),
     Case("7 mixed, policies",
          [Choice(range(3)), Choice(range(5)), Choice(range(2)), Integer(1, 1000, log=True),
           Integer(0, 15), Real(-4, 4), Real(-4, 4)],
          [0, 0, 1, 500, 12, -2, 0], 800, policies, proportional(0.15, 0.2, floor=2))),
    (Case("6 choices", [Choice(range(4))] * 6, [0] * 6, 600, draw=normal(0.4, 0.5),
          **enumerated(rules, *[range(4)] * 6)),
     Case("2 integers, reorder", [Integer(0, 100), Integer(1, 150)], [80, 10], 150,
          draw=proportional(0.05, 0.1), **enumerated(reorder, range(101), range(1, 151)))),
    (Case("1 real, newsvendor", [Real(0, 300)], [10], 100, **newsvendors([40], 5)),
     Case("6 reals, newsvendors", [Real(0, 12)] * 6, [8] * 6, 300, **newsvendors(_STAGES, 4))),
    (Case("15 reals, shared noise only", [Real(-5, 5)] * 15, [3] * 15, 500,
          ellipsoid(15, 20, 4, rotated=False), normal(0, 10)),
     Case("10 reals, small budget", [Real(-5, 5)] * 10, [3] * 10, 150, ellipsoid(10, 5, 5),
          tilted(1.0, 3))),
]
# fmt: on

_COINS = np.random.default_rng(0).integers(2, size=len(PAIRS))
TUNING = [pair[coin] for pair, coin in zip(PAIRS, _COINS, strict=True)]
SET_ASIDE = [pair[1 - coin] for pair, coin in zip(PAIRS, _COINS, strict=True)]
