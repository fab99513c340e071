"""Limits on waits, means and rare events, where the cheapest staff is known."""

import itertools
import random

import numpy as np
import pytest
import simpy
from scipy.stats import poisson

import desim
from desim import Constraint, InfeasibleError, InputError, Problem
from desim.optimizers import Box, Choice, Integer, Parameters, Search, Total, minimize
from desim.optimizers.checks.forecast import Forecast
from desim.optimizers.staffing import choose_staffing
from desim.optimizers.staffing.task import Task
from desim.optimizers.staffing.verification import verify

CERTIFIED = "hold with 95% confidence"


def erlang_wait(servers, load):
    if servers <= load:
        return 10 + 30 * (load / servers - 1)
    blocked = 1.0
    for k in range(1, servers + 1):
        blocked = load * blocked / (k + load * blocked)
    return min(10, blocked / (1 - load / servers * (1 - blocked)) / (servers - load))


def waits(x, loads):
    return np.array([erlang_wait(int(c), load) for c, load in zip(x, loads, strict=True)])


def staffing(harm, start, *constraints, space=None, costs=None):
    return Problem.from_function(
        lambda x, streams: harm(x, streams["day"]),
        space or Box(1, 60, size=len(start), integer=True),
        costs=costs or [1] * len(start),
        start=start,
        constraints=constraints,
    )


def last_step(problem, **options):
    with Search(problem, **options) as search:
        *_, last = search
    assert search.runner.used <= search.budget
    return last


def ward(start, limit=0.01):
    def day(x, rng):
        return {"short": rng.poisson(20) > x[0]}

    return staffing(day, [start], Constraint("short", at_most=limit))


@pytest.mark.parametrize("start", [[12] * 6, [1] * 6])
def test_six_resources_with_a_limit_on_each_wait(start):
    loads = [0.8, 1.6, 2.9, 3.7, 5.5, 6.3]
    fewest = [next(c for c in itertools.count(1) if erlang_wait(c, a) <= 0.4) for a in loads]

    def day(x, rng):
        return {"wait": waits(x, loads) * rng.lognormal(-0.125, 0.5, 6)}

    problem = staffing(day, start, Constraint("wait", at_most=0.4))
    steps = [last_step(problem, budget=500, seed=seed) for seed in range(7)]
    assert all(CERTIFIED in step.note for step in steps)
    assert sum((step.x >= fewest).all() for step in steps) >= 6
    assert np.median([step.x.sum() for step in steps]) <= sum(fewest) + 1


def test_stages_that_share_a_limit_equal_brute_force():
    loads, minutes, costs = [0.75, 3, 6], np.array([1, 4, 9]), [2, 3, 7]
    plans = itertools.product(range(1, 14), repeat=3)
    least = min(np.dot(costs, x) for x in plans if minutes @ waits(x, loads) <= 3)

    def day(x, rng):
        return {"total": minutes @ waits(x, loads) * rng.uniform(0.9, 1.1)}

    problem = staffing(day, [9, 9, 20], Constraint("total", at_most=3), costs=costs)
    assert np.dot(costs, last_step(problem, budget=600).x) == least


def test_a_floor_on_utilisation_is_met_by_removing():
    def day(x, rng):
        return {"wait": erlang_wait(x[0], 5) * rng.uniform(0.9, 1.1), "busy": min(1, 5 / x[0])}

    limits = Constraint("wait", at_most=0.3), Constraint("busy", at_least=0.6)
    assert last_step(staffing(day, [15], *limits), budget=300).x == [7]


def test_staff_move_to_where_they_are_needed_under_a_limit_on_their_total():
    def day(first, second, streams):
        return {"wait": waits([first, second], [1.5, 6.2]) * streams["day"].uniform(0.9, 1.1)}

    total = Total(["first", "second"], at_most=11)
    problem = Problem.from_function(
        day,
        Parameters(total, first=Integer(1, 10), second=Integer(1, 10)),
        costs={"first": 1, "second": 1},
        start={"first": 7, "second": 4},
        constraints=[Constraint("wait", at_most=0.4)],
    )
    assert last_step(problem, budget=400).x.tolist() == [3, 8]


def test_an_array_per_one_total():
    def day(x, rng):
        calls = rng.poisson([10, 20, 70])
        return {"lost": rng.binomial(calls, 0.8 ** x[0]), "all": calls.sum()}

    problem = staffing(day, [25], Constraint("lost", per="all", at_most=0.05))
    assert last_step(problem, budget=600).x[0] in (12, 13)


def test_a_rare_limit_is_met_without_much_waste():
    step = last_step(ward(45, limit=0.03), budget=2500)
    assert CERTIFIED in step.note
    assert 0.03 / 20 < poisson.sf(step.x[0], 20) <= 0.03


def test_seeing_no_event_is_not_enough():
    step = last_step(ward(50), budget=150)
    assert step.x == [50]
    assert CERTIFIED not in step.note
    assert "budget is too small" in step.note
    assert int(step.note.split("budget=")[1].rstrip("`.")) >= 1000


def test_a_start_that_clearly_fails_is_not_returned():
    with pytest.raises(InfeasibleError, match="the start misses"):
        last_step(ward(10), budget=150)


def test_a_handful_of_jobs_refutes_nothing():
    problem = staffing(None, [1], Constraint("prompt", per="jobs", at_least=0.5))
    sample = desim.Sample(np.zeros(3), {"prompt": np.zeros(3), "jobs": np.ones(3)})
    assert not Forecast(problem.constraints, sample, event_sizes=2.0).fails(0.05)


def test_a_start_that_is_best_is_kept():
    def day(x, rng):
        return {"wait": 39 / x[0] + rng.normal()}

    step = last_step(staffing(day, [10], Constraint("wait", at_most=4)), budget=2500)
    assert step.x == [10]


def test_every_method_ends_by_trying_one_fewer_of_each():
    def day(x, rng):
        return {"wait": 10 / x * rng.uniform(0.9, 1.1)}

    problem = staffing(day, [7, 4], Constraint("wait", at_most=3))
    method = choose_staffing(problem)
    task = Task(desim.Runner(problem, budget=1000), method._gradient(problem), 0.95)
    *_, last = verify(task, problem.start, lambda x, wanted: None)
    assert last.x.tolist() == [4, 4]


def test_a_limit_of_none_at_all_is_not_claimed_to_be_shown():
    def day(x, rng):
        return {"lost": max(0, rng.integers(8) - x[0])}

    step = last_step(staffing(day, [12], Constraint("lost", at_most=0)), budget=400)
    assert step.x == [7]
    assert "cannot be shown" in step.note


def test_only_known_costs_make_a_staffing_problem():
    limit = Constraint("wait", at_most=1)
    assert choose_staffing(staffing(lambda x, rng: {"wait": 1, "value": 0}, [9], limit))
    penalty = staffing(lambda x, rng: {"wait": 1, "value": max(0, 5 - x[0])}, [9], limit)
    assert choose_staffing(penalty) is None
    with pytest.raises(InputError, match="known costs alone"):
        minimize(penalty, "marginal-search")
    hidden = staffing(lambda x, rng: {"wait": 0.1, "value": 1 < x[0] < 9}, [9], limit)
    with pytest.raises(InputError, match="value is not 0"):
        minimize(hidden, "marginal-search")
    rule = Parameters(rule=Choice(["a", "b"]))
    assert not choose_staffing(staffing(lambda x, rng: {"wait": 1}, [0], limit, space=rule))


def clinic(nurses=2, doctors=1, seed=None):
    """Exponential stages in a row, so each is M/M/c: the waits are known."""
    rng, env, visits = random.Random(seed), simpy.Environment(), []
    nurse, doctor = simpy.Resource(env, nurses), simpy.Resource(env, doctors)

    def patient():
        came = env.now
        for resource, minutes in [(nurse, 10), (doctor, 6)]:
            with resource.request() as turn:
                yield turn
                yield env.timeout(rng.expovariate(1 / minutes))
        visits.append(env.now - came)

    def door():
        for _ in range(60):
            yield env.timeout(rng.expovariate(1 / 5))
            env.process(patient())

    env.process(door())
    env.run()
    return {"visit": np.mean(visits)}


def test_an_adopted_model_is_staffed_by_name():
    problem = Problem(
        desim.adopt(clinic),
        space=Parameters(nurses=Integer(1, 8), doctors=Integer(1, 6)),
        start={"nurses": 4, "doctors": 4},
        costs={"nurses": 30, "doctors": 90},
        constraints=[Constraint("nurse.wait", at_most=10), Constraint("visit", at_most=30)],
    )
    result = minimize(problem, choose_staffing(problem), budget=200, final_replications=5)
    assert result.parameters == {"nurses": 3, "doctors": 2}
