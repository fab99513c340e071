"""The search under constraints on simulated measures, on problems whose minima are known.

A figure is the answer's true cost above the minimum, as a share of it. A star marks an answer
that truly misses a limit, with the share of the limit by which it does.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize, special

import desim
from desim.optimizers import Box, minimize


@dataclass
class Case:
    """``cost`` and ``load`` are true means, and each load may be at most 1.

    ``draw(x, rng)`` is one replication of both. ``best`` is the minimum, or a guess to polish.
    """

    name: str
    box: dict
    start: list
    budget: int
    cost: Callable
    load: Callable
    draw: Callable
    best: list

    def replicate(self, x, streams):
        value, load = self.draw(np.asarray(x, float), streams["noise"])
        return {"value": value, "load": load}

    def problem(self):
        limit = desim.Constraint("load", at_most=1)
        options = {"measures": ["load"], "constraints": [limit], "start": self.start}
        return desim.Problem.from_function(self.replicate, Box(**self.box), **options)

    def least(self):
        best = np.array(self.best, float)
        whole = np.broadcast_to(self.box.get("integer", False), best.shape)
        if whole.all():
            return self.cost(best)
        bounds = np.where(whole, best, np.array([self.box["lower"], self.box["upper"]]))
        room = {"type": "ineq", "fun": lambda x: 1 - self.load(x)}
        found = optimize.minimize(self.cost, best, bounds=bounds.T, constraints=room)
        return found.fun if found.success else np.inf

    def verdict(self, x):
        x = np.asarray(x, float)
        missed = np.max(self.load(x)) - 1
        return f"{self.cost(x) / self.least() - 1:.1%}" + (f" (*{missed:.1%})" * int(missed > 0))


def box(size, lower, upper, **more):
    return {"lower": [lower] * size, "upper": [upper] * size, **more}


def tasks():
    """Mean times of tasks, which cost more the shorter they are. Two paths have deadlines."""
    prices = np.linspace(0.5, 2, 13)
    paths = np.array([[1] * 5 + [0] * 8, [0] * 3 + [1] * 6 + [0] * 4]) / 5

    def draw(x, rng):
        times = rng.exponential(x)
        return prices @ (1 / x) + 0.3 * times.sum(), paths @ times

    def cost(x):
        return prices @ (1 / x) + 0.3 * x.sum()

    space = box(13, 0.01, 100)
    return Case("13 reals, tasks", space, [8] * 13, 1000, cost, paths.dot, draw, [1] * 13)


def rates(name, size, upper, start, budget):
    """Service rates at a known linear cost, with a limit on the time through all stations."""
    prices, work = np.linspace(1, 3, size), np.linspace(2, 0.5, size) / size

    def draw(x, rng):
        return prices @ x, rng.gamma(4, work / 4) @ (1 / x)

    def load(x):
        return work @ (1 / x)

    space = box(size, 0.05, upper)
    return Case(name, space, [start] * size, budget, prices.dot, load, draw, [1] * size)


def disc():
    def cost(x):
        return 1 + ((x - [3, 2]) ** 2).sum()

    def load(x):
        return x @ x / 4

    def draw(x, rng):
        return cost(x) + rng.normal(), load(x) + 0.2 * rng.normal()

    return Case("2 reals, disc", box(2, -10, 10), [-6, 7], 300, cost, load, draw, [1, 1])


def planes():
    rng = np.random.default_rng(0)
    rows, centre = rng.uniform(0, 0.25, (3, 8)), rng.uniform(1, 3, 8)

    def cost(x):
        return 5 + ((x - centre) ** 2).sum()

    def draw(x, rng):
        return cost(x), rows @ (x * rng.normal(1, 0.5, 8)) + 0.1 * rng.normal(size=3)

    space = box(8, -5, 5)
    return Case("8 reals, three limits", space, [-2] * 8, 1000, cost, rows.dot, draw, centre)


def spares():
    demands, prices = np.array([2.0, 3, 5, 4]), np.array([3.0, 1, 2, 1.5])

    def cost(x):
        return prices @ x**1.2

    def load(x):
        return demands @ np.exp(-x / demands) / 2

    def draw(x, rng):
        return cost(x) * rng.normal(1, 0.1), np.maximum(rng.exponential(demands) - x, 0).sum() / 2

    grid = np.array(list(product(range(20), repeat=4)), float)
    allowed = grid[np.exp(-grid / demands) @ demands <= 2]
    best = allowed[(allowed**1.2 @ prices).argmin()]
    space = box(4, 0, 200, integer=True)
    return Case("4 integers, spares", space, [40] * 4, 2000, cost, load, draw, best)


def machines():
    """Two counts and two speeds. At most a fifth of the days may be late."""

    def cost(x):
        return x[:2] @ ([2, 3] + x[2:] ** 2)

    def load(x):
        return 5 * special.expit(4 * ([4, 6] @ (1 / (x[:2] * x[2:])) - 1.5))

    def draw(x, rng):
        return cost(x), 5.0 * (rng.random() < load(x) / 5)

    space = {"lower": [1, 1, 0.1, 0.1], "upper": [30, 30, 10, 10]}
    space["integer"] = [True, True, False, False]
    each = [
        Case(
            "4 mixed, late days", space, [2, 2, 1, 1], 1500, cost, load, draw, [a, b, 7 / a, 11 / b]
        )
        for a, b in product(range(3, 10), repeat=2)
    ]
    return min(each, key=Case.least)


CASES = [
    tasks(),
    rates("10 reals, wide rates", 10, 100, 20, 1000),
    rates("5 reals, unbounded rates", 5, np.inf, 0.2, 500),
    disc(),
    planes(),
    spares(),
    machines(),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    arguments = parser.parse_args()
    for case in CASES:
        cells = [case.name, f"{case.budget:,}"]
        options = {"budget": case.budget, "final_replications": 2}
        try:
            for seed in arguments.seeds:
                result = minimize(case.problem(), arguments.method, seed=seed, **options)
                cells.append(case.verdict(result.solution))
        except desim.InputError:
            cells.append("refused")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
