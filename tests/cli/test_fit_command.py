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


@pytest.mark.parametrize(
    "times",
    [
        ("2025-03-10 23:30", "2025-03-11 00:30", "2025-03-11 07:00", "2025-03-11 08:40"),
        ("23:30", "0:30", "7:00", "8:40"),
        ("2025-03-10 23:30", "0:30", "2025-03-11 07:00", "8:40"),
        (10, 70, 100, 200),
        (1741649400, 1741653000, 1741676400, 1741682400),
    ],
)
def test_durations_from_two_columns(desim_cli, tmp_path, times):
    a, b, c, d = times
    (tmp_path / "t.csv").write_text(f"In,Out\n{a},{b}\n{c},{d}\n{c},\n{d},{c}\n")
    flags = ["--start", "in", "--end", "out", "--family", "empirical", "--json"]
    found = desim_cli("fit", tmp_path / "t.csv", *flags).json
    assert (found["mean"], found["observations"]) == (80, 2)
    assert "had not ended" in found["notes"][0]
    names = {}
    exec(found["python"], names)
    assert names["in_to_out"].mean == 80


def test_a_spreadsheets_day_numbers_are_arrivals(desim_cli, tmp_path):
    (tmp_path / "t.csv").write_text("Timestamp\n45000.4\n45000.41\n")
    assert desim_cli("fit", tmp_path / "t.csv", "--json").json["rates"][9] == 2 / 60


def test_classes_are_fitted_apart_and_over_the_same_days(desim_cli, tmp_path):
    rows = [f"2025-03-{10 + i % 4} 09:{i:02},minor,{10 + i % 7}" for i in range(40)]
    rows += [f"2025-03-11 10:{i:02},major,{60 + i}" for i in range(12)]
    path = tmp_path / "t.csv"
    path.write_text("\n".join(["Came,Kind,Minutes", *rows]))
    assert "--by Kind" in desim_cli("fit", path, "--column", "minutes").out
    flags = ["--by", "kind", "--json", "--column"]
    found = desim_cli("fit", path, *flags, "minutes", "--family", "empirical").json
    assert found["classes"]["major"]["mean"] == pytest.approx(65.5)
    names = {}
    exec(desim_cli("fit", path, *flags, "came").json["python"], names)
    assert [names["fits"][kind].expected for kind in ("major", "minor")] == [3, 10]


def test_the_steps_of_a_case_count_once_when_its_id_is_named(desim_cli, tmp_path):
    rows = [f"C{i},2025-03-{10 + i // 5} 1{i % 5}:{m}" for i in range(20) for m in (40, 10, 20)]
    (tmp_path / "t.csv").write_text("\n".join(["Case ID,Time", *rows]))
    command = ["fit", tmp_path / "t.csv", "--column", "time", "--period", 30]
    assert "--columns 'id=Case ID'" in desim_cli(*command).out
    rates = desim_cli(*command, "--columns", "id=Case ID", "--json").json["rates"]
    assert np.allclose(30 * np.array(rates[20:30]), [1, 0] * 5)
