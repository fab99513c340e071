"""Rotas, and the search and the calculator that replay each resource alone."""

import itertools
import random

import numpy as np
import pytest
import simpy

import desim
from desim import Constraint, Measure, Shift
from desim.analysis.capacity import bottlenecks, plot_rota
from desim.gradients import CapacityReplay, UnitDifferences
from desim.optimizers import (
    CuttingPlanes,
    Headcount,
    Integer,
    LagrangianSearch,
    Parameters,
    Real,
    Result,
    Search,
    Total,
    minimize,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHIFTS = [Shift(0, 40), Shift(20, 60), Shift(40, 80)]
RATES = [1, 3, 2, 0.5]


def counter(sim, pace=1.0, staff=4, regular=False):
    """Customers come at a rate for each 20 minutes, and need 2."""
    clerk = desim.Resource(sim, staff)
    draw = sim.streams["draws"].exponential

    def customer(need):
        with clerk.request() as turn:
            yield turn
            yield sim.timeout(need / pace)

    while sim.now < 78:
        sim.process(customer(1.9 if regular else draw(2)))
        gap = 1 / RATES[int(sim.now // 20)]
        yield sim.timeout(gap if regular else draw(gap))


def rota(*limits, name="clerk.capacity", others=None, **options):
    options = {
        "start": {name: 6} | dict.fromkeys(others or (), 1),
        "costs": {name: [3, 2, 3]},
        "constraints": [Constraint(Measure("clerk.within_1", every=20), at_least=0.8)],
    } | options
    space = Parameters(*limits, {name: Headcount(SHIFTS, most=8), **(others or {})})
    return desim.Problem(counter, space=space, until=80, **options)


def answer(problem, method=None, **options):
    with Search(problem, method, **options) as search:
        return list(search)[-1].x


@pytest.mark.parametrize("name", ["clerk.capacity", "staff"])
def test_without_chance_the_rota_is_that_of_brute_force(name):
    problem = rota(name=name, parameters={"regular": True})
    for staff in sorted(itertools.product(range(1, 5), repeat=3), key=problem.costs.__matmul__):
        if (Measure("clerk.within_1", every=20)(problem.run(staff)) >= 0.8).all():
            break
    assert problem.costs @ answer(problem, budget=30) == problem.costs @ staff


def test_a_rota_meets_its_limits_and_no_shift_can_go(tmp_path):
    problem = rota(Total(["clerk.capacity"], at_most=18), start={"clerk.capacity": 1})
    result = minimize(problem, budget=120, final_replications=60)
    staff = result.parameters["clerk.capacity"].staff
    assert (result.method, result.feasible) == ("capacity-replay", True)
    for fewer in staff - np.eye(3, dtype=int):
        if min(fewer) >= 0:
            levels = desim.evaluate(problem, fewer, replications=40).by_period(
                problem.constraints[0].name
            )
            assert min(each.mean for each in levels) < 0.87
    assert result.shifts().staff.tolist() == staff
    assert f"20 to 60  {staff[1]}" in str(result)
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").parameters == result.parameters
    on_duty = plot_rota(problem, result.solution, replications=3).axes[0].patches[1]
    assert on_duty.get_data().values.tolist() == np.convolve(staff, [1, 1]).tolist()


def test_a_parameter_beside_a_rota_is_decided_with_it():
    # Twice the pace saves staff that cost about 10.
    for price, pace in [(0.5, 2), (400, 1)]:
        costs = {"clerk.capacity": [3, 2, 3], "pace": price}
        problem = rota(others={"pace": Real(1, 2)}, costs=costs, parameters={"regular": True})
        assert answer(problem, budget=200)[-1] == pytest.approx(pace, abs=0.25)


def test_a_rota_search_resumes_and_does_not_depend_on_its_checkpoint(tmp_path):
    def search(checkpoint):
        return answer(rota(), budget=30, checkpoint=checkpoint).tolist()

    kept = [desim.Checkpoint(tmp_path, resume=True, interval=0) for _ in range(2)]
    assert search(kept[0]) == search(kept[1]) == search(None)


def yard(docks=3, hoists=3, seed=0):
    """A lorry needs a dock and a hoist at once, and turns away from a long queue."""
    rng, env = random.Random(seed), simpy.Environment()
    dock, hoist, waits = simpy.Resource(env, docks), simpy.Store(env), []
    hoist.items.extend(range(hoists))

    def lorry(minutes):
        came = env.now
        if len(dock.queue) >= 6:
            return
        with dock.request() as turn:
            yield turn
            which = yield hoist.get()
            waits.append(env.now - came)
            yield env.timeout(minutes)
            hoist.put(which)

    def gate():
        for _ in range(60):
            yield env.timeout(rng.expovariate(1 / 10))
            env.process(lorry(rng.uniform(20, 50)))

    env.process(gate())
    env.run()
    return {"delay": np.mean(waits), "luck": rng.random()}


def docking(objective=None, **options):
    space = Parameters(docks=Integer(1, 9), hoists=Integer(1, 9))
    options = {"start": [3, 3], "costs": [3, 1]} | options
    return desim.Problem(desim.adopt(yard), objective, space, **options)


@pytest.mark.parametrize("measure", ["dock.wait", "delay"])
def test_replays_lead_to_both_of_two_resources_that_a_job_needs(measure):
    limits = [Constraint(measure, at_most=5), Constraint("hoist.wait", at_most=1)]
    with Search(docking(constraints=limits), budget=400) as search:
        led = next(step for step in search if "each resource alone led" in step.note)
    assert led.x.tolist() == [5, 5]  # Four of each wait about 13 minutes, and five about 3.


def test_it_says_why_no_replay_serves():
    with Search(docking("luck", costs=None), budget=200) as search:
        step = next(step for step in search if step.method)
    assert "luck was not seen to follow any queue" in step.note


@pytest.mark.parametrize("objective", ["lorry.balked_share", "delay"])
def test_the_calculator_gives_about_the_true_slope_of_an_objective(objective):
    problem = docking(objective, costs=None, start=[3, 6])
    slopes = desim.evaluate(problem, [3, 6], replications=15, gradient=CapacityReplay()).gradient
    here, more = (desim.evaluate(problem, [n, 6], replications=15).mean for n in (3, 4))
    assert slopes == pytest.approx([more - here, 0], rel=0.4)


def test_the_calculator_of_a_rota_equals_true_differences():
    problem = rota(
        constraints=[Constraint(Measure("clerk.within_1", every=20), at_least=[0.8, 0.8, 0.8, 0])]
    )
    problem.settle_periods()
    replayed, true = (
        desim.evaluate(problem, [3, 4, 3], replications=2, gradient=each).gradient
        for each in (CapacityReplay(), UnitDifferences())
    )
    assert replayed[..., :3] == pytest.approx(true[..., :3], abs=1e-5)


@pytest.mark.parametrize("method", [LagrangianSearch, CuttingPlanes])
def test_the_staffing_methods_take_the_calculator(method):
    problem = rota(
        parameters={"regular": True}, constraints=[Constraint("clerk.within_1", at_least=0.9)]
    )
    replayed, true = (
        problem.costs @ answer(problem, method(gradient=each), budget=300)
        for each in (CapacityReplay(), UnitDifferences())
    )
    assert replayed <= min(true, problem.costs @ problem.start / 2)


def test_bottlenecks_show_those_turned_away_and_use_the_models_parameter():
    table = bottlenecks(desim.adopt(yard), replications=6)
    assert (table.headline, table.beside) == ("lorry.time", ["lorry.balked_share", "delay"])
    assert {(each.resource, each.parameter) for each in table.effects} == {
        ("dock", "docks"),
        ("hoist", "hoists"),
    }


def test_bottlenecks_note_a_change_that_the_model_rejects_and_rank_many_by_replay():
    def line(sim):
        stages = [desim.Resource(sim, 1) for _ in range(14)]

        def part():
            for number, stage in enumerate(stages):
                with stage.request() as turn:
                    yield turn
                    assert stages[0].count < 2, "one at a time"
                    yield sim.timeout(1 + (number == 0) + 5 * (number == 13))

        for _ in range(3):
            sim.process(part())

    table = bottlenecks(line, replications=2)
    assert table.ranked()[0].resource == "stages[13]"
    assert "stages[0]: the model rejects one more (one at a time)." in table.notes
    assert len(table.ranked()) == 12


def test_bottlenecks_leave_out_the_tokens_of_a_pool():
    def ward(sim):
        beds = desim.Store(sim)
        for _ in range(2):
            beds.put(desim.Resource(sim, 1))

        def patient():
            bed = yield beds.get()
            yield sim.timeout(1)
            beds.put(bed)

        for _ in range(6):
            sim.process(patient())

    (effect,) = bottlenecks(ward, replications=2).ranked()
    assert (effect.resource, effect.more.mean) == ("beds", -0.5)
