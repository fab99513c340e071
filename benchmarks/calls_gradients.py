"""Each pseudo-gradient against true differences, and Atlason et al.'s two-period example."""

import numpy as np

import desim
from desim import Constraint, Offered, OnTime, Roster, Shift
from desim.gradients import LateAndLast, PoolReplay, ServiceRateIPA, ServiceRateLR, UnitDifferences
from desim.models.callcenter import erlang_plan, example, staffing_problem
from desim.optimizers import Box
from desim.server_pool.kernel import Jobs, pool_trace


def margins(problem, x, gradient, days, seed=0):
    sample = desim.evaluate(problem, x, replications=days, seed=seed, gradient=gradient)
    return gradient.margins(problem, x, sample)


def against_the_truth(name, x, days):
    """Over the variables in use, with true differences from simulating each change."""
    center = example(name)
    problem, used = staffing_problem(center), np.flatnonzero(x)

    def prompt(y):
        return desim.evaluate(problem, y, replications=days).measures["on_time"].mean()

    steps, here = np.eye(x.size, dtype=int)[used], prompt(x)
    true = np.array([[prompt(x + e) - here, here - prompt(x - e)] for e in steps]).T
    for gradient in (PoolReplay(center.roster), LateAndLast(center.roster)):
        found = margins(problem, x, gradient, days)
        ratios = np.array([found.gains[0, used], found.losses[0, used]]) / true
        cells = "".join(f"{r.mean():>12.2f} ({r.min():.2f}-{r.max():.2f})" for r in ratios)
        print(f"{name:<15}{type(gradient).__name__:<13}{cells}")


ROSTER = Roster([Shift(0, 30), Shift(30), Shift(0)])  # The first period, the second, and both.
ARRIVALS = desim.PoissonArrivals(2 * (1 - np.abs((np.arange(60) + 0.5) / 60 - 0.65)))


class TwoPeriods(desim.Model):
    has_kernel = True

    def build(self, sim, x):
        raise NotImplementedError

    def run_kernel(self, x, streams):
        time = ARRIVALS.times(streams["arrivals"])
        work = streams["work"].exponential(15, time.size)
        jobs = Jobs(time, np.zeros(time.size, np.int64), work, np.full(time.size, np.inf))
        return pool_trace(ROSTER, x, jobs)


def two_periods(first, second, batches=30, days=100):
    """Prompt calls of the second period for one more agent in each, with ``first < second``."""
    problem = desim.Problem(
        TwoPeriods(),
        space=Box(0, 99, size=3, integer=True),
        costs=[1, 1, 2],
        measures={
            "prompt": OnTime(ROSTER, 1.5, periods=[30, 60]),
            "calls": Offered(ROSTER, periods=[30, 60]),
        },
        constraints=[Constraint("prompt", per="calls", at_least=0.8)],
    )
    x = np.array([0, second - first, first])
    for label, gradient in {
        "differences": UnitDifferences(),
        "likelihood ratio": ServiceRateLR(ROSTER, mean_work=15, centred=False),
        "the same, centred": ServiceRateLR(ROSTER, mean_work=15),
        "smoothed IPA": ServiceRateIPA(ROSTER, arrivals=ARRIVALS),
    }.items():
        rows = []
        for seed in range(batches):
            sample = desim.evaluate(problem, x, replications=days, seed=seed, gradient=gradient)
            rows.append(gradient.margins(problem, x, sample).gains[0, :2])
            if label == "differences":
                # One more in the first period is an agent of the second who comes early.
                early = desim.evaluate(
                    problem, x + np.array([0, -1, 1]), replications=days, seed=seed
                )
                rows[-1][0] = (early.measures["prompt"] - sample.measures["prompt"]).mean()
        cells = "".join(f"{desim.Estimate.of(column):.2f}".rjust(16) for column in np.array(rows).T)
        print(f"{f'({first}, {second})':<10}{label:<19}{cells}")


print(f"{'estimate / truth: mean (range)':<28}{'one more':>24}{'one fewer':>24}")
against_the_truth("three-skill-1", np.array([3, 7, 1, 13, 8, 0]), 30)
against_the_truth("small", erlang_plan(example("small"), 0.45), 200)
print(f"\n{'agents':<29}{'period 1':>16}{'period 2':>16}")
two_periods(15, 28)
two_periods(22, 32)
