import numpy as np
import pytest

from desim.studies import study_selection


@pytest.fixture
def run(desim_cli, tmp_path):
    def run(text, *arguments):
        (tmp_path / "outputs.csv").write_text(text)
        return desim_cli("select", tmp_path / "outputs.csv", *arguments)

    return run


@pytest.fixture
def shuffled():
    rng, means = np.random.default_rng(0), {"01": 10.2, "1.0": 10.0, "<b>$x^$": 14}
    common = rng.normal(0, 1, 30)
    rows = [
        f"{name},{j},{mean + common[j] + rng.normal(0, 0.1):.4f}"
        for name, mean in means.items()
        for j in range(30)
    ]
    return "\n".join(["Scenario,Replication,Value", *rng.permutation(rows)])


def test_the_only_columns_that_fit_need_no_names(run):
    ran = run("layout,seed,cost\na,1,5\na,2,5.1\nb,1,9\nb,2,9.1\n", "--json")
    assert ran.json["subset"] == ["a"]


def test_pairing_goes_by_replication_and_sharpens(run, shuffled):
    assert run(shuffled, "--json").json["subset"] == ["1.0", "01"]
    assert run(shuffled, "--json", "--paired").json["subset"] == ["1.0"]
    assert run(shuffled, "--json", "--delta", "0.1").json["subset"] == ["1.0"]


def test_maximize_and_report(run, shuffled, tmp_path):
    found = run(shuffled, "--json", "--maximize", "--out", tmp_path).json
    assert found["best"] == "<b>$x^$"
    assert found["scenarios"][0]["mean"] == pytest.approx(14, abs=0.5)
    assert "&lt;b&gt;$x^$ is the best" in (tmp_path / "report.html").read_text()


def test_ties_and_a_single_observation(run):
    ran = run("scenario,value\na,1\na,1\nb,1\nb,1\nc,2\nc,2\nd,7\n")
    assert "the best is one of a, b, d." in ran.out
    assert "One observation cannot rule" in ran.out


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("scenario,value\n", [], "has no rows"),
        ("scenario,cost,wait\na,1,2\n", [], "--columns value=NAME"),
        ("scenario,value\na,1\nb,2\n", [], "one observation"),
        ("scenario,value\na,1\na,NaN\n", [], "row 3"),
        ("scenario,value\na,1\n,2\n", [], "row 3"),
        ("scenario,rep,value\na,1,1\na,2,1\nb,1,2\n", ["--paired"], "b has no rep 2"),
        ("scenario,rep,value\na,1,1\na,1,2\n", ["--paired"], "twice"),
        ("scenario,value\na,1\na,2\n", ["--delta", "0"], "above 0"),
    ],
)
def test_bad_input(run, text, arguments, message):
    ran = run(text, *arguments)
    assert ran.code == 2
    assert message in ran.err


def test_netlogos_settings_make_the_scenarios_and_its_steps_are_not_replications(run):
    settings = [(speed, lanes) for speed in (1, 2) for lanes in (1, 2) for _ in range(3)]
    rows = [
        f"{i},{speed},{lanes},7,{step},{10 * speed + lanes + step + i / 100}"
        for i, (speed, lanes) in enumerate(settings, 1)
        for step in (0, 1)
    ]
    text = "\n".join(["[run number],speed,lanes,fixed,[step],delay", *rows])
    assert "--where '[step]=1'" in run(text).err
    found = run(text, "--json", "--where", "[step]=1").json
    assert (found["subset"], found["replications"]) == (["speed=1 lanes=1"], 12)
    assert found["scenarios"][0]["mean"] == pytest.approx(12.02)


def test_python_gives_what_the_command_does(run, shuffled, tmp_path):
    found = run(shuffled, "--json", "--paired").json
    study = study_selection(tmp_path / "outputs.csv", paired=True)
    assert study.to_dict() == found
    assert study.to_pandas()["in_subset"].tolist() == [True, False, False]


def test_scenarios_that_differ_only_in_spelling_are_pointed_out(run):
    assert "'a' and 'A' were taken as two" in run("scenario,value\na,1\na,2\nA,1\nA,2\n").out
