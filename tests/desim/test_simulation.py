import math

import numpy as np
import pytest
import simpy

import desim


class Visit(desim.Event):
    who: str
    spent: float


class Return(Visit):
    pass


class Queue(desim.Event):
    desk: int
    length: int


def play(script, *observers, until=10):
    sim = desim.Simulation(observers=observers)

    def process():
        for time, event in script:
            yield sim.at(time)
            sim.emit(event)

    sim.process(process())
    sim.run(until)
    return observers[0]


VISITS = [(1, Visit("ann", 4.0)), (2, Return("bo", 8.0)), (3, Queue(0, 1)), (5, Visit("ann", 3.0))]
QUEUES = [(1, Queue(0, 2)), (4, Queue(1, 1)), (6, Queue(0, 0))]


def test_an_observer_sees_its_type_and_subclasses_after_the_warmup():
    assert play(VISITS, desim.Count(Visit, by="who")).counts == {"ann": 2, "bo": 1}
    assert play(VISITS, desim.Count(Return)).total == 1
    assert play(VISITS, desim.Count(Visit, warmup=2)).total == 2


def test_tally_is_accurate_for_a_large_mean():
    values = 1e9 + np.random.default_rng(0).random(50)
    tally = play([(1, Visit("", v)) for v in values], desim.Tally(Visit, "spent"))
    assert tally.mean == pytest.approx(values.mean(), abs=1e-6)
    assert tally.variance == pytest.approx((values - 1e9).var(ddof=1), rel=1e-5)
    assert (tally.count, tally.minimum, tally.maximum) == (50, values.min(), values.max())
    assert math.isnan(play([], desim.Tally(Visit, "spent")).mean)


def test_levels_are_weighted_by_time_and_carried_through_the_warmup():
    assert play(QUEUES, desim.Level(Queue, "length", by="desk")).means == {0: 1.0, 1: 0.6}
    late = play(QUEUES, desim.Level(Queue, "length", by="desk", warmup=5))
    assert late.means == {0: 0.4, 1: 1.0}
    assert play(QUEUES, desim.Level(Queue, "length", initial=7)).mean == (7 + 6 + 2) / 10


def test_utilisation_counts_a_server_that_never_works():
    used = play(QUEUES, desim.Utilization(Queue, "length", {0: 2, 1: 1, 2: 1}, by="desk"))
    assert used.means == {0: 0.5, 1: 0.6, 2: 0.0}
    assert used.mean == 0.4


def test_event_log_reads_as_text():
    log = play(VISITS, desim.EventLog(Visit, warmup=4))
    assert str(log).split() == ["5.000", "Visit", "who=ann", "spent=3"]


def test_an_observer_attached_midway_sees_only_what_follows():
    sim = desim.Simulation()
    sim.emit(Queue(0, 1))
    count = sim.attach(desim.Count(Queue))
    sim.emit(Queue(0, 2))
    assert count.total == 1


def test_at_is_exact_and_orders_ties():
    sim, seen = desim.Simulation(initial_time=0.2), []
    assert sim.now + (0.9 - sim.now) != 0.9
    for order in (2, 0, 1):
        sim.at(0.9, order).callbacks.append(lambda _, order=order: seen.append((sim.now, order)))
    sim.run()
    assert seen == [(0.9, 0), (0.9, 1), (0.9, 2)]


def test_a_model_stuck_at_one_instant_is_stopped(monkeypatch):
    monkeypatch.setattr(desim.Simulation, "stall_limit", 500)

    def loop(sim, x):
        while True:
            yield sim.timeout(x[0])

    assert desim.simulate(loop, [0.001], until=5).end == 5
    with pytest.raises(desim.StalledError, match="stood at 0"):
        desim.simulate(loop, [0.0], until=5)


def test_mistakes_are_named():
    with pytest.raises(desim.InputError, match="no field 'cost'; it has who, spent"):
        desim.Tally(Visit, "cost")
    with pytest.raises(desim.InputError, match="takes an instance"):
        desim.Simulation().emit(Visit)
    with pytest.raises(desim.InputError, match="attached already"):
        play([], play([], desim.Count(Visit)))
    with pytest.raises(desim.InputError, match="field called 'time'"):
        type("Late", (desim.Event,), {"__annotations__": {"time": float}})


def erlang_b(servers, load):
    terms = [load**k / math.factorial(k) for k in range(servers + 1)]
    return terms[-1] / sum(terms)


def test_mmc_wait_matches_erlang_c():
    def bank(sim, x):
        desks = simpy.Resource(sim, 3)
        gap = sim.sampler("gaps", desim.Exponential(0.5))
        service = sim.sampler("service", desim.Exponential(1))

        def customer(arrived):
            with desks.request() as turn:
                yield turn
                sim.emit(Visit("", sim.now - arrived))
                yield sim.timeout(service())

        while True:
            yield sim.timeout(gap())
            sim.process(customer(sim.now))

    problem = desim.Problem(bank, lambda trace: trace.after(50)[Visit].spent.mean(), until=1000)
    wait = desim.Estimate.of(desim.evaluate(problem, replications=50).values, 0.99)
    blocked = erlang_b(3, 2)
    assert blocked / (1 - 2 / 3 * (1 - blocked)) / (3 - 2) in wait
    assert wait.half_width < 0.07


def test_a_stock_as_a_loss_system_matches_erlang_b():
    def car_park(sim, x):
        places = desim.Stock(sim, 0, capacity=4)
        gap = sim.sampler("gaps", desim.Exponential(1 / 3))
        stay = sim.sampler("stays", desim.Lognormal.from_moments(1, 1.5))
        while True:
            yield sim.timeout(gap())
            if places.try_put():
                sim.timeout(stay()).callbacks.append(lambda _: places.try_take())

    problem = desim.Problem(car_park, lambda t: desim.stock_failures(t.after(50)) / 1500, until=550)
    lost = desim.Estimate.of(desim.evaluate(problem, replications=25).values, 0.99)
    assert erlang_b(4, 3) in lost
    assert lost.half_width < 0.02


def test_a_long_run_with_no_end_time_gets_a_warning(monkeypatch):
    monkeypatch.setattr(desim.Simulation, "stall_limit", 100)

    def clock(sim, x):
        for _ in range(600):
            yield sim.timeout(1)

    with pytest.warns(UserWarning, match="give until="):
        assert desim.simulate(clock).end == 600
