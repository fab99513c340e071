"""Do the promised probabilities hold? A seeded study of selection, steady state and search.

    python benchmarks/guarantees.py [STUDY ...] [--repetitions N]

The studies are selection, steady-state, network, inventory and scale.
"""

import argparse
import time
import tracemalloc
from functools import partial

import numpy as np
from scipy import stats
from scipy.signal import lfilter
from timing import best_times

from desim import Constraint, Estimate, Outcome, Problem, Streams
from desim.analysis.steady_state import TimeWeighted, fixed_precision, mser, steady_state_mean
from desim.compiled import compiled
from desim.gradients.base import Gradient
from desim.models.textbook import activity_network
from desim.models.textbook.network_lp import solve_sample
from desim.models.textbook.reorder import inventory
from desim.optimizers import (
    Box,
    Hyperbox,
    Optimizer,
    RandomSearch,
    Search,
    Step,
    StochasticApproximation,
    check_feasibility,
    minimize,
    select_best,
    select_subset,
)


class Direct(Problem):
    """A problem whose replication is one quick call, with no trace, so that studies are cheap."""

    def __init__(self, outcome, space, **options):
        super().__init__(print, print, space, **options)
        self.outcome_of = outcome

    def replicate(self, x, seed=0, replication=0):
        return self.outcome_of(x, seed, replication)


def row(label, result, remark=""):
    print(f"  {label:<62} {result!s:>18}  {remark}", flush=True)


def share(events):
    return f"{Estimate.of(events):.1%}"


def selection(repetitions):
    print("Share of correct answers, where 95% is promised")
    rng, trials = np.random.default_rng(1), range(repetitions)
    counts, spreads = rng.integers(5, 41, 10), np.linspace(1, 3, 10)
    noise = partial(rng.normal, 0)
    for label, paired, draw in [
        ("2 equal means", False, lambda: rng.normal(size=(2, 20))),
        ("10 equal means", False, lambda: rng.normal(size=(10, 20))),
        ("10, unequal variances and samples", False, lambda: [*map(noise, spreads, counts)]),
        ("2, paired", True, lambda: rng.normal(size=(2, 20)) + noise(3, 20)),
        ("10, paired", True, lambda: rng.normal(size=(10, 20)) + noise(3, 20)),
    ]:
        kept = [0 in select_subset(draw(), paired=paired).subset for _ in trials]
        row(f"subset, {label}", share(kept))
    for size in (2, 10):
        means = np.append(np.full(size - 1, 0.5), 0)[:, None]
        found = [select_best(means + rng.normal(size=(size, 999)), delta=0.5) for _ in trials]
        right = [each.subset == [size - 1] for each in found]
        row(f"KN, {size} scenarios, the best leads by delta", share(right), effort(found))
    for label, outcome, limit, edges in [
        ("1 decision", normal_level, Constraint("level", at_least=0), [-0.2]),
        ("4 decisions", normal_level, Constraint("level", at_least=0), [-0.2, -0.2, 0.2, 0.2]),
        ("a ratio", served_share, Constraint("level", per="calls", at_least=0.8), [0.79, 0.81]),
    ]:
        options = {"measures": {"level": None, "calls": None}, "constraints": [limit]}
        problem = Direct(partial(outcome, rng), Box(-1, 1), **options)
        tolerance = limit.bound - edges[0]
        found = [check_feasibility(problem, edges, tolerance=tolerance) for _ in trials]
        right = [f.feasible == list(np.flatnonzero(edges > limit.bound)) for f in found]
        row(f"feasibility, {label}, a tolerance from the bound", share(right), effort(found))
    problem = Direct(lambda x, *_: Outcome((x[0] != 3) + rng.normal()), Box(0, 9, integer=True))
    found = [minimize(problem, Tour(), clean_up=1, final_replications=10) for _ in trials]
    right = [each.solution[0] == 3 for each in found]
    spent = effort([each.clean_up for each in found])
    row("clean-up of 10 decisions, the best leads by delta", share(right), spent)
    close = [abs(each.best.mean - (each.solution[0] != 3)) <= 1 for each in found]
    row("clean-up, the estimate is within delta", share(close))


def effort(results):
    return f"{np.mean([each.replications for each in results]):,.0f} replications"


def normal_level(rng, x, *_):
    return Outcome(0, {"level": np.array(rng.normal(x[0]))})


def served_share(rng, x, *_):
    calls = rng.poisson(40)
    return Outcome(0, {"level": np.array(rng.binomial(calls, x[0])), "calls": np.array(calls)})


class Tour(Optimizer):
    def search(self, runner, rng):
        runner.evaluate_many(range(10), 5)
        yield Step(np.array([0]))


def ar1(length, streams):
    """Mean 0, correlation 0.9, and a start far above the mean."""
    return lfilter([1], [1, -0.9], streams["noise"].normal(size=length), zi=[20])[0]


def waits(length, streams, shape=1):
    """M/G/1 at load 0.8 with gamma service, from empty, by Lindley's recursion."""
    service = streams["service"].gamma(shape, 0.8 / shape, length)
    walk = np.append(0, np.cumsum(service - streams["gaps"].exponential(1, length)))
    return (walk - np.minimum.accumulate(walk))[:-1]


def in_system(length, streams):
    """The number in an M/M/1 queue at load 0.8, over ``length`` ticks of its uniformised chain."""
    walk = np.cumsum(np.where(streams["steps"].random(length) < 0.8 / 1.8, 1, -1))
    times = np.cumsum(streams["ticks"].exponential(1 / 1.8, length))
    return TimeWeighted(times, walk - np.minimum(np.minimum.accumulate(walk), 0))


def pollaczek_khinchine(shape):
    return 0.8**2 * (1 + 1 / shape) / (2 * (1 - 0.8))


def steady_state(repetitions):
    print("Coverage of 95% intervals, where 92% is the target")

    def report(label, truth, results, remark=""):
        covered, warned = zip(
            *((truth in r.estimate, bool(r.warnings)) for r in results), strict=True
        )
        row(label, share(covered), f"{np.mean(warned):.1%} warned{remark}")

    for label, run, truth, length in [
        ("AR(1)", ar1, 0, 10_000),
        ("M/M/1", waits, pollaczek_khinchine(1), 200_000),
        ("M/E4/1", partial(waits, shape=4), pollaczek_khinchine(4), 200_000),
        ("M/M/1, time-weighted number", in_system, 4, 400_000),
        ("M/M/1, too short", waits, pollaczek_khinchine(1), 20_000),
        ("M/M/1, far too short", waits, pollaczek_khinchine(1), 2_000),
    ]:
        results = (steady_state_mean(run(length, Streams(seed))) for seed in range(repetitions))
        report(f"{label}, one run of {length:,}", truth, results)
    for label, run, truth, precision in [
        ("AR(1), to ± 0.05", ar1, 0, {"absolute": 0.05}),
        ("M/M/1, to ± 5%", waits, pollaczek_khinchine(1), {"relative": 0.05}),
    ]:
        results = (fixed_precision(run, seed=seed, **precision) for seed in range(repetitions))
        report(label, truth, results)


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


def scale(_):
    print("Processor time when the input grows tenfold, and peak memory")
    rng = np.random.default_rng(4)
    series, table = rng.normal(1e9, 1, 10**7), rng.normal(size=(10_000, 20))
    spread = table + rng.normal(0, 1, (10_000, 1))
    for label, run, data in [
        ("MSER, 10 million values", mser, series),
        ("subset, 10,000 scenarios", select_subset, spread),
        ("subset, 10,000 equal scenarios", select_subset, table),
        ("paired subset, 10,000 scenarios", partial(select_subset, paired=True), spread),
        ("paired subset, 10,000 equal scenarios", partial(select_subset, paired=True), table),
    ]:
        tenth = data[: len(data) // 10]
        times = best_times({"small": partial(run, tenth), "large": partial(run, data)}, rounds=3)
        tracemalloc.start()
        run(data)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        ratio = f"{times['large'] / times['small']:.1f} times"
        row(label, ratio, f"{times['large']:.2f} s, {peak:.0f} MB")


STUDIES = {
    "selection": selection,
    "steady-state": steady_state,
    "network": network,
    "inventory": inventory_study,
    "scale": scale,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY")
    parser.add_argument("--repetitions", type=int, default=1000)
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"no study is called {', '.join(unknown)}")
    for name in arguments.studies or STUDIES:
        began = time.process_time()
        STUDIES[name](arguments.repetitions)
        print(f"  ({time.process_time() - began:.0f} s of processor time)\n")
