"""Each measure against a separate accounting, which the model keeps in plain lists."""

import enum
import random
from dataclasses import dataclass

import numpy as np
import pytest
import simpy

import desim
from desim import Measure
from desim.gradients import IPA, FiniteDifference
from desim.optimizers import Parameters, Real

END = 240


@dataclass
class Patient:
    rank: int
    came: float
    acuity: str = ""
    began: float = np.inf
    left: float = np.inf
    outcome: str = "unfinished"


class Servers:
    """One pool of servers, written in each of the three usual ways."""

    def __init__(self, env, style, size):
        self.style = style
        if style == "container":
            self.doctor = simpy.Container(env, size, init=size)
        elif style == "store":
            self.doctor = simpy.Store(env)
            for token in range(size):
                self.doctor.put(token)
        else:
            self.doctor = getattr(simpy, style)(env, size)

    def ask(self, rank):
        if self.style in ("container", "store"):
            return self.doctor.get(*[1] * (self.style == "container"))
        return self.doctor.request(*[rank] * (self.style == "PriorityResource"))

    def give_back(self, turn):
        if self.style in ("container", "store"):
            self.doctor.put(1 if self.style == "container" else turn.value)
        else:
            self.doctor.release(turn)


def clinic(seed, style="PriorityResource", size=2, patience=6.0, room=3, book=None):
    rng, env = random.Random(seed), simpy.Environment()
    servers, present = Servers(env, style, size), []
    book = [] if book is None else book()

    def visit(patient, minutes):
        patient.acuity = "ab"[minutes > 2]  # Set on the way.
        if len(present) >= size + room:
            patient.outcome, patient.left = "balked", env.now
            return
        present.append(patient)
        turn = servers.ask(patient.rank)
        if turn in (yield turn | env.timeout(patience)):
            patient.began = env.now
            yield env.timeout(minutes)
            servers.give_back(turn)
        else:
            turn.cancel()
        patient.outcome = "served" if patient.began < np.inf else "gave_up"
        patient.left = env.now
        present.remove(patient)

    def door():
        while True:
            yield env.timeout(rng.expovariate(0.7))
            book.append(Patient(rng.randrange(3), env.now))
            env.process(visit(book[-1], rng.expovariate(0.3)))

    env.process(door())
    env.run(END)


def run(seed, **options):
    book = []
    clinic(seed, book=lambda: book, **options)
    return desim.simulate(desim.adopt(clinic), {"seed": seed, **options}), book


def accounts(book, size, spans=((0, END),)):
    """The figures of those who came in these spans of time, and of the time in them."""

    def area(stretches):
        return sum(max(min(b, high) - max(a, low), 0) for a, b in stretches for low, high in spans)

    def mean(values):
        return np.mean(values) if values else np.nan

    length = area([(0, END)])
    came = [p for p in book if any(low <= p.came < high for low, high in spans)]
    asked = [p for p in came if p.outcome != "balked"]
    waits = [p.began - p.came for p in asked if p.began < np.inf]
    judged = [p for p in asked if min(p.began, p.left) < np.inf or END - p.came > 2]
    queued = [(p.came, min(p.began, p.left)) for p in book]
    through = [p for p in came if p.left < np.inf or END - p.came > 5]
    done = [p for p in book if p.outcome == "served" and area([(p.left, p.left + 1e-9)])]
    outcomes = ("served", "gave_up", "balked", "unfinished")
    return {
        "doctor.requests": len(asked),
        "doctor.wait": mean(waits),
        "doctor.wait_p90": np.quantile(waits, 0.9) if waits else np.nan,
        "doctor.within_2": mean([p.began - p.came <= 2 for p in judged]),
        "doctor.gave_up": mean([p.outcome == "gave_up" for p in asked]),
        "doctor.queue": area(queued) / length,
        "doctor.utilization": area([(p.began, p.left) for p in book]) / length / size,
        "doctor.throughput": len(done) / length,
        "visit.time": mean([p.left - p.came for p in came if p.left < np.inf]),
        "visit.served_time": mean([p.left - p.came for p in came if p.outcome == "served"]),
        "visit.within_5": mean([p.outcome == "served" and p.left - p.came <= 5 for p in through]),
        "visit.wip": area([(p.came, p.left) for p in book]) / length,
        "visit.throughput": len(done) / length,
        **{f"visit.{o}_share": mean([p.outcome == o for p in came]) for o in outcomes},
    }


def agree(found, wanted):
    assert found == pytest.approx(wanted, nan_ok=True, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_whole_each_class_and_each_period(seed):
    size = 1 + seed % 3
    trace, book = run(seed, size=size)
    names = list(accounts(book, size))
    agree({name: trace.measure(name) for name in names}, accounts(book, size))
    for where, chosen in [
        ({"acuity": "a"}, [p for p in book if p.acuity == "a"]),
        ({"rank": [0, 2], "acuity": "b"}, [p for p in book if p.rank != 1 and p.acuity == "b"]),
        ({"process": "visit", "rank": lambda r: r > 0}, [p for p in book if p.rank]),
    ]:
        agree({n: Measure(n, where=where)(trace) for n in names}, accounts(chosen, size))
    by_rank = accounts([p for p in book if p.rank == 1], size)
    agree(trace.measure("doctor.wait[priority=1]"), by_rank["doctor.wait"])
    for every, cycle in [(50, None), (20, 60)]:
        found = {name: Measure(name, every=every, cycle=cycle)(trace) for name in names}
        for i, first in enumerate(range(0, cycle or END, every)):
            spans = [(t, min(t + every, END)) for t in range(first, END, cycle or END)]
            agree({n: each[i] for n, each in found.items()}, accounts(book, size, spans))


@pytest.mark.parametrize("seed", range(3))
def test_classes_and_periods_add_up_after_a_warm_up(seed):
    trace = run(seed)[0].after(35)
    for name in ("doctor.granted", "doctor.queue", "doctor.utilization", "visit.finished"):
        parts = [Measure(name, where={"rank": rank})(trace) for rank in range(3)]
        agree(sum(parts), trace.measure(name))
    for name in ("doctor.wait", "doctor.within_2", "doctor.utilization", "visit.time"):
        above, below = Measure(name, every=30).ratio(trace)
        agree(above.sum() / below.sum(), trace.measure(name))


@pytest.mark.parametrize("seed", range(3))
def test_littles_law_is_exact_in_a_run_that_empties(seed):
    def shop(sim):
        till, rack = desim.Resource(sim, 2), desim.Store(sim)
        draw = sim.sampler("times", desim.Exponential(1))

        def visit():
            yield rack.put("coat")
            with till.request() as turn:
                yield turn
                yield sim.timeout(2 * draw())
            yield rack.get()

        for _ in range(50):
            yield sim.timeout(draw())
            sim.process(visit())

    read = desim.simulate(shop, {}, seed=seed).measure
    agree(read("visit.wip"), read("visit.throughput") * read("visit.time"))
    agree(read("till.queue"), read("till.throughput") * read("till.wait"))
    agree(read("rack.level"), read("rack.flow") * read("rack.dwell"))


@pytest.mark.parametrize("style", ["store", "container"])
@pytest.mark.parametrize("seed", range(3))
def test_a_pool_has_the_figures_of_a_resource(style, seed):
    resource, book = run(seed, style="Resource")
    pool, _ = run(seed, style=style)
    names = [*accounts(book, 2), "doctor.idle_share", "doctor.busy"]
    agree({n: pool.measure(n) for n in names}, {n: resource.measure(n) for n in names})
    by_hour = Measure("doctor.utilization", where={"acuity": "b"}, every=60)
    agree(by_hour(pool), by_hour(resource))


def test_flow_and_dwell_of_a_container():
    def mill(sim):
        silo = desim.Container(sim)
        for amount in (10, 30, -20, -20):
            yield silo.put(amount) if amount > 0 else silo.get(-amount)
            yield sim.timeout(1)

    trace = desim.simulate(mill, {})
    assert (trace.measure("silo.flow"), trace.measure("silo.dwell")) == (10, (20 + 10 + 40) / 40)


def test_several_requests_for_one_service_are_one_wait():
    def bank(sim):
        desks = [desim.PriorityResource(sim), desim.PriorityResource(sim)]

        def customer(patience):
            turns = [desk.request(2) for desk in desks]
            met = yield sim.any_of([*turns, sim.timeout(patience)])
            kept = next((turn for turn in turns if turn in met), None)
            for turn in turns:
                if turn is not kept:
                    turn.cancel()
                    turn.resource.release(turn)
            if kept is None and patience == 2:
                kept = desks[0].request(1)
                yield kept
            if kept:
                yield sim.timeout(5)
                kept.resource.release(kept)

        for patience in (9, 9, 1, 2):
            sim.process(customer(patience))
            yield sim.timeout(0.5)

    trace = desim.simulate(bank, {})
    found = [trace.measure(f"desks.{s}") for s in ("requests", "gave_up", "wait_max")]
    assert found == [4, 0.25, 3.5]


def test_attributes_of_every_form_and_one_that_a_process_lacks(tmp_path):
    class Colour(enum.Enum):
        RED = 1

    class Part:
        __slots__ = ("colour",)

        def __init__(self):
            self.colour = Colour.RED

        def made(self, sim):
            yield sim.timeout(1)

    def by_key(sim, order):
        yield sim.timeout(2)

    def by_variable(sim):
        colour = "RED"
        yield sim.timeout(3 * bool(colour))

    def shop(sim):
        desim.Resource(sim)
        for job in (Part().made(sim), by_key(sim, {"colour": "RED"}), by_key(sim, {})):
            sim.process(job)
        sim.process(by_variable(sim))

    trace = desim.simulate(shop, {})
    red = [
        Measure(f"{n}.finished", where={"colour": Colour.RED})
        for n in ("made", "by_key", "by_variable")
    ]
    assert [each(trace) for each in red] == [1, 1, 1]
    with pytest.raises(desim.InputError, match="no process has an attribute 'color'"):
        Measure("made.time", where={"color": 1})(trace)
    trace.save(tmp_path / "bare")
    with pytest.raises(desim.InputError, match="recorded without the attribute colour"):
        red[0](desim.Trace.load(tmp_path / "bare"))
    desim.Problem(shop, red[0]).run([]).save(tmp_path / "asked")
    assert red[1](desim.Trace.load(tmp_path / "asked")) == 1


def test_a_gradient_passes_through_a_class_and_a_pool():
    def shop(sim, minutes):
        tills = desim.Container(sim, 2, init=2)

        def customer(lane):
            yield tills.get(1)
            yield sim.timeout(minutes * sim.streams["work"].exponential())
            yield tills.put(1)

        for number in range(20):
            sim.process(customer(number % 2))
            yield sim.timeout(sim.streams["gaps"].exponential())

    for objective in (Measure("tills.wait", where={"lane": 1}), "tills.utilization"):
        problem = desim.Problem(shop, objective, Parameters(minutes=Real(1, 3)))
        exact, stepped = (
            desim.evaluate(problem, replications=3, gradient=each).gradient
            for each in (IPA(), FiniteDifference(1e-7))
        )
        assert exact == pytest.approx(stepped, rel=1e-4)


def test_vidigi_returns_an_entity_to_what_it_still_holds():
    def ward(sim):
        bed, nurse = desim.Resource(sim), desim.Resource(sim)

        def patient():
            with bed.request() as turn:
                if turn in (yield turn | sim.timeout(4)):
                    with nurse.request() as visit:
                        yield visit & sim.timeout(6)
                    yield sim.timeout(9)
            yield sim.timeout(9)

        sim.process(patient())
        sim.process(patient())

    log = desim.simulate(ward, {}).to_vidigi()
    assert log[log.time <= 10].groupby("entity_id").event.last().tolist() == [
        "bed_begins",
        "bed_gave_up",
    ]
