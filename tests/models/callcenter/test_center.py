import csv
import itertools
import math
import runpy
from dataclasses import replace

import numpy as np
import pytest

import desim
from desim import InputError, Shift
from desim.models.callcenter import (
    AgentGroup,
    CallCenter,
    CallCenterModel,
    CallType,
    Erlang,
    Target,
    assess,
    erlang_plan,
    evaluate,
    example,
    headcount_bounds,
    staffing_problem,
)
from desim.models.callcenter.center_file import parse_center
from desim.optimizers import minimize


def steady(patience, **target):
    calls = CallType("calls", [120], 240, patience_seconds=patience)
    return CallCenter(
        [calls],
        [AgentGroup("agents", ["calls"])],
        [Shift(0, 6100, name="always")],
        Target(**target),
        period_minutes=6000,
        warmup_minutes=100,
    )


@pytest.mark.parametrize(("patience", "agents"), [(math.inf, 10), (180, 9), (180, 5)])
def test_erlang_agrees_with_simulation(patience, agents):
    found, queue = (
        assess(steady(patience), [agents], replications=40),
        Erlang(1 / 30, 240, patience),
    )
    for estimate, exact in [
        (found.service_level, queue.service_level(agents, 20)),
        (found.abandoned, queue.abandonment(agents)),
    ]:
        assert abs(estimate.mean - exact) <= 1.6 * estimate.half_width < 0.02
    busy = 8 * (1 - queue.abandonment(agents)) / agents
    assert found.utilization["agents"].mean == pytest.approx(busy, rel=0.03)


def test_erlang_is_stable_for_thousands_of_agents_and_in_overload():
    from scipy.stats import poisson

    # With patience equal to the handle time, the number in the system is Poisson.
    for agents in (1, 4000, 5000, 5100, 9000):
        waiting = Erlang(5000, 1, 1).waiting(agents)
        assert waiting == pytest.approx(poisson.sf(agents - 1, 5000), abs=1e-9)
    assert Erlang(5000, 1, 3).abandonment(2500) == pytest.approx(0.5)
    assert Erlang(5000, 1).service_level(5000, 1) == 0
    assert Erlang(2, 1).waiting(3) == pytest.approx(4 / 9)
    patient = Erlang(5000, 1, 1e7).service_level(5050, 0.01)
    assert patient == pytest.approx(Erlang(5000, 1).service_level(5050, 0.01), abs=1e-5)
    needed = Erlang(5000, 1).agents(0.8, 0.01)
    levels = [Erlang(5000, 1).service_level(n, 0.01) for n in (needed - 1, needed)]
    assert levels[0] < 0.8 <= levels[1]


def test_both_engines_agree_across_shift_ends_and_breaks():
    small = example("small")
    types = [replace(small.types[0], handle_sd_seconds=300, patience_shape=0.6), small.types[1]]
    groups = [small.groups[0], replace(small.groups[1], prefers={"1": 2, "2": 1})]
    center = replace(small, types=types, groups=groups, volume_cv=0.2, shrinkage=0.15)
    model, x = CallCenterModel(center), erlang_plan(small, 0.5)
    trace = model.run(x, seed=1, engine="kernel")
    assert trace == model.run(x, seed=1, engine="simpy")
    assert len(trace["JobStarted"]) + len(trace["JobAbandoned"]) == len(trace["JobArrived"])
    assert len(trace["JobAbandoned"]) > 0


def test_the_calls_follow_their_inputs():
    center = replace(example("small"), volume_cv=0.1)
    days = [CallCenterModel(center).demand.draw(desim.Streams(0, day)) for day in range(300)]
    counts = np.array([np.bincount(day.kind) for day in days])
    assert counts.mean(axis=0) == pytest.approx(15 * center.rates.sum(axis=1), rel=0.02)
    assert counts.sum(axis=1).std() == pytest.approx(math.hypot(40, 160), rel=0.12)
    patience = np.concatenate([day.patience for day in days])
    assert (patience.mean(), (patience == 0).mean()) == pytest.approx((10, 0.001), rel=0.15)


def test_patience_has_its_mean_and_shape():
    from scipy.stats import kstest, weibull_min

    calls = replace(steady(180).types[0], patience_shape=0.6)
    drawn = CallCenterModel(replace(steady(180), types=[calls])).demand.draw(desim.Streams(0, 0))
    law = weibull_min(0.6, scale=3 / weibull_min(0.6).mean())
    assert kstest(drawn.patience, law.cdf).pvalue > 0.01


def test_shrinkage_is_honoured_by_the_formula_and_the_model():
    center, queue = replace(steady(180), shrinkage=0.25), Erlang(1 / 30, 240 / 0.75, 180)
    (agents,) = erlang_plan(center)
    assert agents == queue.agents(0.8, 20) > erlang_plan(steady(180))[0]
    found = assess(center, [agents], replications=20)
    exact = queue.service_level(agents, 20)
    assert abs(found.service_level.mean - exact) < 1.6 * found.service_level.half_width
    on_calls = 8 * (1 - queue.abandonment(agents)) / agents
    assert found.utilization["agents"].mean == pytest.approx(on_calls, rel=0.03)


def test_types_of_one_rank_are_served_alike_and_before_the_rest():
    types = [CallType(name, [40], 240, patience_seconds=600) for name in "abc"]
    group = AgentGroup("agents", list("abc"), prefers={"a": 1, "b": 1})
    center = replace(steady(600), types=types, groups=[group])
    a, b, c = (each.mean for each in assess(center, [8], replications=20).by_type.values())
    assert a == pytest.approx(b, abs=0.015)
    assert c < a - 0.05


def test_a_type_that_lags_far_behind_the_rest_is_named():
    types = [CallType("a", [110], 240), CallType("b", [15], 240)]
    center = replace(steady(600), types=types, groups=[AgentGroup(n, [n]) for n in "ab"])
    for agents, named in [(2, ["b"]), (4, [])]:
        study = evaluate(center, plan=np.array([13, agents]), replications=5)
        lagging = [note for note in study.notes if note.startswith("Of the calls of type")]
        assert [note.split()[5].rstrip(",") for note in lagging] == named


def test_ignoring_short_abandons_raises_the_level():
    late, ignored = (
        assess(steady(60, short_abandons=rule), [7], replications=2).service_level.mean
        for rule in ("late", "ignored")
    )
    assert ignored > late + 0.05


def test_one_queue_gets_the_agents_that_erlang_says():
    center = steady(180, level=0.75)
    result = minimize(
        staffing_problem(center, [25]), "marginal-search", budget=400, final_replications=2
    )
    assert result.solution == [Erlang(1 / 30, 240, 180).agents(0.75, 20)]


def test_a_tiny_centre_comes_close_to_brute_force():
    calls = CallType("calls", [15, 45, 25], 300, patience_seconds=240)
    shifts = [Shift(0, 120, name="early"), Shift(60, 180, name="late"), Shift(0, 180, name="long")]
    groups = [AgentGroup("agents", ["calls"])]
    center = CallCenter([calls], groups, shifts, period_minutes=60, paid_hours=[2, 2.1, 2.9])
    problem = staffing_problem(center)

    def holds(x):
        def level(days):
            seen = desim.evaluate(problem, x, replications=days).measures
            return seen["on_time"].sum() / seen["calls"].sum()

        return level(10) > 0.65 and level(150) >= 0.8

    plans = (x for x in itertools.product(range(6), repeat=3) if 4 <= sum(x) <= 7)
    best = next(filter(holds, sorted(plans, key=lambda x: problem.costs @ x)))
    found = minimize(problem, budget=4000).solution
    assert holds(found)
    # The cheapest plan differs in all three shifts from one that costs 2.5% more.
    assert problem.costs @ found <= 1.03 * (problem.costs @ best)


def test_the_examples_have_their_stated_sizes(shared_data):
    assert example("large").roster.shape == (35, 285)
    with (shared_data / "calls" / "simopt_shifts_74.csv").open() as file:
        rows = [[480.0 + int(cell) for cell in row[1:6]] for row in list(csv.reader(file))[1:]]
    ours = [[s.start, *(a for a, _ in s.breaks), s.end] for s in example("small").shifts]
    assert ours == rows


def test_the_reference_staffing_meets_its_level():
    center = example("three-skill-1")
    found = assess(center, [3, 7, 1, 13, 8, 0], replications=40)
    assert found.cost == pytest.approx(34.2)
    assert abs(found.service_level.mean - 0.805) < 1.5 * found.service_level.half_width
    low, high = headcount_bounds(center)
    assert low < 32 < high


def test_the_clinic_is_staffed(root):
    problem = runpy.run_path(str(root / "examples" / "clinic.py"))["problem"]
    result = minimize(problem, "marginal-search", budget=360, final_replications=20)
    assert result.feasible
    assert result.best.mean < 0.7 * result.start.mean


CENTER = """
opens = "08:00"
closes = "16:00"
[[types]]
name = "sales"
calls_per_hour = 30
handle_seconds = 300
[[groups]]
name = "all"
[[shifts]]
start = { first = "08:00", last = "16:00", every_minutes = 120 }
hours = [4, 6]
breaks = [{ minutes = 15, after_hours = [2, 4.5], paid = false }]
"""


def test_shifts_are_generated_and_those_that_do_not_fit_are_left_out():
    center = parse_center(CENTER)
    assert len(center.shifts) == 3 + 2 * 2
    assert center.shifts[0] == Shift(480, 720, ((600, 615),), "08:00-12:00 off 10:00")
    assert sorted(set(center.costs[0])) == [3.75, 5.75]


def test_a_weekday_has_its_own_calls():
    week = (
        "[week.monday]\nvolume = 1.5\n[week.saturday]\ncalls_per_hour.sales = 10\nvolume_cv = 0.2"
    )
    center = parse_center(CENTER + week)
    monday, saturday = map(center.on, center.week)
    assert (center.expected_calls, monday.expected_calls) == (240, 360)
    assert (saturday.expected_calls, saturday.volume_cv) == (pytest.approx(80), 0.2)
    with pytest.raises(InputError, match="sunday"):
        center.on("sunday")


def test_the_manuals_centre_is_valid(root):
    text = (
        (root / "docs" / "tasks" / "call-centres.md")
        .read_text()
        .split("```toml")[1]
        .split("```")[0]
    )
    assert parse_center(text).roster.shape == (2, 5 * 3 + 1)


def test_a_night_shift_wraps_round_in_a_centre_that_never_closes():
    head = CENTER[: CENTER.index("start =")].replace("08:00", "00:00").replace("16:00", "24:00")
    center = parse_center(head + 'start = ["06:00", "14:00", "22:00"]\nhours = 8')
    assert center.shifts[2].spells == ((0, 360), (1320, 1440))
    assert center.costs.tolist() == [[8, 8, 8]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "handle_seconds",
            "handle_secs",
            "type 'sales' .* 'handle_secs': did you mean 'handle_sec",
        ),
        ('name = "all"', 'name = "all"\nskills = ["sails"]', "no type is called 'sails'"),
        (
            '[[groups]]\nname = "all"',
            '[[types]]\nname = "help"\ncalls_per_hour = 1\nhandle_seconds = 9\n'
            '[[groups]]\nname = "all"\nskills = ["sales"]',
            "type 'help': no group has this skill",
        ),
        ('first = "08:00"', 'first = "10:00"', "no shift covers the period 08:00-08:30"),
        ("= 30\n", "= [1, 2]\n", "has 2 rates for a day of 16 periods"),
        ("= 300", '= "5 min"', "handle_seconds must be a number"),
        ("= 300", "= nan", "handle_seconds must be a number"),
        ('opens = "08:00"', "opens = 8", "opens must be a time of day"),
        ("[[types]]", "[target]\nlevel = 80\n[[types]]", "level is a share"),
        ("[[types]]", "[types]", "list of tables"),
        ("hours = [4, 6]", "hours = 9", "makes no shift"),
        ("every_minutes = 120", "every_minutes = 0", "rising range"),
        ("opens", "format_version = 4\nopens", "reads up to 3"),
        ("opens", "shrinkage = 30\nopens", "shrinkage: is a share below 1"),
        ("= 300", "= 300\npatience_shape = 0", "patience_shape must be"),
        ("[[groups]]", "[week.mnday]\n[[groups]]", "did you mean 'monday'"),
        ("[[groups]]", "[week.monday]\nvolume = -1\n[[groups]]", "monday: .* not negative"),
        ("[[groups]]", "[week.friday]\ncalls_per_hour.sales = [1]\n[[groups]]", "has 1 rates"),
    ],
)
def test_mistakes_are_refused_by_name(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_center(CENTER.replace(old, new, 1))
