import math
import warnings

import numpy as np
import pytest
import simpy

import desim
from desim.gradients import IPA, Dual, LostGradientError, ZeroGradientWarning


class Mark(desim.Event):
    who: int
    amount: float = 0.0


def weighted(trace):
    marks = trace[Mark]
    return ((marks.who + 1) * (marks.time + marks.amount)).sum() + trace.end / 7


def time_of(who):
    return lambda trace: trace[Mark].time[trace[Mark].who == who].sum()


def ticker(sim, who, delay, count=3):
    for _ in range(count):
        yield sim.timeout(delay)
        sim.emit(Mark(who))


@pytest.mark.parametrize(("who", "expected"), [(0, [6, 0]), (1, [0, 0]), (2, [0, 6])])
def test_tied_processes_keep_their_own_gradients(same_path, who, expected):
    def build(sim, x):
        for index, delay in enumerate([x[0], 1.0, x[1]]):
            sim.process(ticker(sim, index, delay))

    assert same_path(desim.Problem(build, time_of(who)), [1.0, 1.0], 1).tolist() == [expected]


@pytest.mark.parametrize("kind", [simpy.Resource, simpy.PriorityResource])
def test_a_tied_request_lends_no_gradient_to_the_one_in_the_queue(same_path, kind):
    def build(sim, x):
        server = kind(sim)

        def user(who, arrival, service):
            yield sim.timeout(arrival)
            with server.request() as turn:
                yield turn
                sim.emit(Mark(who))
                yield sim.timeout(service)

        def late():
            yield sim.timeout(1)
            yield from user(2, x[1], 1)

        for process in user(0, 0, x[0]), user(1, 0.5, 1), late():
            sim.process(process)

    assert same_path(desim.Problem(build, time_of(1)), [2.0, 1.0], 1).tolist() == [[1, 0]]


def interrupts(sim, x):
    def work():
        left = 10 * x[0]
        while left > 0:
            began = sim.now
            try:
                yield sim.timeout(left)
                left = 0
            except simpy.Interrupt:
                left -= sim.now - began
                sim.emit(Mark(0, left))
                yield sim.timeout(x[1] / 100)
        sim.emit(Mark(1))

    worker = sim.process(work())
    gap = sim.sampler("failures", desim.Uniform(x[1], 2 * x[1]))
    while True:
        yield sim.timeout(gap())
        if not worker.is_alive:
            return
        worker.interrupt()


def conditions(sim, x):
    first, second = (sim.sampler(str(i), desim.Exponential(x[i])) for i in range(2))
    for _ in range(8):
        early = sim.timeout(first())
        yield sim.any_of([early, sim.timeout(second()), sim.timeout(1)])
        sim.emit(Mark(0))
        yield sim.timeout(first()) & sim.timeout(second())
        sim.emit(Mark(1))
        yield early
        sim.emit(Mark(2))


def staged_runs(sim, x):
    sim.process(ticker(sim, 0, x[0], 30))
    sim.run(until=5)
    assert not isinstance(sim.now, Dual)
    sim.emit(Mark(1, sim.peek()))
    sim.run(until=10 * x[1])
    sim.emit(Mark(2))
    sim.run(until=sim.process(ticker(sim, 3, x[1])))


def preemption(sim, x):
    server = simpy.PreemptiveResource(sim, 2)
    service = sim.sampler("service", desim.Gamma(2, x[0]))

    def job(priority):
        with server.request(priority) as turn:
            try:
                yield turn
                yield sim.timeout(service())
                sim.emit(Mark(priority))
            except simpy.Interrupt as interrupt:
                sim.emit(Mark(3, interrupt.cause.usage_since))

    for number in range(20):
        yield sim.timeout(sim.streams["gaps"].exponential(x[1]))
        sim.process(job(number % 3))


def tank_and_store(sim, x):
    tank, store = simpy.Container(sim, 5 * x[0], init=x[1]), simpy.Store(sim, 1)

    def fill():
        for _ in range(12):
            yield sim.timeout(x[0] * sim.streams["fill"].random())
            yield tank.put(x[1])
            yield store.put(sim.now)

    sim.process(fill())
    while True:
        sent = yield store.get()
        yield tank.get(0.71)
        yield sim.timeout(x[1] * sim.streams["use"].random())
        sim.emit(Mark(0, tank.level + sent))


def stock(sim, x):
    shelf = desim.Stock(sim, 1, 2)

    def customer():
        sim.emit(Mark(int((yield shelf.take(patience=x[0])))))

    def supplier():
        while True:
            yield sim.at(sim.now + 2 * x[1])
            yield shelf.put()

    sim.process(supplier())
    while True:
        yield sim.timeout(sim.streams["gaps"].exponential())
        sim.process(customer())


@pytest.mark.parametrize(
    "build", [interrupts, conditions, staged_runs, preemption, tank_and_store, stock]
)
def test_simpy_features_against_the_same_path(same_path, build):
    problem = desim.Problem(build, weighted, until=60 if build is stock else None)
    assert same_path(problem, [1.137, 0.871], 5).all()


def test_decision_costs_measures_and_warm_up(same_path):
    problem = desim.Problem(
        conditions,
        lambda trace: np.sqrt(trace.after(3)[Mark].time).mean() + np.log(trace.x).sum(),
        costs=[2, 3],
        measures={"root": lambda trace: math.sqrt(trace[Mark].time[-1] + trace.x[0] + trace.end)},
    )
    same_path(problem, [1.137, 0.871])


def test_observers_carry_gradients(same_path):
    def build(sim, x):
        tally = sim.attach(desim.Tally(Mark, "amount"))
        level = sim.attach(desim.Level(Mark, "who"))
        log = sim.attach(desim.EventLog())
        sim.run(sim.process(preemption(sim, x)))
        assert "Dual" not in str(log)
        sim.emit(Mark(9, tally.variance + level.mean))

    assert same_path(desim.Problem(build, lambda t: t[Mark].amount[-1]), [1.137, 0.871]).all()


def test_a_model_with_a_kernel_runs_its_processes():
    class Twin(desim.Model):
        has_kernel = True

        def build(self, sim, x):
            return ticker(sim, 0, x[0])

    assert IPA().replicate(desim.Problem(Twin(), time_of(0)), np.ones(1), 0, 0).gradient == [6]


def test_an_error_inside_a_process_names_its_line():
    def build(sim, x):
        yield sim.timeout(np.sqrt([x[0], 2.0]).sum())

    with pytest.raises(LostGradientError, match=r"test_ipa\.py, line"):
        IPA().replicate(desim.Problem(build, weighted), np.ones(1), 0, 0)


@pytest.mark.parametrize(("costs", "replications"), [(None, 5), ([1, 1], 100)])
def test_a_staircase_is_explained(costs, replications):
    problem = desim.Problem(conditions, lambda t: (t[Mark].time < 9).mean(), costs=costs)
    with pytest.warns(ZeroGradientWarning, match="LikelihoodRatio"):
        desim.evaluate(problem, [1, 1], replications=replications, gradient=IPA())


def test_a_gradient_that_is_only_sometimes_zero_is_not():
    problem = desim.Problem.from_function(lambda x, s: min(x[0], s["a"].random()))
    with warnings.catch_warnings(action="error"):
        assert desim.evaluate(problem, [0.9], gradient=IPA()).gradient > 0


def test_a_run_of_the_models_own_is_not_passed_over():
    class Warmed(desim.Model):
        def build(self, sim, x):
            return conditions(sim, x)

        def run(self, *arguments, **options):
            return super().run(*arguments, **options).after(3)

    with pytest.raises(desim.InputError, match="its own run"):
        IPA().trace(desim.Problem(Warmed(), weighted), [1, 1])
