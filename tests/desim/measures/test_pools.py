"""What is a set of servers, and what cannot be followed."""

import random

import numpy as np
import pytest
import simpy
from numpy.testing import assert_allclose

import desim


def ward(cleaned_by):
    env = simpy.Environment()
    beds = simpy.Store(env)
    beds.items = ["a", "b"]

    def clean(bed):
        yield env.timeout(1)
        yield beds.put(bed)

    def patient():
        bed = yield beds.get()
        yield env.timeout(4)
        if cleaned_by == "helper":
            env.process(clean(bed))

    def porter():
        yield from clean("c")
        yield env.timeout(4)

    env.process(patient())
    if cleaned_by == "porter":
        env.process(porter())
    env.run(10)


def test_what_is_a_pool_and_overruling_it():
    def load(cleaned_by, **options):
        trace = desim.simulate(desim.adopt(ward, **options), {"cleaned_by": cleaned_by})
        return trace.measures().get("beds.utilization")

    assert load("helper") == 0.25
    assert load("nobody") is load("porter") is load("helper", pools={"beds": False}) is None
    assert load("porter", pools=["beds"]) == 0.05
    with pytest.raises(desim.InputError, match="did you mean 'beds'"):
        load("helper", pools=["bed"])


def test_a_pool_that_a_manager_adds_to_and_takes_from():
    def cafe():
        env = simpy.Environment()
        staff = simpy.Store(env)
        staff.put("early")

        def customer(minutes):
            server = yield staff.get()
            yield env.timeout(minutes)
            yield staff.put(server)

        def manager():
            yield env.timeout(2)
            yield staff.put("late")
            yield env.timeout(6)
            yield staff.get()

        for process in (customer(9), customer(3), manager()):
            env.process(process)
        env.run(10)

    named = desim.simulate(desim.adopt(cafe, downtime="manager"))
    assert_allclose([named.measure(f"staff.{s}") for s in ("busy", "utilization")], [1.2, 12 / 16])
    assert_allclose(desim.simulate(desim.adopt(cafe, pools="staff")).measure("staff.busy"), 1.2)
    unsaid = desim.simulate(desim.adopt(cafe))
    assert np.isnan(unsaid.measure("staff.utilization"))
    assert "pools=" in unsaid.notes[0]


def test_a_server_who_is_not_given_back_has_gone_home():
    def cafe(sim):
        staff = desim.Container(sim, init=2)

        def customer(minutes):
            yield staff.get(1)
            yield sim.timeout(minutes)
            if minutes != 4:
                yield staff.put(1)

        for minutes in (1, 4, 1):
            sim.process(customer(minutes))

    trace = desim.simulate(cafe, {}, until=10)
    assert_allclose(trace.measure("staff.utilization"), 6 / 14)


class Counted(simpy.Resource):
    taken = 0

    def _do_put(self, event):
        if self.taken < self.capacity:
            self.taken += 1
            event.succeed()

    def _do_get(self, event):
        self.taken -= 1
        event.succeed()


def booth(by_hand):
    env = simpy.Environment()
    clerk = Counted(env, 1)

    def callers():
        while True:
            yield (turn := clerk.request())
            yield env.timeout(2)
            if by_hand:
                clerk.taken -= 1
            else:
                clerk.release(turn)
            yield env.timeout(8)

    env.process(callers())
    env.run(100)


def test_a_subclass_with_its_own_count_is_followed_or_has_no_figure():
    trace = desim.simulate(desim.adopt(booth), {"by_hand": False})
    assert [trace.measure(f"clerk.{n}") for n in ("utilization", "throughput")] == [0.2, 0.1]
    trace = desim.simulate(desim.adopt(booth), {"by_hand": True})
    assert np.isnan([trace.measure(f"clerk.{n}") for n in ("utilization", "throughput")]).all()
    assert trace.measure("clerk.wait") == 0
    assert "not seen to release" in trace.notes[-1]


@pytest.mark.parametrize("way", ["append", "extend", "replace", "put"])
def test_the_level_of_a_store_whose_list_is_changed_by_hand(way):
    def shelf():
        env = simpy.Environment()
        store = simpy.Store(env)

        def restock():
            while True:
                if way == "put":
                    yield store.put(1)
                elif way == "replace":
                    store.items = [1]
                elif way == "extend":
                    store.items += [1]
                else:
                    store.items.append(1)
                yield env.timeout(5)
                if way == "replace":
                    store.items = []
                else:
                    store.items.pop()
                yield env.timeout(5)

        env.process(restock())
        env.run(100)

    assert desim.simulate(desim.adopt(shelf), {}).measure("store.level") == 0.5


def test_resources_that_are_handed_round_as_items_are_not_just_idle():
    def clinic():
        env = simpy.Environment()
        free = simpy.Store(env)
        badges = [simpy.Resource(env) for _ in range(2)]
        free.items.extend(badges)

        def visit():
            badge = yield free.get()
            yield env.timeout(random.random())
            free.put(badge)

        env.process(visit())
        env.run()

    model = desim.adopt(clinic)
    for found in (desim.describe(model), desim.experiment(model, replications=2)):
        assert "No run had a request for badges." in str(found)
