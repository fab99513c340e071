import json
from pathlib import Path

import pandas as pd
import pytest

MODEL = f"{Path(__file__).parents[2]}/examples/walk_in.py:walk_in"
QUESTION = ["--staff", "nurse=30", "--shifts", "early=0-480/200-230,120-600,480-960"]


def test_a_rota_is_written_as_a_table_and_a_report(desim_cli, tmp_path):
    limit = ["--limit", "nurse.within_10>=70%", "--every", "240"]
    ran = desim_cli(
        "rota", MODEL, *QUESTION, *limit, "--budget", 40, "--replications", 10, "--out", tmp_path
    )
    assert ran.code == 0, ran.err
    table = pd.read_csv(tmp_path / "shifts.csv")
    stored = json.loads((tmp_path / "result.json").read_text())
    assert table["shift"].tolist() == ["early", "120 to 600", "480 to 960"]
    assert table.staff.tolist() == stored["parameters"]["nurse.capacity"]["staff"]
    assert stored["best"]["mean"] == pytest.approx(table.staff @ [30 * 450 / 480, 30, 30])
    assert "Staff, demand and service" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (QUESTION, "--limit"),
        ([*QUESTION, "--limit", "nurse.wait"], "a limit is written"),
        (["--staff", "nurse", "--shifts", "9am-5pm"], "a shift is written"),
        (["--staff", "nurce", "--shifts", "0-9", "--limit", "nurse.wait<5"], "no resource 'nurce'"),
    ],
)
def test_a_question_that_is_not_whole_is_refused(desim_cli, flags, message):
    ran = desim_cli("rota", MODEL, *flags)
    assert ran.code == 2
    assert message in ran.err


def test_bottlenecks_are_written_as_a_table_and_a_report(desim_cli, tmp_path):
    ran = desim_cli(
        "bottlenecks", MODEL, "--parameters", "doctors=3", "--replications", 4, "--out", tmp_path
    )
    assert ran.out.splitlines()[2].split()[:2] == ["doctor", "3"]
    table = pd.read_csv(tmp_path / "bottlenecks.csv").query("measure == 'patient.time'")
    assert table.parameter.tolist() == ["nurses", "doctors"]
    assert "One more at doctor" in (tmp_path / "report.html").read_text()
