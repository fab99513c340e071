"""Searches on problems whose best decision is known."""

import numpy as np
from scipy import stats

from desim import Estimate, Outcome, Streams
from desim.compiled import compiled
from desim.gradients.base import Gradient
from desim.models.textbook import activity_network
from desim.models.textbook.network_lp import solve_sample
from desim.models.textbook.reorder import inventory
from desim.optimizers import (
    Hyperbox,
    RandomSearch,
    Search,
    StochasticApproximation,
)
from studies.common import Direct, row, share

PATHS = np.array([[1, 0, 0, 1, 0], [1, 0, 1, 0, 1], [0, 1, 0, 0, 1]])


class CriticalPath(Gradient):
    """IPA for the five activities, straight from their three paths."""

    def __init__(self, rng):
        self.rng = rng

    def replicate(self, problem, x, seed, replication):
        rates = PATHS * self.rng.exponential(size=5)
        lengths = rates @ x
        return Outcome(lengths.max(), gradient=rates[lengths.argmax()])


def network(repetitions):
    print("Mean completion time of the activity network's solutions, on 50,000 other projects")
    problem, rng = activity_network(), np.random.default_rng(2)
    projects = rng.exponential(size=(5, 50_000))
    method, found = StochasticApproximation(CriticalPath(rng), replications=20), []
    for _ in range(repetitions):
        with Search(problem, method, budget=2000) as search:
            stepped = list(search)[-1].x
        solved, _ = solve_sample(problem.model, problem.space, rng.exponential(size=(200, 5)))
        found.append([solved, stepped])
    times = np.array([[(PATHS * x @ projects).max(axis=0).mean() for x in two] for two in found])
    row("start", f"{(PATHS @ projects).max(axis=0).mean():.3f}")
    labels = "linear programme on 200 replications", "stochastic approximation on 2,000"
    for label, each, x in zip(labels, times.T, np.mean(found, axis=0), strict=True):
        row(label, Estimate.of(each), f"mean solution {x.round(2)}")
    row("the two within 1% of each other", share(np.abs(times[:, 0] / times[:, 1] - 1) < 0.01))


@compiled
def policy_cost(reorder_below, order_up_to, demands):
    level, total = order_up_to, 0
    for demand in demands:
        if level < reorder_below:
            level, total = order_up_to, total + 32
        level -= demand
        total += 3 * demand + max(level, -5 * level)
    return total / len(demands)


def exact_costs(periods):
    """The expected cost of every policy, from the Markov chain, inside a border of infinity."""
    levels, costs = np.arange(-70, 101), np.full((102, 102), np.inf)
    moves = stats.poisson.pmf(levels[:, None] - levels, 25)
    for top in range(101):
        low = levels < np.arange(top + 1)[:, None]
        chances, total = np.tile(1.0 * (levels == top), (top + 1, 1)), 0
        for _ in range(followed := min(periods, 200)):  # By then the chain has settled.
            ordering = (chances * low).sum(axis=1)
            chances = (chances * ~low + np.outer(ordering, levels == top)) @ moves
            cost = 32 * ordering + 3 * 25 + chances @ np.maximum(levels, -5 * levels)
            total += cost
        costs[: top + 1, top] = (total + (periods - followed) * cost) / periods
    return costs


def inventory_study(repetitions):
    print("(s, S) inventory: 2,000 replications, against the exact costs of all 5,151 policies")
    rng = np.random.default_rng(3)
    demands = rng.poisson(25, 20_000_000).astype(np.int16)
    for periods in (30, 3000):
        model, costs = inventory(periods=periods), exact_costs(periods)
        twin = policy_cost(20, 53, Streams()["demand"].poisson(25, periods))
        assert np.isclose(twin, model.replicate([20, 53]).value)
        around = np.min([np.roll(costs, by, axis) for by in (1, -1) for axis in (0, 1)], axis=0)
        for label, method in [("hyperbox", Hyperbox()), ("plain", RandomSearch(explore=1))]:
            firsts, ends = [], []
            for seed in range(repetitions):
                days = np.lib.stride_tricks.sliding_window_view(demands, periods)
                starts = rng.integers(len(days), size=2000)

                def outcome(x, _, replication, days=days, starts=starts):
                    return Outcome(policy_cost(x[0], x[1], days[starts[replication]]))

                problem = Direct(outcome, model.space, start=model.start)
                with Search(problem, method, budget=2000, seed=seed) as search:
                    steps = list(search)
                excess = [costs[tuple(step.x)] - around[tuple(step.x)] for step in steps]
                pairs = zip(steps, excess, strict=True)
                firsts.append(next((s.replications for s, e in pairs if e < 1e-9), np.inf))
                ends.append(excess[-1])
            ends, median = np.array(ends), np.median(firsts)
            reached = f"{median:,.0f}" if np.isfinite(median) else "over 2,000"
            row(f"{periods} periods, {label}: median replications to a local optimum", reached)
            row("  ends at a local optimum", share(ends < 1e-9))
            row("  ends where no neighbour is 0.05% cheaper", share(ends < 0.0005 * costs.min()))
