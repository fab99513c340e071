import itertools
import random

import numpy as np
import pytest
import simpy

import desim
from desim.analysis.capacity import bottlenecks, plot_over_time
from desim.gradients import CapacityReplay, UnitDifferences
from desim.optimizers import Integer, Parameters, Search, Total, frontier, minimize
from desim.optimizers.capacity.replays import Replays
from desim.optimizers.capacity.search import CapacitySearch
from desim.replay.recording import NotReplayableError
from desim.running.recordings import probe_capacities

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def shop(front=3, back=3, habit="", seed=None):
    rng = random.Random(seed)
    env = simpy.Environment()
    counter = simpy.Resource(env, front)
    store = simpy.Resource(env, back)
    spare = simpy.Resource(env, 1)
    visits = []

    def customer(first, second):
        came, desk = env.now, counter
        if habit == "balks" and len(counter.queue) >= 1:
            return
        if habit == "routes" and len(counter.queue) > len(spare.queue):
            desk = spare
        turn = desk.request()
        if habit == "jockeys" and turn not in (yield turn | env.timeout(0.5)):
            turn.cancel()
            desk.release(turn)
            desk, turn = spare, spare.request()
        yield turn
        yield env.timeout(rng.expovariate(1 / 1.7) if habit == "draws late" else first)
        desk.release(turn)
        with store.request() as turn:
            yield turn
            yield env.timeout(second * (3 if habit == "slows" and env.now % 10 > 2 else 1))
        visits.append(env.now - came)

    def door():
        while True:
            if habit == "slows":  # In batches, whose tail meets the slow hours only if it queues.
                yield env.timeout(10)
                for _ in range(8):
                    env.process(customer(rng.expovariate(1), rng.expovariate(2)))
                continue
            yield env.timeout(rng.expovariate(1))
            env.process(customer(rng.expovariate(1 / 1.7), rng.expovariate(1 / 0.8)))

    env.process(door())
    env.run(120)
    return {"visit": np.mean(visits), "longest": max(visits)}


SPACE = Parameters(front=Integer(1, 6), back=Integer(1, 6))
LIMITS = [desim.Constraint("counter.wait", at_most=0.8), desim.Constraint("visit", at_most=3.6)]


def staffing(habit="", constraints=LIMITS, **options):
    options |= {"start": [6, 6], "costs": [2, 1], "parameters": {"habit": habit}}
    return desim.Problem(desim.adopt(shop), space=SPACE, constraints=constraints, **options)


def replays(habit):
    return Replays(desim.Runner(staffing(habit)))


def test_the_search_finds_what_erlangs_formula_gives():
    # M/M/c waits: 4.4 and 0.41 for 2 and 3 at the counter; 3.2 and 0.15 for 1 and 2 behind it.
    result = minimize(staffing(), final_replications=20)
    assert (result.method, result.parameters) == ("capacity-replay", {"front": 3, "back": 2})
    assert any("real runs, exactly" in note for note in result.notes)
    assert result.replications < 200


def test_a_limit_on_rare_events_is_left_to_real_runs():
    measures = {"bad day": lambda trace: trace.measure("counter.wait") > 1}
    problem = staffing(constraints=[desim.Constraint("bad day", at_most=0.01)], measures=measures)
    with Search(problem, budget=80) as search:
        assert any("as rare as bad day" in step.note for step in search)


def test_an_objective_under_a_total_equals_brute_force():
    space = Parameters(Total(["front", "back"], exactly=7), **SPACE.variables)
    problem = desim.Problem(desim.adopt(shop), "customer.time_p90", space, start=[1, 6])
    means = [desim.evaluate(problem, [n, 7 - n], replications=12).mean for n in range(1, 7)]
    assert minimize(problem, final_replications=5).solution[0] == 1 + np.argmin(means)


@pytest.mark.parametrize("habit", ["balks", "routes", "jockeys", "slows"])
def test_a_process_that_looks_around_is_found_out(habit):
    assert replays(habit).validation.fault


def test_drawing_at_the_start_of_service_agrees_in_the_mean():
    agreement = replays("draws late").validation
    assert not agreement.fault
    assert not agreement.exact


def test_a_replay_that_does_not_hold_gives_way_to_real_runs():
    # Those who balk keep the queue so short that two at the counter will do; the replay says 3.
    limits = [desim.Constraint("counter.wait", at_most=0.8)]
    result = minimize(staffing("balks", limits), budget=220, final_replications=10)
    assert result.parameters == {"front": 2, "back": 1}
    assert any("does not hold" in note and "went on" in note for note in result.notes)


def test_outputs_of_the_models_own_are_left_to_real_runs():
    assert replays("").unread == []  # Its "visit" is the built-in time of a customer.
    problem = staffing(constraints=[desim.Constraint("longest", at_most=20)])
    assert Replays(desim.Runner(problem)).unread == ["longest"]


def test_probing_tells_capacities_from_all_else():
    def model(pairs=1, speed=1, idle=1):
        env = simpy.Environment()
        desk = simpy.Resource(env, 2 * pairs + 1)

        def job():
            with desk.request() as turn:
                yield turn
                yield env.timeout(1 / speed)

        env.process(job())
        env.run()

    def probed(name):
        problem = desim.Problem(desim.adopt(model), "job.time", Parameters({name: Integer(1, 5)}))
        return probe_capacities(desim.Runner(problem))

    assert probed("pairs")(np.array([4])) == [9]
    for name, reason in [("speed", "does more than"), ("idle", "sets no capacity")]:
        with pytest.raises(NotReplayableError, match=f"{name} {reason}"):
            probed(name)


def test_the_calculator_equals_true_differences():
    problem = staffing(constraints=[desim.Constraint("customer.time", at_most=4)], warmup=10)
    replayed, true = (
        desim.evaluate(problem, [2, 1], replications=3, gradient=each).gradient
        for each in (CapacityReplay(), UnitDifferences())
    )
    assert replayed == pytest.approx(true, abs=1e-5)


@pytest.mark.parametrize("habit", ["", "balks"])
def test_bottlenecks_equal_true_differences(habit):
    model, at = desim.adopt(shop), {"front": 2, "back": 2, "habit": habit}
    table = bottlenecks(model, at, replications=8)
    assert table.headline == "customer.time"
    row = table.to_pandas().query("resource == 'counter' and measure == 'customer.time'")
    means = [
        np.mean(
            [
                model.run(parameters=at | {"front": n}, replication=i).measure("customer.time")
                for i in range(8)
            ]
        )
        for n in (1, 2, 3)
    ]
    assert row.one_more.item() == pytest.approx(means[2] - means[1])
    assert row.one_fewer.item() == pytest.approx(means[0] - means[1])
    assert "counter" in repr(table).splitlines()[2]


def test_the_frontier_equals_brute_force():
    problem = staffing()
    found = frontier(problem, [5, 6, 8, 10], objective="customer.time", replications=6)
    timed = desim.Problem(problem.model, "customer.time", SPACE)
    plans = [x for x in itertools.product(range(2, 5), range(1, 5)) if 2 * x[0] + x[1] <= 10]
    means = {x: desim.evaluate(timed, x, replications=6).mean for x in plans}
    for point in found.points:
        best = min(mean for x, mean in means.items() if 2 * x[0] + x[1] <= point.budget)
        assert point.cost <= point.budget
        assert point.estimate.mean == pytest.approx(best, rel=0.03)
    assert list(found.to_pandas()) == ["budget", "cost", "front", "back", "mean", "half_width"]
    assert len(found.plot().lines[0].get_xdata()) == 4


def test_a_frontier_takes_its_sense_from_the_problem():
    problem = staffing(constraints=[desim.Constraint("counter.within_1", at_least=0.5)])
    found = frontier(problem, [3, 9], objective="counter.within_1", replications=3)
    assert [point.parameters["front"] for point in found.points] == [1, 4]
    assert "largest counter.within_1" in repr(found)


@pytest.mark.parametrize("statistic", ["queue", "utilization"])
def test_a_plot_over_time_averages_to_the_measure(statistic):
    model = desim.adopt(shop)
    ax = plot_over_time(model, {"front": 2}, statistic=statistic, replications=3)
    runs = [model.run(parameters={"front": 2}, replication=i) for i in range(3)]
    expected = np.mean([run.measure(f"counter.{statistic}") for run in runs])
    assert ax.lines[0].get_ydata().mean() == pytest.approx(expected)


def counted_shop(runs):
    def model(front=3, back=3, seed=None):
        runs.append(seed)
        return shop(front, back, seed=seed)

    options = {"start": [6, 6], "costs": [2, 1], "constraints": LIMITS}
    return desim.Problem(desim.adopt(model), space=SPACE, **options)


def test_every_run_of_a_replay_search_is_counted_and_heard():
    runs, heard = [], []
    with desim.Runner(counted_shop(runs), budget=300) as runner:
        runner.listeners.append(lambda x, numbers, sample: heard.extend(numbers))
        list(CapacitySearch().search(runner, np.random.default_rng(0)))
    assert len(runs) == len(heard) == runner.used


def test_a_replay_search_resumes_from_its_checkpoint(tmp_path):
    def search(runs):
        checkpoint = desim.Checkpoint(tmp_path, resume=True, interval=0)
        return minimize(counted_shop(runs), final_replications=2, checkpoint=checkpoint)

    first, second = [], []
    assert search(first).to_dict() == search(second).to_dict()
    assert len(second) < len(first) / 2


def test_a_search_that_cannot_replay_names_the_output_and_the_method_that_ran():
    problem = desim.Problem(desim.adopt(shop), "longest", SPACE, costs=[1, 1])
    result = minimize(problem, "capacity-replay", budget=70, final_replications=5)
    assert result.method != "capacity-replay"
    assert any("cannot give longest" in note and result.method in note for note in result.notes)


def test_a_model_without_chance_has_effects_without_error():
    def desk():
        env = simpy.Environment()
        clerk = simpy.Resource(env, 3)

        def visit():
            with clerk.request() as turn:
                yield turn
                yield env.timeout(0.001)

        env.process(visit())
        env.run()

    found = bottlenecks(desim.adopt(desk), replications=5)
    more = [each.more for each in found.effects if each.measure == found.headline]
    assert [(each.low, each.high, each.doubt) for each in more] == [(0, 0, "")]
