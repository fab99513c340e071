"""Four plain SimPy models with demand that varies, each with a question of rotas."""

import math
import random

import simpy

import desim
from desim import Constraint, Measure, Shift
from desim.optimizers import Headcount, Parameters, Total


def arrivals(env, rng, rate, peak, until, customer):
    def door():
        while True:
            yield env.timeout(rng.expovariate(peak))
            if env.now >= until:
                return
            if rng.random() * peak < rate(env.now):
                env.process(customer())

    env.process(door())


def urgent_care(seed=0):
    """Four stages over eighteen hours. Needs are drawn as each service begins."""
    env, rng = simpy.Environment(), random.Random(seed)
    desk, nurse, x_ray = (simpy.Resource(env, 3) for _ in range(3))
    doctor = simpy.PriorityResource(env, 4)

    def use(turn, mean):
        with turn:
            yield turn
            yield env.timeout(rng.gammavariate(2, mean / 2))

    def patient():
        yield from use(desk.request(), 4)
        yield from use(nurse.request(), 8)
        if rng.random() < 0.4:
            yield from use(x_ray.request(), 12)
        yield from use(doctor.request(priority=rng.random() > 0.2), 14)

    def rate(time):
        return (
            0.12
            + 0.3 * math.exp(-(((time - 300) / 170) ** 2))
            + 0.22 * math.exp(-(((time - 740) / 130) ** 2))
        )

    arrivals(env, rng, rate, 0.45, 1020, patient)
    env.run(1080)


def help_line(seed=0):
    """A week of calls, round the clock. Callers hang up, and are put off by a long queue."""
    env, rng = simpy.Environment(), random.Random(seed)
    agent = simpy.Resource(env, 8)

    def caller():
        if rng.random() < 0.15 * len(agent.queue):
            return
        with agent.request() as turn:
            if turn in (yield turn | env.timeout(rng.expovariate(1 / 15))):
                yield env.timeout(rng.lognormvariate(2.9, 0.6))

    def rate(time):
        day, hour = divmod(time / 60, 24)
        return (1 - 0.08 * day) * (0.06 + 0.26 * math.exp(-(((hour - 13) / 5) ** 2)))

    arrivals(env, rng, rate, 0.32, 7 * 1440, caller)
    env.run(7 * 1440)


class Porter:
    def __init__(self, number):
        self.number = number


def day_ward(seed=0):
    """Porters and nurses are items in stores. A porter takes each patient in, and out again."""
    env, rng = simpy.Environment(), random.Random(seed)
    porters, nurses = simpy.Store(env), simpy.Store(env, 5)
    porters.items.extend(Porter(number) for number in range(3))
    for number in range(5):
        nurses.put(number)

    def use(pool, minutes):
        who = yield pool.get()
        yield env.timeout(minutes)
        yield pool.put(who)

    def patient():
        needs = [rng.uniform(5, 13), rng.expovariate(1 / 25), rng.uniform(4, 10)]
        for pool, minutes in zip((porters, nurses, porters), needs, strict=True):
            yield from use(pool, minutes)

    def rate(time):
        return 0.17 - 0.12 * math.cos(2 * math.pi * (time - 120) / 1440)

    arrivals(env, rng, rate, 0.29, 3 * 1440, patient)
    env.run(3 * 1440)


def depot(seed=0):
    """A lorry keeps its driver while it is loaded. Staff hurry in a queue; some work returns."""
    env, rng = simpy.Environment(), random.Random(seed)
    gate, driver, loader = (simpy.Resource(env, 4) for _ in range(3))

    def lorry():
        with gate.request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(1 / 5) * (0.7 if gate.queue else 1))
        while True:
            with driver.request() as turn:
                yield turn
                yield env.timeout(rng.uniform(2, 6))
                with loader.request() as loading:
                    yield loading
                    yield env.timeout(rng.gammavariate(3, 4) * (0.8 if driver.queue else 1))
            if rng.random() > 0.15:
                return

    def rate(time):
        return 0.15 + 0.35 * abs(math.sin(math.pi * time / 540))

    arrivals(env, rng, rate, 0.5, 1020, lorry)
    env.run(1080)


def rota(model, costs, shifts, most, start, constraints, *limits, cycle=None, **options):
    names = {f"{name}.capacity": cost for name, cost in costs.items()}
    staff = dict.fromkeys(names, Headcount(shifts, most=most, cycle=cycle))
    return desim.Problem(
        desim.adopt(model),
        space=Parameters(*limits, staff),
        start=dict.fromkeys(names, start),
        costs=names,
        constraints=constraints,
        **options,
    )


def problems():
    """Return each problem by name. They have 28, 42, 32 and 27 numbers."""
    stages = {"desk": 20, "nurse": 30, "x_ray": 40, "doctor": 90}
    return {
        "urgent care": rota(
            urgent_care,
            stages,
            [Shift(start, start + 360) for start in range(0, 721, 120)],
            8,
            4,
            [Constraint(Measure(f"{who}.within_20", every=120), at_least=0.8) for who in stages],
        ),
        "help line": rota(
            help_line,
            {"agent": [10, 9, 8, 8, 9, 10] * 7},
            [Shift(start, start + 480) for start in range(0, 7 * 1440, 240)],
            12,
            6,
            [Constraint(Measure("caller.served_share", every=240), at_least=0.9)],
            cycle=7 * 1440,
        ),
        "day ward": rota(
            day_ward,
            {"porters": 2, "nurses": 3},
            [
                Shift(start, start + 450, [(start + 180, start + 210)])
                for start in range(0, 1440, 90)
            ],
            6,
            2,
            [
                Constraint(Measure("porters.wait", every=180, cycle=1440), at_most=4),
                Constraint(Measure("nurses.within_15", every=180, cycle=1440), at_least=0.85),
            ],
            Total(["nurses.capacity"], at_most=40),
            cycle=1440,
            warmup=720,
        ),
        "depot": rota(
            depot,
            {"gate": 2, "driver": 3, "loader": 4},
            [Shift(start, start + 360) for start in range(0, 721, 90)],
            10,
            5,
            [Constraint(Measure("lorry.time", every=180), at_most=36)],
        ),
    }
