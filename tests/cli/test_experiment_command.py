import pandas as pd
import pytest

MODEL = """
import random

def stall(order=5, price=3.0, rule="fresh"):
    print("a line from the model")
    demand = random.randint(0, 16)
    return {"profit": price * min(order, demand) - order, "demand": demand}
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "stall.py").write_text(MODEL)
    return f"{tmp_path / 'stall.py'}:stall"


def test_a_grid_is_written_as_tables_and_a_report(desim_cli, model, tmp_path):
    flags = ["--vary", "order=2..4", "--parameters", "price=1", "--baseline", "order=3"]
    ran = desim_cli("experiment", model, *flags, "--measures", "profit", "--out", tmp_path / "o")
    assert ran.code == 0, ran.err
    table = pd.read_csv(tmp_path / "o" / "table.csv")
    assert list(table) == ["order", "measure", "mean", "half_width"]
    lost = [-3 / 17, -6 / 17, -10 / 17]
    assert (abs(table["mean"] - lost) < table.half_width).all()
    assert pd.read_csv(tmp_path / "o" / "differences.csv").order.tolist() == [2, 4]
    assert len(pd.read_csv(tmp_path / "o" / "replications.csv")) == 150
    assert "Differences from order=3" in (tmp_path / "o" / "report.html").read_text()


def test_scenarios_from_a_file_are_varied_and_the_best_is_selected(desim_cli, model, tmp_path):
    (tmp_path / "s.csv").write_text("scenario,price\ncheap,2\ndear,4\n")
    flags = ["--scenarios", tmp_path / "s.csv", "--vary", "order=1,12", "--replications", 5]
    choose = ["--delta", 1, "--measure", "profit", "--maximize"]
    found = desim_cli("experiment", model, *flags, *choose, "--json").json
    assert len(found["scenarios"]) == 4
    assert found["selection"]["best"] == "dear, order=12"
    assert found["selection"]["scenarios"][3]["mean"] > 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vary", "ordr=1"], "did you mean 'order'"),
        (["--vary", "order"], "NAME=VALUE"),
        (["--vary", "order=1,price=2"], "repeat it"),
        (["--vary", "order=3..1"], "must rise"),
        (["--precision", "proft=1"], "did you mean 'profit'"),
        (["--measure", "profit"], "--measures"),
        (["--delta", "1", "--replications", "2"], "--measure NAME"),
    ],
)
def test_slips_are_named(desim_cli, model, flags, message):
    ran = desim_cli("experiment", model, *flags)
    assert ran.code == 2
    assert message in ran.err
