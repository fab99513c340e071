"""The replay of one resource, against real runs at the other capacity."""

import random

import numpy as np
import pytest
import simpy

import desim
from desim import Measure, Schedule
from desim.replay.alone.demand import Demand
from desim.replay.alone.features import Feature
from desim.replay.alone.site import Timing, requests_at

HALVES = Timing(np.array([0.0, 25.0]), np.arange(2), cycle=50)
BY_PERIOD = Measure("desk.wait", every=50)


def office(habit="", seed=0):
    rng, env = random.Random(seed), simpy.Environment()
    desk = simpy.PriorityResource(env, 2)

    def visitor(rank, need, patience, nerve):
        if habit == "balks" and nerve < 0.25 * len(desk.queue):
            return
        with desk.request(rank) as turn:
            if turn in (yield turn | env.timeout(patience if habit == "leaves" else 1e6)):
                yield env.timeout(need)

    def door():
        while env.now < 150:
            draws = rng.randrange(2), rng.expovariate(0.5), rng.expovariate(0.4), rng.random()
            env.process(visitor(*draws))
            yield env.timeout(rng.expovariate(1))

    env.process(door())
    env.run(300)


def runs(habit, sizes, count):
    given = {"habit": habit, "desk.capacity": Schedule(sizes, period=25)}
    model = desim.adopt(office)
    return [model.run(parameters=given, replication=number) for number in range(count)]


def demand_of(traces, features):
    return Demand([requests_at(each, "desk", HALVES, features, False) for each in traces], features)


@pytest.mark.parametrize("change", [[0, 0], [1, 0], [-1, 2], [-2, 3]])
def test_it_is_exact_where_nobody_looks_at_the_queue(change):
    features = [
        Feature("wait", BY_PERIOD, size=3),
        Feature("late", Measure("desk.within_2", where={"priority": 1}), limit=2),
        Feature("time", process="visitor"),
    ]
    demand = demand_of(runs("", [2, 3], 1), features)
    ((before,), (after,)) = runs("", [2, 3], 1), runs("", np.add([2, 3], change), 1)
    late = 1 - features[1].like(after)
    added = after.measure("visitor.time") - before.measure("visitor.time")
    found = demand.replayed(np.array(change))
    assert found[:2] == pytest.approx(BY_PERIOD(after)[:2])
    assert found[3] == pytest.approx(late)
    assert found[4] - demand.traced[0, 4] == pytest.approx(added)


@pytest.mark.parametrize("habit", ["leaves", "balks"])
def test_it_knows_who_would_leave_or_balk(habit):
    features = [Feature("unserved", process="visitor")]
    demand = demand_of(runs(habit, [2, 2], 20), features)
    assert demand.replayed(np.zeros(2))[0] == pytest.approx(demand.traced.mean(), abs=0.005)
    for step in (1, -1):
        real = np.mean(
            [1 - t.measure("visitor.served_share") for t in runs(habit, [2 + step] * 2, 20)]
        )
        assert demand.replayed(np.full(2, step))[0] == pytest.approx(real, abs=0.03)
