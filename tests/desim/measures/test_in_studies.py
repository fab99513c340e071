"""Classes, periods and observers in problems, experiments and the command."""

import random
import sys

import cloudpickle
import numpy as np
import pytest
import simpy

import desim
from desim import Constraint, Measure
from desim.analysis.capacity import bottlenecks
from desim.analysis.experiments import ExperimentStudy, plot_classes, plot_periods
from desim.optimizers import Integer, Parameters, minimize

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def unit(nurses=2):
    """The doors close at 180, and the run goes on until all have been seen."""
    env = simpy.Environment()
    nurse = simpy.PriorityResource(env, nurses)

    def patient(acuity, minutes):
        with nurse.request(acuity) as turn:
            yield turn
            yield env.timeout(minutes)

    def door():
        while env.now < 180:
            acuity = random.choices([1, 2, 10], [1, 20, 20])[0]
            env.process(patient(acuity, random.expovariate(1 / 8)))
            yield env.timeout(random.expovariate(1 / 3 if 60 <= env.now < 120 else 1 / 30))

    env.process(door())
    env.run()
    return {"closes": env.now}


MODEL = desim.adopt(unit)
if __name__ in sys.modules:  # Workers cannot import the tests.
    cloudpickle.register_pickle_by_value(sys.modules[__name__])


def test_a_table_by_class_has_what_measures_give_one_by_one():
    table = desim.experiment(
        MODEL, measures=["nurse.wait", "nurse.requests"], by="acuity", replications=12
    )
    assert list(table.classes("nurse.wait")) == ["acuity=1", "acuity=2", "acuity=10"]
    named = {"late": Measure("nurse.wait", where={"priority": 10})}
    alone = desim.experiment(MODEL, measures=named, replications=12, workers=2)
    assert alone.estimate("late") == table.estimate("nurse.wait[acuity=10]")
    assert table.estimate(Measure("nurse.wait", where={"acuity": 10})) == alone.estimate("late")
    counts = [table.estimate(name).mean for name in table.classes("nurse.requests").values()]
    assert sum(counts) == pytest.approx(table.estimate("nurse.requests").mean)
    assert len(plot_classes(table, "nurse.wait").get_xticks()) == 3
    assert "nurse.wait by class" in ExperimentStudy(table).report().html()


def test_a_period_pools_the_requests_of_all_runs():
    hourly = Measure("nurse.within_5", every=60)
    table = desim.experiment(MODEL, measures=["nurse.within_5"], every=60, replications=15)
    problem = desim.Problem(MODEL, "closes", measures={"hourly": hourly})
    parts = [hourly.ratio(problem.run([], 0, 2 * 10**9 + i)) for i in range(15)]
    pooled = [sum(p.above[i] for p in parts) / sum(p.below[i] for p in parts) for i in range(3)]
    assert [table.estimate(f"nurse.within_5[{i}]").mean for i in range(3)] == pytest.approx(pooled)
    by_period = desim.evaluate(problem, replications=15).by_period("hourly")
    assert [each.mean for each in by_period[:3]] == pytest.approx(pooled)
    assert "periods of 60" in plot_periods(table, "nurse.within_5").get_xlabel()


def test_a_periods_interval_covers_its_true_level():
    def stall(sim):
        till = desim.Resource(sim, 9)

        def customer(minutes):
            yield till.request() & sim.timeout(minutes)

        for _ in range(1 + sim.streams["count"].poisson(1)):
            sim.process(customer(sim.streams["stay"].exponential(2)))

    problem = desim.Problem(
        stall, lambda trace: 0, measures={"m": Measure("customer.time", every=99)}
    )
    found = []
    for seed in range(40):
        found.append(desim.evaluate(problem, replications=30, seed=seed).by_period("m")[0])
    assert sum(2 in each for each in found) >= 33


@pytest.mark.parametrize(
    "limit",
    [
        Constraint(Measure("nurse.within_5", every=60), at_least=0.8),
        Constraint("nurse.wait[acuity=10]", at_most=3),
    ],
)
def test_a_search_under_a_limit_by_period_or_class_equals_brute_force(limit):
    space = Parameters(nurses=Integer(1, 8))
    problem = desim.Problem(MODEL, space=space, costs=[1], constraints=[limit])
    table = desim.experiment(problem, {"nurses": range(2, 7)}, replications=100)
    verdicts = dict(zip(range(2, 7), table.verdicts.values(), strict=True))
    possible = min(n for n, verdict in verdicts.items() if not verdict.startswith("misses"))
    certain = min(n for n, verdict in verdicts.items() if verdict == "met")
    result = minimize(problem, budget=500, final_replications=40)
    assert possible <= result.parameters["nurses"] <= certain + 1
    assert "(sum)" not in str(result) + str(table) + str(result.to_pandas())


def test_bottlenecks_of_one_class():
    found = bottlenecks(
        MODEL, measures=[Measure("nurse.wait", where={"acuity": 10})], replications=8
    )
    assert found.headline == "nurse.wait[acuity=10]"
    assert found.effects[0].more.mean < 0


class InLine(desim.Event):
    parts: int


class Peak(desim.Observer):
    def __init__(self):
        super().__init__(InLine)
        self.seen = []

    def observe(self, time, event):
        self.seen.append(event.parts)

    @property
    def value(self):
        return max(self.seen) + 100 * len(self.seen)


def line(sim, size=3):
    sim.emit(InLine(1))
    yield sim.timeout(5)
    sim.emit(InLine(size))


@pytest.mark.parametrize("workers", [1, 2])
def test_observers_as_objective_constraint_and_column(workers):
    level, peak = desim.Level(InLine, "parts"), Peak()
    limits = [Constraint(peak, at_most=204.5)]
    space = Parameters(size=Integer(1, 9))
    problem = desim.Problem(line, level, space, until=10, constraints=limits, maximize=True)
    count = {"count": desim.Count(InLine)}
    table = desim.experiment(problem, {"size": [3, 5]}, replications=4, workers=workers)
    assert [each.mean for each in table.estimates("Level(InLine.parts)")] == [2, 3]
    assert list(table.verdicts.values()) == ["met", "misses Peak(InLine)"]
    assert (level.sim, peak.seen) == (None, [])
    late = desim.experiment(line, until=10, warmup=4, measures=count, replications=2)
    assert late.estimate("count").mean == 1
    assert minimize(problem, budget=60).parameters == {"size": 4}


def test_an_observer_that_has_no_number_is_refused():
    with pytest.raises(desim.DesimError, match="EventLog needs a `value`"):
        desim.evaluate(desim.Problem(line, desim.EventLog()))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Measure("nurse.wait", every=0), "cannot be 0"),
        (lambda: Measure("nurse.wait", every=50, cycle=120), "no whole number of periods"),
        (lambda: Measure("nurse.wait", cycle=120), "goes with `every=`"),
        (lambda: desim.Problem(MODEL, Measure("nurse.wait", every=60)), "one for each period"),
        (lambda: Measure("closes", every=60)(desim.simulate(MODEL)), "the model's own output"),
        (lambda: Measure("nurse.wiat", every=60)(desim.simulate(MODEL)), "'nurse.wait'"),
        (lambda: desim.experiment(MODEL, by="acuty"), "no process has an attribute 'acuty'"),
        (lambda: desim.experiment(MODEL, measures=["closes"], by="acuity"), "cannot be split"),
    ],
)
def test_bad_measures_are_refused(make, cause):
    with pytest.raises(desim.DesimError, match=cause):
        make()


def test_the_command(desim_cli, tmp_path):
    options = ("--measures", "nurse.wait", "--replications", 6, "--json", "--out", tmp_path)
    spec = f"{__file__}:unit"
    found = desim_cli("experiment", spec, "--by", "priority", "--every", 90, *options).json
    assert np.isfinite(found["scenarios"][0]["measures"]["nurse.wait[priority=2][0]"]["mean"])
    assert "by period" in (tmp_path / "report.html").read_text()
