import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.stats import poisson

import desim
from desim.optimizers import Box, minimize

LOAD = np.array([4, 9, 12, 10, 6, 8, 11, 5.0])
SHIFTS = [(start, length) for length in (2, 4) for start in range(9 - length)]
COVER = np.array([[a <= hour < a + length for a, length in SHIFTS] for hour in range(8)], int)
PAY = np.array([1 + length for _, length in SHIFTS])
NEEDED = poisson.isf(0.2, LOAD)


def day(x, streams):
    short = (streams["load"].poisson(LOAD, (10, 8)) > COVER @ x).mean(axis=0)
    return {"value": PAY @ x + short.sum(), "short": short}


def test_shifts_with_a_simulated_cost_come_near_the_integer_optimum():
    start = np.array([6, 4, 4, 4, 4, 4, 6, 5, 4, 4, 4, 5])
    problem = desim.Problem.from_function(
        day,
        Box(0, 15, size=len(SHIFTS), integer=True),
        start=start,
        constraints=[desim.Constraint("short", at_most=0.2)],
    )
    least = milp(PAY, constraints=LinearConstraint(COVER, NEEDED), integrality=1).fun
    found = [minimize(problem, budget=900, seed=seed, final_replications=10) for seed in range(3)]
    assert {each.method for each in found} == {"priced-staffing"}
    assert all((COVER @ each.solution >= NEEDED).all() for each in found)
    assert np.median([PAY @ each.solution - least for each in found]) < 0.3 * (PAY @ start - least)
