import numpy as np
import pandas as pd
import pytest

from desim import InputError, Shift
from desim.io import ReadOptions
from desim.models.callcenter import (
    AgentGroup,
    CallCenter,
    CallCenterModel,
    CallType,
    evaluate,
    fit_center,
)

TRUTH = CallCenter(
    [
        CallType("help", [30, 60, 90, 60], 200, handle_sd_seconds=100, patience_seconds=120),
        CallType("sales", [40, 40, 20, 20], 300, patience_seconds=300),
    ],
    [AgentGroup("agents", ["help", "sales"])],
    [Shift(540, 790, name="day")],
    opens=540,
    period_minutes=60,
)


@pytest.fixture(autouse=True)
def short_replays(monkeypatch):
    monkeypatch.setattr("desim.models.callcenter.hindcast._SIMULATED_CALLS", 60_000)


@pytest.fixture(scope="module")
def log():
    """Forty simulated days of seven agents, as a telephone system would record them."""
    days = []
    for day in range(40):
        trace = CallCenterModel(TRUTH).run([7], replication=day)
        calls, started, left = (trace[k] for k in ("JobArrived", "JobStarted", "JobAbandoned"))
        wait, agent = np.zeros(len(calls)), np.full(len(calls), "", object)
        wait[started.job], wait[left.job] = started.wait, left.wait
        agent[started.job] = [f"agent {server}" for server in started.server]
        start = pd.Timestamp("2024-03-04") + pd.to_timedelta(1440 * day + calls.time, "min")
        columns = {
            "Start Time": start.round("ms"),
            "Queue": np.array(["help", "sales"])[calls.kind],
            "Wait (s)": (60 * wait).round(3),
            "Talk time": np.where(agent == "", 0, 60 * calls.work).round(3),
            "Status": np.where(agent == "", "Abandoned", "Answered"),
            "Agent": agent,
        }
        days.append(pd.DataFrame(columns))
    return pd.concat(days)


def fit_of(table, folder, **options):
    table.to_csv(folder / "calls.csv", index=False)
    return fit_center(folder / "calls.csv", ReadOptions(decimal="."), **options)


def test_a_log_gives_back_the_centre_that_made_it(log, tmp_path):
    fit = fit_of(log, tmp_path, period_minutes=60)
    assert fit.center.edges.tolist() == TRUTH.edges.tolist()
    assert fit.center.rates == pytest.approx(TRUTH.rates, rel=0.1)
    assert fit.center.volume_cv < 0.04
    for fitted, true in zip(fit.center.types, TRUTH.types, strict=True):
        assert fitted.handle_seconds == pytest.approx(true.handle_seconds, rel=0.04)
        assert fitted.patience_seconds == pytest.approx(true.patience_seconds, rel=0.12)
    # The mean wait of those who hung up, which ignores censoring, is nowhere near.
    assert log["Wait (s)"][log["Status"] == "Abandoned"].mean() < 60
    assert abs(fit.hindcast.difference.mean) < 0.04


def test_an_interval_report_with_agents_is_simulated_too(log, tmp_path):
    answered = log["Status"] == "Answered"
    table = pd.DataFrame(
        {
            "interval": log["Start Time"].dt.floor("30min"),
            "offered": 1,
            "abandoned": ~answered,
            "answered within 20s": answered & (log["Wait (s)"] <= 20),
            "AHT": log["Talk time"].where(answered),
            "ASA": log["Wait (s)"].where(answered),
        }
    )
    rules = {name: "mean" if name.isupper() else "sum" for name in table.columns[1:]}
    fit = fit_of(table.groupby("interval", as_index=False).agg(rules).assign(agents=7), tmp_path)
    assert fit.center.expected_calls == pytest.approx(len(log) / 40, rel=1e-3)
    assert fit.hindcast.observed.mean == pytest.approx(table["answered within 20s"].mean())
    assert abs(fit.hindcast.difference.mean) < 0.04


def test_stamps_for_answer_and_end_serve_for_durations(log, tmp_path):
    log = log[:1500]
    answer = log["Start Time"] + pd.to_timedelta(log["Wait (s)"], "s")
    table = log[["Start Time", "Queue"]].assign(
        answered_at=answer.where(log["Status"] == "Answered"),
        ended_at=answer + pd.to_timedelta(log["Talk time"], "s"),
    )
    assert fit_of(table, tmp_path).text == fit_of(log.drop(columns="Agent"), tmp_path).text


def test_a_forecast_without_dates_and_minutes_with_seconds(tmp_path):
    table = pd.DataFrame({"Time": ["9:00", "9:30", "10:00"], "Calls": [10, 20, 5], "AHT": "3:20"})
    (fitted,) = fit_of(table, tmp_path).center.types
    assert (fitted.calls_per_hour, fitted.handle_seconds) == ([20, 40, 10], 200)
    with pytest.raises(InputError, match="aht="):
        fit_of(table[["Time", "Calls"]], tmp_path)


def test_every_row_is_used_or_counted(log, tmp_path):
    table = log[:3000].astype({"Start Time": str}).reset_index(drop=True)
    table.loc[0, "Status"], table.loc[1, "Start Time"], table.loc[2, "Wait (s)"] = "Test", "?", -4
    fit = fit_of(table, tmp_path, days="mon,tue", opens=600)
    assert fit.rows + sum(fit.dropped.values()) == 3000
    assert sorted(fit.dropped.values())[:3] == [1, 1, 1]
    assert "a time outside 10:00-13:00" in fit.dropped


def test_types_that_differ_only_in_capitals_are_one(log, tmp_path):
    table = log[:3000].assign(Queue=np.where(np.arange(3000) % 3, "Sales", "SALES"))
    fit = fit_of(table, tmp_path)
    assert [each.name for each in fit.center.types] == ["Sales"]
    assert "Took the type 'SALES' for 'Sales'." in fit.notes


def test_the_banks_log_and_its_report_agree(shared_data):
    log = fit_center(shared_data / "calls" / "bank_log_1999_02.txt", ReadOptions(date_order="ymd"))
    report = fit_center(shared_data / "calls" / "bank_intervals_1999_02.csv")
    assert log.days == report.days == 20
    assert log.center.expected_calls == pytest.approx(report.center.expected_calls, rel=0.02)
    assert log.hindcast.observed.mean == pytest.approx(report.hindcast.observed.mean, abs=0.02)
    # The bank writes a priority only for callers who wait, so it must not become a type.
    assert len(log.center.types) == 6


def test_the_bank_fitted_on_alternate_days_gives_the_others(shared_data, monkeypatch):
    monkeypatch.undo()  # The margin is small, so the replays must be as precise as a user's.
    path, options = shared_data / "calls" / "bank_log_1999_02.txt", ReadOptions(date_order="ymd")
    days = [f"1999-02-{day:02d}" for day in range(1, 29) if day % 7 not in (5, 6)]
    fit = fit_center(path, options, days=",".join(days[::2]))
    check = evaluate(fit.center, replay=path, days=",".join(days[1::2]), options=options).hindcast
    assert abs(check.simulated.mean - check.observed.mean) < 0.03
