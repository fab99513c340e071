import json
import subprocess
import sys
import textwrap

import pytest

import desim
from desim.model.ownership import is_installed


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    before = set(sys.modules)

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(text))
        return path

    yield write
    for name in set(sys.modules) - before:
        if name.startswith("depot"):
            del sys.modules[name]


def answer(model, name="answer", **parameters):
    return desim.simulate(model, parameters).measure(name)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("N = int('2')\nanswer = N", "N"),
        ("N = int(input('Bays? ')) if False else 2\nanswer = N", "N"),
        ("STAFF = [9, 2]\nanswer = STAFF[1]", "STAFF[1]"),
        ("STAFF = (9, (1, 2))\nanswer = STAFF[1][1]", "STAFF[1][1]"),
        ("import numpy as np\nSTAFF = np.array([[9, 2]])\nanswer = STAFF[0, 1]", "STAFF[0][1]"),
        ("import json\nC = json.loads('{\"a.b\": [2]}')\nanswer = C['a.b'][0]", "C.a.b[0]"),
        ("class C:\n  n = 2\nc = C()\nanswer = c.n", "c.n"),
        ("try:\n  N = {}[0]\nexcept KeyError:\n  N = 2\nanswer = N", "N"),
        ("def main():\n  n = 2\n  return n\nanswer = main()", "main.n"),
        ("import depot_site\nanswer = depot_site.TWICE / 2", "depot_site.BAYS"),
        ("import depot_site as s\nanswer = s.BAYS", "s.BAYS"),
        ("from depot_site import BAYS\nanswer = BAYS", "BAYS"),
        ("from depot_site import *\nanswer = BAYS", "BAYS"),
        ("from depot_kit.yard import size\nanswer = size", "depot_kit.plan.g.size"),
        (
            "import argparse\ndef main():\n  p = argparse.ArgumentParser()\n"
            "  p.add_argument('-b', '--loading-bays', type=int, default=2)\n"
            "  return p.parse_args().loading_bays\nanswer = main()",
            "args.loading_bays",
        ),
    ],
)
def test_a_scripts_settings(text, name, write):
    write("depot_site.py", "BAYS = 2\nTWICE = 2 * BAYS")
    write("depot_kit/__init__.py", "")
    write("depot_kit/plan.py", "class g:\n  size = 2")
    write("depot_kit/yard.py", "from .plan import g\nsize = g.size")
    model = desim.adopt(write("depot.py", text), outputs=["answer"])
    assert [answer(model, **given) for given in ({}, {name: 4}, {})] == [2, 4, 2]


def test_a_functions_settings(write):
    write("depot_site.py", "BAYS = 2")
    write("depot_late.py", "DOORS = 2\nTWICE = 2 * DOORS")
    path = write(
        "depot.py",
        """
        import argparse, depot_site
        STAFF = [1, 2]
        def run(shifts=(1, 2)):
            import depot_late
            parser = argparse.ArgumentParser()
            parser.add_argument("--vans", type=int, default=2)
            vans = parser.parse_args().vans
            return shifts[1] + STAFF[1] + depot_site.BAYS + depot_late.TWICE / 2 + vans
        """,
    )
    model = desim.adopt(f"{path}:run")
    for name in ("shifts[1]", "STAFF[1]", "depot_site.BAYS", "depot_late.DOORS", "args.vans"):
        assert [answer(model, "value", **given) for given in ({name: 3}, {})] == [11, 10]
    with pytest.raises(desim.InputError, match=r"There are: STAFF\[0\], STAFF\[1\]"):
        model.check_parameters(["STAFF[2]"])


def test_what_a_script_cannot_be_given_is_named(write):
    def run(text, **parameters):
        return answer(desim.adopt(write("depot.py", text), outputs=["answer"]), **parameters)

    required = "import argparse\np = argparse.ArgumentParser()\np.add_argument('n')\n"
    assert run(required + "answer = p.parse_args().n", **{"args.n": 3}) == 3
    assert run("answer = int(input('Bays? '))", answer=3) == 3
    assert run("import sys\nanswer = 1\nsys.exit()\nanswer = 2") == 1
    for text, parameters, cause in [
        (required + "p.parse_args()", {}, "required: n. Give each as args.NAME"),
        ("answer = int(input('Bays? '))", {}, r"asks for input \('Bays\?'\)"),
        ("answer = 1\nexit('no data')", {}, r"sys.exit\('no data'\)"),
        ("answer = 1\nif False:\n  N = 2", {"N": 3}, "never reached the line that sets N"),
        ("import numpy\nanswer = numpy.array([1])", {"answer[0]": 0.5}, "holds int64"),
    ]:
        with pytest.raises(desim.InputError, match=cause):
            run(text, **parameters)


STUDY = """
    import pathlib, simpy
    class g:
        tills = 1
    LOG = []
    with open(pathlib.Path(__file__).with_name("results.csv"), "w") as file:
        file.write("header")
    HOURS = int(input("Hours? "))
    class Shop:
        def run(self):
            env = simpy.Environment()
            self.till = simpy.Resource(env, g.tills)
            env.run(5)
            return self.till.capacity
    for g.tills in (2, 3):
        LOG.append("started")
        result = Shop().run()
    g.tills = 9
    print(result)
    def run():
        return Shop().run()
"""


def test_definitions_leave_the_study_out(write, capsys):
    results = write("results.csv", "last week")
    found = desim.definitions(write("depot.py", STUDY))
    assert (found.g.tills, found.LOG, found.Shop().run()) == (1, [], 1)
    assert (results.read_text(), capsys.readouterr().out) == ("last week", "")
    with pytest.raises(AttributeError, match=r"HOURS was left out .* line 8 asks for input"):
        found.HOURS  # noqa: B018
    assert desim.definitions(found.__file__, HOURS=8).HOURS == 8

    model = desim.adopt(lambda: found.Shop().run())
    table = desim.experiment(model, {"g.tills": [1, 4]}, replications=2, workers=2)
    assert table.raw().value.tolist() == [1, 1, 4, 4]


def test_a_function_that_needs_a_pilot_run_gets_it(write):
    text = """
        import simpy
        def pilot():
            env = simpy.Environment()
            env.run(7)
            return env.now
        SCALE = pilot()
        def run():
            return SCALE
    """
    assert answer(desim.adopt(f"{write('depot.py', text)}:run"), "value") == 7


def test_a_file_in_a_package_and_one_that_logs(write, capsys):
    write("depot_kit/__init__.py", "")
    write("depot_kit/plan.py", "BAYS = 2")
    text = """
        import logging
        from .plan import BAYS
        def run():
            logging.getLogger("depot").addHandler(logging.StreamHandler())
            logging.getLogger("depot").error("open")
            return BAYS * len(logging.getLogger("depot").handlers)
        answer = run() if __name__ == "__main__" else 0
    """
    path = write("depot_kit/yard.py", text)
    script, function = desim.adopt(path, outputs=["answer"]), desim.adopt(f"{path}:run")
    assert [answer(script, BAYS=bays) for bays in (3, 4)] == [3, 4]
    assert [answer(function, "value") for _ in range(2)] == [2, 2]
    assert not capsys.readouterr().err


def test_tuples_and_objects_of_results():
    class Results:
        def __init__(self):
            self.served, self.log = 3, []

    def run():
        waits, share = [1, 3], 0.5
        return waits, share, 1 + 1, {"lost": 4}

    found = desim.simulate(desim.adopt(run)).measures()
    assert found == {"waits": 2, "share": 0.5, "value[2]": 2, "value[3].lost": 4}
    assert desim.simulate(desim.adopt(lambda: Results())).measures() == {"served": 3}


def test_a_library_in_any_folder_is_not_the_users(write):
    write("tool-1.0.dist-info/RECORD", "tool/__init__.py,sha256=x,1\n")
    assert is_installed(str(write("tool/__init__.py", "")))
    assert not is_installed(str(write("depot.py", "")))


CLINIC = """
    import random, simpy
    def clinic(minutes=5.0, nurses=2):
        random.seed(1)
        env = simpy.Environment()
        nurse, beds = simpy.Resource(env, nurses), simpy.Store(env)
        def patient(acuity):
            with nurse.request() as turn:
                yield turn
                yield env.timeout(minutes)
        def door():
            while True:
                yield env.timeout(random.expovariate(1 / 5))
                env.process(patient(random.choice("ab")))
        env.process(door())
        env.run(300)
"""


def test_a_description_ends_with_lines_that_run(write, desim_cli, tmp_path):
    spec = f"{write('depot.py', CLINIC)}:clinic"
    found = desim.describe(spec)
    assert found.parameters == {"minutes": 5.0, "nurses": 2}
    assert {name: each["kind"] for name, each in found.resources.items()} == {
        "nurse": "Resource",
        "beds": "Store",
    }
    assert found.processes["patient"]["uses"] == ["nurse"]
    assert sorted(found.processes["patient"]["attributes"]["acuity"]) == ["a", "b"]
    assert [note.kind for note in found.notes] == ["fixed seed"]
    assert str(found).endswith(found.code)

    names = {}
    exec(found.code.removesuffix("print(table)"), names)
    assert [each.name for each in names["table"].scenarios] == ["nurses=2", "nurses=3"]
    assert "fixed seed" not in [note.kind for note in names["table"].notes]

    shown = desim_cli("inspect", spec, "--parameters", "minutes=30", "--vary-seeds", "--json").json
    assert shown["parameters"]["minutes"] == 30
    assert "the queue for nurse keeps growing" in shown["notes"][0]
    assert "vary_seeds=True" in shown["code"]


def test_a_script_that_exits_gives_its_table(write):
    text = "import sys\nN = 2\nwaits = []\nsys.exit(waits.append(1 / N))"
    command = [sys.executable, "-c", "from desim.cli.main import main; main()", "experiment"]
    options = ["--vary", "N=1,2", "--outputs", "waits", "--json"]
    done = subprocess.run(
        [*command, write("depot.py", text), *options], capture_output=True, check=True
    )
    scenarios = json.loads(done.stdout)["scenarios"]
    assert [each["measures"]["waits"]["mean"] for each in scenarios] == [1, 0.5]
