import importlib
import random
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import simpy
from simpy.resources.base import BaseResource

import desim
from desim.gradients import IPA, FiniteDifference
from desim.model.seeding import whole_seed
from desim.optimizers import Choice, Integer, Parameters, Real, minimize

PLAIN = Path(__file__).parent / "plain"
SEED = whole_seed(3, 0)


def load(file, name):
    """A fresh copy of a plain model, with the global generators seeded as desim would."""
    function = runpy.run_path(str(PLAIN / file))[name]
    random.seed(SEED)
    np.random.seed(SEED)
    return function


def run(model, **parameters):
    return desim.simulate(model, parameters, seed=3)


def test_a_script_with_globals(capsys):
    plain = runpy.run_path(str(PLAIN / "car_park.py"))
    capsys.readouterr()
    model = desim.adopt(PLAIN / "car_park.py", seed="SEED", outputs=["waits", "cars"])
    trace = run(model, SEED=42)
    assert trace.measure("cars") == plain["cars"] == trace.measure("barrier.requests")
    assert trace.measure("waits") == pytest.approx(np.mean(plain["waits"]))
    assert trace.measure("barrier.wait") == pytest.approx(np.mean(plain["waits"]))
    assert trace.measure("barrier.wait_p90") == pytest.approx(np.quantile(plain["waits"], 0.9))
    assert trace.measure("barrier.wait_max") == max(plain["waits"])
    assert trace.measure("barrier.waiting") == len(plain["barrier"].queue)
    assert run(model, HOURS=2).end == 120  # What the script derives from a setting follows it.
    assert not capsys.readouterr().out


def test_the_script_meets_the_formulas_of_its_queue():
    model = desim.adopt(PLAIN / "car_park.py", seed="SEED")
    problem = desim.Problem(model, "car.time", parameters={"HOURS": 50, "MEAN_GAP": 3}, warmup=50)
    sample = desim.evaluate(problem, replications=30)
    formulas = {"wait": 1.5, "queue": 0.5, "utilization": 0.5, "throughput": 1 / 3}
    for statistic, value in formulas.items():
        estimate = sample.measure(f"barrier.{statistic}")
        assert abs(estimate.mean - value) < 2 * estimate.half_width < 0.3 * value
    assert abs(sample.mean - 3) < 2 * sample.estimate.half_width
    assert not sample.notes


def test_globals_start_afresh_and_reneging_is_counted():
    plain = load("post_office.py", "main")()
    main = load("post_office.py", "main")
    model = desim.adopt(main)
    assert run(model, WINDOWS=3).measure("left") < plain["left"]
    trace = run(model)
    assert {name: trace.measure(name) for name in plain} == plain
    assert trace.measure("window.wait") == pytest.approx(plain["wait"])
    assert trace.measure("window.gave_up") == pytest.approx(plain["left"])
    assert trace.measure("window.within_2") == pytest.approx(plain["within"])
    assert (main.__globals__["waits"], main.__globals__["WINDOWS"]) == ([], 2)


@pytest.mark.parametrize("loaded", [False, True])
def test_a_module_imported_inside_the_function_starts_afresh(loaded, monkeypatch):
    monkeypatch.syspath_prepend(PLAIN)
    if loaded:
        importlib.import_module("post_office")

    def model():
        import post_office

        return post_office.main()

    plain, adopted = load("post_office.py", "main")(), desim.adopt(model)
    assert [run(adopted).measure("wait") for _ in range(3)] == [plain["wait"]] * 3
    sys.modules.pop("post_office", None)


def test_results_of_an_earlier_plain_run_are_pointed_out():
    main = load("post_office.py", "main")
    main()
    assert "adds to waits" in run(desim.adopt(main)).notes[0]


def test_a_parameter_class_with_a_pandas_log():
    plain = load("surgery.py", "one_run")()
    model = desim.adopt(load("surgery.py", "one_run"))
    trace = run(model).after(60)
    built_in = {"nurse": "nurse.wait", "doctor": "doctor.wait", "visit": "Surgery.attend.time"}
    for own, name in built_in.items():
        assert trace.measure(own) == plain[own]
        assert trace.measure(name) == pytest.approx(plain[own])
    assert trace.measure("attend.time") == trace.measure("Surgery.attend.time")
    assert run(model, **{"g.nurses": 9}).measure("nurse") == 0


def test_a_class_with_its_own_generators_and_subclasses():
    function = load("line.py", "run")
    plain = function(machines=2, run_number=SEED)
    trace = run(desim.adopt(function, seed="run_number"), machines=2)
    assert {name: trace.measure(name) for name in plain} == plain
    assert trace.measure("Line.part.time") == pytest.approx(plain["time"])
    assert trace.measure("weld.machine.throughput") == pytest.approx(200 / plain["end"])


def test_stores_and_containers():
    function = load("bakery.py", "bakery")
    plain, trace = function(seed=SEED), run(desim.adopt(function))
    built_in = {"flour": "flour.level", "loaves": "shelf.level", "hungry": "shelf.wait"}
    for own, name in (built_in | {"blocked": "shelf.put_wait"}).items():
        assert trace.measure(own) == plain[own] > 0
        assert trace.measure(name) == pytest.approx(plain[own])


def test_preemption_and_a_change_of_capacity():
    function = load("workshop.py", "workshop")
    plain, trace = function(seed=SEED).iloc[0], run(desim.adopt(function))
    assert trace.measure("load") == plain["load"]
    assert trace.measure("fitter.utilization") == pytest.approx(plain["load"])
    assert trace.measure("fitter.preempted") == plain["preempted"] > 0


def test_simpy_is_untouched_afterwards_even_by_a_failure():
    watched = (simpy.Environment, BaseResource, simpy.Resource, simpy.Store, random, np.random)
    before = [dict(vars(each)) for each in watched]
    state = random.getstate()

    def fails():
        simpy.Resource(simpy.Environment())
        raise KeyError(random.random())

    with pytest.raises(KeyError):
        run(desim.adopt(fails))
    assert [dict(vars(each)) for each in watched] == before
    assert random.getstate() == state
    assert type(simpy.Environment()) is simpy.Environment


def test_workers_give_the_same_numbers():
    model = desim.adopt(load("post_office.py", "main"))
    problem = desim.Problem(model, "left", Parameters(WINDOWS=Integer(1, 4)))
    one, two = (desim.evaluate(problem, replications=6, workers=n) for n in (1, 2))
    assert np.array_equal(one.values, two.values)
    assert np.array_equal(one.measures["window.wait"], two.measures["window.wait"])


def test_parameters_arrive_in_pythons_own_types_and_a_spy_may_look_on():
    seen = []

    def model(count, share, rule, seed):
        seen.append((count, share, rule, seed))
        return -((count - 2) ** 2) - (share - 0.1) ** 2 + (rule == "b")

    space = Parameters(count=Integer(0, 5), share=Real(0.01, 1, log=True), rule=Choice("a", "b"))
    problem = desim.Problem(desim.adopt(model), "value", space, maximize=True)
    sample = desim.evaluate(problem, {"count": 7, "share": 0.1, "rule": "b"}, replications=3)
    assert sample.mean == -24
    assert {tuple(map(type, call)) for call in seen} == {(int, float, str, int)}
    assert len({call[-1] for call in seen}) == 3


@pytest.mark.parametrize(
    ("file", "name", "options", "variable", "objective"),
    [
        ("line.py", "run", {"seed": "run_number"}, "cutting", "time"),
        ("line.py", "run", {"seed": "run_number"}, "cutting", "cut.machine.wait_p90"),
        ("car_park.py", None, {"seed": "SEED"}, "MEAN_GAP", "barrier.utilization"),
    ],
)
def test_ipa_equals_a_tiny_difference(file, name, options, variable, objective):
    model = desim.adopt(load(file, name) if name else PLAIN / file, **options)
    problem = desim.Problem(model, objective, Parameters({variable: Real(0.1, 9)}), warmup=20)
    at = {variable: 0.7 if name else 3.0}
    exact = desim.evaluate(problem, at, replications=2, gradient=IPA())
    stepped = desim.evaluate(problem, at, replications=2, gradient=FiniteDifference(1e-8))
    assert exact.values == pytest.approx(desim.evaluate(problem, at, replications=2).values)
    assert exact.gradient == pytest.approx(stepped.gradient, rel=1e-4)
    assert exact.gradient[0]


@pytest.mark.parametrize("as_script", [False, True])
def test_settings_in_a_dict_or_unpacked(as_script, tmp_path):
    path = tmp_path / "shop.py"
    path.write_text(
        "LOW, HIGH = 1, 5\n"
        "CONFIG = {'tills': 2, 'doors': 1}\n"
        "def total():\n"
        "    return {'answer': LOW + HIGH + 10 * CONFIG['tills'] + 100 * CONFIG['doors']}\n"
        "answer = total()['answer']\n"
    )
    model = desim.adopt(path, outputs=["answer"]) if as_script else desim.adopt(load(path, "total"))
    assert run(model, **{"HIGH": 7, "CONFIG.tills": 3}).measure("answer") == 138
    assert run(model).measure("answer") == 126


def test_dataclass_settings_iterators_and_what_was_computed_on_import(tmp_path):
    path = tmp_path / "shop.py"
    path.write_text(
        "from dataclasses import dataclass\n"
        "GAP = 2\n"
        "RATE = 1 / GAP\n"
        "TIMES = iter([5, 6])\n"
        "@dataclass\n"
        "class P:\n"
        "    doors: int = 1\n"
        "    tills: int = 2\n"
        "def day(p=P()):\n"
        "    return {'given': p.tills, 'made': P().tills, 'one': GAP * RATE, 'next': next(TIMES)}\n"
    )
    model = desim.adopt(load(path, "day"))
    assert list(run(model, **{"p.tills": 7, "P.tills": 8}).measures().values()) == [7, 8, 1, 5]
    assert list(run(model).measures().values()) == [2, 2, 1, 5]
    assert not run(model).notes
    assert "RATE was computed from GAP" in run(model, GAP=4).notes[0]
    assert not run(model, GAP=4, RATE=0.25).notes


def test_a_function_of_env_is_run_for_its_caller():
    def setup(env, tills=1):
        till = simpy.Resource(env, tills)
        while True:
            with till.request() as turn:
                yield turn
                yield env.timeout(1)

    assert run(desim.adopt(setup, until=10), tills=4).measure("till.utilization") == 0.25


def test_a_function_of_env_that_never_ends_or_returns_too_soon(monkeypatch):
    def setup(env):
        def clock():
            while True:
                yield env.timeout(1)

        env.process(clock())
        return {"now": env.now}

    trace = run(desim.adopt(setup, until=5))
    assert "now" not in trace.measures()
    assert "returned before the run" in trace.notes[0]
    monkeypatch.setattr(desim.Simulation, "stall_limit", 100)
    with pytest.raises(desim.StalledError, match="give adopt an until="):
        run(desim.adopt(setup))


def test_misspelt_names_are_refused_with_those_that_exist():
    model = desim.adopt(load("bakery.py", "bakery"))
    with pytest.raises(desim.InputError, match="did you mean 'shelf_size'"):
        desim.Problem(model, "flour", Parameters(shelf_sise=Integer(1, 3)))
    problem = desim.Problem(model, "shelf.wiat", Parameters(shelf_size=Integer(1, 3)))
    with pytest.raises(desim.InputError, match=r"did you mean 'shelf\.wait'"):
        minimize(problem, budget=50)


def test_what_cannot_be_adopted_is_named():
    env = simpy.Environment()
    with pytest.raises(desim.InputError, match="made before the replication"):
        run(desim.adopt(lambda: env.run(until=5)))
    with pytest.raises(desim.InputError, match="returned a list"):
        run(desim.adopt(lambda: [1.0, 2.0]))

    def trial():
        for _ in range(2):
            simpy.Environment().run(until=1)

    assert "several environments" in run(desim.adopt(trial)).notes[0]
