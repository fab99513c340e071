"""What tracing costs an adopted model, and how that grows with its resources.

python benchmarks/adoption.py
"""

import gc
import random
import statistics
import time
from dataclasses import dataclass

import simpy

import desim


def arrivals(env, rng, customer, count):
    def door():
        for _ in range(count):
            yield env.timeout(rng.expovariate(1))
            env.process(customer())

    env.process(door())
    env.run()


def servers(count=3000, seed=0):
    env, rng = simpy.Environment(), random.Random(seed)
    desk = simpy.Resource(env, 2)

    def customer():
        with desk.request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(0.6))

    arrivals(env, rng, customer, count)


def containers(count=3000, seed=0):
    env, rng = simpy.Environment(), random.Random(seed)
    tanks = [simpy.Container(env, 10) for _ in range(3)]

    def stage(source, target):
        for _ in range(count):
            if source:
                yield source.get(2)
            yield env.timeout(rng.expovariate(1))
            if target:
                yield target.put(2)

    for pair in zip([None, *tanks], [*tanks, None], strict=True):
        env.process(stage(*pair))
    env.run()


def stores(count=3000, seed=0):
    env, rng = simpy.Environment(), random.Random(seed)
    beds = simpy.Store(env)
    beds.items = ["a", "b"]

    def customer():
        bed = yield beds.get()
        yield env.timeout(rng.expovariate(0.6))
        yield beds.put(bed)

    arrivals(env, rng, customer, count)


def preemption(count=3000, seed=0):
    env, rng = simpy.Environment(), random.Random(seed)
    fitters = simpy.PreemptiveResource(env, 2)

    def customer():
        with fitters.request(rng.randrange(3)) as turn:
            try:
                yield turn
                yield env.timeout(rng.expovariate(0.6))
            except simpy.Interrupt:
                pass

    arrivals(env, rng, customer, count)


def many_resources(count=3000, seed=0):
    env, rng = simpy.Environment(), random.Random(seed)
    beds = [simpy.Resource(env) for _ in range(count // 10)]

    def customer():
        with rng.choice(beds).request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(0.05))

    arrivals(env, rng, customer, count)


class Order:
    def __init__(self, env):
        self.parts = {kind: simpy.Container(env, 5) for kind in "ab"}


def resources_of_entities(count=1600, seed=0):
    env, rng, orders = simpy.Environment(), random.Random(seed), []

    def customer():
        order = Order(env)
        orders.append(order)
        for parts in order.parts.values():
            yield parts.put(1)
            yield env.timeout(rng.expovariate(1))
            yield parts.get(1)

    arrivals(env, rng, customer, count)


def traced(function, **parameters):
    model = desim.adopt(function)
    return lambda: desim.simulate(model, {"seed": 0, **parameters})


@dataclass
class Patient:
    acuity: int
    ward: str


def clinic(count=3000, seed=0):
    env, rng = simpy.Environment(), random.Random(seed)
    stages = [simpy.PriorityResource(env, 2), simpy.Resource(env, 2)]

    def visit(patient):
        for turn in (stages[0].request(patient.acuity), None):
            with turn or stages[1].request() as held:
                yield held
                yield env.timeout(rng.expovariate(0.6))

    arrivals(env, rng, lambda: visit(Patient(rng.randrange(3), rng.choice("ab"))), count)


def with_objective(objective):
    problem = desim.Problem(desim.adopt(clinic), objective)
    return lambda: problem.replicate([])


def seconds(run):
    gc.collect()  # Else one run pays for the other's garbage.
    began = time.process_time()
    run()
    return time.process_time() - began


def ratio(first, second, rounds):
    """The median over rounds, in each of which the two run back to back."""
    return statistics.median(seconds(first) / seconds(second) for _ in range(rounds))


def leaking(count, waits=[]):  # noqa: B006
    waits.append(servers(count))
    return len(waits)


if __name__ == "__main__":
    for each in (servers, containers, stores, preemption, many_resources, resources_of_entities):
        print(f"{each.__name__:<24}traced takes {ratio(traced(each), each, 41):.2f} times as long")
    for each in (many_resources, resources_of_entities):
        longer = ratio(traced(each, count=20000), traced(each, count=2000), 7)
        print(f"{each.__name__:<24}ten times as large takes {longer:.1f} times as long")
    of_a_class = desim.Measure("stages.wait", where={"acuity": 1, "ward": "a"})
    longer = ratio(with_objective(of_a_class), with_objective("stages.wait"), 41)
    print(f"a measure by two attributes takes {longer:.2f} times as long as a plain one")
    model, spans = desim.adopt(leaking), []
    for replication in range(40):
        began = time.perf_counter()
        desim.simulate(model, {"count": 1}, replication=replication)
        spans.append(time.perf_counter() - began)
    print(f"a process for each replication takes {1000 * sorted(spans)[20]:.0f} ms")
