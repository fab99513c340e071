"""Logs of known centres: does the fit find what made them, and does a replay give their service?"""

import runpy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from desim import InputError
from desim.models.callcenter import AgentGroup, CallType, Target, evaluate, fit_center
from desim.models.callcenter.durations import wrap_up_seconds
from desim.models.callcenter.logs import Log
from desim.notes import of_kind


@pytest.fixture(autouse=True)
def short_replays(monkeypatch):
    monkeypatch.setattr("desim.models.callcenter.hindcast._SIMULATED_CALLS", 60_000)


@pytest.fixture(scope="module")
def made(root):
    return runpy.run_path(str(root / "examples" / "synthetic_calls.py"))


@pytest.fixture(scope="module")
def log(made):
    return made["call_log"](made["CENTER"], made["PLAN"], days=56)


@pytest.fixture
def write(tmp_path):
    def write(table, without=()):
        table.drop(columns=list(without)).to_csv(tmp_path / "calls.csv", index=False)
        return tmp_path / "calls.csv"

    return write


def one_group(made, *types, **group):
    groups = [AgentGroup("agents", [each.name for each in types], **group)]
    return replace(made["CENTER"], types=types, groups=groups, week={})


def test_groups_priorities_patience_and_the_week_come_back(made, log, write):
    center = fit_center(write(log, ["Team"]), period_minutes=60).center
    groups = {frozenset(group.skills): group for group in center.groups}
    sales, seniors = groups[frozenset({"sales"})], groups[frozenset({"sales", "support"})]
    assert [len(group.members) for group in (sales, seniors)] == [4, 5]
    assert list(seniors.prefers) == ["support"]
    assert sales.skills["sales"] < seniors.skills["sales"]
    assert not any(group.handle_seconds for group in center.groups)
    assert [each.patience_shape for each in center.types] == pytest.approx([1, 0.7], abs=0.12)
    assert center.shrinkage < 0.03
    assert list(center.week) == list(made["CENTER"].week)
    for day in center.week:
        assert center.on(day).rates == pytest.approx(made["CENTER"].on(day).rates, rel=0.2)
        assert center.on(day).volume_cv < 0.04 < center.volume_cv


def test_todays_hours_and_service_are_those_of_the_log(made, log, write):
    days = log[log["Start Time"] < "2024-03-18"]
    center = fit_center(write(days), period_minutes=60, shrinkage=0).center
    on_time = (days["Status"] == "Answered") & (days["Wait (s)"] <= 20)
    mondays = days["Start Time"].dt.day_of_week == 0
    assert center.today.level == pytest.approx(on_time.mean(), abs=0.001)
    assert center.on("monday").today.level == pytest.approx(on_time[mondays].mean(), abs=0.001)
    assert center.today.duty_hours == pytest.approx(np.sum(made["PLAN"]) * 7.5, rel=0.05)


@pytest.mark.parametrize("menu", [0, 40])
def test_wrap_up_is_found_where_callers_queue_whatever_menu_comes_first(log, write, menu):
    days = log[log["Start Time"] < "2024-03-18"].copy()
    days["Talk Time (s)"] = (days["Talk Time (s)"] - 15).clip(0)
    days["Start Time"] -= np.timedelta64(menu, "s")
    days["Wait (s)"] += menu
    assert wrap_up_seconds(Log.read(write(days), None, 20)) == pytest.approx(15, abs=2)


def test_the_waits_of_a_menu_give_no_wrap_up_and_no_shrinkage(write):
    rng, count = np.random.default_rng(0), 900
    seconds = 86_400 * rng.integers(0, 12, count) + rng.integers(9 * 3600, 17 * 3600, count)
    table = pd.DataFrame({"start": pd.Timestamp("2024-03-04") + pd.to_timedelta(seconds, "s")})
    table["agent"] = rng.choice(list("ABCDEF"), count)
    table["wait_seconds"], table["talk_seconds"] = rng.integers(5, 120, count), 200
    fit = fit_center(write(table))
    assert (fit.center.types[0].handle_seconds, fit.center.shrinkage) == (200, 0)
    assert of_kind(fit.notes, "waits")
    assert fit.center.today.duty_hours is None


def test_a_column_of_teams_names_the_groups_without_agents(log, write):
    fit = fit_center(write(log, ["Agent"]))
    skills = {group.name: sorted(group.skills) for group in fit.center.groups}
    assert skills == {"sales team": ["sales"], "seniors": ["sales", "support"]}
    assert abs(fit.hindcast.difference.mean) < 0.03


def test_agents_who_are_alike_are_one_group_without_priorities(made, write):
    types = [CallType(name, [rate] * 8, 240, patience_seconds=200) for name, rate in RATES.items()]
    log = made["call_log"](one_group(made, *types), [2, 2, 2], days=15)
    (group,) = fit_center(write(log, ["Team"])).center.groups
    assert (sorted(group.skills), group.prefers) == (sorted(RATES), ())


RATES = {"common": 45, "less so": 20, "rare": 0.3}


def test_a_slower_group_keeps_its_handle_time(made, write):
    sales, seniors = made["CENTER"].groups
    center = replace(
        made["CENTER"], groups=[replace(sales, handle_seconds={"sales": 320}), seniors]
    )
    fit = fit_center(write(made["call_log"](center, made["PLAN"], days=21)))
    seconds = {group.name: group.handle_seconds["sales"] for group in fit.center.groups}
    assert seconds == pytest.approx({"sales team": 320, "seniors": 240}, rel=0.05)


@pytest.mark.parametrize(("prefers", "types"), [(["2"], 2), ([], 1)])
def test_a_priority_splits_a_type_only_if_it_overtakes(made, write, prefers, types):
    calls = [CallType(name, [35] * 8, 240, patience_seconds=400) for name in "12"]
    log = made["call_log"](one_group(made, *calls, prefers=prefers), [2, 2, 2], days=10)
    path = write(log.assign(Priority=log.Queue, Queue="help"), ["Team"])
    center = fit_center(path).center
    assert len(center.types) == types
    assert list(center.groups[0].prefers) == [f"help (priority {code})" for code in prefers]
    assert abs(evaluate(center, replay=path).hindcast.difference.mean) < 0.03


def test_pauses_become_shrinkage_that_holds_for_another_plan(made, write):
    """The truth has pauses at random times, which is not how the model loses time."""
    truth, richer = made["CENTER"], np.add(made["PLAN"], [[1, 0, 0], [0, 1, 0]])
    fit = fit_center(write(made["call_log"](truth, made["PLAN"], days=28, pauses=0.15), ["Team"]))
    assert 0.08 < fit.center.shrinkage < 0.22
    later = write(made["call_log"](truth, richer, days=28, pauses=0.15), ["Agent"])
    groups = sorted(fit.center.groups, key=lambda group: len(group.skills))
    center = replace(fit.center, groups=groups, shifts=truth.shifts, paid_hours=None)
    calibrated, naive = (
        evaluate(each, richer, replay=later).hindcast.difference.mean
        for each in (center, replace(center, shrinkage=0))
    )
    assert abs(calibrated) < 0.03 < naive


@pytest.mark.parametrize("without", [[], ["Team"], ["Agent"], ["Agent", "Team"]], ids=str)
def test_the_true_centre_replays_its_own_log(made, log, write, without):
    check = evaluate(made["CENTER"], replay=write(log, without), days="mon,tue").hindcast
    days = log[log["Start Time"].dt.day_of_week < 2]
    in_time = (days["Status"] == "Answered") & (days["Wait (s)"] <= 20)
    assert check.observed.mean == pytest.approx(in_time.mean(), abs=0.002)
    assert check.observed.count == 16
    assert abs(check.difference.mean) < 0.04


def test_a_day_without_names_is_not_a_day_without_agents(made, log, write):
    log = log[:8000].assign(Agent=log["Agent"].where(log["Start Time"] > "2024-03-05", ""))
    check = evaluate(made["CENTER"], replay=write(log, ["Team"])).hindcast
    assert check.simulated_by_day["2024-03-04"] > 0.6


def test_rounded_times_are_not_taken_for_exact(log, write):
    log = log[:6000]
    by_minute, by_hour = (
        fit_center(write(log.assign(**{"Start Time": log["Start Time"].dt.floor(unit)})))
        for unit in ("min", "h")
    )
    assert by_minute.center.shrinkage < 0.05
    assert by_minute.center.types[0].handle_seconds == pytest.approx(240, rel=0.04)
    assert (by_hour.center.period_minutes, by_hour.hindcast.simulated) == (60, None)


def test_a_replay_says_when_handle_times_have_drifted(made, log, write):
    slower = log[:4000].assign(**{"Talk Time (s)": (1.2 * log["Talk Time (s)"]).round()})
    assert "longer to handle" in str(evaluate(made["CENTER"], replay=write(slower)))
    assert "to handle" not in str(evaluate(made["CENTER"], replay=write(log[:4000])))


def test_a_replay_follows_the_centres_own_limits(made, log, write):
    sales, support = made["CENTER"].types
    types = [sales, replace(support, within_seconds=90)]
    center = replace(made["CENTER"], types=types, target=Target(short_abandons="ignored"))
    check = evaluate(center, made["PLAN"], replay=write(log)).hindcast
    calls = log[log.Queue == "support"]
    early, answered = calls["Wait (s)"] <= 90, calls["Status"] == "Answered"
    level = (early & answered).sum() / (answered | ~early).sum()
    assert check.observed_by_type["support"].mean == pytest.approx(level, abs=0.002)
    assert check.simulated_by_type["support"].mean == pytest.approx(level, abs=0.02)


def test_a_replay_counts_or_refuses_what_the_centre_lacks(made, log, write):
    log = log[:2000]
    study = evaluate(made["CENTER"], replay=write(log.replace("support", "billing")))
    assert study.rows + sum(study.dropped.values()) == 2000
    assert "a type that the centre does not have ('billing')" in study.dropped
    with pytest.raises(InputError, match="most calls are of types"):
        evaluate(made["CENTER"], replay=write(log.replace("sales", "billing")))
    with pytest.raises(InputError, match="no calls on sun"):
        evaluate(made["CENTER"], replay=write(log), days="sun")


def test_the_commands_give_the_json_of_python(log, write, tmp_path, desim_cli):
    path, out = write(log[:3000]), tmp_path / "out"
    fit = fit_center(path, shrinkage=0.1)
    assert fit.to_dict() == desim_cli("calls", "fit", path, "--shrinkage", 0.1, "--json").json
    fit.save(out)
    flags = "--replay", path, "--days", "mon,2024-03-06", "--out", out, "--json"
    printed = desim_cli("calls", "evaluate", out / "center.toml", *flags).json
    study = evaluate(fit.center, replay=path, days="mon,2024-03-06")
    assert printed == study.to_dict()
    assert printed["simulated"]["mean"] < printed["observed"]["mean"]
    assert list(study.to_pandas()) == ["day", "observed", "simulated"]
