import json
import random

import numpy as np
import pandas as pd
import pytest
import simpy

import desim
from desim import Constraint, InputError, IntervalWarning, Problem, experiment
from desim.experiments.files import parse_values
from desim.optimizers import Box, Choice, Integer, Parameters, select_best

pytestmark = pytest.mark.filterwarnings("ignore:In doubt|The interval of")


def stall(order=5, price=3.0, rule=min, seed=None):
    demand = np.random.default_rng(seed).poisson(8)
    sold = rule(order, demand)
    return {"value": price * sold - order, "sold": sold, "demand": demand, "both": [sold, demand]}


STALL = desim.adopt(stall)


def shop(tills=1, gap=1.0, seed=None):
    rng, env = np.random.default_rng(seed), simpy.Environment()
    till = simpy.Resource(env, tills)

    def customer():
        with till.request() as turn:
            yield turn
            yield env.timeout(1.5)

    def door():
        while True:
            env.process(customer())
            yield env.timeout(gap * rng.uniform(0.9, 1.1))

    env.process(door())
    env.run(30)


def test_a_grid_gives_a_row_for_each_scenario_and_measure():
    table = experiment(STALL, {"order": [4, 30], "price": [2.0, 3.0]}, replications=200)
    frame = table.to_pandas()
    assert list(frame) == ["order", "price", "measure", "mean", "half_width"]
    assert len(frame) == 4 * 3
    assert 3 * 8 - 30 in table.estimate("value", {"order": 30, "price": 3.0})
    raw = table.raw()
    assert raw.groupby("replication")["demand"].nunique().eq(1).all()
    means = raw.groupby(["order", "price"])["value"].mean()
    assert np.allclose(means, frame[frame.measure == "value"]["mean"])


def test_differences_are_paired_and_a_baseline_may_be_new():
    table = experiment(stall, {"order": [7, 8]}, baseline={"order": 6})
    raw = table.raw().pivot(index="replication", columns="order", values="sold")
    change = table.difference("sold", {"order": 7})
    assert change.mean == pytest.approx((raw[7] - raw[6]).mean())
    assert change.half_width < table.estimate("sold", "order=7").half_width
    frame = table.differences().set_index(["order", "measure"])
    assert frame.significant[8, "sold"]
    assert not frame.significant[8, "demand"]
    rows = [line.split()[0] for line in repr(table).splitlines() if line.startswith("order=")]
    assert rows == ["order=6", "order=7", "order=8", "order=7", "order=8"]


def test_named_scenarios_take_any_type_and_show_defaults():
    table = experiment(STALL, {"today": {}, "<b>greedy": {"rule": max, "order": 9}})
    assert table.to_pandas().loc[0, ["scenario", "rule", "order"]].tolist() == ["today", min, 5]
    assert table.estimate("sold", "<b>greedy").mean > 9
    assert "<b>" not in table._repr_html_()
    assert json.loads(json.dumps(table.to_dict()))["scenarios"][1]["parameters"]["rule"] == "max"


def test_a_data_frame_lists_scenarios_and_a_blank_is_the_default():
    frame = pd.DataFrame({"scenario": ["a", "b"], "order": [3, None], "price": [2.5, 4]})
    scenarios = experiment(STALL, frame, replications=5).scenarios
    assert [each.parameters for each in scenarios] == [
        {"order": 3, "price": 2.5},
        {"order": 5, "price": 4},
    ]
    assert type(scenarios[0].parameters["order"]) is int


def test_a_problem_brings_its_objective_sign_start_and_constraints():
    problem = Problem(
        STALL,
        "value",
        Parameters(order=Integer(1, 12), rule=Choice([min, max])),
        start={"order": 4, "rule": min},
        constraints=[Constraint("sold", per="demand", at_least=0.8)],
        maximize=True,
        name="profit",
    )
    table = experiment(problem, [{}, {"order": 20, "price": 2.0}], seed=3)
    assert table.estimate("profit", 0) == desim.evaluate(problem, replications=50, seed=3).estimate
    assert list(table.verdicts.values()) == ["misses sold per demand", "met"]
    raw = table.raw().query("order == 4")
    assert table.estimate("sold per demand", 0).mean == pytest.approx(
        raw.sold.sum() / raw.demand.sum()
    )


def test_a_vector_is_varied_whole_or_by_element():
    problem = Problem.from_function(lambda x, streams: x[0] + 10 * x[1], Box(0, 4, size=2))
    assert experiment(problem, [[1, 3]], replications=2).estimate("objective").mean == 31
    table = experiment(problem, {"x[0]": [0, 1]}, replications=2)
    assert table.to_pandas()["mean"].tolist() == [20, 21]
    assert "deterministic" in table.notes[0]


def test_a_function_of_sim_takes_until_warmup_and_measures_of_the_trace():
    class Tick(desim.Event):
        pass

    def clock(sim, every=1.0):
        while True:
            sim.emit(Tick())
            yield sim.timeout(every)

    ticks = {
        "ticks": lambda trace: len(trace[Tick]),
        "ends": lambda trace: trace[Tick].time[[0, -1]],
    }
    table = experiment(clock, {"every": [1, 2]}, until=10, warmup=4, measures=ticks, replications=2)
    assert table.measures == ["ticks", "ends[0]", "ends[1]"]
    assert table.to_pandas()["mean"].tolist() == [6, 4, 9, 3, 4, 8]


def test_those_still_waiting_stand_beside_a_wait():
    table = experiment(desim.adopt(shop), {"tills": [1]}, measures=["till.wait"], replications=5)
    assert table.measures == ["till.wait", "till.waiting"]
    assert table.estimate("till.waiting").mean == pytest.approx(10, abs=1)


def test_a_warmup_cannot_reach_what_a_model_returns_and_says_so():
    with pytest.warns(IntervalWarning, match="does the same, it counts in days"):
        experiment(lambda: shop() or {"days": 1}, warmup=5, replications=2)


def test_a_measure_that_is_sometimes_undefined_is_counted():
    def sometimes(chance, streams):
        return {"value": 0.0, "wait": 5 + u if (u := streams["u"].random()) < chance else np.nan}

    with pytest.warns(IntervalWarning, match="Undefined in some replications"):
        table = experiment(Problem.from_function(sometimes).model, {"chance": [0, 0.5, 1]})
    waits = table.to_pandas().query("measure == 'wait'")
    assert waits["count"].tolist() == [0, table.raw().query("chance == 0.5").wait.count(), 50]
    assert np.isnan(waits["mean"].iloc[0])
    assert table.difference("wait", 2, 1).mean == 0
    assert "undefined" in repr(table)
    with pytest.raises(InputError, match="undefined in every replication"):
        table.estimate("wait", 0)


def test_precision_adds_replications_or_says_that_it_could_not():
    table = experiment(STALL, {"order": [4, 30]}, precision={"demand": "4%"}, replications=10)
    assert table.estimate("demand", 0).half_width <= 0.04 * table.estimate("demand", 0).mean
    assert 200 < table.replications < 450  # (1.96 × √8 / 0.32)² is 300.
    with pytest.warns(IntervalWarning, match="Not reached in 60 replications"):
        assert experiment(STALL, precision=0.01, max_replications=60).replications == 60


def test_what_spoils_replications_is_shown_and_warned():
    def seeded(size=1):
        random.seed(4)
        return size * random.random()

    with pytest.warns(IntervalWarning, match="fixes its seed"):
        assert "fixes its seed" in repr(experiment(desim.adopt(seeded), {"size": [1, 2]}))
    deaf = Problem.from_function(lambda x, streams: streams["u"].random())
    with pytest.warns(IntervalWarning, match="Changing nurse changed nothing"):
        experiment(deaf, {"nurse": [1, 2]})


def test_an_interrupt_keeps_the_replications_so_far():
    def stop(done, planned):
        if done >= 20:
            raise KeyboardInterrupt

    with pytest.warns(IntervalWarning, match="Interrupted"):
        table = experiment(STALL, replications=100, callback=stop)
    assert table.interrupted
    assert table.replications == len(table.raw()) == 25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": {"ordr": [1]}}, "did you mean 'order'.*price"),
        ({"parameters": {"prize": 1}}, "did you mean 'price'"),
        ({"measures": ["sld"]}, "did you mean 'sold'.*demand"),
        ({"precision": {"sld": 1}}, "did you mean 'sold'"),
        ({"scenarios": {"a": {}}, "baseline": "b"}, "no scenario 'b'"),
        ({"scenarios": {"order": [1, 2], "price": [1, 2]}, "baseline": {"order": 1}}, "2 fit"),
        ({"scenarios": {"order": []}}, "no values for order"),
        ({"scenarios": {"order": [1], "a": {}}}, "named scenario"),
        ({"replications": 1}, "replications=2"),
        ({"precision": "tight"}, "half-width"),
    ],
)
def test_slips_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        experiment(STALL, **arguments)


def test_a_failure_names_its_scenario():
    with pytest.raises(desim.ReplicationError, match="scenario rule=None: TypeError"):
        experiment(STALL, {"rule": [min, None]})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.csv", "Scenario;order;price\ntoday;;\ndear;7;4,5\n"),
        ("s.json", '[{"scenario": "today"}, {"scenario": "dear", "order": 7, "price": 4.5}]'),
        ("s.toml", "[today]\n[dear]\norder = 7\nprice = 4.5\n"),
    ],
)
def test_scenarios_come_from_a_file(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    scenarios = experiment(STALL, tmp_path / name, replications=2).scenarios
    assert {each.name: each.parameters for each in scenarios} == {
        "today": {"order": 5, "price": 3.0},
        "dear": {"order": 7, "price": 4.5},
    }


def test_a_stray_word_among_numbers_is_refused(tmp_path):
    (tmp_path / "s.csv").write_text("order,price\n4,2\n5,3\n6,#DIV/0!\n")
    with pytest.raises(InputError, match="row 4, column 'price'"):
        experiment(STALL, tmp_path / "s.csv")


def test_values_are_read_from_text():
    assert parse_values("1..3, 0..0.3:0.1") == [1, 2, 3, 0, 0.1, 0.2, 0.3]
    assert parse_values("fifo,true,[1, 2],'a,b',08:00") == ["fifo", True, [1, 2], "a,b", "08:00"]


def test_the_best_is_selected_among_those_that_meet_the_constraints():
    space = Parameters(order=Integer(1, 30))
    limit = Constraint("sold", at_least=6)
    cheapest = Problem(STALL, space=space, costs={"order": 1}, constraints=[limit])
    table = experiment(cheapest, {"order": [4, 9, 20]})
    found = select_best(table, delta=0.5)
    assert found.best == "order=9"
    assert found.estimates["order=20"].mean == 20
    assert "miss a constraint: order=4" in found.notes[0]
    assert "deterministic" not in repr(found)
    assert select_best(table, measure="value", maximize=True, delta=2).best == "order=9"
    assert select_best(table, measure="value", delta=2).best == "order=20"
