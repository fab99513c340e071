"""The default staffing method on problems whose best answers are known.

    python benchmarks/staffing_limits.py quality [--seeds N] [PROBLEM...]
    python benchmarks/staffing_limits.py rare [--seeds N]

``quality`` gives the answers' cost over the least feasible cost. ``rare`` counts the plans that
are certified and yet miss a limit of 1% or 0.1%. The models are formulas with noise, so that the
truth is exact, and a batch of replications is computed at once.
"""

import argparse
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.special import expit, logit, ndtr, ndtri, pdtr, pdtrc

import desim
from desim.optimizers import Box, MarginalSearch

DRAWS = 10  # The uniform numbers that one replication may use.


@dataclass
class Case:
    """``mean(x)`` must not exceed ``limit``; ``draw(x, u)`` gives a replication a row of ``u``."""

    mean: Callable
    draw: Callable
    limit: object
    costs: list
    start: list
    budgets: tuple
    lower: int = 1
    least: float | None = None
    paired: bool = True

    def problem(self):
        return desim.Problem.from_function(
            lambda x, streams: {"harm": self.draw(x, streams["u"].random((1, DRAWS)))[0]},
            Box(self.lower, 3 * max(self.start) + 30, size=len(self.costs), integer=True),
            objective=None,
            measures=["harm"],
            costs=self.costs,
            start=self.start,
            constraints=[desim.Constraint("harm", at_most=self.limit)],
        )

    def feasible(self, x):
        return bool(np.all(self.mean(x) <= self.limit))

    def least_cost(self, top=16):
        if self.least is None:
            points = itertools.product(range(self.lower, top), repeat=len(self.costs))
            ranked = sorted(points, key=lambda x: np.dot(self.costs, x))
            self.least = np.dot(self.costs, next(x for x in ranked if self.feasible(x)))
        return self.least


class BatchRunner(desim.Runner):
    """Gives what a plain runner would in distribution, without a call for each replication."""

    def __init__(self, case, seed, budget):
        super().__init__(case.problem(), seed=seed, budget=budget)
        self.case = case

    def evaluate_many(self, points, replications, gradient=None):
        return [self.evaluate(x, replications) for x in points]

    def evaluate(self, x, replications, gradient=None):
        assert len(replications) <= self.remaining
        self.used += len(replications)
        bits = np.random.PCG64([self.seed, *([] if self.case.paired else x.tolist())])
        bits.advance(replications.start * DRAWS)
        u = np.random.Generator(bits).random((len(replications), DRAWS))
        harm = np.asarray(self.case.draw(x, u), float)
        return desim.Sample(np.full(len(u), self.problem.costs @ x), {"harm": harm})


def poisson(load, u):
    return np.searchsorted(pdtr(np.arange(200), load), u[:, 0])


def erlang_wait(servers, load):
    """The mean wait of M/M/c, in service times, held finite as in a day of limited length."""
    if servers <= load:
        return 8 + 20 * (load / servers - 1)
    blocked = 1.0
    for k in range(1, servers + 1):
        blocked = load * blocked / (k + load * blocked)
    return min(8, blocked / (1 - load / servers * (1 - blocked)) / (servers - load))


def noisy(mean, sigma):
    """The mean times lognormal noise."""

    def draw(x, u):
        level = np.atleast_1d(mean(x))
        return level * np.exp(sigma * ndtri(u[:, : level.size]) - sigma**2 / 2)

    return draw


def each_wait(rng, paired=True, generous=True):
    """Six resources with a limit on the wait at each."""
    loads = rng.uniform(0.7, 9, 6)
    limits = rng.uniform(0.1, 0.6, 6)
    costs = rng.choice([20, 30, 45, 90], 6)

    def mean(x):
        return np.array([erlang_wait(int(c), load) for c, load in zip(x, loads, strict=True)])

    fewest = np.ones(6, int)
    while (short := mean(fewest) > limits).any():
        fewest += short
    start = 2 * fewest + 3 if generous else np.ones(6, int)
    budgets = (300, 1000, 3000)
    return Case(mean, noisy(mean, 0.6), limits, costs, start, budgets, 1, costs @ fewest, paired)


def total_wait(rng):
    """Four stages with one limit on the sum of their waits."""
    loads = rng.uniform(0.7, 7, 4)
    minutes = rng.uniform(2, 15, 4)

    def mean(x):
        return minutes @ [erlang_wait(int(c), load) for c, load in zip(x, loads, strict=True)]

    start = np.ceil(2 * loads + 3).astype(int)
    costs = rng.choice([20, 30, 45, 90], 4)
    return Case(mean, noisy(mean, 0.4), rng.uniform(3, 10), costs, start, (300, 1000, 3000))


def skills(rng):
    """Two kinds of specialist and a generalist, with a limit on the share that is late."""
    needs = rng.uniform(3, 8, 2)

    def mean(x):
        return expit(needs - np.array(x[:2]) - 0.75 * x[2]).mean()

    costs = [1, 1.1, rng.uniform(1.2, 1.8)]
    return Case(mean, noisy(mean, 0.3), 0.2, costs, [12, 12, 3], (300, 1000), lower=0)


def shifts(rng):
    """Twelve overlapping shifts, with a limit on the share that is late in each of ten periods."""
    spans = [(first, 3) for first in range(8)] + [(first, 6) for first in (0, 1, 3, 4)]
    cover = np.array([[first <= p < first + n for first, n in spans] for p in range(10)], float)
    costs = [n + 1 for _, n in spans]
    loads = 4 + 6 * np.sin(np.linspace(0.3, 2.8, 10)) + rng.uniform(-1, 1, 10)

    def mean(x):
        return expit(loads - cover @ x)

    rule = LinearConstraint(cover, loads - logit(0.2))
    least = milp(costs, constraints=rule, integrality=1).fun
    return Case(mean, noisy(mean, 0.2), 0.2, costs, [5] * 12, (1000, 10_000), 0, least)


def ward(rng, limit=0.01, budgets=(2000, None)):
    """Beds for Poisson demand, short on a small share of days."""
    load = rng.uniform(8, 40)
    fewest = next(beds for beds in itertools.count() if pdtrc(beds, load) <= limit)
    generous = rng.random() < 0.5
    return Case(
        lambda x: pdtrc(x[0], load),
        lambda x, u: poisson(load, u) > x[0],
        limit,
        [1],
        [2 * fewest if generous else fewest - 2],
        budgets,
        least=fewest,
    )


def fine_steps(rng, limit, budgets):
    """A unit changes the chance by a few percent, so many plans miss the limit by a hair."""
    edge = 100 + 40 * ndtri(1 - limit)
    return Case(
        lambda x: ndtr((100 - x[0]) / 40),
        lambda x, u: 100 + 40 * ndtri(u[:, 0]) > x[0],
        limit,
        [1],
        [int(edge) + rng.choice([0, 100])],
        budgets,
    )


def bunches(rng, limit, budgets):
    """Patients turned away in a day: seldom any, and then several at once."""
    load = rng.uniform(15, 40)

    def mean(x):
        return pdtrc(np.arange(x[0], x[0] + 200), load).sum()

    def draw(x, u):
        return np.maximum(poisson(load, u) - x[0], 0)

    return Case(mean, draw, limit, [1], [int(2.5 * load)], budgets)


def hair(rng, limit, budgets):
    """The least favourable case: every plan misses the limit, and by next to nothing."""
    chance = 1.001 * limit
    return Case(lambda x: chance, lambda x, u: u[:, 0] < chance, limit, [1], [5], budgets)


def solve(case, budget, seed):
    """The answer, whether it was certified, and the replications used; no answer if refused."""
    method = MarginalSearch()
    runner = BatchRunner(case, seed, budget or method.default_budget(case.problem()))
    try:
        steps = list(method.search(runner, np.random.default_rng(seed)))
    except desim.InfeasibleError:
        return None, False, runner.used
    certified = steps[-1].certificate is not None
    return steps[-1].x, certified, runner.used


QUALITY = {
    "each-wait": each_wait,
    "each-wait-unpaired": lambda rng: each_wait(rng, paired=False),
    "each-wait-from-one": lambda rng: each_wait(rng, generous=False),
    "total-wait": total_wait,
    "skills": skills,
    "shifts": shifts,
    "ward": ward,
}


# Each with its budget, as the events that a plan at the limit would show in it.
RARE = {
    "ward": (ward, 6),
    "fine-steps": (fine_steps, 20),
    "hair": (hair, 10),
    "bunches": (bunches, 60),
}


def quality(names, seeds):
    print(f"{'problem':<20}budget  used  excess: mean  worst  least found  infeasible  uncertified")
    for name in names or QUALITY:
        cases = [QUALITY[name](np.random.default_rng(seed)) for seed in seeds]
        for budget in cases[0].budgets:
            excess, used, infeasible, uncertified = [], [], 0, 0
            for seed, case in zip(seeds, cases, strict=True):
                x, certified, replications = solve(case, budget, seed)
                used.append(replications)
                uncertified += not certified
                if x is not None:
                    excess.append(np.dot(case.costs, x) / case.least_cost() - 1)
                    infeasible += not case.feasible(x)
            print(
                f"{name:<19}{budget or 'default':>7}{np.mean(used):>6.0f}{np.mean(excess):>14.1%}"
                f"{max(excess):>7.0%}{np.mean(np.abs(excess) < 1e-9):>13.0%}{infeasible:>12}"
                f"{uncertified:>13}",
                flush=True,
            )


def rare(names, seeds):
    print(f"{'problem':<12}limit  budget  certified  and infeasible, of {len(seeds)}")
    for name in names or RARE:
        for limit in (0.01, 0.001):
            make, events = RARE[name]
            budget = round(events / limit)
            passed = wrong = 0
            for seed in seeds:
                case = make(np.random.default_rng(seed), limit, ())
                x, certified, _ = solve(case, budget, seed)
                passed += certified
                wrong += certified and not case.feasible(x)
            print(f"{name:<12}{limit:>5.1%}{budget:>8}{passed:>11}{wrong:>16}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=["quality", "rare"])
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    count = given.seeds or {"quality": 20, "rare": 400}[given.what]
    measure = {"quality": quality, "rare": rare}[given.what]
    measure(given.problems, range(given.first_seed, given.first_seed + count))
