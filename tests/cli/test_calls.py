import json

import pytest

from desim import Checkpoint
from desim.gradients import LateAndLast, PoolReplay, UnitDifferences
from desim.models import callcenter
from desim.models.callcenter import tuning

CENTER = """
name = "<b>desk</b>"
opens = "09:00"
period_minutes = 60
[target]
each_period = 0.6
each_type = 0.7
[[types]]
name = "sales"
calls_per_hour = [20, 50, 40, 10]
handle_seconds = 240
patience_seconds = 200
[[types]]
name = "help"
calls_per_hour = 10
handle_seconds = 300
[[groups]]
name = "=juniors"
skills = ["sales"]
cost_per_hour = 15
[[groups]]
name = "seniors"
cost_per_hour = 19
max_agents = 9
[[shifts]]
start = { first = "09:00", last = "11:00", every_minutes = 60 }
hours = [2, 4]
"""


@pytest.fixture(autouse=True)
def brief_tuning(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_TUNING", 120)


@pytest.fixture
def center(tmp_path):
    path = tmp_path / "center.toml"
    path.write_text(CENTER)
    return path


def test_optimize_then_evaluate_its_plan(desim_cli, center, tmp_path):
    out = tmp_path / "out"
    result = desim_cli("calls", "optimize", center, "--budget", 800, "--out", out, "--json").json
    assert result["best"]["mean"] < result["start"]["mean"]
    assert result["feasible"]
    assert len(result["constraints"]) == 1 + 4 + 2
    assert result["replications"] <= 800
    assert (out / "plan.csv").read_text().startswith("group,shift,agents\n'=juniors,")
    assert "<b>desk" not in (out / "report.html").read_text()
    assert json.loads((out / "result.json").read_text()) == result
    arguments = "--plan", out / "plan.csv", "--replications", 100, "--json"
    scored = desim_cli("calls", "evaluate", center, *arguments).json
    assert scored["cost"] == pytest.approx(result["best"]["mean"])
    assert scored["service_level"] == pytest.approx(result["service_level"])


def test_python_and_the_command_give_the_same_json(desim_cli, center, tmp_path):
    loaded, flags = callcenter.load_center(center), ("--seed", 3, "--replications", 30, "--json")
    study = callcenter.optimize(loaded, budget=400, seed=3, replications=30)
    assert study.to_dict() == desim_cli("calls", "optimize", center, "--budget", 400, *flags).json
    assert study.to_pandas().agents.sum() == study.plan.sum()
    plan = tmp_path / "plan.csv"
    plan.write_text(study.files()["plan.csv"])
    scored = callcenter.evaluate(loaded, study, seed=3, replications=30)
    assert scored.to_dict() == desim_cli("calls", "evaluate", center, "--plan", plan, *flags).json


def test_the_erlang_method_gives_a_plan_of_the_formula_that_holds(desim_cli, center):
    flags = "--method", "erlang", "--budget", 900, "--json"
    center.write_text(CENTER.replace("each_period = 0.6\neach_type = 0.7", ""))
    result = desim_cli("calls", "optimize", center, *flags).json
    loaded = callcenter.load_center(center)
    plans = [callcenter.erlang_plan(loaded, level / 100).tolist() for level in range(30, 100, 2)]
    assert result["solution"] in plans
    assert result["start_solution"] == callcenter.erlang_plan(loaded).tolist()
    assert result["best"]["mean"] < result["start"]["mean"]
    assert result["service_level"]["mean"] > 0.8


@pytest.mark.parametrize(
    ("name", "kind"),
    [("replay", PoolReplay), ("late-and-last", LateAndLast), ("differences", UnitDifferences)],
)
def test_the_gradient_that_is_named_leads_the_search(desim_cli, center, monkeypatch, name, kind):
    used = set()
    for each in (PoolReplay, LateAndLast, UnitDifferences):

        def margins(self, *arguments, real=each.margins):
            used.add(type(self))
            return real(self, *arguments)

        monkeypatch.setattr(each, "margins", margins)
    plan = center.with_name("plan.csv")
    plan.write_text("group,shift,agents\nseniors,09:00-13:00,9\n")
    flags = "--gradient", name, "--plan", plan, "--budget", 900, "--replications", 30, "--json"
    result = desim_cli("calls", "optimize", center, *flags).json
    assert used == {kind}
    assert result["best"]["mean"] < 0.9 * result["start"]["mean"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("optimize", "--method", "erlong"), "did you mean 'erlang'"),
        (("optimize", "--gradient", "ipa"), "late-and-last"),
        (("optimize", "--week"), "[week.monday]"),
        (("evaluate",), "--plan FILE, or recorded days with --replay LOG"),
        (("evaluate", "--days", "mon"), "needs --replay LOG"),
    ],
)
def test_flags_that_cannot_work_are_refused(desim_cli, center, flags, message):
    ran = desim_cli("calls", *flags, center)
    assert (ran.code, message in ran.err) == (2, True), ran.err


def test_a_week_is_planned_and_scored_day_by_day(desim_cli, center, tmp_path):
    short_day = "calls_per_hour = { sales = [20, 20, 0, 0], help = [5, 5, 0, 0] }"
    center.write_text(f"{CENTER}[week.monday]\nvolume = 1.5\n[week.saturday]\n{short_day}")
    out, flags = tmp_path / "out", ("--week", "--replications", 100, "--json")
    week = desim_cli("calls", "optimize", center, "--budget", 800, "--out", out, *flags).json
    monday, saturday = (day["best"]["mean"] for day in week["days"].values())
    assert week["cost"] == monday + saturday
    assert monday > 2 * saturday
    assert week["replications"] <= 800
    assert not (out / "checkpoint").exists()
    scored = desim_cli("calls", "evaluate", center, "--plan", out / "plan.csv", *flags).json
    assert scored["service_level"] == pytest.approx(week["service_level"])
    assert "needs --week" in desim_cli("calls", "evaluate", center, "--plan", out / "plan.csv").err


def test_an_interrupted_week_resumes_to_the_same_plan(center, tmp_path):
    center.write_text(f"{CENTER}[week.monday]\n[week.friday]\nvolume = 0.5")
    loaded, settings = callcenter.load_center(center), {"week": True, "budget": 500}
    checked = []

    def interrupt_on_friday(step):
        # Each day's tuning and search end in a step that has been checked.
        if sum(checked) == 3:
            raise KeyboardInterrupt
        checked.append(step.checked)

    kept = Checkpoint(tmp_path / "kept", resume=True)
    cut = callcenter.optimize(loaded, checkpoint=kept, callback=interrupt_on_friday, **settings)
    assert cut.interrupted
    assert (kept.folder / "monday").exists()
    resumed = callcenter.optimize(loaded, checkpoint=kept, **settings)
    assert resumed.to_dict() == callcenter.optimize(loaded, **settings).to_dict()


def test_a_present_plan_that_falls_short_is_strengthened(desim_cli, center, tmp_path):
    plan = tmp_path / "now.csv"
    plan.write_text("Group;Shift;Agents\nSeniors;09:00-13:00;2\n")
    few = "--replications", 20
    assert "below its target" in desim_cli("calls", "evaluate", center, "--plan", plan, *few).out
    ran = desim_cli("calls", "optimize", center, "--plan", plan, "--budget", 600, *few)
    assert "more than the present plan, which misses the target" in ran.out
    assert "an Erlang plan tuned to the same target" in ran.out.splitlines()[0]
    assert "hold with 95% confidence" in ran.out


def test_a_large_queue_that_can_collapse_is_not_understaffed(desim_cli, center):
    """Without hang-ups, a few agents too few lose the whole day, and the slopes mislead."""
    center.write_text(
        'opens = "09:00"\nperiod_minutes = 60\nvolume_cv = 0.05\n'
        '[[types]]\nname = "a"\ncalls_per_hour = [400, 900, 700, 300]\nhandle_seconds = 240\n'
        '[[groups]]\nname = "all"\n' + CENTER[CENTER.index("[[shifts]]") :]
    )
    plan = center.with_name("plan.csv")
    plan.write_text("shift,agents\n09:00-13:00,80\n")
    result = desim_cli("calls", "optimize", center, "--plan", plan, "--budget", 1200, "--json").json
    assert result["best"]["mean"] < 0.65 * result["start"]["mean"]
    assert 0.78 < result["service_level"]["mean"] < 0.88


def test_a_plan_that_gives_up_on_a_period_gets_a_warning(desim_cli, center):
    overall = CENTER.replace("each_period = 0.6\neach_type = 0.7", "level = 0.5")
    center.write_text(overall.replace("[20, 50, 40, 10]", "[200, 200, 1, 1]"))
    assert "set each_period" in desim_cli("calls", "optimize", center, "--budget", 600).out


def test_too_few_agents_exits_3_with_the_reason(desim_cli, center):
    center.write_text(CENTER.replace("max_agents = 9", "max_agents = 1"))
    ran = desim_cli("calls", "optimize", center, "--budget", 400)
    assert ran.code == 3
    assert "where at least" in ran.err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("seniors,night,1", "row 2, column 'shift': 'night' is not a shift"),
        ("seniors,09:00-13:00,1.5", "is not a number of agents"),
        ("seniors,09:00-13:00,1\nseniors,09:00-13:00,1", "row 3"),
        ("seniors,09:00-13:00,12", "group 'seniors' has 12 agents"),
    ],
)
def test_a_bad_plan_is_refused(desim_cli, center, tmp_path, rows, message):
    (tmp_path / "plan.csv").write_text(f"group,shift,agents\n{rows}\n")
    ran = desim_cli("calls", "optimize", center, "--plan", tmp_path / "plan.csv")
    assert (ran.code, message in ran.err) == (2, True), ran.err


def test_fit_prints_a_file_that_optimize_takes_and_keeps_an_edited_one(desim_cli, center, tmp_path):
    forecast = tmp_path / "forecast.csv"
    forecast.write_text("time,calls\n09:00,12\n09:30,20\n10:00,16\n")
    refused = desim_cli("calls", "fit", forecast, "--aht", 200, "--out", tmp_path)
    assert (refused.code, center.read_text()) == (2, CENTER)
    center.write_text(desim_cli("calls", "fit", forecast, "--aht", 200).out)
    assert desim_cli("calls", "optimize", center, "--budget", 300, "--json").json["plan"]


def test_the_baseline_is_the_same_at_any_budget_and_the_answer_never_dearer(center):
    loaded = callcenter.load_center(center)
    small, larger = (callcenter.optimize(loaded, budget=b, replications=20) for b in (60, 120))
    assert small.baseline.label == "tuned Erlang"
    assert small.baseline.plan.tolist() == larger.baseline.plan.tolist()
    untuned = loaded.costs.ravel() @ callcenter.erlang_plan(loaded)
    assert small.details.cost <= small.result.start.mean < untuned
    formula = callcenter.optimize(loaded, method="erlang", budget=200, replications=20)
    assert "saves" not in str(formula)
    assert "No Erlang plan" not in str(formula)


def test_growth_is_told_until_dates_or_a_factor_settle_it(desim_cli, center, tmp_path):
    days = [(f"2024-03-{day:02}", 20 if day < 21 else 40) for day in range(1, 31)]
    rows = [f"{date} {hour:02}:00,{calls}" for date, calls in days for hour in range(9, 14)]
    report, plan = tmp_path / "report.csv", tmp_path / "plan.csv"
    report.write_text("\n".join(["hour,calls", *rows]))
    plan.write_text("shift,agents\n09:00-13:00,3\n10:00-14:00,2\n")
    fit = "calls", "fit", report, "--aht", 240, "--days", "all"
    assert desim_cli(*fit, "--since", "2024-03-21").err.startswith("200 calls a day")
    ran = desim_cli(*fit)
    assert "Fit to the latest with --since 2024-03-21" in ran.err
    center.write_text(ran.out)
    score = "calls", "evaluate", center, "--plan", plan, "--replications", 5, "--json"
    stale, scaled = desim_cli(*score), desim_cli(*score, "--demand-scale", 1.5)
    assert ("latest recorded days" in stale.err, "latest" in scaled.err) == (True, False)
    assert "Pay is a placeholder" in scaled.err
    assert "The shifts are placeholders" in scaled.err
    intervals = scaled.json["intervals"]
    assert [row["calls"] for row in intervals] == [40] * 5
    assert [row["agents_scheduled"] for row in intervals] == [3, 5, 5, 5, 2]
    # By Erlang C, 2.67 erlangs keep 38% of callers waiting with 4 agents, and 16% with 5.
    assert {row["agents_needed"] for row in intervals} == {5}
    center.write_text(
        ran.out.replace("hours = 4", "hours = [3, 4]").replace("hour = 1", "hour = 9")
    )
    assert "placeholder" not in desim_cli(*score).err
