import math

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import desim
from desim.gradients import StockReplay


def lone_stock(attempts):
    """Whole-number times and patience, so that ties are everywhere."""

    def build(sim, x):
        stock = desim.Stock(sim, *x)

        def visitor(time, takes, patience):
            yield sim.at(time)
            if patience is None:
                stock.try_take() if takes else stock.try_put()
            else:
                yield (stock.take if takes else stock.put)(patience)

        for attempt in attempts:
            sim.process(visitor(*attempt))

    return build


def attempts(patience):
    return st.lists(st.tuples(st.integers(0, 12), st.booleans(), patience), max_size=40)


@given(
    attempts(st.none()) | attempts(st.sampled_from([None, 0, 1, 3, math.inf])), st.integers(0, 6)
)
def test_replay_equals_simulating_again(script, warmup):
    model = lone_stock(script)
    starts = [(level, capacity) for capacity in range(5) for level in range(capacity + 1)]
    failed = [desim.simulate(model, x, until=13).after(warmup)[desim.StockFailure] for x in starts]
    expected = [2 * (each.change < 0).sum() + 3 * (each.change > 0).sum() for each in failed]
    levels, capacities = np.transpose(starts)
    replay = StockReplay(empty_cost=2, full_cost=3, warmup=warmup)
    trace = desim.simulate(model, (1, 2), until=13)
    assert replay.failures(trace, [levels], [capacities])[0].tolist() == expected


@pytest.mark.parametrize(
    ("decides", "start_of"),
    [
        ("level", lambda k: (3 + k, 6)),
        ("capacity", lambda k: (0, 3 + k)),
        ("full", lambda k: (3 + k, 3 + k)),
    ],
)
def test_each_kind_of_decision_has_its_table(decides, start_of):
    rng = np.random.default_rng(1)
    stock = lone_stock([(time, rng.random() < 0.5, None) for time in range(60)])
    problem = desim.Problem(
        lambda sim, x: stock(sim, start_of(x[0] - 3)), desim.stock_failures, costs=[0.5]
    )
    table = desim.evaluate(problem, [3], replications=1, gradient=StockReplay(decides, radius=2))
    values = [problem.replicate([3 + k]).value for k in range(-2, 3)]
    assert (table.gradient[0] + 0.5 * 3).tolist() == values


def test_a_replay_that_does_not_describe_the_model_says_so():
    trace = desim.simulate(lambda sim, x: desim.Stock(sim, 0, x[0]), [4])
    with pytest.raises(desim.InputError, match="does not describe this model"):
        StockReplay("level").from_trace(trace)


@pytest.mark.parametrize("delivery_first", [True, False])
def test_an_item_that_comes_as_patience_ends_is_taken_not_lost(delivery_first):
    sim = desim.Simulation()
    stock = desim.Stock(sim)

    def delivery():
        yield sim.timeout(5)
        yield sim.timeout(0)
        stock.try_put()

    def customer():
        return (yield stock.take(patience=5))

    order = [delivery, customer] if delivery_first else [customer, delivery]
    processes = {each: sim.process(each()) for each in order}
    sim.run()
    assert (processes[customer].value, stock.level) == (True, 0)


def test_an_interrupted_customer_leaves_the_item_for_the_next():
    sim = desim.Simulation()
    stock = desim.Stock(sim)

    def customer():
        try:
            with stock.take() as request:
                return (yield request)
        except simpy.Interrupt:
            return "left"

    first, second = sim.process(customer()), sim.process(customer())
    sim.run(1)
    first.interrupt()
    sim.run(2)
    stock.try_put()
    sim.run()
    assert (first.value, second.value, stock.level) == ("left", True, 0)


@pytest.mark.parametrize("start", [(3, 2), (-1, 2), (1.5, 2), (1, 2.5)])
def test_an_impossible_stock_is_refused(start):
    with pytest.raises(desim.InputError):
        desim.Stock(desim.Simulation(), *start)


def test_an_observer_that_comes_late_sees_the_events_that_are_recorded():
    sim = desim.Simulation()
    recorder, stock = sim.attach(desim.Recorder()), desim.Stock(sim, 2)
    stock.try_take()
    levels = sim.attach(desim.Tally(desim.StockLevel, "level"))
    for _ in range(3):
        stock.try_put()
    assert recorder.trace[desim.StockLevel].level.tolist() == [2, 1, 2, 3, 4]
    assert (levels.count, levels.mean) == (3, 3)
