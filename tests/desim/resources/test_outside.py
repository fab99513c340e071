"""Changes from outside, against the same written by hand in plain SimPy."""

import random

import numpy as np
import pytest
import simpy

import desim
from desim import Breakdowns, Schedule, Shift
from desim.optimizers import Headcount, Parameters, Total
from desim.resources import requests

STYLES = ["Resource", "PriorityResource", "Store", "Store filled in a process", "Container"]


def drawn(seed, count=120):
    rng = random.Random(seed)
    arrivals = np.cumsum([rng.expovariate(1) for _ in range(count)])
    return [(float(time), rng.expovariate(0.6)) for time in arrivals]


DAYS = [drawn(seed) for seed in range(4)]


def clinic(style="Resource", day=0, until=None, size=2):
    env = simpy.Environment()
    waits = []
    if style.endswith("Resource"):
        nurse = getattr(simpy, style)(env, size)
    elif style == "Container":
        nurse = simpy.Container(env, size, init=size)
    else:
        nurse = simpy.Store(env, size)

    def fill():
        for number in range(size):
            yield nurse.put(number)

    def patient(arrival, need):
        yield env.timeout(arrival)
        one = [1] * (style == "Container")
        turn = nurse.request() if style.endswith("Resource") else nurse.get(*one)
        token = yield turn
        waits.append(env.now - arrival)
        yield env.timeout(need)
        yield nurse.release(turn) if style.endswith("Resource") else nurse.put(*one or [token])

    if style == "Store":
        nurse.items.extend(range(size))
    elif style.startswith("Store"):
        env.process(fill())
    for each in DAYS[day]:
        env.process(patient(*each))
    env.run(until)
    return {"total": sum(waits), "served": len(waits), "closes": env.now}


def by_hand(day, capacities, period):
    """First come, first served, with no SimPy: each starts when fewer are busy than on duty."""
    busy, total, now = [], 0.0, 0.0
    for arrival, need in DAYS[day]:
        now = max(now, arrival)
        while True:
            busy = [end for end in busy if end > now]
            if len(busy) < capacities[int(now // period) % len(capacities)]:
                break
            now = min([*busy, (now // period + 1) * period])
        total += now - arrival
        busy.append(now + need)
    return total, max(busy)


@pytest.mark.parametrize("style", [*STYLES, "PreemptiveResource"])
def test_a_schedule_gives_the_waits_and_the_end_worked_out_by_hand(style):
    model = desim.adopt(clinic)
    for day in range(4):
        rng = random.Random(day)
        capacities = [rng.choice([0, 1, 3, 5]) for _ in range(4)] + [4]
        given = {"style": style, "day": day, "nurse.capacity": Schedule(capacities, period=7)}
        trace = desim.simulate(model, given)
        found = [trace.measure("total"), trace.measure("closes")]
        assert found == pytest.approx(by_hand(day, capacities, 7))
        assert trace.measure("nurse.wait") * 120 == pytest.approx(found[0])
        assert not trace.notes


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("size", [1, 4])
def test_a_number_is_as_the_models_own_parameter(style, size):
    model = desim.adopt(lambda style, size=2: clinic(style, size=size))
    own = desim.simulate(model, {"style": style, "size": size}).measures()
    imposed = desim.simulate(model, {"style": style, "nurse.capacity": size}).measures()
    assert imposed == pytest.approx(own)


def with_repairs(size):
    env = simpy.Environment()
    nurse = simpy.PriorityResource(env, size)
    waits, down = [], []

    def patient(arrival, need):
        yield env.timeout(arrival)
        with nurse.request(1) as turn:
            yield turn
            waits.append(env.now - arrival)
            yield env.timeout(need)

    def unit():
        while True:
            yield env.timeout(11)
            with nurse.request(0) as turn:
                yield turn
                down.append(min(3, 100 - env.now))
                yield env.timeout(3)

    for each in DAYS[0]:
        env.process(patient(*each))
    for _ in range(size):
        env.process(unit())
    env.run(100)
    return sum(waits), sum(down) / (100 * size)


@pytest.mark.parametrize("style", STYLES)
def test_breakdowns_are_as_requests_that_go_first(style):
    given = {"style": style, "until": 100, "size": 3, "nurse.breakdowns": Breakdowns(11, 3)}
    trace = desim.simulate(desim.adopt(clinic), given)
    found = [trace.measure("total"), trace.measure("nurse.down_share")]
    assert found == pytest.approx(with_repairs(3))


def test_random_breakdowns_take_their_share_of_an_idle_resource():
    def idle(sim):
        desim.Resource(sim, 2, "scanner")
        yield sim.timeout(20_000)

    failing = Breakdowns(between=desim.Exponential(9), lasting=desim.Exponential(1))
    trace = desim.simulate(idle, {"scanner.breakdowns": failing})
    assert trace.measure("scanner.down_share") == pytest.approx(0.1, abs=0.01)
    assert trace.end == 20_000
    assert trace.drew


def test_a_native_resource_takes_a_schedule_and_utilisation_counts_overtime():
    def shop(sim):
        till = desim.Resource(sim, Schedule([1, 0], period=10))
        for _ in range(2):
            with till.request() as turn:
                yield turn
                yield sim.timeout(12)

    trace = desim.simulate(shop, {})
    assert requests(trace).granted.tolist() == [0, 20]
    assert (trace.end, trace.measure("till.utilization")) == (32, 1)


def test_a_run_with_nobody_on_duty_ends():
    given = {"nurse.capacity": Schedule([2, 0], times=[0, 30])}
    assert 0 < desim.simulate(desim.adopt(clinic), given).measure("served") < 120


def test_a_buffers_capacity_is_its_room():
    def line(sim):
        between = desim.Store(sim, 1)
        for _ in range(9):
            yield between.put(1)

    given = {"between.capacity": Schedule([2, 5], times=[0, 10])}
    assert desim.simulate(line, given, until=20).measure("between.level") == 3.5
    with pytest.raises(desim.InputError, match="it is a buffer"):
        desim.simulate(line, {"between.breakdowns": Breakdowns(1, 1)}, until=20)


def cell(benches=2, shifts=2, fitters=None, resize=False):
    env = simpy.Environment()
    bench = simpy.Resource(env, benches)

    def fitter():
        for _ in range(shifts):
            with bench.request() as turn:
                yield turn
                yield env.timeout(1)
            if resize:
                bench._capacity = 1

    for _ in range(fitters or benches):
        env.process(fitter())
    env.run()
    return {"load": 1 / benches}


@pytest.mark.parametrize(("fitters", "use"), [(None, "for more than"), (5, "to compute load")])
def test_a_count_that_is_used_elsewhere_is_named(fitters, use):
    model = desim.adopt(lambda benches=2, shifts=2: cell(benches, shifts, fitters))
    (note,) = desim.simulate(model, {"bench.capacity": 3}).notes
    assert use in note
    assert note.endswith("set benches.")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bnch.capacity": 2}, "no resource 'bnch'"),
        ({"bench.capacity": -1}, "from 0 up"),
        ({"bench.capacity": 1.5}, "whole numbers"),
        ({"bench.breakdowns": 3}, "takes desim.Breakdowns"),
        ({"bench.capacity": 3, "resize": True}, "changes its capacity.*parameter is benches"),
    ],
)
def test_what_cannot_be_imposed_is_refused(given, message):
    with pytest.raises(desim.InputError, match=message):
        desim.experiment(
            desim.adopt(lambda benches=2, resize=False: cell(benches, resize=resize)), [given]
        )


def test_a_parameter_of_the_models_own_comes_first():
    def model(ward={"capacity": 2}, **rest):  # noqa: B006
        return rest["bay.capacity"]

    assert desim.simulate(desim.adopt(model), {"bay.capacity": 7}).measure("value") == 7


def test_a_headcount_is_a_number_for_each_shift():
    shifts = [Shift(6, 14, breaks=[(9, 10)]), Shift(22, 30)]
    space = Parameters(
        Total({"nurses": [7, 8]}, at_most=30), nurses=Headcount(shifts, most=4, cycle=24)
    )
    rota = space.decode(space.check({"nurses": [3, 1]}))["nurses"]
    assert [rota.at(hour) for hour in (0, 6, 9.5, 13, 14, 23, 24 + 5)] == [1, 3, 0, 3, 0, 1, 1]
    assert space.encode({"nurses": rota}).tolist() == [3, 1]
    assert {"nurses": 3} not in space
    assert space.weights({"nurses": 2, "nurses[1]": 5}).tolist() == [2, 5]
    with pytest.raises(desim.InputError, match="each of 2 shifts"):
        space.encode({"nurses": [1, 2, 3]})
