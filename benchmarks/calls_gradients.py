"""Each pseudo-gradient against true differences."""

import numpy as np

import desim
from desim.gradients import LateAndLast, PoolReplay
from desim.models.callcenter import erlang_plan, example, staffing_problem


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


print(f"{'estimate / truth: mean (range)':<28}{'one more':>24}{'one fewer':>24}")
against_the_truth("three-skill-1", np.array([3, 7, 1, 13, 8, 0]), 30)
against_the_truth("small", erlang_plan(example("small"), 0.45), 200)
