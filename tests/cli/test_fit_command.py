import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def log(tmp_path):
    rng = np.random.default_rng(0)
    seconds = rng.lognormal(5, 0.5, 300).round().astype(int)
    came = np.sort(rng.integers(0, 5, 300) * 1440 + rng.uniform(540, 660, 300))
    stamps = pd.Timestamp("2025-03-10") + pd.to_timedelta(came, "min")
    frame = pd.DataFrame(
        {
            "Came": stamps.strftime("%d/%m/%Y %H:%M"),
            "Took": [f"0:{s // 60:02}:{s % 60:02}" for s in seconds],
            "Seconds": seconds.astype(object),
            "Desk": ["a", "b", "b"] * 100,
        }
    )
    frame.loc[[0, 1], "Seconds"] = ["", "lost"]
    frame.to_csv(tmp_path / "log.csv", index=False, sep=";")
    return tmp_path / "log.csv"


def test_the_python_that_is_printed_gives_the_same_fit(desim_cli, log, tmp_path):
    flags = ["--column", "took", "--where", "Desk=b", "--out", tmp_path / "o", "--json"]
    found = desim_cli("fit", log, *flags).json
    assert (found["family"], found["observations"]) == ("lognormal", 200)
    assert found["parameters"] == pytest.approx({"mu": 5 - np.log(60), "sigma": 0.5}, abs=0.08)
    names = {}
    exec((tmp_path / "o" / "fitted.py").read_text(), names)
    assert names["took"].parameters == found["parameters"]


def test_cells_that_cannot_be_read_are_counted_and_rows_can_be_censored(desim_cli, log):
    found = desim_cli("fit", log, "--column", "seconds", "--censored", "desk=a", "--json").json
    assert (found["observations"], found["censored"]) == (298, 99)
    assert sum(note.endswith(": 1.") for note in found["notes"]) == 2


def test_timestamps_are_arrivals(desim_cli, log):
    found = desim_cli("fit", log, "--column", "came", "--period", 120, "--json").json
    assert found["cycles"] == 5
    assert sum(found["rates"][4:6]) * 120 == pytest.approx(60)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--column NAME"),
        (["--column", "time"], "Its columns are: Came"),
        (["--column", "desk"], "Desk"),
        (["--column", "came", "--family", "gamma"], "--family does not apply"),
        (["--column", "took", "--censored", "desk"], "neither yes nor no"),
    ],
)
def test_slips_are_named(desim_cli, log, flags, message):
    ran = desim_cli("fit", log, *flags)
    assert ran.code == 2
    assert message in ran.err
