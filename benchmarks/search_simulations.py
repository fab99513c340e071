"""The default search on twelve simulations whose optima are known, half of them under limits.

    python benchmarks/search_simulations.py tuning|set-aside [--seeds N] [--only WORD]

A figure is the share of the start's excess over the optimum that is left. The queues start in their
steady state, so their means have formulas. The others' means are those of 16,384 Sobol points.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numba
import numpy as np
from scipy import optimize, stats

import desim
from desim.optimizers import Box, minimize

STATES = 120


@numba.njit
def steady(births, deaths):
    shares = np.ones(len(births))
    for state in range(1, len(births)):
        shares[state] = shares[state - 1] * births[state - 1] / deaths[state]
    return shares / shares.sum()


@numba.njit
def walk(births, deaths, length, rng):
    """The share of time that a birth-and-death process spends in each state."""
    state = min(np.searchsorted(np.cumsum(steady(births, deaths)), rng.random()), len(births) - 1)
    shares, left = np.zeros(len(births)), length
    while left > 0:
        rate = births[state] + deaths[state]
        stay = min(rng.exponential() / rate, left)
        shares[state] += stay / length
        left -= stay
        state += 1 if rng.random() * rate < births[state] else -1
    return shares


def queue(streams, name, length, arrivals, servers, speed=1.0, room=STATES, leaving=0.0):
    """The share of time with each number present: simulated or, without streams, exact."""
    present = np.arange(int(room) + 1)
    births = np.append(np.broadcast_to(arrivals, present.shape)[:-1], 0.0)
    deaths = speed * np.minimum(present, servers) + leaving * np.maximum(present - servers, 0)
    if streams is None:
        return steady(births, deaths + 0.0)
    return walk(births, deaths + 0.0, float(length), streams[str(name)])


def above(shares, number):
    return shares @ np.maximum(np.arange(len(shares)) - number, 0)


def draws(streams, size):
    """Uniform numbers for one replication or, without streams, for very many."""
    if streams is None:
        return MANY[:, :size]
    return streams["draws"].random((1, size))


MANY = stats.qmc.Sobol(80, seed=0).random_base2(14)
LOADS = np.array([1.6, 3.3, 5.1, 2.4, 7.2, 4.3])
WAGES = np.array([3.0, 2, 4, 1, 2, 5])


def waiting_at_stations(x, streams):
    lines = (queue(streams, i, 60, LOADS[i], x[i], room=x[i] + 25) for i in range(6))
    return sum(above(shares, servers) for shares, servers in zip(lines, x, strict=True))


def stations(x, streams):
    return WAGES @ x, waiting_at_stations(x, streams) / 3


def priced_stations(x, streams):
    return WAGES @ x + 4 * waiting_at_stations(x, streams), 0


def wards(x, streams):
    """Beds, and those in use, cost money. At most 5% of all patients may find their ward full."""
    loads = np.array([6.0, 11, 4, 15])
    shares = [queue(streams, i, 25, loads[i], x[i], room=x[i]) for i in range(4)]
    lost = loads @ [each[-1] for each in shares] / loads.sum()
    return [4, 3, 5, 2] @ x + sum(above(each, 0) for each in shares), lost / 0.05


HOURS = np.array([3.0, 6, 9, 12, 10, 7, 8, 11, 9, 5])
SHIFTS = [(hour, 3) for hour in range(8)] + [(hour, 5) for hour in (0, 2, 3, 5)]
COVER = np.array([[first <= hour < first + n for first, n in SHIFTS] for hour in range(10)], int)


def shifts(x, streams):
    """In each hour at most a tenth of the callers may hang up, and each who does costs money."""
    staff = np.maximum(COVER @ x, 1e-3)
    lines = (queue(streams, i, 30, HOURS[i], staff[i], room=45, leaving=1.0) for i in range(10))
    lost = np.array([above(shares, n) for shares, n in zip(lines, staff, strict=True)])
    return ([4] * 8 + [6] * 4) @ x + 0.5 * lost.sum(), lost / HOURS / 0.1


def present_at_machines(x, streams):
    flows = [1.0, 0.6, 1.4, 0.8, 1.1]
    return np.array([above(queue(streams, i, 150, flows[i], 1, x[i], 30), 0) for i in range(5)])


def rates(x, streams):
    present = present_at_machines(x, streams)
    return [2, 3, 1, 2, 4] @ x + 0.2 * present.sum(), np.append(present / 1.5, present.sum() / 5.5)


def priced_rates(x, streams):
    return [2, 3, 1, 2, 4] @ x + present_at_machines(x, streams) @ [1, 2, 3, 1, 2], 0


def base_stocks(x, streams):
    """Each of eight parts must be in stock 90% of the time."""
    demands = [2.0, 5, 9, 3, 14, 7, 4, 11]
    on_order = [queue(streams, i, 25, demands[i], 60, room=60) for i in range(8)]
    held = [x[i] - above(each, 0) + above(each, x[i]) for i, each in enumerate(on_order)]
    out = np.array([each[int(x[i]) :].sum() for i, each in enumerate(on_order)])
    return np.dot([3, 1, 2, 5, 1, 2, 4, 1], held), out / 0.1


def machines_down(x, streams):
    fitters, spares, speed = x
    running = np.minimum(20, 20 + spares - np.arange(21 + spares))
    shares = queue(streams, "shop", 80, 0.1 * running, fitters, speed, 20 + spares)
    return fitters * (4 + 3 * speed**2) + 1.5 * spares, above(shares, spares)


def repair_shop(x, streams):
    cost, down = machines_down(x, streams)
    return cost + down, down / 0.4


def priced_repair_shop(x, streams):
    cost, down = machines_down(x, streams)
    return cost + 8 * down, 0


def appointments(x, streams):
    """Eleven gaps between twelve patients, in each of four sessions."""
    needs = np.exp(2.2 + 0.45 * stats.norm._ppf(draws(streams, 48))).reshape(-1, 12)
    wait, cost = np.zeros((2, len(needs)))
    for gap, need in zip(x, needs.T, strict=False):
        cost += 3 * np.maximum(gap - wait - need, 0)
        wait = np.maximum(wait + need - gap, 0)
        cost += wait
    return cost.mean(), 0


def reorder(x, streams):
    demands = np.floor(-9 * np.log(draws(streams, 80)))
    stock, cost = np.full(len(demands), x.sum()), 0
    for demand in demands.T:
        cost += 60 * (stock <= x[0])
        stock = np.where(stock <= x[0], x.sum(), stock) - demand
        cost = cost + np.maximum(stock, -9 * stock)
    return cost.mean() / 80, 0


def project(x, streams):
    """The mean times of eight tasks, which cost more the shorter they are."""
    t = (-np.log(draws(streams, 24)).reshape(-1, 8) * x).T
    first = np.maximum(t[0] + t[2], t[1])
    end = np.maximum(np.maximum(first + t[4], t[0] + t[3] + t[5]), t[1] + t[6]) + t[7]
    return end.mean() + [1, 2, 0.5, 1, 3, 1, 2, 0.5] @ (1 / x), 0


@dataclass
class Case:
    """``simulate(x, streams)`` gives the cost, and loads that may each be at most 1."""

    simulate: Callable
    box: tuple
    whole: list | bool
    start: list
    budget: int
    limited: bool = False
    costs: np.ndarray | None = None

    @property
    def name(self):
        return self.simulate.__name__.replace("_", " ")

    def replicate(self, x, streams):
        value, load = self.simulate(np.asarray(x, float), streams)
        return {"load": load} if self.costs is not None else {"value": value, "load": load}

    def problem(self):
        space = Box(*self.box, size=len(self.start), integer=self.whole)
        limits = [desim.Constraint("load", at_most=1)] * self.limited
        options = {"constraints": limits, "start": self.start, "costs": self.costs}
        return desim.Problem.from_function(self.replicate, space, **options)

    def truth(self, x):
        cost, load = self.simulate(np.asarray(x, float), None)
        return cost, np.max(load)

    @cached_property
    def least(self):
        """By a descent in the whole numbers, with exchanges, and a solver for the real ones."""
        space = self.problem().space
        x, best = np.array(self.start, float), np.inf
        units = np.eye(space.size)[space.whole]
        moves = [0 * x, *units, *-units]
        moves += [k * up - j * down for up, down in permutations(units, 2) for k, j in MIXES]
        while True:
            found = [self._polished(space, x + move) for move in moves if x + move in space]
            value, y = min(found, key=lambda each: each[0])
            if value >= best - 1e-6:
                return min(best, KNOWN.get(self.name, np.inf))
            x, best = y, value

    def _polished(self, space, x):
        if not space.integer:
            bounds = np.where(space.whole, x, [space.lower, space.upper]).T
            room = {"type": "ineq", "fun": lambda y: 1 - np.ravel(self.simulate(y, None)[1])}
            x = optimize.minimize(
                lambda y: self.truth(y)[0], x, bounds=bounds, constraints=[room] * self.limited
            ).x
        cost, load = self.truth(x)
        return cost if load <= 1 + 1e-6 else np.inf, x

    def left(self, x):
        return (self.truth(x)[0] - self.least) / (self.truth(self.start)[0] - self.least)


def cheapest_shifts():
    """An integer programme, since a descent cannot move many shifts at once."""
    need = [
        next(
            n
            for n in range(1, 40)
            if above(queue(None, 0, 0, h, n, room=45, leaving=1.0), n) <= 0.1 * h
        )
        for h in HOURS
    ]
    enough = optimize.LinearConstraint(COVER, need)
    return shifts(optimize.milp([4] * 8 + [6] * 4, constraints=enough, integrality=1).x, None)[0]


MIXES = [(1, 1), (2, 1), (1, 2), (3, 1), (1, 3)]
KNOWN = {"shifts": cheapest_shifts()}
SHOP = ([1, 0, 0.2], [8, 15, 3]), [True, True, False]
TUNING = [
    Case(stations, (1, 20), True, [5, 7, 9, 6, 12, 8], 200, limited=True, costs=WAGES),
    Case(shifts, (0, 12), True, [5, 3, 3, 3, 3, 3, 3, 6, 3, 3, 3, 3], 1000, limited=True),
    Case(repair_shop, *SHOP, [5, 8, 1.2], 300, limited=True),
    Case(appointments, (2, 30), False, [15] * 11, 500),
    Case(priced_stations, (1, 20), True, [6, 8, 10, 7, 13, 9], 300),
    Case(priced_rates, (0.5, 8), False, [4] * 5, 400),
]
SET_ASIDE = [
    Case(wards, (1, 40), True, [14, 20, 11, 26], 400, limited=True),
    Case(rates, (0.5, 8), False, [3.5] * 5, 500, limited=True),
    Case(base_stocks, (0, 40), True, [8, 13, 19, 10, 26, 16, 11, 22], 600, limited=True),
    Case(reorder, (1, 100), True, [40, 70], 100),
    Case(project, (0.1, 10), False, [4] * 8, 600),
    Case(priced_repair_shop, *SHOP, [5, 8, 1.2], 200),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", choices=["tuning", "set-aside"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", default="")
    parser.add_argument("--method")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Problem | Budget | Left | Worst | Infeasible | Seconds |\n" + "|---" * 6 + "|")
    for case in TUNING if arguments.half == "tuning" else SET_ASIDE:
        if not any(word in case.name for word in arguments.only.split(",")):
            continue
        options = {"budget": case.budget, "final_replications": 30}
        began = time.process_time()
        seeds = range(arguments.seeds)
        found = [minimize(case.problem(), arguments.method, seed=s, **options) for s in seeds]
        seconds = (time.process_time() - began) / len(seeds)
        left = [case.left(each.solution) for each in found]
        missed = sum(case.truth(each.solution)[1] > 1 for each in found)
        cells = [case.name, f"{case.budget:,}", f"{np.mean(left):.2%}", f"{max(left):.1%}"]
        print(f"| {' | '.join(cells)} | {missed} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
